"""`shoal run`: simulate a scenario, and write its results and report."""

from __future__ import annotations

import argparse
import dataclasses
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from .common import (
    COMPLETED,
    ENDED_EARLY,
    RUNS,
    Subparsers,
    add_backend_argument,
    add_command,
    add_scenario_arguments,
    load_scenario,
    new_folder,
    progress_bar,
    say,
    show,
)

if TYPE_CHECKING:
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
    from ..base.writing import uninterrupted
    from ..systems.fleet.simulation import FleetInterrupted
    from ..systems.runs.storage import add_files, check_folder
    from ..systems.runs.verdict import verdict
    from ..systems.theory.checks import fleet_warnings

    scenario = load_scenario(args)
    out = args.out and args.out.expanduser()
    if out:
        check_folder(out)
    else:
        check_folder(RUNS, fresh=True)
    cautions = fleet_warnings(scenario.to_fleet())
    for caution in cautions:
        say("warning", caution)
    try:
        run = simulate(scenario, args.backend)
    except FleetInterrupted as interruption:
        run = interruption.run
    with uninterrupted():
        folder, as_asked = _save(run, out, scenario.name)
        # The plots take longer than a small run, so the verdict does not wait for them.
        said = verdict(run)
        show(dataclasses.replace(said, warnings=tuple(text for text in said.warnings if text not in cautions)))
        show(f"Results: {folder}")
    if not args.no_report:
        try:
            add_files(folder, _report(run, scenario.name))
        except OSError as error:
            say("error", f"the data is saved, but the report is not complete. {error.filename}: {error.strerror}.")
            return ENDED_EARLY
        show(f"Report:  {folder / 'report.html'}")
    return COMPLETED if run.status == "completed" and as_asked else ENDED_EARLY


def simulate(scenario: Scenario, backend: str) -> Run:
    with progress_bar(scenario.duration, scenario.name, "s", "compiling") as progress:
        return scenario.run(backend=backend, progress=progress)


def _save(run: Run, out: Path | None, name: str) -> tuple[Path, bool]:
    """The folder, and whether it is the one that was meant. A finished run is not given up for a folder's sake."""
    from ..systems.runs.storage import FolderError

    try:
        return run.save(out or new_folder(RUNS, name)), True
    except (FolderError, OSError) as error:
        spare = run.save(tempfile.mkdtemp(prefix="shoal-run-"))
        say("error", f"{str(error).rstrip('.')}. The run is saved in {spare} instead.")
        return spare, False


def _report(run: Run, title: str) -> Iterator[tuple[str, str | bytes]]:
    from ..report import figure_names, report_html
    from ..report.workers import plot_files_at_once

    yield "report.html", report_html(run, title=title)
    # Who has pressed Ctrl-C does not want to wait for plots.
    if run.status != "interrupted":
        with progress_bar(2 * len(figure_names(run)), "plots") as progress:
            for done, (name, data) in enumerate(plot_files_at_once(run), 1):
                yield f"plots/{name}", data
                progress(done)
