"""One run, from its initial values to its result."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from math import inf, pi, ulp
from time import perf_counter

import numpy as np

from ..ir.structure import TIME
from ..result import InitialValueError, Interrupted, Result, SimulationError
from ..values import Vector
from .bands import Bands
from .consistency import Consistency, Inconsistent
from .crossings import Scanner
from .cruise import Cruise
from .events import Events
from .failures import explain, hardest, not_finite
from .modes import SAME_INSTANT, EventFailure
from .native import NativeProblem
from .pileup import PileUp
from .problem import Problem
from .recorder import Recorder
from .routines import Routines, bind
from .settings import Settings
from .steppers import StepFailure
from .tuning import Tuner

_SAMPLES_A_PERIOD = 16
_CHECK_EVERY = 20
_STALL_WINDOW = 20_000
_MOST_STEPS = 1e9


class _Failure(Exception):
    pass


class _Interrupt(Exception):
    pass


class Simulation:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        grid: Vector,
        peaks: Mapping[str, Sequence[int]],
        progress: Callable[[float], object] | None,
        events: Callable[[Routines, Vector, Consistency], Events] = Events,
    ) -> None:
        self.problem, self.settings, self.progress, self.peak_slots = problem, settings, progress, peaks
        self.vector, self.system = problem.vector, problem.routines.system
        self.consistency = Consistency(problem.routines, problem.vector, settings.rtol, settings.atol)
        self.events = events(problem.routines, problem.vector, self.consistency)
        self.recorder = Recorder(problem, grid, [slot for slots in peaks.values() for slot in slots])
        self.pile_up = PileUp(self.system, settings.stop, settings.max_events)
        self.scanner = Scanner(problem, self.consistency)
        self._frequencies = bind(problem.routines.frequencies.value_function, problem.vector)
        self.bands = Bands(problem, self.events.modes, settings.atol)
        self.tuner: Tuner | None = None
        self.steps = 0
        self.interrupted = False
        self._good = problem.vector[: 1 + problem.size].copy()
        """Time and unknowns at the last point that the run has fully dealt with."""
        self._next_check, self._stall_mark, self._last_progress = _CHECK_EVERY, (0, 0.0), 0.0

    def run(self, close_at_end: bool) -> Result:
        """`close_at_end` adds the time of a `Stop` to the grid."""
        status, reason, error_type = "completed", "", None
        started = perf_counter()
        try:
            with self._catching_interrupts(), np.errstate(all="ignore"):
                self._run()
            if self.events.stop_reason is not None:
                status, reason = "stopped", self.events.stop_reason
        except (_Interrupt, KeyboardInterrupt):
            status = "interrupted"
        except (_Failure, EventFailure, Inconsistent) as error:
            status, reason = "failed", f"The run failed at t = {self.vector[0]:.6g}. {error}"
            error_type = InitialValueError if isinstance(error, Inconsistent) and error.certain else SimulationError
        finally:
            if self.tuner:
                self.tuner.stepper.close()
            try:
                self.problem.close()
            except KeyboardInterrupt:
                # A handler other than ours raised it inside a callback, where it looked like a failed step.
                status = "interrupted"
        if status == "interrupted":
            reason = f"The run was interrupted at t = {self._good[0]:.6g}."
            self.vector[: len(self._good)] = self._good
        result = self._result(status, reason, close_at_end and status == "stopped", perf_counter() - started)
        if status == "interrupted":
            raise Interrupted(reason, result)
        if error_type:
            raise error_type(reason, result)
        return result

    @contextmanager
    def _catching_interrupts(self) -> Iterator[None]:
        """An exception cannot pass through SUNDIALS or CasADi intact, so Ctrl-C sets a flag that each step looks at."""
        ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if ours:
            signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.interrupted:
            raise _Interrupt

    def _run(self) -> None:
        settings, events, system = self.settings, self.events, self.system
        events.start()
        self._event()
        self.tuner = tuner = Tuner(self.problem, self.consistency, settings)
        while (t := float(self.vector[0])) < settings.stop and events.stop_reason is None:
            careful_until, careful_step = self.pile_up.caution(t, events.held)
            horizon = min(events.modes.next_time, settings.stop, careful_until)
            if horizon - t <= 4 * SAME_INSTANT * horizon:
                self.vector[0] = horizon
                self._event()
                continue
            rates = self.problem.equations()
            if not np.isfinite(rates).all():
                raise _Failure(
                    not_finite(system, self.vector, [*system.held_rates, *system.residuals, *system.invariants])
                )
            # After an event that recurs quickly, the first step must not jump over its next occurrence.
            scale = max(min(horizon - t, 0.01 * self.pile_up.gap), 1e4 * ulp(t))
            slope = self.consistency.slope(rates) if system.size > len(system.states) else None
            tuner.stepper.restart(horizon, scale, min(self._max_step(), careful_step), slope)
            self._integrate(tuner, t, horizon)
        while events.stop_reason is None and self.recorder.next_time < inf:
            self.recorder.take()
        if self.progress:
            self.progress(float(self.vector[0]))

    def _integrate(self, tuner: Tuner, t: float, horizon: float) -> None:
        """Take steps until the integrator must start afresh."""
        problem, recorder, stepper, good = self.problem, self.recorder, tuner.stepper, self._good
        moving = self.vector[: len(good)]
        guarded, stuck, cruise = len(problem.modes) > 0, 0, None
        if (
            isinstance(problem, NativeProblem)
            and not (self.peak_slots or tuner.loosened)
            and (handles := stepper.handles())
        ):
            cruise = Cruise(problem, self.scanner, recorder, good, horizon, handles)
        while True:
            if self.interrupted:
                raise _Interrupt
            if self.steps >= self._next_check and self._check(tuner, t):
                return
            try:
                if cruise is None:
                    start, end = t, stepper.step()
                else:
                    done, pending = cruise.run(t, self._next_check - self.steps)
                    self.steps += done
                    start, t, end, stuck = cruise.start, cruise.left, cruise.end, stuck * (not done)
                    if not pending:
                        t = end
                        continue
                    stepper.seek(end)
                stuck = stuck + 1 if end - start <= 2e-15 * start else 0
                if stuck > 100:
                    raise StepFailure("stall")
            except StepFailure as failure:
                self._recover(tuner, str(failure))
                return
            self.steps += 1
            while True:
                crossing = self.scanner.first_crossing(stepper, t, end) if guarded else None
                t = end if crossing is None else crossing
                at_event = crossing is not None or end >= horizon
                good[:] = moving
                if recorder.next_time < t:
                    # A point of the grid that falls on an event shows the values after it.
                    while recorder.next_time < t * (1 - SAME_INSTANT * at_event):
                        stepper.seek(max(recorder.next_time, start))
                        if tuner.loosened:
                            self.consistency.solve()
                        recorder.take()
                    moving[:] = good
                recorder.watch()
                if crossing is not None:
                    self.bands.note_crossing(self.scanner.resolution)
                if at_event and (self._event() or t >= horizon or self.events.stop_reason is not None):
                    return
                if t >= end:
                    break

    def _event(self) -> bool:
        """Settle the present instant. True if the integrator must start afresh."""
        if self.interrupted:
            raise _Interrupt
        due = self.events.modes.next_time
        changed = self.events.handle() or self.events.modes.next_time != due
        self.problem.modes[:], self.problem.levels[:] = self.events.modes.watched()
        resolution = min(self.settings.stop / 1000, self._period() / _SAMPLES_A_PERIOD)
        self.scanner.restart(self.settings.event_resolution or resolution)
        self._good[:] = self.vector[: len(self._good)]
        self.recorder.begin_epoch()
        self.recorder.watch()
        while self.recorder.next_time <= self.vector[0] * (1 + SAME_INSTANT):
            self.recorder.take()
        self.pile_up.note(self.events.log, self.events.sources)
        return changed

    def _period(self) -> float:
        fastest = float(np.fmax.reduce(np.abs(self._frequencies()), initial=0.0))
        return 2 * pi / fastest if 0 < fastest < inf else inf

    def _max_step(self) -> float:
        """Left alone, steps grow while nothing moves, and could jump over a smooth pulse or the peaks of a sine."""
        routines = self.problem.routines
        longest = self.settings.stop / 500 if routines.kinked else self.settings.stop / 50 if routines.driven else inf
        return self.settings.max_step or min(longest, self._period() / _SAMPLES_A_PERIOD if routines.driven else inf)

    def _check(self, tuner: Tuner, t: float) -> bool:
        """The work that is not worth doing at every step. True if the stepper has been replaced."""
        self._next_check = self.steps + min(_CHECK_EVERY + self.steps // 8, 500)
        if self.progress and perf_counter() - self._last_progress > 0.05:
            self._last_progress = perf_counter()
            self.progress(t)
        if most := self.settings.max_steps:
            self._next_check = min(self._next_check, int(most))
            if self.steps >= most:
                self.vector[: len(self._good)] = self._good
                raise _Failure(
                    f"It has used up max_steps = {int(most):,}, and its steps are now {tuner.pace(self.steps):.2g} s "
                    f"long. {hardest(self.problem, tuner.stepper.local_errors(), self._weights(tuner))}."
                )
        steps, since = self.steps - self._stall_mark[0], t - self._stall_mark[1]
        if steps >= _STALL_WINDOW:
            self._stall_mark = (self.steps, t)
            if since < 0.01 * t and steps * (self.settings.stop - t) > _MOST_STEPS * since:
                self._recover(tuner, "stall")
                return True
        return tuner.review(self.steps)

    def _recover(self, tuner: Tuner, test: str) -> None:
        self.vector[: len(self._good)] = self._good
        errors = tuner.stepper.local_errors()
        if tuner.forgives(test) or tuner.fall_back():
            with suppress(Inconsistent):
                self.consistency.solve()
        else:
            raise _Failure(explain(self.problem, errors, self._weights(tuner), test))

    def _weights(self, tuner: Tuner) -> Vector:
        return np.asarray(tuner.atol + self.settings.rtol * np.abs(self.problem.unknowns))

    def _result(self, status: str, reason: str, close_at_end: bool, seconds: float) -> Result:
        times, samples = self.recorder.finish()
        end = float(self.vector[TIME])
        if close_at_end and len(times) and times[-1] < end:
            times = np.append(times, end)
        peaks, done = {}, 0
        for name, slots in self.peak_slots.items():
            peaks[name] = self.recorder.peaks[done : done + len(slots)].reshape(
                self.system.quantity(name).shape, order="F"
            )
            done += len(slots)
        stats: dict[str, float | str] = {
            "steps": self.steps,
            "evaluations": self.problem.evaluations,
            "seconds": seconds,
        }
        if self.tuner:
            stats["method"] = self.tuner.method
            stats["linear_solver"] = "none" if self.tuner.method == "adams" else self.tuner.linear_solver
        return Result(self.problem.routines, samples, times, tuple(self.events.log), status, reason, peaks, stats)
