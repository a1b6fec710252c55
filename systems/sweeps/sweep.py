"""Many runs of one model or scenario, over grids and seeded random draws."""

from __future__ import annotations

import math
import pickle
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from importlib.metadata import version
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import cloudpickle
from tqdm import tqdm

from ...base.errors import ModelError
from ...base.writing import uninterrupted
from ...compile import Model
from ..scenarios.scenario import Scenario
from .cluster import on_dask
from .digest import digest
from .folder import TABLE, journal, recorded
from .jobs import Job, Measures, ModelJob
from .plan import Choice, Distribution, LogUniform, Normal, SweepError, Uniform, members, whole
from .result import Row, SweepResult, tabulate
from .scenario_job import ScenarioJob
from .workers import cores, on_cores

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
    """Ctrl-C during a sweep. `result` has the members that had ended."""

    def __init__(self, result: SweepResult) -> None:
        super().__init__(f"The sweep was interrupted after {len(result):,} of {result.planned:,} members.")
        self.result = result


def run_sweep(
    subject: Model | Scenario | str | PathLike[str],
    vary: Mapping[str, Iterable[Any] | Distribution],
    *,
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

    `vary` maps parameters or scenario keys to lists, which span a grid, or to distributions, of which `draws` are made.
    `measures` names the variables whose final values go in the table, or is a function from a run to a dict.
    With `out`, each member is recorded in that folder as it ends, and the same call resumes the sweep.
    Members run in `workers` processes (default: one a core; 0: in this one), or on the Dask `scheduler`, which is an
    address or a client. `timeout` limits the seconds of each. `progress` may be a function of (done, planned).
    `options` are those of `Model.simulate`, of which `stop` is needed; for a scenario the only one is `backend`.
    """
    plan = members(vary, draws, seed)
    job = _job(subject, list(vary), measures, options)
    _check_placement(workers, scheduler, timeout)
    varied, drawn = list(vary), [key for key in vary if isinstance(vary[key], Distribution)]
    folder = None if out is None else Path(out)
    definition: dict[str, Any] = {"varied": varied, "drawn": drawn, "planned": len(plan)}
    rows: dict[int, Row] = {}
    if folder:
        identity = {**job.identity(plan), "members": plan, "version of Shoal": version("shoal")}
        definition["identity"] = {name: digest(part) for name, part in identity.items()}
        rows = recorded(folder, definition)

    def pending() -> list[int]:
        return [m for m in range(1, len(plan) + 1) if m not in rows or rows[m]["status"] in _TRY_AGAIN]

    if pending():
        job.prepare(plan)
    shipped = _pickled(job) if pending() and workers != 0 else None
    with ExitStack() as stack:
        record: Callable[[Row], None] | None = None
        if folder:
            rows, record = stack.enter_context(
                journal(folder, definition, job.scenario.to_toml() if isinstance(job, ScenarioJob) else None)
            )
        waiting = pending()
        done = len(plan) - len(waiting)
        report = _reporter(stack, progress, done, len(plan))

        def keep(member: int, outcome: Row) -> None:
            nonlocal done
            rows[member] = {"member": member, **plan[member - 1], **outcome}
            if record:
                record(rows[member])
            done += 1
            report(done, len(plan))

        def tasks() -> Iterator[tuple[int, Any]]:
            for member in waiting:
                try:
                    task = job.task(plan[member - 1])
                except ModelError as error:
                    keep(member, {"status": "invalid", "message": str(error)})
                else:
                    yield member, task

        interrupted = False
        try:
            if waiting:
                with closing(_outcomes(job, shipped, tasks(), workers, scheduler, timeout)) as outcomes:
                    for member, outcome in outcomes:
                        keep(member, outcome)
        except KeyboardInterrupt:
            interrupted = True
        finally:
            with uninterrupted():
                result = tabulate(varied, drawn, len(plan), rows)
                if folder:
                    result.to_csv(folder / TABLE)
    if interrupted:
        raise SweepInterrupted(result)
    return result


def _job(subject: object, keys: list[str], measures: Measures, options: dict[str, Any]) -> Job:
    if isinstance(subject, Model):
        return ModelJob(subject, keys, measures, options)
    if not isinstance(subject, (Scenario, str, PathLike)):
        raise SweepError(
            f"A sweep takes a compiled model, a Scenario or a scenario's name, not {type(subject).__name__}. "
            "Use compile_diagram(diagram) or compile_fleet(fleet).model."
        )
    for name in options.keys() - {"backend"}:
        raise SweepError(f"A scenario's sweep has no option '{name}'. Change the scenario with scenario.override(...).")
    scenario = subject if isinstance(subject, Scenario) else Scenario.load(subject)
    return ScenarioJob(scenario, keys, measures, options.get("backend", "auto"))


def _check_placement(workers: int | None, scheduler: object, timeout: float | None) -> None:
    if workers is not None:
        whole("workers", workers, 0)
        if scheduler is not None:
            raise SweepError("With a scheduler, the cluster decides how many members run at once. Leave out workers.")
    if timeout is not None:
        if not isinstance(timeout, Real) or not 0 < timeout < math.inf:
            raise SweepError(f"timeout must be a positive number of seconds, not {timeout!r}.")
        if workers == 0:
            raise SweepError("Only a member in a process of its own can be stopped: a timeout needs 1 or more workers.")


def _pickled(job: Job) -> bytes:
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise SweepError(
            f"The sweep cannot be sent to its workers ({error}). Let the measures use only the run and plain data, "
            "or run the sweep in this process with workers=0."
        ) from error


def _outcomes(
    job: Job,
    shipped: bytes | None,
    tasks: Iterator[tuple[int, Any]],
    workers: int | None,
    scheduler: Any,
    timeout: float | None,
) -> Generator[tuple[int, Row], None, None]:
    if shipped is None:
        return ((member, job.row(task)) for member, task in tasks)
    packed = ((member, pickle.dumps(task)) for member, task in tasks)
    if scheduler is not None:
        return on_dask(shipped, packed, scheduler, timeout)
    return on_cores(shipped, packed, workers or cores(), timeout)


def _reporter(
    stack: ExitStack, progress: bool | Callable[[int, int], None], done: int, planned: int
) -> Callable[[int, int], object]:
    if callable(progress):
        progress(done, planned)
        return progress
    if not progress or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        return lambda done, planned: None
    bar = stack.enter_context(tqdm(total=planned, initial=done, desc="sweep", unit=" members", leave=False))
    return lambda done, planned: bar.update(done - bar.n)
