"""The pattern, pivots, ordering and storage of each matrix that the exported C factorises."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from ..ir.kernels import Indices, Plan
from ..runtime.routines import Routines

_AFFORDABLE = 3e6
"""Operations of one factorisation, above which it is worth leaving out the coupling between subsystems."""

Integers = NDArray[np.integer]


class Matrix(NamedTuple):
    """As in templates/types.c."""

    size: int
    capacity: int
    starts: Integers
    rows: Integers
    taken: Integers
    order: Integers
    pivots: Integers
    operations: float

    @property
    def reals(self) -> int:
        return self.capacity + 2 * self.size + 1

    @property
    def integers(self) -> int:
        return self.capacity + 8 * self.size + 1


def _entries(plan: Plan) -> tuple[Integers, Integers, Integers]:
    """The row, the place in the vector, and the number of each nonzero of a plan's Jacobian."""
    jacobian = plan.jacobian
    return jacobian.rows, jacobian.columns, np.arange(len(jacobian.rows))


def _numbered(chosen: Integers, size: int) -> Integers:
    numbers = np.full(size, -1)
    numbers[chosen] = np.arange(len(chosen))
    return numbers


def _matrix(size: int, rows: Integers, columns: Integers, taken: Integers, shifted: int) -> Matrix:
    """The first `shifted` entries of the diagonal get a number added: they are in the pattern, and good pivots."""
    inside = (rows >= 0) & (columns >= 0)
    rows, columns, taken = rows[inside], columns[inside], taken[inside]
    missing = np.setdiff1d(np.arange(shifted), rows[rows == columns])
    rows, columns = np.concatenate([rows, missing]), np.concatenate([columns, missing])
    taken = np.concatenate([taken, np.full(len(missing), -1)])

    pivots = np.where(np.arange(size) < shifted, np.arange(size), -1)
    rest = (rows >= shifted) & (columns >= shifted)
    if rest.any():
        pattern = csr_array((np.ones(rest.sum(), dtype=bool), (rows[rest], columns[rest])), shape=(size, size))
        pivots[shifted:] = maximum_bipartite_matching(pattern, perm_type="row")[shifted:]
    pivots[pivots < 0] = np.setdiff1d(np.arange(size), pivots)

    order, heights = _ordering(size, _numbered(pivots, size)[rows], columns)
    planned = 2 * int(heights.sum()) + size
    by_column = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[by_column], np.arange(size + 1))
    # Pivots that depart from the plan fill in more than it says.
    capacity = min(size * size, 3 * planned + 4000)
    return Matrix(size, capacity, starts, rows[by_column], taken[by_column], order, pivots, 2.0 * (heights**2).sum())


def _ordering(size: int, rows: Integers, columns: Integers) -> tuple[Integers, NDArray[np.float64]]:
    """An order of elimination that fills in little, and the height of each column of L under it."""
    if not size:
        return np.zeros(0, dtype=int), np.zeros(0)
    own = np.arange(size)
    both = (np.concatenate([rows, columns, own]), np.concatenate([columns, rows, own]))
    symmetric = coo_array((np.ones(len(both[0]), dtype=bool), both), shape=(size, size)).tocsc()
    factor, order = ca.Sparsity(size, size, symmetric.indptr.tolist(), symmetric.indices.tolist()).ldl(True)
    return np.array(order), np.bincount(np.array(factor.row(), dtype=int), minlength=size).astype(float)


def square(plan: Plan, chosen_rows: Indices, chosen_places: Indices) -> Matrix:
    """Some rows of a plan's Jacobian, on as many places."""
    rows, places, taken = _entries(plan)
    row_of, column_of = _numbered(chosen_rows, plan.size), _numbered(chosen_places, plan.leaves)
    return _matrix(len(chosen_rows), row_of[rows], column_of[places], taken, 0)


def augmented(plan: Plan, movable: Indices) -> Matrix:
    """[0 Jᵀ; J 0], for least squares on all rows."""
    rows, places, taken = _entries(plan)
    rows, columns, size = rows + len(movable), _numbered(movable, plan.leaves)[places], len(movable) + plan.size
    return _matrix(size, np.concatenate([rows, columns]), np.concatenate([columns, rows]), np.tile(taken, 2), size)


def stepping(routines: Routines, plan: Plan, approximate: bool) -> Matrix:
    """The matrix of an implicit step. An `approximate` one may lack the coupling between subsystems."""
    rows, places, taken = _entries(plan)
    columns, states = places - 1, len(routines.system.states)
    if approximate and routines.linear_solver == "blocks":
        # The whole of a large network is not even ordered: that alone would take longer than the run.
        whole = _matrix(plan.size, rows, columns, taken, states) if plan.size < 10_000 else None
        if whole and whole.operations <= _AFFORDABLE:
            return whole
        rows = np.where(routines.subsystems[rows] == routines.subsystems[columns], rows, -1)
    return _matrix(plan.size, rows, columns, taken, states)
