"""A run's signals, read out of its result a quantity at a time when they are first asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from typing import Any

from ...base.chart import Array


class Signals(MutableMapping[str, Array]):
    """Arrays by "AGENT.QUANTITY". For a large fleet, reading all of them takes longer than the rest of its summary.

    Args:
        names: All that there are, in order.
        read: From a quantity to its values, by agent.
    """

    def __init__(self, names: Iterable[str], read: Callable[[str], Mapping[str, Array]]) -> None:
        self._values: dict[str, Array | None] = dict.fromkeys(names)
        # Once the last of these has gone, so has the result that they hold.
        self._readers = dict.fromkeys((name.rpartition(".")[2] for name in self._values), read)

    def __getitem__(self, name: str) -> Array:
        if self._values[name] is None:
            self._read(name.rpartition(".")[2])
        values = self._values[name]
        assert values is not None
        return values

    def _read(self, quantity: str) -> None:
        for agent, values in self._readers[quantity](quantity).items():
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
