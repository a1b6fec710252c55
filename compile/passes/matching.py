"""Which equation determines which unknown, and in what order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ir.arrays import Ints, Lists, ints, numbering, post_order

# SciPy takes several times as long to import as CasADi, so that waits until a model is large or has a loop.
if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_PEELED = 2000
"""Up to so many equations, plain Python takes a few milliseconds."""


class Matching:
    """A largest matching of equations (rows) to unknowns (columns).

    `rows` lists each equation's slots, and `column` has the number of each slot that counts as unknown, as `numbering`
    gives it.
    """

    def __init__(self, rows: Lists | Sequence[Sequence[int]], column: Ints, columns: int) -> None:
        slots = rows if isinstance(rows, Lists) else Lists.of(rows)
        numbers = column.take(slots.entries, mode="clip")
        self._reads, self._columns = slots.holding(numbers).kept(numbers >= 0), columns
        peeled = _peeled(self._reads) if len(rows) == columns <= _MOST_PEELED else None
        self._has_no_loop = peeled is not None
        self.column_of: Ints = self._largest() if peeled is None else peeled
        self.row_of: Ints = np.full(columns, -1, dtype=np.intp)
        matched = np.flatnonzero(self.column_of >= 0)
        self.row_of[self.column_of[matched]] = matched

    @cached_property
    def incidence(self) -> csr_array[Any]:
        return _matrix(self._reads, self._columns, bool)

    def _largest(self) -> Ints:
        from scipy.sparse.csgraph import maximum_bipartite_matching

        return ints(maximum_bipartite_matching(self.incidence, perm_type="column"))

    @property
    def perfect(self) -> bool:
        return bool((self.column_of >= 0).all() and (self.row_of >= 0).all())

    def overdetermined(self) -> tuple[list[int], list[int]]:
        """The equations that are too many for their unknowns, and those unknowns (Dulmage and Mendelsohn, 1958)."""
        return _alternating(self.incidence, np.flatnonzero(self.column_of < 0).tolist(), self.row_of.tolist())

    def underdetermined(self) -> tuple[list[int], list[int]]:
        """The equations that are too few for their unknowns, and those unknowns."""
        starts = np.flatnonzero(self.row_of < 0).tolist()
        columns, rows = _alternating(self.incidence.T.tocsr(), starts, self.column_of.tolist())
        return rows, columns

    @cached_property
    def blocks(self) -> Lists:
        """The rows of a perfect matching in block-triangular order: each block needs only those before it."""
        readers, needs = self._reads.owners(), self.row_of[self._reads.entries]
        if self._has_no_loop:
            return Lists(np.ones(len(self._reads), dtype=np.intp), _in_order(self._reads.holding(needs)))
        from scipy.sparse.csgraph import connected_components

        graph = _matrix(self._reads.holding(needs), len(self._reads), float)
        count, labels = connected_components(graph, connection="strong")
        label = labels.astype(np.intp)
        # SciPy's labels are in this order already, but it does not promise so.
        if (label[readers] < label[needs]).any():
            order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(count), ()))
            for block, earlier in zip(label[readers].tolist(), label[needs].tolist(), strict=True):
                if block != earlier:
                    order.add(block, earlier)
            label = numbering(order.static_order())[label]
        return Lists.grouped(label, count)

    def loops(self) -> list[tuple[int, ...]]:
        """The blocks of more than one row."""
        return list(self.blocks.take(np.flatnonzero(self.blocks.counts > 1)))


def _matrix(reads: Lists, columns: int, dtype: type) -> csr_array[Any]:
    from scipy.sparse import csr_array

    # Before SciPy 1.15 its graph algorithms take only indices of 32 bits.
    places = (reads.entries.astype(np.int32), reads.starts.astype(np.int32))
    matrix: csr_array[Any] = csr_array((np.ones(len(reads.entries), dtype=dtype), *places), shape=(len(reads), columns))
    matrix.sum_duplicates()
    return matrix


def _peeled(reads: Lists) -> Ints | None:
    """The only perfect matching of a square system, if there is always a row with just one unknown left."""
    readers = list(Lists.grouped(reads.entries, len(reads), reads.owners()))
    # Once a row has one unknown left, the sum of those left is that one.
    counts, sums = reads.counts.tolist(), reads.sums(reads.entries).tolist()
    column_of = [-1] * len(reads)
    ready = np.flatnonzero(reads.counts == 1).tolist()
    for row in ready:
        if not counts[row]:
            return None
        column = column_of[row] = sums[row]
        for reader in readers[column]:
            counts[reader] -= 1
            sums[reader] -= column
            if counts[reader] == 1:
                ready.append(reader)
    return ints(column_of) if len(ready) == len(reads) else None


def _in_order(needs: Lists) -> Ints:
    """Rows without a loop, each after those that it needs. It is the order that SciPy gives."""
    rows = list(map(sorted, needs))
    return ints(post_order(range(len(rows)), rows.__getitem__))


def _alternating(incidence: csr_array[Any], starts: list[int], partner: list[int]) -> tuple[list[int], list[int]]:
    """All that paths reach which leave by any edge and return by a matched one."""
    reached = list(starts)
    across: set[int] = set()
    for row in reached:
        for column in incidence.indices[incidence.indptr[row] : incidence.indptr[row + 1]].tolist():
            if column not in across:
                across.add(column)
                reached.append(partner[column])
    return sorted(reached), sorted(across)
