"""An explicit stepper for ODEs: the pair of Dormand and Prince (1980), of order 5. explicit.c is its twin."""

from __future__ import annotations

import sys
from math import inf, sqrt

import numpy as np

from ..engine import thresholds
from ..values import Vector
from .stepping import Equations, StepFailure, Stepper

_TIMES = (0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_STAGES = [
    np.array(row)
    for row in (
        [],
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    )
]
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_BULGE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)


class Explicit(Stepper):
    """It needs no Jacobian and no history, so a restart costs nothing."""

    def __init__(self, equations: Equations) -> None:
        size = equations.instance.system.size
        self._equations = equations
        self._slopes = np.zeros((len(_TIMES), size))
        self._old, self._new, self._errors = np.zeros((3, size))
        self._begun = self._reached = self._next_length = 0.0
        self._shape: Vector | None = None

    def restart(self, rates: Vector, stretch: float) -> None:
        self._new, self._slopes[-1], self._reached = self._equations.instance.unknowns.copy(), rates, 0.0
        # The step from before an event is the best guess for the one after it.
        self._next_length = self._next_length or thresholds.FIRST_STRETCH * stretch

    def _try(self, t: float, end: float) -> float:
        """Leaves the end of the step in the vector. Returns its error in tolerances.

        That is a root mean square, unless it hides a large error of one unknown.
        """
        equations, slopes, h = self._equations, self._slopes, end - t
        for j in range(1, len(_TIMES)):
            point = self._old + (h * _STAGES[j]) @ slopes[:j]
            equations.load(end if _TIMES[j] == 1 else t + _TIMES[j] * h, point)
            rates = equations.rates()
            if rates is None:
                return inf
            slopes[j] = rates
        self._errors = (h * _ERROR) @ slopes
        errors = self._errors / equations.scales.weights(np.maximum(np.abs(self._old), np.abs(point)))
        return max(sqrt(errors.dot(errors) / len(errors)), float(np.abs(errors).max()) / thresholds.LONE_ERROR)

    def step(self, until: float, longest: float) -> float:
        t, left = self._reached, until - self._reached
        self._old, self._slopes[0] = self._new, self._slopes[-1]
        for failures in range(thresholds.MOST_FAILURES):
            wanted = min(self._next_length, longest)
            end = until if wanted >= left * (1 - 1e-9) else t + min(wanted, left / 2)
            h = end - t
            if not h > 0:
                break
            error = self._try(t, end) * (thresholds.KINK_UNDERRATING if self._equations.instance.plans.kinked else 1)
            factor = thresholds.EXPLICIT_SAFETY * (error + sys.float_info.min) ** -0.2
            if not error <= 1:
                self._next_length = h * max(0.1, factor)
                continue
            self._next_length = h * min(factor, 1 if failures else thresholds.EXPLICIT_GROWTH)
            if h < wanted and factor > 1:
                # A step that was cut short says little about a longer one.
                self._next_length = max(self._next_length, wanted)
            self._new, self._shape = self._equations.instance.unknowns.copy(), None
            self._begun, self._reached = t, end
            return end
        raise StepFailure

    def interpolate(self, local: float) -> None:
        """Hermite's cubic, and Shampine's bulge, which raises its order to 4."""
        h = self._reached - self._begun
        if self._shape is None:
            rise, slopes = self._new - self._old, h * self._slopes
            self._shape = np.array([rise, slopes[0] - rise, slopes[-1] - rise, _BULGE @ slopes])
        way, rest = (local - self._begun) / h, (self._reached - local) / h
        both = way * rest
        # From the nearer end, so that it is exact at both, and keeps the digits of a short way.
        base, along = (self._old, way) if way < rest else (self._new, -rest)
        self._equations.load(local, base + np.dot((along, both * rest, -both * way, both * both), self._shape))

    def errors(self) -> Vector:
        return self._errors
