"""The variables and parameters of a model by their names."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .arrays import Ints


class Quantity(NamedTuple):
    """A variable or parameter as the user declared it. A matrix's slots run down its columns."""

    slots: Sequence[int]
    shape: tuple[int, ...]
    kind: str
    """The class in the language: Variable, Input, Output, Discrete, Potential, Flow or Parameter."""
    unit: str | None


new_quantity: Callable[[tuple[Any, ...]], Quantity] = partial(tuple.__new__, Quantity)
"""`Quantity` from a tuple, without the Python frame of its constructor, which counts in a large model."""


class Copied(NamedTuple):
    """The quantities of a copy of a diagram: those of its original, `offset` slots further on."""

    original: dict[str, Quantity]
    offset: int
    after: int
    """How many quantities were declared one by one before it."""


@dataclass(frozen=True, eq=False, repr=False)
class Quantities(Mapping[str, Quantity]):
    """As they were declared, the slots of each are consecutive."""

    declared: dict[str, Quantity] = field(default_factory=dict)
    copies: dict[str, Copied] = field(default_factory=dict)
    """By their paths."""
    new: Ints | None = None
    """The slot that stands for each declared one."""

    def get(self, name: str, default: Any = None) -> Any:
        quantity, offset = self.declared.get(name), 0
        if quantity is None:
            path, label = self.copy_holding(name)
            if not path or (quantity := self.copies[path].original.get(label)) is None:
                return default
            offset = self.copies[path].offset
        slots, shape, kind, unit = quantity
        first, end = slots[0] + offset, slots[-1] + offset + 1
        return new_quantity(
            (range(first, end) if self.new is None else self.new[first:end].tolist(), shape, kind, unit)
        )

    def copy_holding(self, name: str) -> tuple[str, str]:
        """The path of the copy that a name lies in, or "", and the name within it."""
        cut = name.find(".") if self.copies and isinstance(name, str) else -1
        while cut >= 0:
            if name[:cut] in self.copies:
                return name[:cut], name[cut + 1 :]
            cut = name.find(".", cut + 1)
        return "", name

    def __getitem__(self, name: str) -> Quantity:
        quantity: Quantity | None = self.get(name)
        if quantity is None:
            raise KeyError(name)
        return quantity

    def __contains__(self, name: Any) -> bool:
        if name in self.declared:
            return True
        path, label = self.copy_holding(name)
        return bool(path) and label in self.copies[path].original

    def __iter__(self) -> Iterator[str]:
        declared, done = list(self.declared), 0
        for path, (original, _, after) in self.copies.items():
            yield from declared[done:after]
            yield from [f"{path}.{label}" for label in original]
            done = after
        yield from declared[done:]

    def __len__(self) -> int:
        return len(self.declared) + sum(len(copy.original) for copy in self.copies.values())

    def __repr__(self) -> str:
        return repr(dict(self))

    def renumbered(self, new: Ints) -> Quantities:
        return replace(self, new=new if self.new is None else new[self.new])

    def ranks(self, rank_of: Mapping[str, int], default: int, size: int) -> Ints:
        """For each of `size` declared slots, a number that goes by the kind of its quantity."""
        ranks = np.array(_ranks(self.declared, rank_of, default, size), dtype=np.intp)
        known: dict[int, Ints] = {}
        for original, offset, _ in self.copies.values():
            if id(original) not in known:
                width = max((slots[-1] for slots, *_ in original.values()), default=0) + 1
                known[id(original)] = np.array(_ranks(original, rank_of, default, width))[1:]
            ranks[offset + 1 : offset + 1 + len(known[id(original)])] = known[id(original)]
        return ranks


def _ranks(quantities: Mapping[str, Quantity], rank_of: Mapping[str, int], default: int, size: int) -> bytearray:
    ranks = bytearray([default]) * size
    for slots, _, kind, _ in quantities.values():
        if (rank := rank_of.get(kind)) is not None:
            for slot in slots:
                ranks[slot] = rank
    return ranks
