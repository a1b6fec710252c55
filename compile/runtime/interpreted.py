"""The callbacks for CasADi's virtual machine. callbacks.c is their twin, and explains them."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from math import inf, isfinite
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from ..values import Vector
from .problem import TURN, Problem
from .routines import Routines, bind
from .sundials import D, N, P, address, view

_ARGUMENTS = {
    "rates": (D, P, P),
    "residuals": (D, P, P, P),
    "cvodes_setup": (D, P, P, N, ctypes.POINTER(N), D),
    "cvodes_solve": (D, P, P, P, P, D),
    "cvodes_multiply": (P, P),
    "idas_setup": (D, P, P, P, D),
    "idas_solve": (D, P, P, P, P, P, D),
}
"""Each up to the last that is used."""


class _Views(dict[int, Vector]):
    def __missing__(self, vector: int) -> Vector:
        self[vector] = view(vector)
        return self[vector]


class InterpretedProblem(Problem):
    def __init__(self, routines: Routines, vector: Vector) -> None:
        super().__init__(routines, vector)
        self._equations = bind(routines.equations.value_function, vector)
        self._guards = bind(routines.watched_guards.value_function, vector, self.watched_values)
        self._jacobian = bind(routines.equations.jacobian_function, vector, self.nonzeros)
        layout = routines.equations.jacobian
        self._matrix = csr_array((self.nonzeros, layout.columns - 1, layout.row_starts), shape=(self.size, self.size))
        self._views, self._count = _Views(), 0
        self._callbacks: dict[str, Any] = {}
        self._solve: Callable[[Vector], Vector] | None = None
        self._error: BaseException | None = None
        self._zeros = np.zeros(self.size)

    def equations(self) -> Vector:
        return self._equations()

    def crossed(self) -> int:
        self._guards()
        return (self.guard_values > self.levels).tobytes() != self.modes.tobytes()

    def look(self, elapsed: float) -> float:
        if self.crossed():
            return -1.0
        now, earlier, count = self.watched_values, self.earlier_values, len(self.modes)
        pace = np.fmax.reduce(earlier[:count] / self.guard_values, initial=1.0) - 1
        if len(now) > count:
            pace = np.fmax.reduce(np.abs(now[count:] - earlier[count:]) / TURN, initial=pace)
        earlier[:] = now
        np.fmax(self.extents, np.abs(self.guard_values), out=self.extents)
        return float(elapsed / pace) if elapsed and pace > 0 else inf

    def callback(self, name: str) -> int:
        method = getattr(self, "_" + name)

        def guarded(*arguments: Any) -> int:
            try:
                return int(method(*arguments)) if self._error is None else -1
            except BaseException as error:  # It cannot pass through SUNDIALS, so close() raises it.
                self._error = error
                return -1

        # A new integrator has new vectors, perhaps at old addresses.
        self._views.clear()
        self._callbacks[name] = ctypes.CFUNCTYPE(N, *_ARGUMENTS[name])(guarded)
        return address(self._callbacks[name])

    def use_linear_solver(self, solver: str) -> None:
        self._whole, self._in_round = solver == "direct", False
        self._pattern = pattern = self.routines.pattern(solver)
        self._factored = csc_array(
            (np.zeros(len(pattern.rows)), pattern.rows, pattern.starts), shape=self._matrix.shape
        )

    @property
    def evaluations(self) -> int:
        return self._count

    def close(self) -> None:
        self._views.clear()
        self._callbacks.clear()
        if self._error is not None:
            raise self._error

    def _rates(self, t: float, y: int, out: int) -> bool:
        self.vector[0] = t
        self.unknowns[:] = self._views[y]
        values = self._views[out][:] = self._equations()
        self._count += 1
        # Times zero, anything finite is zero and anything else NaN.
        if isfinite(values.dot(self._zeros)):
            return False
        self.bad_vector[:] = self.vector[: 1 + self.size]
        return True

    def _residuals(self, t: float, y: int, slope: int, out: int) -> bool:
        bad = self._rates(t, y, out)
        values = np.negative(self._views[out], out=self._views[out])
        values[: self.states] += self._views[slope][: self.states]
        return bad

    def _differentiate(self, t: float, y: int) -> None:
        self.vector[0] = t
        self.unknowns[:] = self._views[y]
        self._matrix.data[:] = np.where(np.isfinite(self._jacobian()), self.nonzeros, 0.0)

    def _factorise(self, alpha: float, beta: float) -> bool:
        pattern, matrix = self._pattern, self._factored
        matrix.data[:] = -beta * np.append(self._matrix.data, 0.0)[pattern.taken]
        matrix.data[pattern.diagonal[: self.states]] += alpha
        try:
            self._solve = splu(matrix).solve
        except RuntimeError:
            self._solve = None
        return self._solve is None

    def _cvodes_setup(self, t: float, y: int, _: int, reuse: int, fresh: Any, gamma: float) -> bool:
        if not reuse:
            self._differentiate(t, y)
        fresh[0], self._factored_at = not reuse, gamma
        return self._factorise(1.0, gamma)

    def _solve_into(self, right: int, out: int, drift: float) -> bool:
        if self._solve is not None:
            scaled = self._views[right].copy()
            scaled[: self.states] *= 2 / (1 + drift)
            self._views[out][:] = self._solve(scaled)
        return self._solve is None

    def _cvodes_solve(self, _t: float, _y: int, _f: int, right: int, out: int, gamma: float) -> bool:
        if not self._in_round:
            return self._solve_into(right, out, gamma / self._factored_at if self._whole else 1.0)
        self._views[out][:], self._in_round = self._views[right], False
        return False

    def _cvodes_multiply(self, v: int, out: int) -> bool:
        self._in_round = self._whole
        self._views[out][:] = 0.0 if self._whole else np.asarray(self._matrix @ self._views[v])
        return False

    def _idas_setup(self, t: float, y: int, _slope: int, _f: int, cj: float) -> bool:
        self._differentiate(t, y)
        self._factored_at = cj
        return self._factorise(cj, 1.0)

    def _idas_solve(self, _t: float, _y: int, _slope: int, _f: int, right: int, out: int, cj: float) -> bool:
        return self._solve_into(right, out, cj / self._factored_at)
