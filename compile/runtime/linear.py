"""The pattern and ordering of the matrix that the implicit integrators factorise."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import coo_array, csc_array

from ..ir.kernels import Indices, Sparse
from ..ir.system import System

_AFFORDABLE = 60
"""A whole factorisation may cost this many operations for each nonzero of the Jacobian."""


class Pattern(NamedTuple):
    """Compressed columns, with the whole diagonal."""

    starts: Indices
    rows: Indices
    taken: Indices
    """For each entry, its place among the Jacobian's nonzeros, or -1."""
    diagonal: Indices
    order: Indices


def entries(jacobian: Sparse) -> tuple[Indices, Indices]:
    """The row and column of each nonzero. Time comes first in a run's vector, but has no column."""
    return jacobian.rows, jacobian.columns - 1


def _symmetric(size: int, rows: Indices, columns: Indices) -> ca.Sparsity:
    own = np.arange(size, dtype=np.int32)
    pairs = (np.concatenate([rows, columns, own]), np.concatenate([columns, rows, own]))
    matrix = coo_array((np.ones(len(pairs[0]), dtype=bool), pairs), shape=(size, size)).tocsc()
    return ca.Sparsity(size, size, matrix.indptr.tolist(), matrix.indices.tolist())


def pattern(jacobian: Sparse, blocks: Indices | None) -> Pattern:
    """The whole Jacobian, or only its entries within `blocks`, which has a label for each unknown."""
    rows, columns = entries(jacobian)
    size = len(jacobian.row_starts) - 1
    kept = np.arange(len(rows)) if blocks is None else np.flatnonzero(blocks[rows] == blocks[columns])
    own = np.arange(size)
    # Adding 1 on the diagonal to twice the place, counted from 1, keeps both in one number.
    values = np.concatenate([2 * (kept + 1), np.ones(size, dtype=int)])
    matrix = csc_array(
        (values, (np.concatenate([rows[kept], own]), np.concatenate([columns[kept], own]))), shape=(size, size)
    )
    order = np.array(_symmetric(size, rows[kept], columns[kept]).amd())
    parts = (matrix.indptr, matrix.indices, matrix.data // 2 - 1, np.flatnonzero(matrix.data % 2), order)
    return Pattern(*(np.ascontiguousarray(part, dtype=np.int32) for part in parts))


def subsystems(system: System) -> Indices:
    """Label each unknown by its block, at the highest level of the diagram at which no block has most of them."""
    names = [system.slots.names[slot].removeprefix("der(") for slot in system.leaves[1 : 1 + system.size]]
    depth = 1
    while True:
        prefixes = [".".join(name.split(".")[:-1][:depth]) for name in names]
        _, labels, counts = np.unique(prefixes, return_inverse=True, return_counts=True)
        if 2 * counts.max() <= len(names) or all(name.count(".") <= depth for name in names):
            return labels.astype(np.int32)
        depth += 1


def fills_in(jacobian: Sparse, blocks: Indices) -> bool:
    """Whether factorising across the blocks would cost far more than the rest of a step, as on a random graph."""
    rows, columns = entries(jacobian)
    across = blocks[rows] != blocks[columns]
    count = int(blocks.max()) + 1
    if count < 3 or not across.any():
        return False
    factor, _ = _symmetric(count, blocks[rows[across]], blocks[columns[across]]).ldl(True)
    heights = np.bincount(factor.row(), minlength=count).astype(float)
    shared = len(np.unique(columns[across])) / count
    return bool((heights**2).sum() * shared**3 > _AFFORDABLE * len(rows))
