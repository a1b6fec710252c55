"""Turn connections into equations: equal signals, equal potentials, and flows that sum to zero."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from networkx.utils import UnionFind

from ...base.errors import ModelError, listed
from ...blocks.language.block import Block, Connector, Member, members_of, owner_of, path
from ...blocks.language.symbols import Flow, Input, Symbol
from ...blocks.language.wiring import check_connection, check_units, driven_twice
from ..ir.algebra import combination
from ..ir.structure import Equation


def _variables(connector: Connector, prefix: str = "") -> Iterator[tuple[str, Symbol]]:
    for label, member in members_of(connector).items():
        if isinstance(member, Connector):
            yield from _variables(member, f"{prefix}{label}.")
        elif isinstance(member, Symbol) and member.role == "v":
            yield prefix + label, member


def unconnected(names: Sequence[str]) -> ModelError:
    one = len(names) == 1
    return ModelError(
        f"The input{'' if one else 's'} {listed(names)} {'is' if one else 'are'} not connected. Connect an output to "
        f"{'it' if one else 'each'}, or make it an input of the whole model with "
        f"compile_diagram(..., inputs={{'{names[0]}': value}})."
    )


class Connections:
    """Collects the connections of every level of a diagram.

    As in Modelica, a connector has two sides: the one that its surroundings connect to, and the one that its own block
    connects inner parts to. Flow counts into the block on the first and out of it on the second.
    """

    def __init__(self, slots: Mapping[str, Sequence[int]], names: Mapping[int, str]) -> None:
        self._slots, self._names = slots, names
        self._sets: UnionFind[tuple[int, bool]] = UnionFind()
        self._sources: dict[int, tuple[Symbol, Symbol]] = {}
        self.loose: list[Symbol] = []

    def add(self, level: Block, pairs: Iterable[tuple[Member, Member]]) -> None:
        for pair in pairs:
            a, b = check_connection(level, *pair)
            for port in (a, b):
                if id(port) not in self._names:
                    raise ModelError(
                        f"{path(level)} connects {path(port)}, which is not in the diagram. Add its block."
                    )
            if isinstance(a, Symbol) and isinstance(b, Symbol):
                if id(b) in self._sources:
                    raise driven_twice(b, self._sources[id(b)][0], a)
                self._sources[id(b)] = (a, b)
            elif isinstance(a, Connector) and isinstance(b, Connector):
                self._sets.union(*((id(port), owner_of(port) is level) for port in (a, b)))

    def signals(self, symbols: Iterable[Symbol], open_inputs: Collection[str]) -> Iterator[tuple[Symbol, Symbol]]:
        """Each wire's source and sink. The inputs that have none, and were not declared open, go into `loose`."""
        for symbol in symbols:
            if isinstance(symbol, Input):
                name, wired = self._names[id(symbol)], id(symbol) in self._sources
                if wired and name in open_inputs:
                    driver = self._names[id(self._sources[id(symbol)][0])]
                    raise ModelError(f"'{name}' is listed in inputs=, but {driver} drives it. Remove one of the two.")
                if not wired and name not in open_inputs:
                    self.loose.append(symbol)
        for source, sink in self._sources.values():
            self._check_units_upstream(source, sink)
            yield source, sink

    def _check_units_upstream(self, source: Symbol, sink: Symbol) -> None:
        """A port without a unit at a diagram's edge must not hide a mismatch across it."""
        seen = set()
        while sink.unit is not None and source.unit is None and id(source) in self._sources and id(source) not in seen:
            seen.add(id(source))
            source = self._sources[id(source)][0]
        check_units(source, sink)

    def physical(self, connectors: Iterable[Connector]) -> tuple[list[tuple[int, int]], list[Equation]]:
        """Pairs of equal potentials, and the sums of flows. A connector that nothing joins carries no flow."""
        members: dict[object, list[tuple[Connector, bool]]] = {}
        for connector in connectors:
            members.setdefault(self._sets[id(connector), False], []).append((connector, False))
            if (id(connector), True) in self._sets.parents:
                members.setdefault(self._sets[id(connector), True], []).append((connector, True))
        aliases: list[tuple[int, int]] = []
        equations: list[Equation] = []
        for joined in members.values():
            names = listed((self._names[id(connector)] for connector, _ in joined), most=4)
            origin = f"the connection of {names}" if len(joined) > 1 else f"{names} is not connected"
            if len(joined) == 1 and joined[0][0].required:
                raise ModelError(f"{origin}, but its block relies on it. Connect it, or build the block without it.")
            fields = [dict(_variables(connector)) for connector, _ in joined]
            signs = [-1.0 if inner else 1.0 for _, inner in joined]
            for label, first in fields[0].items():
                symbols = [field[label] for field in fields]
                with_unit = [symbol for symbol in symbols if symbol.unit is not None]
                for symbol in with_unit[1:]:
                    check_units(with_unit[0], symbol)
                for slots in zip(*(self._slots[symbol.key] for symbol in symbols), strict=True):
                    if isinstance(first, Flow):
                        equations.append(Equation(combination(dict(zip(slots, signs, strict=True))), origin))
                    else:
                        aliases.extend((slots[0], slot) for slot in slots[1:])
        return aliases, equations
