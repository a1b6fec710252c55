"""SciPy's Radau, for the Python engine on platforms where CasADi's SUNDIALS cannot be called directly."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import Radau
from scipy.sparse import csc_array, csr_array

from ..values import Vector
from .consistency import Inconsistent
from .stepping import Equations, StepFailure, Stepper

_LEAST_RTOL = 3e-14
"""SciPy warns below this."""
_FIRST_STEP = 1e-6


class Portable(Stepper):
    """Integrates the states alone. Each evaluation solves for algebraic unknowns, and each step for invariants."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._instance = equations, equations.instance
        self._count = self._instance.states

    def _load(self, local: float, states: Vector) -> None:
        self._equations.load(local, np.concatenate([states, self._instance.unknowns[self._count :]]))
        self._equations.consistency.solve(keep_digits=False)

    def _rates(self, local: float, states: Vector) -> Vector:
        try:
            self._load(local, states)
        except Inconsistent:
            return np.full(self._count, np.nan)
        rates = self._equations.rates()
        return np.full(self._count, np.nan) if rates is None else rates[: self._count].copy()

    def _jacobian(self, local: float, states: Vector) -> csc_array[np.float64]:
        self._load(local, states)
        layout, size = self._instance.plans.equations.jacobian, self._instance.system.size
        whole = csr_array((self._equations.slopes(), layout.columns - 1, layout.row_starts), shape=(size, size))
        return csc_array(whole[: self._count, : self._count])

    def restart(self, rates: Vector, stretch: float) -> None:
        options: dict[str, Any] = {"rtol": max(self._instance.settings.rtol, _LEAST_RTOL)}
        if not self._instance.system.algebraic:
            options["jac"] = self._jacobian
        states = self._instance.unknowns[: self._count].copy()
        self._solver: Any = Radau(self._rates, 0.0, states, stretch, first_step=_FIRST_STEP * stretch, **options)

    def step(self, until: float, longest: float) -> float:
        solver = self._solver
        solver.t_bound, solver.max_step, solver.status = until, longest, "running"
        solver.atol = self._equations.scales.atol[: self._count]
        try:
            if solver.step() is not None:
                raise StepFailure
            self._dense = solver.dense_output()
            self._load(solver.t, solver.y)
            self._equations.consistency.project()
        except (ValueError, RuntimeError, Inconsistent):
            raise StepFailure from None
        solver.y = self._instance.unknowns[: self._count].copy()
        return float(solver.t)

    def interpolate(self, local: float) -> None:
        self._load(local, self._dense(local))

    def errors(self) -> Vector:
        return self._equations.values().copy()
