"""`shoal run`: simulate a scenario, and write its results and report."""

from __future__ import annotations

import argparse
import dataclasses
import gc
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import ModelError
from ..base.garbage import seldom_collecting
from ..base.progress import busy, progress_bar
from ..base.signals import stop_requested, uninterrupted
from .common import (
    COMPLETED,
    ENDED_EARLY,
    RUNS,
    Subparsers,
    add_backend_argument,
    add_command,
    add_scenario_arguments,
    load_scenario,
    say,
    show,
)

if TYPE_CHECKING:
    from ..base.folders import Folder
    from ..report.workers import Plotters
    from ..systems.runs.run import Run
    from ..systems.scenarios.scenario import Scenario


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "run",
        "simulate a scenario, and write its results and a report",
        examples=[
            "shoal run rov-secure",
            "shoal run study.toml --out results",
            "shoal run rov-filtered --set attack.start=20 control.funnel.floor=0.05",
        ],
        handler=execute,
    )
    add_scenario_arguments(parser)
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        help="a new or empty folder, or one whose earlier run is to be replaced (default: a new folder in runs/)",
    )
    add_backend_argument(parser)
    parser.add_argument("--no-report", action="store_true", help="write the data only, without report.html and plots")
    parser.epilog = f"{parser.epilog}\n\nexit status: 0 completed, 1 ended early (and written so far), 2 bad input"


def execute(args: argparse.Namespace) -> int:
    with ExitStack() as stack:
        stack.enter_context(seldom_collecting())
        # They load matplotlib while this process loads the compiler.
        plotters = None if args.no_report else _start_plotters(stack)
        return _execute(args, plotters)


def _execute(args: argparse.Namespace, plotters: Plotters | None) -> int:
    from ..systems.fleet.simulation import FleetInterrupted
    from ..systems.runs.room import check_room
    from ..systems.runs.storage_tables import is_too_large_to_keep
    from ..systems.runs.verdict import verdict
    from ..systems.theory.checks import fleet_warnings

    with busy(Path(args.scenario).stem, "reading the scenario"):
        scenario = load_scenario(args)
    with ExitStack() as stack:
        folder = _claim(stack, args.out, scenario.name)
        for line in scenario.sources:
            show(line)
        check_room(scenario.to_fleet(), scenario.duration, scenario.output_step, folder.path)
        foreseen = fleet_warnings(scenario.to_fleet())
        for warning in foreseen:
            say("warning", warning)
        try:
            run = simulate(scenario, args.backend)
        except FleetInterrupted as interruption:
            run = interruption.run
        place, as_asked = None, False
        try:
            with uninterrupted(), busy(scenario.name, "saving the run"):
                place, as_asked = _save(run, folder)
            run = _with_advice_tried(scenario, run, place)
        finally:
            # It is shown whatever becomes of the files, and does not wait for the plots.
            with uninterrupted():
                said = verdict(run)
                show(dataclasses.replace(said, warnings=tuple(text for text in said.warnings if text not in foreseen)))
                if place:
                    show(f"Results: {place}")
        if place is None:
            return ENDED_EARLY
        if plotters and is_too_large_to_keep(run):
            # The report reads the signals back from the folder, in the room that the model and its samples took.
            del run
            run = _reopened(place, scenario.name)
        if plotters and not _write_report(run, place, scenario.name, plotters):
            return ENDED_EARLY
        # After a signal there are no plots, and the output may have been thinned.
        is_whole = run.status == "completed" and as_asked and not stop_requested()
    return COMPLETED if is_whole else ENDED_EARLY


def simulate(scenario: Scenario, backend: str) -> Run:
    """Run a scenario, with a bar through its build and its solve."""
    from ..systems.fleet.simulation import FleetInterrupted

    run = None
    try:
        with progress_bar(scenario.duration, scenario.name, "s", "building") as progress:
            run = scenario.run(backend=backend, progress=progress)
    except KeyboardInterrupt:
        if run is None:
            raise
        # It came while the bar was being cleared.
        raise FleetInterrupted(run) from None
    return run


def _claim(stack: ExitStack, out: Path | None, name: str) -> Folder:
    """The run's folder, which stays locked until the report is written."""
    from ..base.folders import claim, claim_new
    from ..systems.runs.storage import RUN

    return stack.enter_context(claim(out, RUN) if out else claim_new(RUNS, name, RUN))


def _start_plotters(stack: ExitStack) -> Plotters:
    from ..report.workers import Plotters

    return stack.enter_context(Plotters())


def _save(run: Run, folder: Folder) -> tuple[Path | None, bool]:
    """Where the run is, and whether that is as it was meant. A run is not given up for a folder's sake."""
    from ..base.folders import claim_new
    from ..systems.runs.storage import RUN, write_run

    try:
        return write_run(run, folder), True
    except (ModelError, OSError) as error:
        problem = _described(error)
    try:
        with claim_new(Path(tempfile.gettempdir()), f"shoal-run-{os.urandom(4).hex()}", RUN) as spare:
            spare.path.chmod(0o700)
            write_run(run, spare)
    except (ModelError, OSError) as error:
        say("error", f"{problem} Nor can the run be saved elsewhere: {_described(error)} Make room, and run it again.")
        return None, False
    say("error", f"{problem} The run is saved in {spare.path} instead.")
    return spare.path, False


def _with_advice_tried(scenario: Scenario, run: Run, place: Path | None) -> Run:
    """The trials take seconds, so the run is saved before them, and its summary is amended after."""
    if not run.outcome.remedies or stop_requested():
        return run
    from ..systems.runs.storage import amend_summary
    from ..systems.tuner import try_advice

    # Without the trials, or the room to note them, the advice says that it was not tried.
    with suppress(KeyboardInterrupt, OSError):
        with busy(scenario.name, "trying the advice"):
            run = try_advice(scenario, run)
        if place:
            amend_summary(place, {"advice": run.outcome.advice})
    return run


def _reopened(place: Path, title: str) -> Run:
    from ..systems.runs.run import Run

    with busy(title, "writing the report"):
        gc.collect()
        return Run.open(place)


def _described(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error).rstrip(".") + "."


def _write_report(run: Run, folder: Path, title: str, plotters: Plotters) -> bool:
    """Whether all of it could be written."""
    from ..systems.runs.storage import add_files

    try:
        add_files(folder, _report_files(run, folder, title, plotters))
    except OSError as error:
        say("error", f"the data is saved, but the report is not complete. {_described(error)}")
        return False
    show(f"Report:  {folder / 'report.html'}")
    return True


def _report_files(run: Run, folder: Path, title: str, plotters: Plotters) -> Iterator[tuple[str, str | bytes]]:
    from ..report.figures import FORMATS, figure_names

    with busy(title, "writing the report"):
        # Who has pressed Ctrl-C does not want to wait for plots. Otherwise the workers draw while the page is made.
        names = () if run.status == "interrupted" or stop_requested() else figure_names(run)
        plots = plotters.files(run, folder, names)
        from ..report.pages import report_html

        page = report_html(run, title=title)
    yield "report.html", page
    if not names or stop_requested():
        return
    with progress_bar(len(FORMATS) * len(names), "plots") as progress:
        for done, (name, data) in enumerate(plots, 1):
            yield f"plots/{name}", data
            progress(done)
