"""Steady states."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from ...base.errors import ModelError, listed
from ..engine.faults import Code, Failure, Fault
from ..runtime.consistency import Inconsistent
from ..runtime.events import Events
from ..runtime.newton import Residuals, SquarePart
from ..values import Vector


class Equilibrium:
    """Moves a run's vector to where no state changes."""

    def __init__(self, events: Events, moving: Sequence[str]) -> None:
        self.events, self.system, self.vector = events, events.system, events.vector
        self.residuals = Residuals(events.plans.equations, events.instance, tolerances=(1e-12, 1e-14))
        self.rows = np.arange(self.system.size, dtype=np.int32)
        self.unknowns = self.vector[1 : 1 + self.system.size]
        self.guess = self.vector.copy()
        for name in moving:
            if not set(self.system.states).issuperset(self.system.quantity(name).slots):
                states = listed(self.system.state_names)
                raise ModelError(f"moving names '{name}', which is not a state. The states are {states}.")
        self.moving = events.plans.positions([s for name in moving for s in self.system.quantity(name).slots]) - 1
        self.frame = self._frame()

    def _frame(self) -> csc_array[np.float64]:
        """Takes the rates to a frame that travels with the moving states, and with whatever they drag along."""
        identity = csc_array(diags_array(np.ones(len(self.rows))))
        if not len(self.moving):
            return identity
        jacobian, others = self._jacobian().toarray(), np.setdiff1d(self.rows, self.moving)
        jacobian /= np.abs(jacobian).max(axis=1, keepdims=True).clip(1e-300)
        dragged = np.zeros(jacobian.shape)
        dragged[self.moving, self.moving] = 1.0
        dragged[np.ix_(others, self.moving)] = np.linalg.lstsq(
            jacobian[:, others], -jacobian[:, self.moving], rcond=None
        )[0]
        dragged[len(self.system.states) :] = 0.0
        return csc_array(identity - csc_array(np.where(np.abs(dragged) > 1e-12, dragged, 0.0)))

    def solve(self) -> None:
        """Newton's method finds the nearest, stable or not. If that is one of many, the run itself must choose."""
        with suppress(Failure):
            if not len(self.moving):
                self.events.adopt(self._newton)
                return
        self.vector[:] = self.guess
        if not (self._relax() and self._stays()):
            values, names = self.residuals.values(), [self.system.slots.names[slot] for slot in self.system.states]
            fastest = [k for k in np.argsort(-np.abs(values[: len(names)]))[:3] if values[k]]
            rates = listed(f"der({names[k]}) = {values[k]:.3g}" for k in fastest)
            raise ModelError(
                f"No steady state was found{f': the search ended with {rates}' if rates else ''}. "
                "Check that the model has one, and give values near it in guess=. A state that goes on at a constant "
                "rate, like the angle of a running motor, belongs in moving=."
            )

    def _rates(self) -> Vector:
        return np.asarray(self.frame @ self.residuals.values())

    def _stays(self) -> bool:
        """Whether the motion leaves every rate as it is. It does not if, say, the load depends on the angle."""
        if not len(self.moving):
            return True
        rates, jacobian = self.residuals.values().copy(), self._jacobian()
        slope = self.events.consistency.slope(rates)
        noise = 1e-8 * np.abs(slope) + 1e3 * self.residuals.reach()
        return bool((np.abs(np.asarray(jacobian @ slope)) <= abs(jacobian) @ noise).all())

    def _newton(self) -> None:
        self.unknowns[:] = self.guess[1 : 1 + len(self.rows)]
        if not (SquarePart(self.residuals, self.rows, self.rows + 1).newton() and self._regular()):
            self.unknowns[:] = self.guess[1 : 1 + len(self.rows)]
            raise Inconsistent(Fault(Code.NO_SOLUTION))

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
        drifting = False  # A model that drifts for ever gets so far that its rates look small beside its states.
        for _ in range(500):
            start, values = self.vector.copy(), self._rates()
            if (np.abs(values) <= abs(self.frame) @ residuals.reach()).all():
                return not drifting
            try:
                move = splu(csc_array(diags_array(states / step) - self.frame @ self._jacobian())).solve(values)
                self.unknowns += move
                self.events.adopt()
            except (RuntimeError, Failure):
                self.vector[:], step = start, step * 0.3
                continue
            after = self._rates()
            surprise = np.linalg.norm(after - states * move / step)
            if surprise <= np.linalg.norm(values) or (step <= shortest and surprise < np.inf):
                far = np.abs(move) > 1e-3 * np.abs(self.unknowns) + 1e-9
                drifting = bool((far & (np.abs(after) > 0.99 * np.abs(values)) & (states * values != 0)).any())
                step = min(1.5 * step, 1e30)
            else:
                self.vector[:], step = start, step / 4
        return False
