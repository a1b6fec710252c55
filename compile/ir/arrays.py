"""Lists of integers, many at a time. With these a pass costs a few array operations, and no step for each equation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

NONE: Ints = np.zeros(0, dtype=np.intp)

_NARROW = 48
"""Python follows fewer links than this more quickly than NumPy starts, which keeps a walk down a long chain cheap."""
_DIGIT = 16
"""Bits. NumPy sorts numbers of this length by counting, several times as quickly as longer ones."""
_SPARSEST = 16
"""With up to so many possible values for each key, a table of all values is quicker than a sort."""
_FEW_IN = 4
"""With an entry for every so many rows, it is quicker to look up the row of each than to go through all rows."""
_SMALL_GRAPH = 10_000
"""Vertices and edges. Handing so many to CasADi takes a millisecond or two."""
_HALF = 32
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


def ints(values: Iterable[int]) -> Ints:
    if isinstance(values, np.ndarray):
        return values.astype(np.intp, copy=False)
    return np.fromiter(values, dtype=np.intp)


def mask_of(places: Iterable[int], size: int) -> Mask:
    mask = np.zeros(size, dtype=bool)
    mask[ints(places)] = True
    return mask


def numbering(places: Iterable[int], size: int = 0) -> Ints:
    """For each place its number among these, or -1. The last entry is always -1, which a clipped index finds."""
    chosen = ints(places)
    numbers = np.full(max(size, int(chosen.max(initial=-1)) + 1) + 1, -1, dtype=np.intp)
    numbers[chosen] = np.arange(len(chosen))
    return numbers


def stable_order(keys: Ints) -> Ints:
    """As a stable `argsort`, digit by digit. No key is negative."""
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    for shift in range(_DIGIT, int(keys.max(initial=0)).bit_length(), _DIGIT):
        order = order[np.argsort((keys >> shift).astype(np.uint16)[order], kind="stable")]
    return order


def first_equal(keys: Ints) -> Ints:
    """For each key, the place where it first occurs. No key is negative."""
    values = int(keys.max(initial=0)) + 1
    if values <= _SPARSEST * len(keys):
        first_of_value = np.full(values, len(keys))
        np.minimum.at(first_of_value, keys, np.arange(len(keys)))
        return first_of_value[keys]
    order = stable_order(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    first = np.empty(len(keys), dtype=np.intp)
    first[order] = np.repeat(order[starts], np.diff(starts, append=len(keys)))
    return first


def post_order(starts: Iterable[int], links: Callable[[int], Iterable[int]]) -> list[int]:
    """All that the starts lead to, each after what it links to. Of several links the last is followed first."""
    order: list[int] = []
    seen: set[int] = set()
    stack = list(starts)[::-1]
    while stack:
        vertex = stack.pop()
        if vertex < 0:
            order.append(~vertex)
        elif vertex not in seen:
            seen.add(vertex)
            stack += (~vertex, *links(vertex))
    return order


def roots(parent: Ints) -> Ints:
    """The root of each vertex in a forest, where a root is its own parent."""
    while not np.array_equal(parent, above := parent[parent]):
        parent = above
    return parent


def components(size: int, pairs: ArrayLike, strong: bool = False) -> Ints:
    """A label for each of `size` vertices, equal where the pairs connect them, or if `strong` lead both ways."""
    ends = np.asarray(pairs, dtype=np.intp).reshape(-1, 2)
    if not strong or not len(ends):
        return _least_connected(size, *ends.T)
    if size + len(ends) <= _SMALL_GRAPH:
        _, members, starts = ca.Sparsity.triplet(size, size, *ends.T.tolist()).scc()
        return Lists(np.diff(starts), NONE).owners()[numbering(members)[:-1]]
    # SciPy takes several times as long to import as CasADi, so that waits until a model is large.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tails, heads = ends.T.astype(np.int32)
    graph = coo_array((np.ones(len(ends)), (tails, heads)), shape=(size, size))
    return connected_components(graph, connection="strong")[1].astype(np.intp)


def _least_connected(size: int, tails: Ints, heads: Ints) -> Ints:
    """Each round hangs every tree under the least one that an edge joins it to. Two rounds at least halve the trees."""
    parent = np.arange(size)
    while len(apart := np.flatnonzero(tails != heads)):
        tails, heads = tails[apart], heads[apart]
        np.minimum.at(parent, np.maximum(tails, heads), np.minimum(tails, heads))
        parent = roots(parent)
        tails, heads = parent[tails], parent[heads]
    return parent


class Classes(NamedTuple):
    """Rows, sorted into classes that are numbered in the order of their first rows."""

    first_rows: Ints
    of_row: Ints

    @staticmethod
    def led_by(leaders: Ints) -> Classes:
        """From the first row of each row's class."""
        first_rows = np.flatnonzero(leaders == np.arange(len(leaders)))
        return Classes(first_rows, numbering(first_rows)[leaders])

    @staticmethod
    def of(keys: Ints) -> Classes:
        """Of the rows that have equal keys. No key is negative."""
        return Classes.led_by(first_equal(keys))

    def members(self) -> Lists:
        return Lists.grouped(self.of_row, len(self.first_rows))


class Lists:
    """Row k is `entries[starts[k] : starts[k + 1]]`."""

    def __init__(self, counts: Ints, entries: Ints) -> None:
        self.counts, self.entries = counts, entries
        self.starts = np.zeros(len(counts) + 1, dtype=np.intp)
        counts.cumsum(out=self.starts[1:])

    def __reduce__(self) -> tuple[Any, ...]:
        return Lists, (self.counts, self.entries)

    @staticmethod
    def of(rows: Sequence[Sequence[int]]) -> Lists:
        return Lists(ints(map(len, rows)), ints(chain.from_iterable(rows)))

    @staticmethod
    def joined(parts: Sequence[Lists]) -> Lists:
        return Lists(np.concatenate([part.counts for part in parts]), np.concatenate([part.entries for part in parts]))

    @staticmethod
    def grouped(keys: Ints, size: int, values: Ints | None = None) -> Lists:
        """A row for each of `size` keys, with the values that have it. By default those are the keys' places."""
        order = stable_order(keys)
        return Lists(np.bincount(keys, minlength=size), order if values is None else values[order])

    def holding(self, entries: Ints) -> Lists:
        """Rows of the same lengths."""
        other = object.__new__(Lists)
        other.counts, other.starts, other.entries = self.counts, self.starts, entries
        return other

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def _views(self) -> tuple[memoryview, memoryview]:
        """These give Python's own integers, in a third of the time that an array takes."""
        return self.starts.data, np.ascontiguousarray(self.entries).data

    def __getitem__(self, row: int) -> tuple[int, ...]:
        starts, entries = self._views
        return tuple(entries[starts[row] : starts[row + 1]])

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        starts, entries = self.starts.tolist(), tuple(self.entries.tolist())
        return map(entries.__getitem__, map(slice, starts, starts[1:]))

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each row's value, for each of its entries."""
        return values.repeat(self.counts)

    def owners(self) -> Ints:
        """The row of each entry."""
        return self.spread(np.arange(len(self)))

    def places(self) -> Ints:
        """Of each entry within its row."""
        places: Ints = np.arange(len(self.entries)) - self.spread(self.starts[:-1])
        return places

    def sums(self, values: NDArray[Any]) -> Ints:
        """Of each row, given a whole number or a truth for each entry."""
        sums = np.zeros(len(self), dtype=np.intp)
        if len(filled := np.flatnonzero(self.counts)):
            sums[filled] = np.add.reduceat(values, self.starts[filled], dtype=np.intp)
        return sums

    def rows_holding(self, wanted: Mask) -> Ints:
        """The rows with an entry that is wanted."""
        if np.count_nonzero(wanted) * _FEW_IN > len(self):
            return np.flatnonzero(self.sums(wanted))
        rows = self.starts.searchsorted(wanted.nonzero()[0], side="right") - 1
        return mask_of(rows, len(self)).nonzero()[0]

    def take(self, rows: Ints) -> Lists:
        taken = Lists(self.counts[rows], NONE)
        places = taken.spread(self.starts[rows] - taken.starts[:-1])
        places += np.arange(len(places))
        taken.entries = self.entries[places]
        return taken

    def kept(self, wanted: Mask) -> Lists:
        """The same rows, with only some of their entries."""
        return Lists(self.sums(wanted), self.entries[wanted])

    def classes(self, heads: Ints) -> Classes:
        """Of the rows that are equal and have equal heads. Where hashes collide, a row has a class to itself."""
        places = self.places()
        weights = _scrambled(np.arange(int(self.counts.max(initial=0))))
        hashes = _scrambled(self.sums((self.entries + 1) * weights[places]) + heads)
        leaders = first_equal(hashes >> _HALF & (1 << _HALF) - 1)
        own = np.arange(len(self))
        leaders = np.where((heads == heads[leaders]) & (self.counts == self.counts[leaders]), leaders, own)
        differs = self.entries != self.entries[self.spread(self.starts[leaders]) + places]
        return Classes.led_by(np.where(self.sums(differs), own, leaders) if differs.any() else leaders)

    def reached(self, sources: Ints) -> Mask:
        """The rows that these lead to, themselves included, where each entry is a link to a row."""
        found = mask_of(sources, len(self))
        stamps = np.empty(len(self), dtype=np.intp)
        front = sources
        while len(front):
            if len(front) < _NARROW:
                front = self._walked(front.tolist(), found)
                continue
            front = self.take(front).entries
            front = front[~found[front]]
            found[front] = True
            # Of a row that several lead to, only the last stamp stays.
            stamps[front] = numbers = np.arange(len(front))
            front = front[stamps[front] == numbers]
        return found

    def _walked(self, pending: list[int], found: Mask) -> Ints:
        """Follow links one by one until none or many are left, and return those."""
        (starts, entries), is_found = self._views, found.data
        while 0 < len(pending) < _NARROW:
            row = pending.pop()
            for other in entries[starts[row] : starts[row + 1]]:
                if not is_found[other]:
                    is_found[other] = True
                    pending.append(other)
        return ints(pending)


def _scrambled(numbers: Ints) -> Ints:
    mixed = (numbers.view(np.uint64) + np.uint64(1)) * _SCRAMBLE
    scrambled: Ints = ((mixed ^ mixed >> np.uint64(_HALF)) * _SCRAMBLE).view(np.intp)
    return scrambled


class Marked(Set[int]):
    """The places at which a mask is true, as a set."""

    def __init__(self, mask: Mask) -> None:
        self.mask, self._view = mask, mask.data

    def __contains__(self, place: Any) -> bool:
        return place is not None and 0 <= place < len(self._view) and bool(self._view[place])

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self.mask).tolist())

    def __len__(self) -> int:
        return int(np.count_nonzero(self.mask))
