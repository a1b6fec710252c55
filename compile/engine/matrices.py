"""The pattern, pivots, ordering and storage of each matrix that the C engine factorises."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..ir.kernels import Indices, Plan
from ..runtime.linear import matched_rows, symmetric
from ..runtime.plans import Plans

_AFFORDABLE = 3e6
"""Operations of one factorisation, above which it is worth leaving out the coupling between subsystems."""
_LARGEST_ORDERED = 10_000

Integers = NDArray[np.integer]


class Matrix(NamedTuple):
    """As in model.h, and what a factorisation costs."""

    size: int
    capacity: int
    starts: Integers
    rows: Integers
    taken: Integers
    order: Integers
    pivots: Integers
    operations: float
    approximate: bool = False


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

    rest = (rows >= shifted) & (columns >= shifted)
    matched = matched_rows(
        size - shifted, (rows[rest] - shifted).astype(np.int32), (columns[rest] - shifted).astype(np.int32)
    )
    pivots = np.concatenate([np.arange(shifted), shifted + matched])

    order, heights = _ordering(size, _numbered(pivots, size)[rows], columns)
    planned = 2 * int(heights.sum()) + size
    by_column = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[by_column], np.arange(size + 1))
    # Pivots that depart from the plan fill in more than it says.
    capacity = min(size * size, 3 * planned + 4000)
    return Matrix(
        size=size,
        capacity=capacity,
        starts=starts,
        rows=rows[by_column],
        taken=taken[by_column],
        order=order,
        pivots=pivots,
        operations=2.0 * (heights**2).sum(),
    )


def _ordering(size: int, rows: Integers, columns: Integers) -> tuple[Integers, NDArray[np.float64]]:
    """An order of elimination that fills in little, and the height of each column of L under it."""
    if not size:
        return np.zeros(0, dtype=int), np.zeros(0)
    factor, order = symmetric(size, rows.astype(np.int32), columns.astype(np.int32)).ldl(True)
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


def stepping(plans: Plans, plan: Plan, solver: str) -> Matrix:
    """The matrix of an implicit step. For "blocks" it lacks the coupling between subsystems."""
    rows, places, taken = _entries(plan)
    if solver == "blocks":
        rows = np.where(plans.subsystems[rows] == plans.subsystems[places - 1], rows, -1)
    matrix = _matrix(plan.size, rows, places - 1, taken, len(plans.system.states))
    return matrix._replace(approximate=bool((rows < 0).any()))


def renumbered(matrix: Matrix, new: Integers, new_nonzero: Integers) -> Matrix:
    """The same matrix and the same elimination, with new numbers for its unknowns and for the Jacobian's nonzeros."""
    old = np.argsort(new)
    heights = np.diff(matrix.starts)
    by_column = np.argsort(np.repeat(new, heights), kind="stable")
    return matrix._replace(
        starts=np.concatenate([[0], np.cumsum(heights[old])]),
        rows=new[matrix.rows[by_column]],
        taken=np.append(new_nonzero, -1)[matrix.taken[by_column]],
        order=new[matrix.order],
        pivots=new[matrix.pivots[old]],
    )


def stepping_for_good(plans: Plans) -> Matrix:
    """The same for an export, which cannot change its mind, and so takes the whole matrix if that is affordable."""
    # The whole of a large network is not even ordered: that alone would take longer than the run.
    if plans.linear_solver == "direct" or plans.equations.size < _LARGEST_ORDERED:
        whole = stepping(plans, plans.equations, "direct")
        if plans.linear_solver == "direct" or whole.operations <= _AFFORDABLE:
            return whole
    return stepping(plans, plans.equations, "blocks")
