"""What a step may have passed: crossings of guards, and narrow features. crossings.c is its twin."""

from __future__ import annotations

import sys
from collections.abc import Callable
from itertools import count
from math import ceil, inf, ulp

import numpy as np

from ..engine import thresholds
from .guards import Guards
from .stepping import Equations

Seek = Callable[[float], None]
"""Puts the solution at a local time within the last step into the vector."""

_SAMPLES_AT_ONCE = 64
"""So that a fine resolution does not keep the run from pausing."""


class Scanner:
    """Samples the guards at most `resolution` apart, so that a crossing which lasts longer cannot be missed.

    A guard that is heading for zero is also sampled where a straight line through its last two values gets there.
    Those lines do not overshoot a convex dip, so that is found however short it is. All times here are local.
    """

    def __init__(self, equations: Equations, guards: Guards, interpolate: Seek, seek: Seek) -> None:
        self._equations, self._guards, self._interpolate, self._seek = equations, guards, interpolate, seek
        self._sharp = equations.instance.bind(equations.instance.plans.sharp)
        self._earlier_sharp = np.zeros(0)
        self._focus: int | None = None
        """The argument of the feature that a step was taken again for, until that is behind."""
        self.resolution = inf
        self.checked = 0.0
        """No guard crosses up to here."""
        self._next_look = inf

    def after_instant(self, local: float) -> None:
        self.checked = local
        self._next_look = local + thresholds.FIRST_LOOK * self.resolution
        self._guards.restart()

    def restart(self) -> None:
        """Local time is counted afresh, from the vector."""
        self._next_look -= self.checked
        self.checked = 0.0
        self._earlier_sharp = self._sharp().copy()

    def scan(self, reached: float) -> float:
        """Look further into the last step. Returns the time of a crossing or infinity, and keeps the point got to."""
        equations, guards = self._equations, self._guards
        for _ in range(_SAMPLES_AT_ONCE):
            t = self._next_look if guards.count and self.checked < self._next_look < reached else reached
            if t != equations.local:
                self._interpolate(t)
            if equations.widenings:
                equations.refine()
            if guards.count:
                if guards.crossed():
                    # Interpolated algebraic unknowns are only nearly right. The event must see what the search saw.
                    equations.refine()
                    if guards.crossed():
                        return self._locate(self.checked, t)
                wait = min(guards.time_to_wait(t - self.checked), self.resolution)
                self._next_look = t + max(wait, thresholds.FINEST * self.resolution, 2 * sys.float_info.epsilon * t)
            self.checked = t
            if t == reached:
                break
        equations.keep()
        return inf

    def _locate(self, left: float, right: float) -> float:
        """The Illinois method on all guards at once, down to neighbouring floats. Returns the later of the two."""
        guards = self._guards
        closest = max(ulp(right), thresholds.NARROWEST * (right - left))
        self._equations.keep()
        high = guards.margins()
        self._seek(left)
        guards.crossed()
        low, last, width = guards.margins(), 0, right - left
        for iteration in count(1):
            changed = (high > 0) != guards.sides
            part = float(np.fmin.reduce(low[changed] / (low[changed] - high[changed]), initial=inf))
            # Every fourth try halves the bracket, unless the others have done better.
            if not 0 <= part <= 1 or (iteration % 4 == 0 and right - left > width / 4):
                part = 0.5
            if iteration % 4 == 0:
                width = right - left
            t = min(max(left + part * (right - left), left + closest), right - closest)
            if not left < t < right:
                break
            self._seek(t)
            if guards.crossed():
                self._equations.keep()
                right, high, low, last = t, guards.margins(), low / 2 if last > 0 else low, 1
            else:
                left, low, high, last = t, guards.margins(), high / 2 if last < 0 else high, -1
        return right

    def skipped_feature(self, begun: float, reached: float, is_approaching: bool) -> float:
        """The centre of the first narrow feature that the last step has passed without ending in it, or infinity.

        The error test sees only the ends of steps. A feature may recur, as on a cam, so a long step is looked at in
        parts. `is_approaching` says that the centre of an earlier one is still ahead.
        """
        before = at_left = self._earlier_sharp
        if not len(before):
            return inf
        after = self._earlier_sharp = self._sharp().copy()
        if self._focus is not None and not (is_approaching or abs(after[self._focus]) < 2 * thresholds.FEATURE_EDGE):
            self._focus = None
        parts, farthest = ceil((reached - begun) / self.resolution), np.abs(before)
        first, left = inf, begun
        for part in range(1, parts + 1):
            right, at_right = reached, after
            if part < parts:
                right = begun + (reached - begun) * part / parts
                self._interpolate(right)
                at_right = self._sharp().copy()
            # A step that starts or ends in one feature sees that, but none that it must leave it for.
            farthest = np.maximum(farthest, np.abs(at_left))
            unseen = np.minimum(farthest, np.maximum(np.abs(at_right), np.abs(after))) > thresholds.FEATURE_EDGE
            for k in np.flatnonzero(unseen & ((at_left > 0) != (at_right > 0))).tolist():
                if (centre := self._centre(k, at_left[k] > 0, left, right)) < first:
                    first, self._focus = centre, k
            if first < inf:
                break
            left, at_left = right, at_right
        self._equations.scales.focus(self._focus is not None)
        return first

    def _centre(self, k: int, was_positive: bool, left: float, right: float) -> float:
        """Where an argument of a sharp function is near zero, or infinity if it jumps."""
        narrowest = thresholds.NARROWEST * (right - left)
        while left < (t := left + (right - left) / 2) < right and right - left >= narrowest:
            self._seek(t)
            value = self._sharp()[k]
            if abs(value) < thresholds.FEATURE_EDGE / 4:
                return t
            left, right = (t, right) if (value > 0) == was_positive else (left, t)
        return inf
