"""When steps fail or crawl: what is tried, and what is said if nothing helps. remedies.c is its twin."""

from __future__ import annotations

from contextlib import suppress
from math import inf

import numpy as np

from ..engine import thresholds
from ..engine.faults import Code, Failure, Fault
from .choice import Choice
from .consistency import Inconsistent
from .stepping import Equations

_MOST_BLAMED = 3


def undefined_equation(equations: Equations) -> Failure:
    row_of = equations.instance.plans.row_of.tolist()
    unknown = row_of.index(equations.undefined_row) if equations.undefined_row in row_of else len(row_of) - 1
    return Failure(Fault(Code.NOT_FINITE, (1 + unknown,)))


class Remedies:
    def __init__(self, equations: Equations, choice: Choice) -> None:
        self._equations, self._choice, self._instance = equations, choice, equations.instance
        self._settings = settings = self._instance.settings
        self._most_steps = settings.max_steps or inf
        self.next_review = min(thresholds.FIRST_REVIEW, self._most_steps)
        self._reviewed = self._stall_mark = self._crawl_mark = (0, settings.start)
        """A count of steps, and the time then."""
        self._pace = inf

    def review(self, steps: int, last_step: float) -> bool:
        """The work that is not worth doing at every step. True if the stepper must start afresh."""
        self._equations.go_back()
        t, scales = self._instance.time, self._equations.scales
        wait = thresholds.FIRST_REVIEW + steps // 8
        self.next_review = min(steps + wait, self._most_steps)
        pace = (t - self._reviewed[1]) / (steps - self._reviewed[0])
        self._reviewed = (steps, t)
        if steps >= self._most_steps:
            raise Failure(Fault(Code.MAX_STEPS, self._hardest(), (self._most_steps, pace)))
        scales.follow()
        # Steps that are still growing are not held back by anything.
        if pace < 2 * self._pace:
            scales.make_way_for_noise(last_step)
        self._pace = pace
        if self._has_stalled(steps, t):
            self.recover(Code.STEP_SIZE, steps, pace)
            return True
        return self._end_crawl(steps, t) or self._choice.reconsider(steps, pace)

    def _has_stalled(self, steps: int, t: float) -> bool:
        """Whether the last steps have gone so slowly that the run would never end."""
        taken, gained = steps - self._stall_mark[0], t - self._stall_mark[1]
        if taken < thresholds.STALL_WINDOW:
            return False
        self._stall_mark = (steps, t)
        is_slow = gained < thresholds.STALL_GAIN * (t - self._settings.start)
        return is_slow and taken * (self._settings.stop - t) > thresholds.ENDLESS * gained

    def _end_crawl(self, steps: int, t: float) -> bool:
        """Try the remedies that cost no accuracy, if the last steps have been far shorter than those before."""
        taken, gained = steps - self._crawl_mark[0], t - self._crawl_mark[1]
        if taken < thresholds.CRAWL_WINDOW:
            return False
        self._crawl_mark = (steps, t)
        if not gained / taken < thresholds.CRAWL * (t - self._settings.start) / steps:
            return False
        if self._instance.system.algebraic:
            return self._hardest()[0] > self._instance.states and self._widen_algebraic()
        return self._choice.method != "bdf" and self._choice.fall_back(Code.NONE, steps)

    def recover(self, cause: Code, steps: int, last_step: float) -> None:
        """Go back to the last good point, and try the next remedy for a step that failed."""
        equations = self._equations
        equations.go_back()
        was_noise = cause is Code.STEP_SIZE and equations.scales.make_way_for_noise(last_step)
        if not (was_noise or self._choice.fall_back(cause, steps) or self._widen_algebraic()):
            raise self._give_up(cause)
        with suppress(Inconsistent):
            equations.consistency.solve(keep_digits=False)
        equations.keep()

    def _widen_algebraic(self) -> bool:
        """In an ill-conditioned loop rounding can exceed the tolerance, and at a singular point no step meets any."""
        equations, states = self._equations, self._instance.states
        if states == self._instance.tested or equations.is_reduced or self._unbounded():
            return False
        named = max(self._hardest()[0], 1 + states)
        equations.scales.least_atol[states:] = thresholds.WIDENING * equations.scales.atol[states:]
        equations.scales.take()
        equations.widenings += 1
        code = Code.UNTESTED if equations.is_reduced else Code.WIDENED
        self._instance.warn(code, named, thresholds.WIDENING**equations.widenings)
        return True

    def _hardest(self) -> tuple[int, ...]:
        """The places of the unknowns whose errors are largest for their tolerances."""
        weights = self._equations.scales.weights(self._instance.unknowns)
        errors = np.nan_to_num(np.abs(self._choice.stepper.errors()[: len(weights)]) / weights)
        return tuple((1 + np.argsort(-errors, kind="stable")[:_MOST_BLAMED]).tolist())

    def _unbounded(self) -> int | None:
        """The place of an unknown that has grown without bound."""
        values = self._instance.unknowns[: self._instance.tested]
        k = int(np.argmax(np.abs(values)))
        if abs(values[k]) > thresholds.UNBOUNDED:
            return 1 + k
        if k >= self._instance.states or abs(values[k]) <= thresholds.ESCAPED:
            return None
        growth = self._equations.values()[k] / values[k] * (self._instance.time - self._settings.start)
        return None if growth < thresholds.ESCAPE_RATE else 1 + k

    def _give_up(self, cause: Code) -> Failure:
        instance, t = self._instance, self._instance.time
        if place := self._unbounded():
            return Failure(Fault(Code.UNBOUNDED, (place,), (float(instance.vector[place]),)))
        so_far = max(t - self._settings.start, thresholds.EARLY * self._settings.span)
        if abs(self._equations.undefined[0] - t) <= thresholds.RECENT * so_far:
            return undefined_equation(self._equations)
        if cause is not Code.STEP_SIZE:
            return Failure(Fault(cause))
        code = Code.SINGULAR if instance.system.size > instance.states else Code.STEP_SIZE
        return Failure(Fault(code, self._hardest()))
