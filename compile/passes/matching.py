"""Which equation determines which unknown, and in what order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ir.arrays import NONE, Ints, Lists, numbering

# SciPy takes several times as long to import as CasADi, so that waits until a model is built.
if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Matching:
    """A largest matching of equations (rows) to unknowns (columns).

    `rows` lists each equation's slots, and `column` has the number of each slot that counts as unknown, as `numbering`
    gives it.
    """

    def __init__(self, rows: Lists | Sequence[Sequence[int]], column: Ints, columns: int) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        slots = rows if isinstance(rows, Lists) else Lists.of(rows)
        numbers = column.take(slots.entries, mode="clip")
        self._reads = reads = slots.holding(numbers).kept(numbers >= 0)
        # Before SciPy 1.15 this takes only indices of 32 bits.
        places = (reads.entries.astype(np.int32), reads.starts.astype(np.int32))
        self.incidence = csr_array((np.ones(len(reads.entries), dtype=bool), *places), shape=(len(rows), columns))
        self.incidence.sum_duplicates()
        self.column_of: Ints = maximum_bipartite_matching(self.incidence, perm_type="column").astype(np.intp)
        self.row_of: Ints = np.full(columns, -1, dtype=np.intp)
        matched = np.flatnonzero(self.column_of >= 0)
        self.row_of[self.column_of[matched]] = matched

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
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        size = len(self.column_of)
        if not size:
            return Lists(NONE, NONE)
        readers, needs = self._reads.owners(), self.row_of[self._reads.entries]
        places = (needs.astype(np.int32), self._reads.starts.astype(np.int32))
        graph = csr_array((np.ones(len(needs)), *places), shape=(size, size))
        graph.sum_duplicates()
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
