"""SciPy's Radau, for platforms on which CasADi's SUNDIALS cannot be called directly."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import Radau
from scipy.sparse import csc_array

from ..values import Vector
from .consistency import Consistency, Inconsistent
from .problem import Problem
from .routines import bind_jacobian
from .steppers import StepFailure, Stepper


class Portable(Stepper):
    """Integrates the states alone. Each evaluation solves for algebraic unknowns, and each step for invariants."""

    def __init__(self, problem: Problem, consistency: Consistency, rtol: float, atol: Vector) -> None:
        self._problem, self._consistency = problem, consistency
        self._states = problem.unknowns[: problem.states]
        self._options: dict[str, Any] = {"rtol": max(rtol, 3e-14), "atol": atol[: problem.states]}
        self._differentiate = bind_jacobian(problem.routines.equations, problem.vector)
        if not problem.routines.system.algebraic:
            self._options["jac"] = self._jacobian

    def _load(self, t: float, states: Vector) -> None:
        self._problem.vector[0], self._states[:] = t, states
        self._consistency.solve()

    def _rates(self, t: float, states: Vector) -> Vector:
        try:
            self._load(t, states)
        except Inconsistent:
            return np.full(len(states), np.nan)
        rates = self._problem.equations()[: len(states)].copy()
        if not np.isfinite(rates).all():
            self._problem.bad_vector[:] = self._problem.vector[: 1 + self._problem.size]
        return rates

    def _jacobian(self, t: float, states: Vector) -> csc_array[np.float64]:
        self._load(t, states)
        matrix = csc_array(self._differentiate()[: len(states), 1 : 1 + len(states)])
        matrix.data[~np.isfinite(matrix.data)] = 0.0
        return matrix

    def restart(self, horizon: float, scale: float, max_step: float, slope: Vector | None) -> None:
        t = float(self._problem.vector[0])
        first = min(horizon - t, max(1e-6 * scale, 100 * float(np.spacing(t))))
        self._solver = Radau(
            self._rates, t, self._states.copy(), horizon, first_step=first, max_step=max_step, **self._options
        )

    def step(self) -> float:
        solver = self._solver
        try:
            failed = solver.step() is not None
        except (ValueError, RuntimeError):
            failed = True
        if failed:
            raise StepFailure("error test")
        self._dense = solver.dense_output()
        self._load(solver.t, solver.y)
        self._consistency.project(())
        solver.y = self._states.copy()
        return float(solver.t)

    def seek(self, t: float) -> None:
        self._load(t, self._dense(t))

    def local_errors(self) -> Vector:
        return self._problem.equations().copy()

    def close(self) -> None:
        """There is nothing to free."""
