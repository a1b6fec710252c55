"""A run's signals, read out of its result a quantity at a time when they are first asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ...base.chart import Array
from .hurried import Rows, every

Reader: TypeAlias = Callable[[str, Rows, Sequence[str] | None], Mapping[str, Array]]
"""From a quantity, some rows, and some agents or None for all, to the values by agent."""

_NAMES_AT_ONCE = 10_000


class Signals(MutableMapping[str, Array]):
    """Arrays by "AGENT.QUANTITY". For a large fleet, reading all of them takes longer than the rest of its summary.

    Args:
        names: All that there are, in order.
        read: Reads them.
        rows: The rows of the result that they have.
    """

    def __init__(self, names: Iterable[str], read: Reader, rows: Rows) -> None:
        self._values: dict[str, Array | None] = dict.fromkeys(names)
        self._rows = rows
        # Once the last of these has gone, so has the result that they hold.
        self._readers = dict.fromkeys((name.rpartition(".")[2] for name in self._values), read)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each signal, without reading all its rows."""
        found = {}
        for name, ends in self.in_passing(len(self._rows)):
            held = self._values[name]
            found[name] = (len(self._rows), *ends.shape[1:]) if held is None else np.shape(held)
        return found

    def in_passing(self, step: int) -> Iterator[tuple[str, Array]]:
        """Each signal at one row in `step`. They are read for a few agents at a time, and not kept."""
        names, rows = list(self._values), every(step, self._rows)
        for first in range(0, len(names), _NAMES_AT_ONCE):
            some = names[first : first + _NAMES_AT_ONCE]
            fresh = self._unread(some, rows)
            for name in some:
                held = self._values[name]
                yield name, fresh[name] if held is None else every(step, np.asarray(held))

    def _unread(self, names: Iterable[str], rows: Rows) -> dict[str, Array]:
        wanted: dict[str, list[str]] = {}
        for name in names:
            if self._values[name] is None:
                agent, _, quantity = name.rpartition(".")
                wanted.setdefault(quantity, []).append(agent)
        return {
            f"{agent}.{quantity}": values
            for quantity, agents in wanted.items()
            for agent, values in self._readers[quantity](quantity, rows, agents).items()
        }

    def __getitem__(self, name: str) -> Array:
        if self._values[name] is None:
            self._read(name.rpartition(".")[2])
        values = self._values[name]
        assert values is not None
        return values

    def _read(self, quantity: str) -> None:
        for agent, values in self._readers[quantity](quantity, self._rows, None).items():
            name = f"{agent}.{quantity}"
            # What the user has replaced or removed stays so.
            if name in self._values and self._values[name] is None:
                self._values[name] = values
        del self._readers[quantity]

    def __setitem__(self, name: str, values: Array) -> None:
        self._values[name] = values

    def __delitem__(self, name: str) -> None:
        del self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __or__(self, other: Mapping[str, Array]) -> dict[str, Array]:
        return {**self, **other}

    def copy(self) -> dict[str, Array]:
        return dict(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def __repr__(self) -> str:
        return f"<{len(self):,} signals>"
