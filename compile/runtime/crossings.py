"""Find where a guard first changes sides within a step, on the integrator's interpolant."""

from __future__ import annotations

from math import inf, ulp

import numpy as np

from .consistency import Consistency
from .problem import Problem
from .steppers import Stepper

FINEST = 1e-4
"""The closest that samples follow a guard on its way to zero, as a part of the resolution."""


class Scanner:
    """Samples the guards at most `resolution` apart, so that a crossing which lasts longer cannot be missed.

    A guard that is heading for zero is also sampled where a straight line through its last two values gets there.
    Those lines do not overshoot a convex dip, so that is found however short it is.
    """

    def __init__(self, problem: Problem, consistency: Consistency) -> None:
        self._problem, self._consistency = problem, consistency
        self.resolution = self.due = inf

    def restart(self, resolution: float) -> None:
        """At the vector, after an event."""
        self.resolution = resolution
        self._problem.look(0.0)
        # A slope is needed soon, as a guard may start close to zero.
        self.due = float(self._problem.vector[0]) + resolution / 64

    def first_crossing(self, stepper: Stepper, left: float, end: float) -> float | None:
        """The first time after `left` at which a guard has crossed. The vector is left there, or else at `end`."""
        problem, resolution = self._problem, self.resolution
        while True:
            right = self.due if left < self.due < end else end
            if right != problem.vector[0]:
                stepper.seek(right)
            wait = problem.look(right - left)
            if wait < 0:
                # An interpolated algebraic unknown is only nearly consistent; the event must see what the search saw.
                self._consistency.solve()
                if problem.crossed():
                    return _refine(problem, stepper, self._consistency, left, right)
            self.due = right + (resolution if wait > resolution else max(wait, FINEST * resolution, 4e-16 * right))
            if right == end:
                return None
            left = right


def _refine(problem: Problem, stepper: Stepper, consistency: Consistency, left: float, right: float) -> float:
    """The Illinois method on all guards at once, down to neighbouring floats. Returns the side after the crossing."""

    def look(t: float) -> bool:
        stepper.seek(t)
        consistency.solve()
        return bool(problem.crossed())

    high, kept = problem.guard_values - problem.levels, problem.vector.copy()
    changed = (high > 0) != problem.modes
    look(left)
    low = problem.guard_values - problem.levels
    tolerance = max(ulp(right), 1e-18 * (right - left))
    last, width = 0, right - left
    for iteration in range(1, 400):
        if right - left <= tolerance:
            break
        fraction = float(np.min(low[changed] / (low[changed] - high[changed])))
        if not 0 <= fraction <= 1 or (iteration % 4 == 0 and right - left > width / 4):
            fraction = 0.5
        width = right - left if iteration % 4 == 0 else width
        t = min(max(left + fraction * (right - left), left + tolerance), right - tolerance)
        if not left < t < right:
            break
        if look(t):
            right, high, kept = t, problem.guard_values - problem.levels, problem.vector.copy()
            changed = (high > 0) != problem.modes
            low, last = low / 2 if last > 0 else low, 1
        else:
            left, low = t, problem.guard_values - problem.levels
            high, last = high / 2 if last < 0 else high, -1
    problem.vector[:] = kept
    return right
