"""Solve some of a plan's outputs for some entries of a run's vector."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from ..ir.kernels import Indices, Plan
from ..values import Vector
from .routines import bind

_LARGEST_DENSE = 80
_ROUNDING = 2e-15
_NOISE_FLOOR = 100.0
"""In tolerances. A step this small that brings no progress is the rounding error of an ill-conditioned loop."""


class Residuals:
    """A plan bound to a vector, which `newton` and `least_squares` change in place."""

    def __init__(self, plan: Plan, vector: Vector, rtol: float, atol: float) -> None:
        self.vector, self.rtol, self.atol, self.size = vector, rtol, atol, plan.size
        self.values = bind(plan.value_function, vector)
        self._nonzeros = bind(plan.jacobian_function, vector)
        self.rows, self.columns = plan.jacobian.rows, plan.jacobian.columns

    def nonzeros(self) -> Vector:
        values = self._nonzeros()
        return np.where(np.isfinite(values), values, 0.0)

    def weights(self, columns: Indices) -> Vector:
        return self.atol + self.rtol * np.abs(self.vector[columns])

    def unmet(self, slack: float = 1.0) -> NDArray[np.bool_]:
        """The rows that no change of the unknowns within their tolerances would satisfy."""
        return ~(np.abs(self.values()) <= slack * self.reach())

    def reach(self) -> Vector:
        """How much each row changes when the unknowns do within their tolerances."""
        reach = np.bincount(self.rows, np.abs(self.nonzeros()) * self.weights(self.columns), self.size)
        return np.where(reach > 0, reach, self.atol)

    def selector(self, rows: Indices, columns: Indices) -> tuple[NDArray[np.intp], Indices, Indices]:
        """The nonzeros within some rows and columns, and their places in that submatrix."""
        row_of, column_of = np.full(self.size, -1, dtype=np.int32), np.full(len(self.vector), -1, dtype=np.int32)
        row_of[rows], column_of[columns] = np.arange(len(rows)), np.arange(len(columns))
        kept = np.flatnonzero((row_of[self.rows] >= 0) & (column_of[self.columns] >= 0))
        return kept, row_of[self.rows[kept]], column_of[self.columns[kept]]


class Square:
    """As many rows as columns, for Newton's method."""

    def __init__(self, residuals: Residuals, rows: Indices, columns: Indices) -> None:
        self.residuals, self.rows, self.columns = residuals, rows, columns
        self._kept, *self._places = residuals.selector(rows, columns)

    def solver(self) -> Callable[[Vector], Vector]:
        """Solves with the Jacobian as it is now. The answer is NaN if that is singular."""
        size, values = len(self.rows), self.residuals.nonzeros()[self._kept]
        rows, columns = self._places
        if size > _LARGEST_DENSE:
            try:
                return splu(csc_array((values, (rows, columns)), shape=(size, size))).solve
            except RuntimeError:
                return lambda right: right * np.nan
        matrix = np.zeros((size, size))
        matrix[rows, columns] = values

        def solve(right: Vector) -> Vector:
            *_, answer, info = dgesv(matrix, right)
            return np.asarray(answer) if info == 0 else right * np.nan

        return solve

    def newton(self) -> bool:
        """Damped so that each step shortens the next (Deuflhard's natural monotonicity), which needs no row scaling."""
        vector, columns, residuals = self.residuals.vector, self.columns, self.residuals
        values = residuals.values()[self.rows]
        for _ in range(200):
            if not values.any():
                return True
            solve, start, weights = self.solver(), vector[columns], residuals.weights(columns)
            step = solve(values)
            length = float(np.abs(step / weights).max())
            if not length < np.inf:
                return False
            if length <= 1e-3 or (np.abs(step) <= _ROUNDING * np.abs(start)).all():
                vector[columns] = start - step
                return True
            size = float(np.abs(step).max())
            for damping in 0.5 ** np.arange(60):
                vector[columns] = start - damping * step
                values = residuals.values()[self.rows]
                if np.abs(solve(values)).max() <= (1 - damping / 4) * size and damping > 1e-15:
                    break
                if damping == 0.25 and length <= _NOISE_FLOOR and np.isfinite(values).all():
                    vector[columns] = start
                    return True
            else:
                vector[columns] = start
                return False
        return False


def least_squares(residuals: Residuals, columns: Indices) -> bool:
    """Levenberg and Marquardt's method on all rows. True if all rows are met."""
    vector = residuals.vector
    kept, rows, places = residuals.selector(np.arange(residuals.size, dtype=np.int32), columns)
    damping = 1e-6
    for _ in range(300):
        if not residuals.unmet(1e-3).any() or not len(columns):
            break
        matrix = csr_array((residuals.nonzeros()[kept], (rows, places)), shape=(residuals.size, len(columns)))
        norms = np.sqrt(np.bincount(rows, (residuals.nonzeros()[kept]) ** 2, residuals.size))
        scale = 1 / np.where(norms > 0, norms, 1.0)
        matrix = csr_array(diags_array(scale) @ matrix)
        values, start = scale * residuals.values(), vector[columns]
        if not np.isfinite(values).all():
            return False
        normal, gradient = matrix.T @ matrix, np.asarray(matrix.T @ values, dtype=np.float64)
        floor = float(normal.diagonal().max()) or 1.0
        while True:
            shifted = csc_array(normal + diags_array(np.full(len(columns), damping * floor)))
            vector[columns] = start - splu(shifted).solve(gradient)
            if np.linalg.norm(scale * residuals.values()) < (1 - 1e-6) * np.linalg.norm(values):
                damping = max(damping / 10, 1e-14)
                break
            damping *= 10
            if damping > 1e12:
                vector[columns] = start
                return not residuals.unmet().any()
    return not residuals.unmet().any()
