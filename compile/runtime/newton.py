"""Newton's method, least squares and a homotopy, on some places of a run's vector. newton.c is their twin."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..engine import thresholds
from ..ir.kernels import Indices, Plan
from ..values import Vector
from .instance import Instance
from .plans import bind

Flags = NDArray[np.bool_]

_LARGEST_DENSE = 80


def solver_for(size: int, rows: Indices, columns: Indices, values: Vector) -> Callable[[Vector], Vector]:
    """Solves with a matrix, whose entries add up where they meet. The answer is NaN if it is singular."""
    if size == 1:
        total = values.sum()
        return lambda right: right / total
    from scipy.linalg.lapack import dgesv
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    if size > _LARGEST_DENSE:
        places = (rows.astype(np.int32), columns.astype(np.int32))
        try:
            return splu(csc_array((values, places), shape=(size, size))).solve
        except RuntimeError:
            return lambda right: right * np.nan
    matrix = np.bincount(rows * size + columns, values, size * size).reshape(size, size)

    def solve(right: Vector) -> Vector:
        *_, answer, info = dgesv(matrix, right)
        return np.asarray(answer) if info == 0 else right * np.nan

    return solve


class Residuals:
    """Equations bound to a vector, which the methods here change in place."""

    def __init__(
        self, plan: Plan, instance: Instance, sizes: Plan | None = None, tolerances: tuple[float, float] | None = None
    ) -> None:
        settings = instance.settings
        self.instance, self.vector, self.size = instance, instance.vector, plan.size
        usual = (min(settings.rtol, thresholds.SOLVE_RTOL), min(settings.atol, thresholds.SOLVE_ATOL))
        self.rtol, self.atol = tolerances or usual
        self.values = instance.bind(plan)
        self._sizes = instance.bind(sizes) if sizes and sizes.size else None
        self._nonzeros = bind(plan.jacobian_function, self.vector)
        self.rows, self.columns = plan.jacobian.rows, plan.jacobian.columns
        self.free = np.zeros(len(self.vector), dtype=bool)
        """The places that least squares may move."""
        self.counted = np.ones(self.size, dtype=bool)
        """The rows that it heeds."""

    def nonzeros(self) -> Vector:
        """Newton's method needs no exact Jacobian, and the slope of a square root at zero must not stop it."""
        values = self._nonzeros()
        return np.where(np.isfinite(values), values, 0.0)

    def tolerances(self, places: Indices, least: float) -> Vector:
        """With each scale counted as at least `least` of the nominal value."""
        scales = np.maximum(self.instance.scale[places], least * self.instance.nominal[places])
        return np.asarray(self.rtol * np.abs(self.vector[places]) + self.atol * scales)

    def reach(self, least: float = 1.0) -> Vector:
        """How much each row changes when the unknowns do within their tolerances. Time has only its rounding.

        Where the sizes of the terms are known, they stand for the places that are held.
        """
        tolerances = self.tolerances(self.columns, least)
        tolerances[self.columns == 0] = self.instance.instant_at(self.instance.time)
        own: Vector | float = 0.0
        if self._sizes:
            tolerances[~self.free[self.columns]] = 0.0
            own = self.rtol * np.nan_to_num(self._sizes(), posinf=0.0)
        reach = own + np.bincount(self.rows, np.abs(self.nonzeros()) * tolerances, self.size)
        return np.where(reach > 0, reach, self.atol * least)

    def unmet(self, slack: float = 1.0, least: float | None = None) -> Flags:
        """The rows that no change of the unknowns within `slack` tolerances would satisfy."""
        reach = self.reach(thresholds.ROUNDED_SCALE if least is None else least)
        return self.counted & ~(np.abs(self.values()) <= slack * reach)

    def selector(self, rows: Indices, columns: Indices) -> tuple[NDArray[np.intp], Indices, Indices]:
        """The nonzeros within some rows and columns, and their places in that submatrix."""
        row_of, column_of = np.full(self.size, -1, dtype=np.int32), np.full(len(self.vector), -1, dtype=np.int32)
        row_of[rows], column_of[columns] = np.arange(len(rows)), np.arange(len(columns))
        kept = np.flatnonzero((row_of[self.rows] >= 0) & (column_of[self.columns] >= 0))
        return kept, row_of[self.rows[kept]], column_of[self.columns[kept]]

    def release(self, places: Indices) -> None:
        """Let these places move, and hold all others."""
        self.free[:] = False
        self.free[places] = True


class SquarePart:
    """As many rows as places, for Newton's method."""

    def __init__(self, residuals: Residuals, rows: Indices, places: Indices) -> None:
        self.residuals, self.rows, self.places = residuals, rows, places
        self._kept, self._matrix_rows, self._matrix_columns = residuals.selector(rows, places)
        self._offsets = np.zeros(len(rows))

    def _values(self) -> Vector:
        return np.asarray(self.residuals.values()[self.rows] - self._offsets)

    def solver(self) -> Callable[[Vector], Vector]:
        """Solves with the Jacobian as it is now."""
        nonzeros = self.residuals.nonzeros()[self._kept]
        return solver_for(len(self.rows), self._matrix_rows, self._matrix_columns, nonzeros)

    def _length(self, sizes: Vector, start: Vector, least: float) -> float:
        """Of a step, in tolerances."""
        lengths = sizes / self.residuals.tolerances(self.places, least)
        return float(lengths.max(initial=0.0, where=sizes > thresholds.ROUNDING * np.abs(start)))

    def newton(self, keep_digits: bool = False) -> bool:
        """Damped so that each step shortens the next (Deuflhard's natural monotonicity), which needs no row scaling.

        With `keep_digits`, values that are already right stay as they are: within an event, a change in the last
        digits could take back a crossing that was found to the last digit.
        """
        vector, places = self.residuals.vector, self.places
        values, plain_length = self._values(), np.inf
        for iteration in range(thresholds.MOST_ITERATIONS):
            if not values.any():
                return True
            solve, start = self.solver(), vector[places]
            step = solve(values)
            sizes = np.abs(step)
            size = float(sizes.max())
            if not size < np.inf:
                return False
            if self._length(sizes, start, 0.0) <= thresholds.CONVERGED:
                if iteration or not keep_digits:
                    vector[places] = start - step
                return True
            plain_length, damping = self._length(sizes, start, 1.0), 1.0
            while True:
                vector[places] = start - damping * step
                values = self._values()
                next_size = float(np.abs(solve(values)).max())
                if next_size <= (1 - damping / 4) * size:
                    break
                is_noise = damping <= 0.25 and plain_length <= thresholds.NOISE_FLOOR and next_size < np.inf
                if is_noise or damping <= thresholds.LEAST_DAMPING:
                    vector[places] = start
                    return is_noise
                damping /= 2
        return plain_length <= thresholds.CONVERGED

    def homotopy(self) -> bool:
        """Take the residuals from what they are to zero in stages, each solved from the last."""
        vector, left, stride = self.residuals.vector, 1.0, 0.25
        for _ in range(thresholds.MOST_STAGES):
            start, aim = vector[self.places], max(left - stride, 0.0)
            self._offsets[:] = self.residuals.values()[self.rows] * (aim / left)
            if self.newton():
                left, stride = aim, 2 * stride
            else:
                vector[self.places] = start
                stride /= 4
            if left == 0 or stride < thresholds.NEAR_SHIFT:
                break
        self._offsets[:] = 0.0
        return left == 0 and not self.residuals.unmet().any()


def least_squares(residuals: Residuals) -> bool:
    """Levenberg and Marquardt's method. A place moves in proportion to its nominal value. True if all rows are met."""
    vector = residuals.vector
    places, heeded = (np.flatnonzero(flags).astype(np.int32) for flags in (residuals.free, residuals.counted))
    kept, rows, columns = residuals.selector(heeded, places)
    ease, count, own = residuals.instance.nominal[places], len(places), np.arange(len(places) + len(heeded))
    # The matrix is [ridge J'; J -1].
    pattern = (np.concatenate([own, rows + count, columns]), np.concatenate([own, columns, rows + count]))
    ridge = thresholds.FIRST_RIDGE
    for _ in range(thresholds.MOST_ITERATIONS):
        if not residuals.unmet(thresholds.CONVERGED, 0.0).any():
            return True
        entries = residuals.nonzeros()[kept] * ease[columns]
        norms = np.sqrt(np.bincount(rows, entries**2, len(heeded)))
        scales = 1 / np.where(norms > 0, norms, 1.0)
        entries *= scales[rows]
        values, start = scales * residuals.values()[heeded], vector[places]
        enough = (1 - thresholds.LEAST_PROGRESS) * np.linalg.norm(values)
        if not (enough < np.inf and count):
            break
        while ridge <= thresholds.MOST_RIDGE:
            diagonal = np.where(own < count, ridge, -1.0)
            solve = solver_for(len(own), *pattern, np.concatenate([diagonal, entries, entries]))
            vector[places] = start - ease * solve(np.concatenate([np.zeros(count), values]))[:count]
            if np.linalg.norm(scales * residuals.values()[heeded]) < enough:
                break
            ridge *= 10
        else:
            vector[places] = start
            break
        # A step that is too cautious would look like a minimum.
        ridge = max(min(ridge / 10, 1.0), thresholds.LEAST_RIDGE)
    return not residuals.unmet().any()


def search(square: SquarePart, outset: Vector) -> bool:
    """When Newton's method fails: least squares from the vector `outset`, then from beside it, then a homotopy."""
    residuals = square.residuals
    beside = np.where(residuals.free & (outset == 0), residuals.instance.nominal, 0.0)
    for shift in (0.0, thresholds.NEAR_SHIFT, 1.0):
        residuals.vector[:] = outset + shift * beside
        if least_squares(residuals):
            return True
    residuals.vector[:] = outset + thresholds.NEAR_SHIFT * beside
    return square.homotopy()
