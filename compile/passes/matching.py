"""Which equation determines which unknown, and in what order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

# SciPy takes several times as long to import as CasADi, so that waits until a model is built.
if TYPE_CHECKING:
    from scipy.sparse import csr_array

Indices = NDArray[np.int32]


class Matching:
    """A largest matching of equations (rows) to unknowns (columns).

    `rows` lists each equation's slots, and `column` numbers those that count as unknown.
    """

    def __init__(self, rows: Sequence[Sequence[int]], column: Mapping[int, int], columns: int) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        slots = np.fromiter(chain.from_iterable(rows), dtype=np.int32)
        lookup = np.full(max(int(slots.max(initial=0)), max(column, default=0)) + 1, -1, dtype=np.int32)
        lookup[list(column)] = list(column.values())
        row = np.repeat(np.arange(len(rows), dtype=np.int32), list(map(len, rows)))
        known = lookup[slots] < 0
        self._row, self._column = row[~known], lookup[slots][~known]
        self.incidence = csr_array(
            (np.ones(len(self._row), dtype=bool), (self._row, self._column)), shape=(len(rows), columns)
        )
        self.column_of: Indices = maximum_bipartite_matching(self.incidence, perm_type="column").astype(np.int32)
        self.row_of: Indices = np.full(columns, -1, dtype=np.int32)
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

    def blocks(self) -> list[list[int]]:
        """The rows of a perfect matching in block-triangular order: each block needs only those before it."""
        return self._blocks

    @cached_property
    def _blocks(self) -> list[list[int]]:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        size = len(self.column_of)
        if not size:
            return []
        needs = self.row_of[self._column]
        graph = csr_array((np.ones(len(needs), dtype=bool), (self._row, needs)), shape=(size, size))
        count, label = connected_components(graph, connection="strong")
        blocks: list[list[int]] = [[] for _ in range(count)]
        for row, block in enumerate(label.tolist()):
            blocks[block].append(row)
        # SciPy's labels are in this order already, but it does not promise so.
        if (label[self._row] >= label[needs]).all():
            return blocks
        order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(count), ()))
        for block, earlier in zip(label[self._row].tolist(), label[needs].tolist(), strict=True):
            if block != earlier:
                order.add(block, earlier)
        return [blocks[block] for block in order.static_order()]


def numbered(slots: Iterable[int]) -> dict[int, int]:
    return {slot: k for k, slot in enumerate(slots)}


def _alternating(incidence: csr_array[np.bool_], starts: list[int], partner: list[int]) -> tuple[list[int], list[int]]:
    """All that paths reach which leave by any edge and return by a matched one."""
    reached = list(starts)
    across: set[int] = set()
    for row in reached:
        for column in incidence.indices[incidence.indptr[row] : incidence.indptr[row + 1]].tolist():
            if column not in across:
                across.add(column)
                reached.append(partner[column])
    return sorted(reached), sorted(across)
