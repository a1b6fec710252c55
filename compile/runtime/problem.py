"""The equations of one run as the integrators see them. The two back ends differ only in how they fill this in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from ..values import Vector
from .routines import Routines

TURN = np.pi / 8


class Problem(ABC):
    """Everything reads `vector`: time, the integrator's unknowns, the discrete variables and the parameters."""

    user_data = 0
    """What SUNDIALS hands to the callbacks."""
    vector_operations: Mapping[str, str] = MappingProxyType({})
    """Functions of SUNDIALS, each with the name of a quicker callback."""

    def __init__(self, routines: Routines, vector: Vector) -> None:
        self.routines, self.vector = routines, vector
        self.size, self.states = routines.system.size, len(routines.system.states)
        self.unknowns = vector[1 : 1 + self.size]
        self.bad_vector = np.full(1 + self.size, np.nan)
        """Time and unknowns where the equations were last not finite."""
        self.nonzeros = np.zeros(len(routines.equations.jacobian.columns))
        watched = len(routines.watched)
        self.watched_values, self.earlier_values = np.zeros((2, routines.watched_guards.size))
        self.guard_values = self.watched_values[:watched]
        self.levels, self.modes = np.zeros(watched), np.zeros(watched, dtype=bool)
        self.extents = np.zeros(watched)
        """The largest magnitude that each guard has shown since it last crossed."""

    @abstractmethod
    def equations(self) -> Vector:
        """The rates, residuals and invariants at the vector. The next call may overwrite the answer."""

    @abstractmethod
    def crossed(self) -> int:
        """Evaluate the watched guards at the vector. True if any disagrees with its mode."""

    @abstractmethod
    def look(self, elapsed: float) -> float:
        """Negative if `crossed`. Otherwise how soon a guard would cross, or an angle behind one turn by `TURN`.

        Both are at the pace that they had since the last look, `elapsed` ago.
        """

    @abstractmethod
    def callback(self, name: str) -> int:
        """The address of a function of callbacks.c, or of its equivalent."""

    @abstractmethod
    def use_linear_solver(self, solver: str) -> None: ...

    @property
    @abstractmethod
    def evaluations(self) -> int: ...

    @abstractmethod
    def close(self) -> None:
        """Free what the garbage collector cannot, and raise what a callback could not."""
