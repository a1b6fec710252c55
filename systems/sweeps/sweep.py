"""Many runs of one model or scenario, over grids and seeded random draws."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

from ... import __version__
from ...base.errors import ModelError, concerning, listed
from ...base.folders import claim
from ...base.pools import Lost, WorkerError, Workers
from ...base.pools.workers import check_placement, pickled_function
from ...base.progress import progress_bar
from ...base.signals import uninterrupted
from ...compile import Model
from ..scenarios.scenario import Scenario
from . import plan as plans
from .cluster import on_dask
from .data_files import changed_files, fingerprints
from .digest import digest, helper_modules, texts_in
from .folder import SWEEP, TABLE, Definition, Journal, journal
from .jobs import Job, Measures, ModelJob
from .plan import LABEL, Choice, Distribution, LogUniform, Normal, Row, SweepError, Uniform
from .result import SweepResult, tabulate
from .resuming import rows_to_keep
from .scenario_job import ScenarioJob

__all__ = [
    "Choice",
    "Distribution",
    "LogUniform",
    "Normal",
    "SweepError",
    "SweepInterrupted",
    "SweepResult",
    "Uniform",
    "run_sweep",
]

# These say something about the machine, and perhaps nothing about the member.
_TRY_AGAIN = ("crashed", "timeout")


class SweepInterrupted(KeyboardInterrupt):
    """Ctrl-C during a sweep.

    Args:
        result: The members that had ended. It is kept as `result`.
    """

    def __init__(self, result: SweepResult) -> None:
        super().__init__(f"The sweep was interrupted after {len(result):,} of {result.planned:,} members.")
        self.result = result


def run_sweep(
    subject: Model | Scenario | str | PathLike[str],
    vary: Mapping[str, Iterable[Any] | Distribution],
    *,
    members: Iterable[Mapping[str, Any]] | None = None,
    draws: int | None = None,
    seed: int = 0,
    measures: Measures = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    timeout: float | None = None,
    progress: bool | Callable[[int, int], None] = True,
    **options: Any,
) -> SweepResult:
    """Run a compiled model or a scenario once for each member, and return the table.

    Args:
        subject: A compiled model, a scenario, or the file or built-in name of one.
        vary: Parameters or scenario keys, each with a list of values or a distribution. The lists span a grid.
        members: In place of a grid, with `vary={}`: a dict of changes for each member. Its "label" only names it.
        draws: How many random draws to make at each point of the grid.
        seed: The seed of the draws.
        measures: The variables whose final values go in the table, or a function from a run to a dict.
        out: A folder in which each member is recorded as it ends. The same call then resumes the sweep.
        workers: How many processes run members. The default is one a core, and 0 runs them in this process.
        scheduler: The address of a Dask scheduler, or a client, whose workers run the members.
        timeout: The most seconds for one member.
        progress: Whether to show a bar, or a function of (done, planned).
        **options: Those of `Model.simulate`, of which `stop` is needed. For a scenario the only one is `backend`.

    Returns:
        A row for each member. One that fails is a row too, with its `status` and `message`.

    Raises:
        SweepError: No member can run, or `out` holds other things, or cannot be written.
        SweepInterrupted: On Ctrl-C. It has the members that had ended.

    Example:
        >>> from shoal.systems import Scenario, run_sweep
        >>> short = Scenario.load("rov-healthy", {"duration": 0.5})
        >>> table = run_sweep(short, {"control.eta": [2.5, 3.0]}, workers=0, backend="vm")
        >>> table["status"].tolist()
        ['completed', 'completed']
    """
    if members is None:
        plan = plans.members(vary, draws, seed)
        changes = plan
    elif vary or draws is not None:
        raise SweepError("A sweep takes either a list of members, or keys to vary. With members, give vary={}.")
    else:
        plan = plans.listed_members(members)
        changes = [{key: value for key, value in member.items() if key != LABEL} for member in plan]
    job = _job(subject, _keys(changes), measures, options)
    check_placement(workers, timeout, SweepError)
    if workers is not None and scheduler is not None:
        raise SweepError("With a scheduler, the cluster decides how many members run at once. Leave out workers.")
    varied = _keys(plan)
    drawn = [key for key in vary if isinstance(vary[key], Distribution)] if members is None else []
    sweep = _Sweep(job, plan, changes)

    with ExitStack() as stack:
        folder = None if out is None else stack.enter_context(claim(out, SWEEP))
        if folder:
            definition = sweep.definition(varied, drawn)
            sweep.rows = rows_to_keep(folder.path, definition, job, changes)
        outcomes = stack.enter_context(closing(sweep.start(stack, workers, scheduler, timeout)))
        if folder:
            scenario = job.scenario.to_toml() if isinstance(job, ScenarioJob) else None
            sweep.journal = stack.enter_context(journal(folder, definition, sweep.rows, scenario))
        sweep.report = _reporter(stack, progress, sweep.done, len(plan))
        interrupted = False
        try:
            for member, outcome in outcomes:
                sweep.keep(member, outcome)
        except KeyboardInterrupt:
            interrupted = True
        except WorkerError as error:
            raise SweepError(str(error)) from None
        finally:
            with uninterrupted():
                result = tabulate(varied, drawn, len(plan), sweep.rows)
                if folder:
                    _write_table(result, folder.path)
    if interrupted:
        raise SweepInterrupted(result)
    return result


class _Sweep:
    """A sweep under way. Members count from 1."""

    def __init__(self, job: Job, plan: list[dict[str, Any]], changes: list[dict[str, Any]]) -> None:
        self.job = job
        self.plan = plan
        self.changes = changes
        self.rows: dict[int, Row] = {}
        self.done = 0
        self.files = fingerprints(job.possible_files(changes))
        self.journal: Journal | None = None
        self.report: Callable[[int, int], object] = lambda done, planned: None

    def definition(self, varied: list[str], drawn: list[str]) -> Definition:
        parts = {**self.job.identity(self.changes), "members": self.plan}
        code = self.job.users_code(self.changes)
        return Definition(
            varied=varied,
            drawn=drawn,
            planned=len(self.plan),
            identity={name: digest(part) for name, part in parts.items()},
            shoal=__version__,
            helpers=helper_modules(code),
            files=self.files,
            mentioned=fingerprints(texts_in(code)),
        )

    def start(
        self, stack: ExitStack, workers: int | None, scheduler: Any, timeout: float | None
    ) -> Generator[tuple[int, Row | Lost], None, None]:
        """Compile, and refuse what cannot run. The members then run as their outcomes are asked for."""
        every = range(1, len(self.plan) + 1)
        waiting = [member for member in every if member not in self.rows or self.rows[member]["status"] in _TRY_AGAIN]
        self.done = len(self.plan) - len(waiting)
        if waiting:
            self.job.prepare(self.changes)
        tasks = self._tasks(waiting)
        with concerning("", SweepError):
            if waiting and scheduler is not None:
                packed = ((member, pickle.dumps(task)) for member, task in tasks)
                return on_dask(pickled_function(self.job.row), packed, scheduler, timeout)
            pool = Workers(self.job.row, workers, timeout) if waiting else Workers(self.job.row, 0)
        return _on_cores(stack.enter_context(pool), tasks)

    def keep(self, member: int, outcome: Row | Lost) -> None:
        if isinstance(outcome, Lost):
            outcome = {"status": outcome.status, "message": outcome.message}
        row = {"member": member, **self.plan[member - 1], **outcome}
        if self.journal:
            self.journal.record(row)
        self.rows[member] = row
        self.done += 1
        self.report(self.done, len(self.plan))

    def _tasks(self, members: list[int]) -> Iterator[tuple[int, Any]]:
        for member in members:
            self._check_files(member)
            try:
                task = self.job.task(self.changes[member - 1])
            except ModelError as error:
                self.keep(member, {"status": "invalid", "message": str(error)})
            else:
                yield member, task

    def _check_files(self, member: int) -> None:
        """A member reads its files when its turn comes, which may be hours after the first one's."""
        before = {
            name: self.files[name] for name in self.job.possible_files([self.changes[member - 1]]) if name in self.files
        }
        if changed := changed_files(before, fingerprints(before)):
            raise SweepError(
                f"{listed(changed)} has changed since the sweep began, so its members would not be comparable. "
                "Put it back and run the same sweep again, or start afresh."
            )


def _keys(members: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for member in members for key in member))


def _job(subject: object, keys: list[str], measures: Measures, options: dict[str, Any]) -> Job:
    if isinstance(subject, Model):
        return ModelJob(subject, keys, measures, options)
    if not isinstance(subject, (Scenario, str, PathLike)):
        raise SweepError(
            f"A sweep takes a compiled model, a Scenario or a scenario's name, not {type(subject).__name__}. "
            "Use compile_diagram(diagram) or compile_fleet(fleet).model."
        )
    if unknown := sorted(options.keys() - {"backend"}):
        raise SweepError(
            f"A scenario's sweep has no option '{unknown[0]}'. Change the scenario with scenario.override(...)."
        )
    scenario = subject if isinstance(subject, Scenario) else Scenario.load(subject)
    return ScenarioJob(scenario, keys, measures, options.get("backend", "auto"))


def _on_cores(
    pool: Workers[Any, Row], tasks: Iterator[tuple[int, Any]]
) -> Generator[tuple[int, Row | Lost], None, None]:
    members: list[int] = []

    def noted() -> Iterator[Any]:
        for member, task in tasks:
            members.append(member)
            yield task

    for index, outcome in pool.each(noted()):
        yield members[index], outcome


def _write_table(result: SweepResult, folder: Path) -> None:
    try:
        result.to_csv(folder / TABLE)
    except OSError as error:
        warnings.warn(
            f"{folder / TABLE} cannot be written ({error.strerror}). The journal beside it has the members: "
            "make room, and run the same sweep again for the table.",
            stacklevel=3,
        )


def _reporter(
    stack: ExitStack, progress: bool | Callable[[int, int], None], done: int, planned: int
) -> Callable[[int, int], object]:
    if callable(progress):
        progress(done, planned)
        return progress
    if not progress:
        return lambda done, planned: None
    bar = stack.enter_context(progress_bar(planned, "sweep", "members"))
    bar(done)
    return lambda done, planned: bar(done)
