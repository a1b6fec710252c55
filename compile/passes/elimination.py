"""Sparse Gaussian elimination on numbers, for the decisions that structure alone cannot make."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

Row = dict[int, float]


class Echelon:
    """Takes rows one by one. NaN stands for an entry that varies during a run, and is never a pivot."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, Row]] = []
        self._row_of: dict[int, int] = {}
        self._steps: list[tuple[int, list[tuple[int, float]]]] = []
        self._last: list[tuple[int, float]] = []

    def add(self, name: int, row: Mapping[int, float], choose: Callable[[Row], int]) -> int | None:
        """Reduce a row by those before it. Returns the column that `choose` took from what is left, if anything is."""
        work, self._last = dict(row), []
        pending = [self._row_of[column] for column in work if column in self._row_of]
        heapq.heapify(pending)
        while pending:
            index = heapq.heappop(pending)
            pivot, other = self._rows[index]
            if pivot not in work:
                continue
            factor = work.pop(pivot) / other[pivot]
            self._last.append((index, factor))
            for column, entry in other.items():
                if column != pivot:
                    if column not in work and column in self._row_of:
                        heapq.heappush(pending, self._row_of[column])
                    work[column] = work.get(column, 0.0) - factor * entry
                    if abs(work[column]) <= 1e-12 * abs(factor * entry):
                        del work[column]
        safe = {column: entry for column, entry in work.items() if entry == entry}
        if not safe:
            return None
        pivot = choose(safe)
        self._row_of[pivot] = len(self._rows)
        self._rows.append((pivot, work))
        self._steps.append((name, self._last))
        return pivot

    def weights(self) -> Row:
        """The multiples of earlier rows, by name, that add up to minus the row which just vanished."""
        owed = {index: -factor for index, factor in self._last}
        pending = [-index for index in owed]
        heapq.heapify(pending)
        weights = {}
        while pending:
            index = -heapq.heappop(pending)
            name, steps = self._steps[index]
            if abs(owed[index]) > 1e-12:
                weights[name] = owed[index]
                for earlier, factor in steps:
                    if earlier not in owed:
                        heapq.heappush(pending, -earlier)
                    owed[earlier] = owed.get(earlier, 0.0) - owed[index] * factor
        return weights


def dependencies(rows: Mapping[int, Row], order: Sequence[int]) -> Iterable[tuple[int, Row]]:
    """Each row that is a combination of those before it in `order`, with the weights that sum them all to zero."""
    core = _core(rows)
    counts = Counter(column for name in core for column in rows[name])
    echelon = Echelon()

    def sparsest(row: Row) -> int:
        least = 0.1 * max(map(abs, row.values()))
        return min((column for column in row if abs(row[column]) >= least), key=counts.__getitem__)

    for name in order:
        if name in core and echelon.add(name, rows[name], sparsest) is None:
            yield name, {**echelon.weights(), name: 1.0}


def _core(rows: Mapping[int, Row]) -> set[int]:
    """Peel off every row that has a column to itself, as it is part of no dependency. Most networks peel entirely."""
    users: dict[int, set[int]] = {}
    for name, row in rows.items():
        for column in row:
            users.setdefault(column, set()).add(name)
    core = set(rows)
    lonely = [column for column, names in users.items() if len(names) == 1]
    while lonely:
        for name in list(users[lonely.pop()]):
            core.remove(name)
            for column in rows[name]:
                users[column].remove(name)
                if len(users[column]) == 1:
                    lonely.append(column)
    return core
