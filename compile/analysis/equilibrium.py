"""Steady states."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from ...blocks.errors import listed
from ..runtime.consistency import Inconsistent
from ..runtime.events import Events
from ..runtime.modes import EventFailure
from ..runtime.newton import Residuals, Square


class Equilibrium:
    """Moves a run's vector to where no state changes."""

    def __init__(self, events: Events) -> None:
        self.events, self.system, self.vector = events, events.system, events.vector
        self.residuals = Residuals(events.routines.equations, self.vector, 1e-12, 1e-14)
        self.rows = np.arange(self.system.size, dtype=np.int32)
        self.unknowns = self.vector[1 : 1 + self.system.size]
        self.guess = self.vector.copy()

    def solve(self) -> None:
        """Newton's method finds the nearest, stable or not. If that is one of many, the run itself must choose."""
        with suppress(Inconsistent, EventFailure):
            self.events.adopt(self._newton)
            return
        self.vector[:] = self.guess
        if not self._relax():
            values, states = self.residuals.values(), self.system.states
            moving = np.argsort(-np.abs(values[: len(states)]))[:3]
            rates = listed(f"der({self.system.slots.names[states[k]]}) = {values[k]:.3g}" for k in moving if values[k])
            raise Inconsistent(
                f"No steady state was found{f': the search ended with {rates}' if rates else ''}. "
                "Check that the model has one, and give values near it in guess=."
            )

    def _newton(self) -> None:
        self.unknowns[:] = self.guess[1 : 1 + len(self.rows)]
        if not (Square(self.residuals, self.rows, self.rows + 1).newton() and self._regular()):
            self.unknowns[:] = self.guess[1 : 1 + len(self.rows)]
            raise Inconsistent("")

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
        step = shortest = 0.1 / (float(abs(self._jacobian()).max()) or 1.0)
        drifting = False
        for _ in range(500):
            # A model that drifts for ever gets so far that its rates look small beside its states.
            if not residuals.unmet().any():
                return not drifting
            start, values = self.vector.copy(), residuals.values().copy()
            try:
                move = splu(csc_array(diags_array(states / step) - self._jacobian())).solve(values)
                self.unknowns += move
                self.events.adopt()
            except (RuntimeError, Inconsistent, EventFailure):
                self.vector[:], step = start, step * 0.3
                continue
            size, surprise = np.linalg.norm(values), np.linalg.norm(residuals.values() - states * move / step)
            if surprise <= size or (step <= shortest and surprise < np.inf):
                far = np.abs(move) > 1e-3 * np.abs(self.unknowns) + 1e-9
                drifting = bool(
                    (far & (np.abs(residuals.values()) > 0.99 * np.abs(values)) & (states * values != 0)).any()
                )
                step = min(1.5 * step, 1e30)
            else:
                self.vector[:], step = start, step / 4
        return False
