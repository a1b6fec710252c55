"""The pattern and ordering of the matrix that the implicit integrators factorise."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..ir.arrays import Classes, Ints, ints, mask_of, stable_order
from ..ir.kernels import Indices, Sparse
from ..ir.system import System

_AFFORDABLE = 60
"""A whole factorisation may cost this many operations for each nonzero of the Jacobian."""
_MANY_BLOCKS = 1000


class Pattern(NamedTuple):
    """Compressed columns, with the whole diagonal."""

    starts: Indices
    rows: Indices
    taken: Indices
    """For each entry, its place among the Jacobian's nonzeros, or -1."""
    diagonal: Indices


def entries(jacobian: Sparse) -> tuple[Indices, Indices]:
    """The row and column of each nonzero. Time comes first in a run's vector, but has no column."""
    return jacobian.rows, jacobian.columns - 1


def symmetric(size: int, rows: Indices, columns: Indices) -> ca.Sparsity:
    """The pattern with its transpose and the diagonal."""
    own = np.arange(size, dtype=np.int64)
    keys = np.concatenate([columns, rows, own]) * size + np.concatenate([rows, columns, own])
    keys = keys[stable_order(keys)]
    keys = keys[np.diff(keys, prepend=-1) > 0]
    starts = np.searchsorted(keys, np.arange(size + 1) * size)
    return ca.Sparsity(size, size, starts.tolist(), (keys % size).tolist())


def matched_rows(size: int, rows: Indices, columns: Indices) -> Indices:
    """A row for each column of a square pattern, which has an entry there as far as that can be."""
    matched = np.full(size, -1, dtype=np.int32)
    if len(rows):
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        # Before SciPy 1.15 this takes only indices of 32 bits.
        places = (rows.astype(np.int32), columns.astype(np.int32))
        graph = csr_array((np.ones(len(rows), dtype=bool), places), shape=(size, size))
        matched[:] = maximum_bipartite_matching(graph, perm_type="row")
    matched[matched < 0] = np.flatnonzero(~mask_of(matched[matched >= 0], size))
    return matched


def pattern(jacobian: Sparse, blocks: Indices | None) -> Pattern:
    """The whole Jacobian, or only its entries within `blocks`, which has a label for each unknown."""
    from scipy.sparse import csc_array

    rows, columns = entries(jacobian)
    size = len(jacobian.row_starts) - 1
    kept = np.arange(len(rows)) if blocks is None else np.flatnonzero(blocks[rows] == blocks[columns])
    own = np.arange(size)
    # Adding 1 on the diagonal to twice the place, counted from 1, keeps both in one number.
    values = np.concatenate([2 * (kept + 1), np.ones(size, dtype=int)])
    matrix = csc_array(
        (values, (np.concatenate([rows[kept], own]), np.concatenate([columns[kept], own]))), shape=(size, size)
    )
    parts = (matrix.indptr, matrix.indices, matrix.data // 2 - 1, np.flatnonzero(matrix.data % 2))
    return Pattern(*(np.ascontiguousarray(part, dtype=np.int32) for part in parts))


def subsystems(system: System) -> Indices:
    """Label each unknown by its block, at the highest level of the diagram at which no block has most of them."""
    slots = ints(system.leaves[1 : 1 + system.size])
    prefixes, holders = system.quantities.holders(slots)
    used, holder_of = Classes.of(holders + 1)
    paths: list[list[str]] = [
        prefixes[number].split(".")[:-1] if number >= 0 else [] for number in holders[used].tolist()
    ]

    def blocks_at(depth: int) -> tuple[list[str], Ints]:
        """The part that declared an unknown mostly says enough. Names are slow to make, and are read only where not."""
        named = np.flatnonzero(np.array([len(path) < depth for path in paths])[holder_of])
        own = [system.slots.names[slot].removeprefix("der(").split(".")[:-1] for slot in slots[named].tolist()]
        number_of: dict[str, int] = {}
        numbers = ints(number_of.setdefault(".".join(path[:depth]), len(number_of)) for path in paths + own)
        labels = numbers[holder_of]
        labels[named] = numbers[len(paths) :]
        firsts, in_order = Classes.of(labels)
        blocks = list(number_of)
        return [blocks[label] for label in labels[firsts].tolist()], in_order

    depth, (blocks, labels) = 1, blocks_at(1)
    while 2 * np.bincount(labels).max() > len(slots):
        depth += 1
        outer, (blocks, labels) = blocks, blocks_at(depth)
        if blocks == outer:
            break
    return labels.astype(np.int32)


def fills_in(jacobian: Sparse, blocks: Indices) -> bool:
    """Whether factorising across the blocks would cost far more than the rest of a step, as on a random graph."""
    rows, columns = entries(jacobian)
    across = blocks[rows] != blocks[columns]
    count = int(blocks.max()) + 1
    if count < 3 or not across.any():
        return False
    shared = np.count_nonzero(np.bincount(columns[across])) / count
    ends = blocks[rows[across]], blocks[columns[across]]
    # A part fills in no more than the whole, and to order the whole of a large random graph takes seconds.
    sizes = [count * eighths // 8 for eighths in range(3, 9)] if count > _MANY_BLOCKS else [count]
    return any(_operations(size, *ends) * shared**3 > _AFFORDABLE * len(rows) for size in sizes)


def _operations(size: int, tails: Indices, heads: Indices) -> float:
    """Of a factorisation of a graph's first `size` vertices, in an order that fills in little."""
    inside = (tails < size) & (heads < size)
    factor, _ = symmetric(size, tails[inside], heads[inside]).ldl(True)
    return float((np.diff(factor.T.colind()).astype(float) ** 2).sum())
