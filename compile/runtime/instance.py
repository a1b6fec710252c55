"""The numbers of one run, which all parts of the Python engine share."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..engine import thresholds
from ..engine.faults import Code, Failure, Fault
from ..ir.kernels import Plan
from ..values import Vector
from .plans import Assignments, Plans, bind
from .settings import Settings


class Warned(NamedTuple):
    time: float
    fault: Fault


def irregular(count: int) -> Vector:
    """Numbers of about 1 without any order, for a direction that no model is likely to be blind to."""
    return np.asarray(np.cos(2.4 * np.arange(count)))


def differ(a: Vector, b: Vector) -> np.typing.NDArray[np.bool_]:
    return np.asarray((a != b) & ((a == a) | (b == b)))


class Instance:
    """`vector` holds time, the integrator's unknowns, the outputs of delays, the discrete variables and the constants.

    The other arrays have an entry for each of its places.
    """

    def __init__(self, plans: Plans, vector: Vector, settings: Settings | None = None) -> None:
        self.plans, self.system, self.vector = plans, plans.system, vector
        self.settings = settings or Settings(1.0)
        self.states = len(self.system.states)
        self.tested = self.states + len(self.system.algebraic)
        """The unknowns that have a tolerance: all but the multipliers."""
        self.unknowns = vector[1 : 1 + self.system.size]
        self.moving = vector[: self.system.moving]
        self.warnings: list[Warned] = []
        self._warned: set[tuple[Code, int]] = set()

        self.declared = np.zeros(len(vector))
        """The nominal value that the user gave, or 0."""
        sizes = np.abs(self.bind(plans.nominals.values)())
        if bad := plans.nominals.places[~((sizes > 0) & (sizes < np.inf))].tolist():
            raise Failure(Fault(Code.BAD_NOMINAL, (bad[0],)))
        self.declared[plans.nominals.places] = sizes
        self.nominal = np.where(self.declared > 0, self.declared, 1.0)
        self.scale = np.where(self.declared > 0, self.declared, thresholds.SMALLEST_SCALE)
        """Until the initial values are known, an unknown may be as small as any."""
        self.largest_scale = 1.0

    @property
    def time(self) -> float:
        return float(self.vector[0])

    def bind(self, plan: Plan) -> Callable[[], Vector]:
        """A call that evaluates a plan at the vector. The next call overwrites its answer."""
        if not plan.size:
            nothing = np.zeros(0)
            return lambda: nothing
        return bind(plan.value_function, self.vector)

    def instant_at(self, t: float) -> float:
        """How far from t a time may be and still be the same instant. Times were worked out from the run's start."""
        return thresholds.SAME_INSTANT * max(abs(t), abs(self.settings.start))

    def warn(self, code: Code, subject: int, value: float = 0.0) -> None:
        self.warnings.append(Warned(self.time, Fault(code, (subject,), (value,))))

    def warn_once(self, code: Code, subject: int, value: float = 0.0) -> None:
        if (code, subject) not in self._warned:
            self._warned.add((code, subject))
            self.warn(code, subject, value)


class Update:
    """Assignments bound to a vector."""

    def __init__(self, instance: Instance, assignments: Assignments) -> None:
        self._vector, self.places = instance.vector, assignments.places
        self.values = instance.bind(assignments.values)

    def last_change(self, values: Vector) -> int | None:
        """The last place that these values would change."""
        if not len(values):
            return None
        changes = self.places[differ(values, self._vector[self.places])]
        return int(changes[-1]) if len(changes) else None

    def assign(self, values: Vector) -> None:
        self._vector[self.places] = values
