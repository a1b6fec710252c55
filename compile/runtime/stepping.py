"""The equations as every stepper sees them, and what a stepper is. stepping.c is its twin."""

from __future__ import annotations

from abc import ABC, abstractmethod
from math import isfinite

import numpy as np

from ..engine import thresholds
from ..engine.faults import Code
from ..values import Vector
from .consistency import Inconsistent
from .delays import Past
from .events import Events
from .plans import bind
from .scales import Scales


class StepFailure(Exception):
    """The stepper could not take a step."""

    def __init__(self, code: Code = Code.STEP_SIZE) -> None:
        self.code = code


class Equations:
    """Steppers count local time, from `origin`, so that short steps keep their digits late in a run."""

    def __init__(self, events: Events, past: Past) -> None:
        instance = events.instance
        self.instance, self.consistency, self.scales = instance, events.consistency, Scales(instance)
        self._vector, self._unknowns, self._past = instance.vector, instance.unknowns, past
        self.values = instance.bind(instance.plans.equations)
        self._slopes = bind(instance.plans.equations.jacobian_function, instance.vector)
        self._algebraic = slice(instance.states, instance.tested)
        self._zeros = np.zeros(instance.system.size)
        self.origin = self.horizon = instance.time
        self.local = np.nan
        """The local time of the vector, where that is a point of the last step."""
        self.kept = instance.moving.copy()
        """The last point that the run has dealt with, or the event that is due."""
        self.undefined = np.full(len(self.kept), np.nan)
        """Where the equations were last not finite."""
        self.undefined_row = 0
        self.evaluations = 0
        self.widenings = 0
        """How often the tolerance of the algebraic unknowns has been widened."""

    @property
    def is_reduced(self) -> bool:
        """Whether the algebraic unknowns have left the stepper, and are solved in every evaluation."""
        return self.widenings > thresholds.MOST_WIDENINGS

    def keep(self) -> None:
        self.kept[:] = self.instance.moving

    def go_back(self) -> None:
        self.instance.moving[:] = self.kept
        self.local = np.nan

    def load(self, local: float, unknowns: Vector) -> None:
        self.local = local
        self._vector[0] = self.horizon if local == self.horizon - self.origin else self.origin + local
        self._unknowns[:] = unknowns
        if self.widenings and self.is_reduced:
            self._unknowns[self._algebraic] = self.kept[1:][self._algebraic]
        self._past.recall()

    def rates(self) -> Vector | None:
        """The rates, residuals and invariants at the vector, if they are finite. The next call overwrites them."""
        self.evaluations += 1
        if self.widenings and self.is_reduced:
            if not self._solved():
                return None
            values = self.values()
            values[self._algebraic] = 0.0
        else:
            values = self.values()
        # Times zero, anything finite is zero and anything else NaN.
        if isfinite(values.dot(self._zeros)):
            return values
        self.undefined[:], self.undefined_row = self.instance.moving, int(np.argmin(np.isfinite(values)))
        return None

    def slopes(self) -> Vector:
        """The nonzeros of the Jacobian at the vector."""
        if self.is_reduced:
            self._solved()
        values = self._slopes()
        return np.where(np.isfinite(values), values, 0.0)

    def _solved(self) -> bool:
        try:
            self.consistency.solve(keep_digits=False)
        except Inconsistent:
            return False
        return True

    def refine(self) -> None:
        """Make the algebraic unknowns of an interpolated vector exact.

        Near a singularity that may fail where the stepper has not. Then its own values stand, unless they are rough.
        """
        if self.widenings:
            self.consistency.solve(keep_digits=False)
        else:
            self._solved()


class Stepper(ABC):
    """An integrator with dense output. `step` and `interpolate` leave their point in the vector."""

    @abstractmethod
    def restart(self, rates: Vector, stretch: float) -> None:
        """Begin at the vector, at local time 0, with a first step that is short against `stretch`."""

    @abstractmethod
    def step(self, until: float, longest: float) -> float:
        """Returns the local time reached, which is `until` at the most. Raises `StepFailure`."""

    @abstractmethod
    def interpolate(self, local: float) -> None:
        """Within the last step."""

    @abstractmethod
    def errors(self) -> Vector:
        """The last estimates of the local errors."""

    def linear_effort(self) -> tuple[int, int]:
        """The iterations of Newton's method and of GMRES since the restart."""
        return 0, 0

    def close(self) -> None:  # noqa: B027
        """Free what the garbage collector cannot."""
