"""One run on either engine, from its initial values to its result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter

import numpy as np

from ...base.errors import listed
from ...base.signals import deferred
from ..engine.faults import DROPPED_NAN, Code, Failure
from ..result import Cause, EventLog, InitialValueError, Interrupted, Result, SimulationError, SimulationWarning
from ..values import Vector
from .failures import Explainer
from .runner import Runner

_BETWEEN_PAUSES = 0.02
"""Seconds. Signals and progress wait no longer."""
_USERS_FRAME = 6
"""Counted from `_warn`: the caller of `Model.simulate`."""


class Simulation:
    """`peaks` has the slots of each variable whose peak the runner watches."""

    def __init__(
        self, runner: Runner, peaks: Mapping[str, Sequence[int]], progress: Callable[[float], object] | None
    ) -> None:
        self._runner, self._peaks, self._progress = runner, peaks, progress
        self._plans = runner.job.plans
        self._warnings: list[Cause] = []
        self._reported_time = runner.job.settings.start

    def run(self, close_at_end: bool) -> Result:
        """`close_at_end` adds the time of a `Stop` to the grid."""
        runner, started = self._runner, perf_counter()
        try:
            failure = self._to_the_end()
        except KeyboardInterrupt:
            runner.vector[0] = self._latest_time()
            reason = f"The run was interrupted at t = {runner.vector[0]:.6g}."
            raise Interrupted(reason, self._result("interrupted", reason, started)) from None
        if failure is None:
            return self._result("completed", "", started)
        cause = self._explainer().cause(failure, float(runner.vector[0]))
        if failure.fault.code is Code.STOP:
            return self._result("stopped", cause.message, started, close_at_end=close_at_end)
        reason = f"The run failed at t = {cause.time:.6g}. {cause.message}"
        error = InitialValueError if failure.fault.code is Code.CONFLICTING_STARTS else SimulationError
        raise error(reason, self._result("failed", reason, started, cause))

    def _latest_time(self) -> float:
        """A row and an event whose times differ by rounding are one instant, and a pause may show either time."""
        runner = self._runner
        event_times, _ = runner.log()
        row_times = runner.job.grid[: runner.taken]
        return float(max(runner.vector[0], self._reported_time, *event_times[-1:], *row_times[-1:]))

    def _to_the_end(self) -> Failure | None:
        """No exception can pass through C intact, so signals are held, and their handlers run in the pauses."""
        runner, failure = self._runner, None
        with deferred() as signals:
            try:
                with np.errstate(all="ignore"):
                    runner.set_off()
                while self._go_on():
                    signals.deliver()
                    self._report()
            except Failure as error:
                failure = error
            finally:
                runner.close()
        self._report()
        self._warn_of_dropped_nans()
        return failure

    def _warn_of_dropped_nans(self) -> None:
        system, first = self._plans.system, len(self._runner.job.peak_slots)
        (numbers,) = self._runner.peaks[first:].nonzero()
        if not len(numbers):
            return
        times = self._runner.peak_times[first:][numbers]
        names = tuple(system.slots.names[system.dropping[k]] for k in numbers[np.argsort(times, kind="stable")])
        self._warn(Cause("nan_dropped", names, float(times.min()), DROPPED_NAN.format(names=listed(names))))

    def _warn(self, cause: Cause) -> None:
        self._warnings.append(cause)
        warnings.warn(SimulationWarning(cause), stacklevel=_USERS_FRAME)

    def _go_on(self) -> bool:
        with np.errstate(all="ignore"):
            return self._runner.go_on(_BETWEEN_PAUSES)

    def _explainer(self) -> Explainer:
        runner = self._runner
        return Explainer(self._plans, runner.vector, runner.undefined, runner.log()[1], runner.job.settings.max_events)

    def _report(self) -> None:
        for time, fault in self._runner.warnings[len(self._warnings) :]:
            self._warn(self._explainer().cause(Failure(fault), time))
        self._reported_time = max(self._reported_time, float(self._runner.vector[0]))
        if self._progress:
            self._progress(self._reported_time)

    def _by_name(self, values: Vector) -> dict[str, Vector]:
        found, done = {}, 0
        for name, slots in self._peaks.items():
            found[name] = values[done : done + len(slots)].reshape(self._plans.system.quantity(name).shape, order="F")
            done += len(slots)
        return found

    def _result(
        self, status: str, reason: str, started: float, cause: Cause | None = None, close_at_end: bool = False
    ) -> Result:
        runner = self._runner
        times, end = runner.job.grid[: runner.taken].copy(), float(runner.vector[0])
        if close_at_end and len(times) and times[-1] < end:
            times = np.append(times, end)
        return Result(
            self._plans,
            runner.samples(),
            t=times,
            events=EventLog(*runner.log(), self._plans),
            status=status,
            reason=reason,
            peaks=self._by_name(runner.peaks),
            stats=runner.stats() | {"seconds": perf_counter() - started},
            cause=cause,
            warnings=tuple(self._warnings),
            peak_times=self._by_name(runner.peak_times),
        )
