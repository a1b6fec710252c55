"""Find where a guard first changes sides within a step, on the integrator's interpolant."""

from __future__ import annotations

from math import ceil, ulp

import numpy as np

from .consistency import Consistency
from .problem import Problem
from .steppers import Stepper


def first_crossing(
    problem: Problem, stepper: Stepper, consistency: Consistency, start: float, end: float, resolution: float
) -> float | None:
    """The earliest time after `start` at which a guard disagrees with its mode, or None.

    The guards are sampled at most `resolution` apart, so a crossing that lasts longer than that cannot be missed.
    """
    parts = ceil((end - start) / resolution)
    left = start
    for k in range(1, parts + 1):
        right = end if k == parts else start + (end - start) * k / parts
        if parts > 1 or problem.vector[0] != end:
            stepper.seek(right)
        if problem.crossed():
            # An interpolated algebraic unknown is only nearly consistent, and the event must see what the search saw.
            consistency.solve()
            if problem.crossed():
                return _refine(problem, stepper, consistency, left, right)
        left = right
    return None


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
