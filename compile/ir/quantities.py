"""The variables and parameters of a model by their names."""

from __future__ import annotations

from collections.abc import Callable, ItemsView, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .arrays import Ints, ints


class Quantity(NamedTuple):
    """A variable or parameter as the user declared it. A matrix's slots run down its columns."""

    slots: Sequence[int]
    shape: tuple[int, ...]
    kind: str
    """The class in the language: Variable, Input, Output, Discrete, Potential, Flow or Parameter."""
    unit: str | None


_new_quantity: Callable[[tuple[Any, ...]], Quantity] = partial(tuple.__new__, Quantity)
"""`Quantity` from a tuple, without the Python frame of its constructor."""

Placed: TypeAlias = tuple[dict[str, Quantity], int]
"""The quantities of a part by their names within it, and what to add to their slots. Equal parts share the first."""


@dataclass(frozen=True, eq=False, repr=False)
class Quantities(Mapping[str, Quantity]):
    """As they were declared, the slots of each are consecutive."""

    parts: dict[str, Placed] = field(default_factory=dict)
    """By what the names of their quantities begin with: a path and a dot, or nothing."""
    further: dict[str, Placed] = field(default_factory=dict)
    """Second names, such as those of exposed ports, in the same way."""
    new: Ints | None = None
    """The slot that stands for each declared one."""

    def _find(self, name: str) -> tuple[Quantity | None, int]:
        for parts in (self.parts, self.further):
            # A label may hold dots, so every split is tried.
            cut = len(name)
            while cut >= 0:
                cut = name.rfind(".", 0, cut)
                part = parts.get(name[: cut + 1])
                if part is not None and (quantity := part[0].get(name[cut + 1 :])) is not None:
                    return quantity, part[1]
        return None, 0

    def get(self, name: str, default: Any = None) -> Any:
        quantity, offset = self._find(name) if isinstance(name, str) else (None, 0)
        return default if quantity is None else self._moved(quantity, offset)

    def _moved(self, quantity: Quantity, offset: int) -> Quantity:
        slots, shape, kind, unit = quantity
        first, end = slots[0] + offset, slots[-1] + offset + 1
        own = range(first, end) if self.new is None else self.new[first:end].tolist()
        return _new_quantity((own, shape, kind, unit))

    def _listed(self, parts: dict[str, Placed]) -> dict[str, Quantity]:
        return {
            prefix + label: self._moved(quantity, offset)
            for prefix, (quantities, offset) in parts.items()
            for label, quantity in quantities.items()
        }

    @cached_property
    def _all(self) -> dict[str, Quantity]:
        """Whoever goes through all of them once is likely to do so again."""
        return self._listed(self.parts) | self._listed(self.further)

    def items(self) -> ItemsView[str, Quantity]:
        return self._all.items()

    def values(self) -> ValuesView[Quantity]:
        return self._all.values()

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantities, (self.parts, self.further, self.new)

    def __getitem__(self, name: str) -> Quantity:
        quantity: Quantity | None = self.get(name)
        if quantity is None:
            raise KeyError(name)
        return quantity

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._find(name)[0] is not None

    def __iter__(self) -> Iterator[str]:
        for prefix, (quantities, _) in chain(self.parts.items(), self.further.items()):
            yield from [prefix + label for label in quantities]

    def __len__(self) -> int:
        return sum(len(quantities) for quantities, _ in chain(self.parts.values(), self.further.values()))

    def __repr__(self) -> str:
        return repr(self._all)

    def by_label(self, start: int) -> tuple[dict[str, Quantity], dict[str, Quantity]]:
        """Those with first names and those with second ones, without so many letters at the start of each."""
        first, second = (self._listed(parts).items() for parts in (self.parts, self.further))
        return {name[start:]: each for name, each in first}, {name[start:]: each for name, each in second}

    def holders(self, slots: Ints) -> tuple[list[str], Ints]:
        """The prefixes of the parts that have quantities, and the number of the one that declared each slot, or -1."""
        extents: dict[int, tuple[int, int]] = {}
        prefixes, bounds = [], []
        for prefix, (quantities, offset) in self.parts.items():
            if id(quantities) not in extents:
                own = [slot for quantity in quantities.values() for slot in quantity.slots]
                extents[id(quantities)] = (min(own, default=0), len(own))
            first, count = extents[id(quantities)]
            if count:
                prefixes.append(prefix)
                bounds.append((offset + first, offset + first + count))
        firsts, ends = ints(chain((0, 0), *bounds)).reshape(-1, 2).T
        numbers = np.searchsorted(firsts, slots, side="right") - 1
        return prefixes, np.where(slots < ends[numbers], numbers - 1, -1)

    def renumbered(self, new: Ints) -> Quantities:
        return replace(self, new=new if self.new is None else new[self.new])

    def ranks(self, rank_of: Mapping[str, int], default: int, size: int) -> Ints:
        """For each of `size` declared slots, a number that goes by the kind of its quantity."""
        alike: dict[int, tuple[dict[str, Quantity], list[int]]] = {}
        for quantities, offset in self.parts.values():
            alike.setdefault(id(quantities), (quantities, []))[1].append(offset)
        ranks = np.full(size, default, dtype=np.intp)
        for quantities, offsets in alike.values():
            slots = ints(slot for quantity in quantities.values() for slot in quantity.slots)
            own = [rank_of.get(quantity.kind, default) for quantity in quantities.values() for _ in quantity.slots]
            ranks[ints(offsets)[:, None] + slots] = own
        return ranks
