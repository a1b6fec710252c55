"""Steady states."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from ...blocks.errors import listed
from ..runtime.consistency import Inconsistent
from ..runtime.newton import Residuals, Square
from ..runtime.routines import Routines
from ..values import Vector


class Equilibrium:
    """Moves a run's vector to where no state changes."""

    def __init__(self, routines: Routines, vector: Vector) -> None:
        self.system, self.residuals = routines.system, Residuals(routines.equations, vector, 1e-12, 1e-14)
        self.rows = np.arange(self.system.size, dtype=np.int32)
        self.unknowns = vector[1 : 1 + self.system.size]
        self.guess = self.unknowns.copy()

    def solve(self) -> None:
        """Newton's method finds the nearest, stable or not. If that is one of many, the run itself must choose."""
        self.unknowns[:] = self.guess
        if Square(self.residuals, self.rows, self.rows + 1).newton() and self._regular():
            return
        self.unknowns[:] = self.guess
        if not self._relax():
            values, states = self.residuals.values(), self.system.states
            moving = np.flatnonzero(self.residuals.unmet()[: len(states)])
            rates = listed(f"der({self.system.slots.names[states[k]]}) = {values[k]:.3g}" for k in moving)
            self.unknowns[:] = self.guess
            raise Inconsistent(
                f"No steady state was found{f': the search ended with {rates}' if rates else ''}. "
                "Check that the model has one, and give values near it in guess=."
            )

    def _jacobian(self) -> csc_array[np.float64]:
        residuals, size = self.residuals, len(self.rows)
        return csc_array((residuals.nonzeros(), (residuals.rows, residuals.columns - 1)), shape=(size, size))

    def _regular(self) -> bool:
        matrix = self._jacobian()
        for _ in range(2):
            largest = abs(matrix).max(axis=1).toarray().ravel()
            matrix = csc_array((diags_array(1 / np.where(largest > 0, largest, 1.0)) @ matrix).T)
        try:
            return bool(np.abs(splu(matrix).U.diagonal()).min() > 1e-12)
        except RuntimeError:
            return False

    def _relax(self) -> bool:
        """Implicit Euler steps that grow. They keep what the model conserves, such as the heat in a closed system."""
        residuals, states = self.residuals, (self.rows < len(self.system.states)).astype(float)
        step = 0.1 / (float(abs(self._jacobian()).max()) or 1.0)
        for _ in range(500):
            if not residuals.unmet().any():
                return True
            start, values = self.unknowns.copy(), residuals.values().copy()
            try:
                self.unknowns += splu(csc_array(diags_array(states / step) - self._jacobian())).solve(values)
            except RuntimeError:
                step *= 0.7
                continue
            if np.linalg.norm(residuals.values()) <= 10 * np.linalg.norm(values):
                step = min(1.5 * step, 1e30)
            else:
                self.unknowns[:], step = start, step / 4
        return False
