"""Where the symbols of a part lie among its slots. Parts whose symbols agree in all but their numbers share that."""

from __future__ import annotations

from typing import TypeAlias

from ...blocks.language.symbols import Discrete, Flow, Input, Output, Parameter, Potential, Variable
from ..ir.quantities import Quantity
from ..ir.structure import Role

_KINDS = (Parameter, Discrete, Input, Output, Potential, Flow, Variable)
_ROLES = {Parameter: Role.PARAMETER, Discrete: Role.DISCRETE}

Declared: TypeAlias = tuple[str, type, tuple[int, int], str | None]
"""The label, class, size and unit of a symbol."""


def suffixes(size: tuple[int, int]) -> list[str]:
    """What the names of a symbol's slots have after its own."""
    rows, columns = size
    if columns > 1:
        return [f"[{i},{j}]" for j in range(columns) for i in range(rows)]
    return [f"[{i}]" for i in range(rows)] if rows > 1 else [""]


class Layout:
    """Slots count from the part's first, and names are those within it."""

    def __init__(self, symbols: tuple[Declared, ...]) -> None:
        self.symbols = symbols
        self.names: list[str] = []
        self.roles: list[Role] = []
        self.offsets: list[int] = []
        """Of each symbol."""
        self.quantities: dict[str, Quantity] = {}
        for label, symbol_class, size, unit in symbols:
            kind = next(kind for kind in _KINDS if issubclass(symbol_class, kind))
            self.offsets.append(len(self.names))
            self.names += [label + suffix for suffix in suffixes(size)]
            slots = range(self.offsets[-1], len(self.names))
            self.roles += [_ROLES.get(kind, Role.UNKNOWN)] * len(slots)
            shape = size if size[1] > 1 else size[:1] if size[0] > 1 else ()
            self.quantities[label] = Quantity(slots, shape, kind.__name__, unit)
        self.potentials, self.flows = self._labels(Potential), self._labels(Flow)
        self.inputs = self._labels(Input)
        self.discrete_slots = [slot for slot, role in enumerate(self.roles) if role is Role.DISCRETE]
        self.has_dots = any("." in label for label in self.quantities)

    def _labels(self, kind: type) -> list[str]:
        return [label for label, quantity in self.quantities.items() if quantity.kind == kind.__name__]
