"""Sequences and mappings whose items are made when they are read. A large model has millions, and few are ever read."""

from __future__ import annotations

import copy
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping, Sequence, ValuesView
from functools import cached_property
from itertools import chain
from typing import Any, Generic, Self, TypeVar, overload

from .arrays import NONE, Ints, numbering

T = TypeVar("T")


class Lazy(Sequence[T]):
    """It compares and prints as the list of its items."""

    @abstractmethod
    def item(self, index: int) -> T:
        """`index` is not negative. Beyond the end it raises IndexError."""

    @overload
    def __getitem__(self, index: int) -> T: ...

    @overload
    def __getitem__(self, index: slice) -> list[T]: ...

    def __getitem__(self, index: int | slice) -> T | list[T]:
        if isinstance(index, int) and index >= 0:
            return self.item(index)
        chosen = range(len(self))[index]
        return self.item(chosen) if isinstance(chosen, int) else [self.item(k) for k in chosen]

    def __iter__(self) -> Iterator[T]:
        return map(self.item, range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lazy | list) and len(self) == len(other) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self))


class Picked(Lazy[T]):
    """Some items of a sequence."""

    def __init__(self, items: Sequence[T], places: Ints) -> None:
        self._items: Sequence[T] = items
        self._places = places
        if isinstance(items, Picked):
            self._items, self._places = items._items, items._places[places]

    def __len__(self) -> int:
        return len(self._places)

    def item(self, index: int) -> T:
        return self._items[int(self._places[index])]


class Mapped(Lazy[T]):
    """A function of each item of a sequence. Where a model keeps one, it is pickled, and cannot be a closure."""

    def __init__(self, function: Callable[[Any], T], items: Sequence[Any]) -> None:
        self._function, self._items = function, items

    def __len__(self) -> int:
        return len(self._items)

    def item(self, index: int) -> T:
        return self._function(self._items[index])

    def __iter__(self) -> Iterator[T]:
        return map(self._function, self._items)


class Chained(Lazy[T]):
    """Sequences one after the other, as a list that can grow and change. It leaves them as they are."""

    def __init__(self, pieces: Iterable[Sequence[T]] = ()) -> None:
        self._pieces: list[Sequence[T]] = []
        self._firsts = [0]
        """Where each piece starts, and then the tail."""
        self._tail: list[T] = []
        self._changed: dict[int, T] = {}
        for piece in pieces:
            self.attach(piece)

    def __len__(self) -> int:
        return self._firsts[-1] + len(self._tail)

    def item(self, index: int) -> T:
        if index in self._changed:
            return self._changed[index]
        number = bisect_right(self._firsts, index) - 1
        piece = self._pieces[number] if number < len(self._pieces) else self._tail
        return piece[index - self._firsts[number]]

    def __iter__(self) -> Iterator[T]:
        items = chain(*self._pieces, self._tail)
        return (self._changed.get(k, item) for k, item in enumerate(items)) if self._changed else items

    def __setitem__(self, index: int, item: T) -> None:
        self._changed[index] = item

    def append(self, item: T) -> None:
        self._tail.append(item)

    def attach(self, piece: Sequence[T]) -> None:
        """Add a sequence, without reading it."""
        for each in (self._tail, piece):
            if len(each):
                self._pieces.append(each)
                self._firsts.append(self._firsts[-1] + len(each))
        self._tail = []

    def copy(self) -> Chained[T]:
        other: Chained[T] = Chained()
        vars(other).update({name: part.copy() for name, part in vars(self).items()})
        return other


class Column(Generic[T]):
    """An item for each of some slots, in an order. It never changes, so copies of a `BySlot` share it."""

    def __init__(self, slots: Ints, items: Sequence[T]) -> None:
        self.slots, self.items = slots, items
        self._read: dict[int, T] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.slots, self.items)

    @cached_property
    def _rows(self) -> Ints:
        return numbering(self.slots)

    @cached_property
    def _row_view(self) -> memoryview:
        return self._rows.data

    def rows_of(self, slots: Ints) -> Ints:
        """-1 for a slot that has none."""
        return self._rows.take(slots, mode="clip")

    def row_of(self, slot: int) -> int:
        rows = self._row_view
        return rows[slot] if 0 <= slot < len(rows) else -1

    def get(self, slot: int) -> T | None:
        item = self._read.get(slot)
        if item is None and (row := self.row_of(slot)) >= 0:
            item = self._read[slot] = self.items[row]
        return item


class BySlot(Mapping[int, T]):
    """A dict whose first items are a `Column`. No item is None, and none can be taken out."""

    def __init__(self, column: Column[T] | None = None) -> None:
        self._column: Column[T] = column or Column(NONE, ())
        self._later: dict[int, T] = {}

    def get(self, slot: int, default: Any = None) -> Any:
        item = self._later.get(slot)
        if item is None:
            item = self._column.get(slot)
        return default if item is None else item

    def __getitem__(self, slot: int) -> T:
        item: T | None = self.get(slot)
        if item is None:
            raise KeyError(slot)
        return item

    def __contains__(self, slot: Any) -> bool:
        return slot in self._later or self._column.row_of(slot) >= 0

    def _added(self) -> list[int]:
        return [slot for slot in self._later if self._column.row_of(slot) < 0]

    def __iter__(self) -> Iterator[int]:
        return chain(self._column.slots.tolist(), self._added())

    def __len__(self) -> int:
        return len(self._column.slots) + len(self._added())

    def as_dict(self) -> dict[int, T]:
        return dict(zip(self._column.slots.tolist(), self._column.items, strict=True)) | self._later

    def items(self) -> ItemsView[int, T]:
        return self.as_dict().items()

    def values(self) -> ValuesView[T]:
        return self.as_dict().values()

    def __repr__(self) -> str:
        return repr(self.as_dict())

    def __setitem__(self, slot: int, item: T) -> None:
        self._later[slot] = item

    def __or__(self, other: Mapping[int, T]) -> Self:
        """A copy with more items, at the cost of those alone."""
        both = copy.copy(self)
        both._later = {**self._later, **other}
        return both

    def copy(self) -> Self:
        return self | {}
