"""Turn connections into equations: signals are equal, and connectors meet in nodes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.errors import ModelError, listed
from ...blocks.language.block import Block, Connector, Member, lineage, path
from ...blocks.language.symbols import Input, Symbol
from ...blocks.language.wiring import check_connection, check_units, driven_twice
from ...graphs.copies import Copy
from ...graphs.diagram import Diagram, member_of
from ..ir.algebra import DIFFERENCE
from ..ir.arrays import Lists, ints, mask_of
from ..ir.equations import Equation, Equations
from ..ir.expressions import new_term
from ..ir.structure import Role
from .capture import captured_connections, overrides
from .connectors import Connectors
from .declarations import Declarations, Unsuitable


class _Wire(NamedTuple):
    """At a copy, the symbol is that of its original."""

    source: Symbol
    sink: Symbol
    source_slot: int
    """The first."""


def connect(declared: Declarations) -> None:
    """Add the equations and aliases of every connection. The originals of copies must have been connected."""
    connections = _Connections(declared)
    for name, block, _ in declared.blocks:
        if declared.copies and isinstance(block, Diagram) and type(block).connections is Diagram.connections:
            connections.add_by_name(block)
        elif overrides(block, "connections"):
            for pair in captured_connections(block, name or type(block).__name__):
                connections.add(block, *pair)
    connections.finish()


def require_driven(declared: Declarations, equations: Equations) -> None:
    """In place of a wire, an equation of a block around it may give an input its value."""
    if not declared.unwired:
        return
    names, slots_of = declared.names, declared.slots_of
    users: dict[int, set[str]] = {slot: set() for symbol in declared.unwired for slot in slots_of(symbol)}
    for equation in equations.take(equations.terms.rows_reading(mask_of(users, len(declared.model.slots)))):
        for slot in users.keys() & equation.term.args:
            users[slot].add(equation.origin)
    loose = []
    for symbol in declared.unwired:
        _, _, *around = lineage(symbol)
        outer = {names[id(part)] or type(part).__name__ for part in around if id(part) in names}
        if any(outer.isdisjoint(users[slot]) for slot in slots_of(symbol)):
            loose.append(declared.name_of(symbol))
    if loose:
        subject, them = (f"input {loose[0]} is", "it") if len(loose) == 1 else (f"inputs {listed(loose)} are", "each")
        raise ModelError(
            f"The {subject} not connected. Connect an output to {them}, or make it an input of the whole model with "
            f"compile_diagram(..., inputs={{'{loose[0]}': value}})."
        )


class _Connections:
    """Collects the connections of every level of a diagram."""

    def __init__(self, declared: Declarations) -> None:
        self._declared, self._connectors = declared, Connectors(declared)
        self._joined: list[int] = []
        """Pairs of sides of connectors."""
        self._wires: dict[int, _Wire] = {}
        """By the first slot of the sink."""
        self._ports: dict[tuple[int, str], tuple[Symbol, int]] = {}
        """Of originals, each with its first slot."""
        self._checked: set[tuple[int, int]] = set()

    def add(self, level: Block, a: Member, b: Member) -> None:
        number_of, kind_of = self._connectors.number_of, self._connectors.kind_of
        first, second = number_of.get(id(a)), number_of.get(id(b))
        if first is None or second is None or first == second or kind_of[first] != kind_of[second]:
            a, b = check_connection(level, a, b)
            for port in (a, b):
                if not self._declared.holds(port):
                    raise ModelError(
                        f"{path(level)} connects {path(port)}, which is not in the diagram. Add its block."
                    )
        if isinstance(a, Symbol) and isinstance(b, Symbol):
            self._lay(a, self._declared.first_of[a.key], b, self._declared.first_of[b.key])
        elif isinstance(a, Connector) and isinstance(b, Connector):
            self._joined += (self._side(level, a, first), self._side(level, b, second))

    def _side(self, level: Block, connector: Connector, number: int | None) -> int:
        if number is None:
            raise ModelError(
                f"{path(level)} connects {path(connector)}, which is part of another connector. Connect that one."
            )
        return 2 * number + (connector._owner is level)

    def _lay(self, source: Symbol, source_slot: int, sink: Symbol, sink_slot: int) -> None:
        if sink_slot in self._wires:
            raise driven_twice(sink, self._wires[sink_slot].source, source)
        self._wires[sink_slot] = _Wire(source, sink, source_slot)

    def add_by_name(self, level: Diagram) -> None:
        """A diagram's wires, without making the copies that they lead to."""
        for tail, a, head, b in level._wires():
            if type(tail) is not Copy and type(head) is not Copy:
                self.add(level, member_of(tail, a), member_of(head, b))
                continue
            (source, source_slot), (sink, sink_slot) = self._port(tail, a), self._port(head, b)
            if (id(source), id(sink)) not in self._checked:
                if check_connection(level, source, sink)[0] is not source:
                    raise Unsuitable
                self._checked.add((id(source), id(sink)))
            self._lay(source, source_slot, sink, sink_slot)

    def _port(self, block: Block, name: str) -> tuple[Symbol, int]:
        """A signal, and its first slot."""
        if type(block) is not Copy:
            return _signal(self._declared, block, name)
        original = block._pending[0]
        if id(block) not in self._declared.offsets:
            raise Unsuitable
        if (id(original), name) not in self._ports:
            declared = self._declared.copies[original].declared
            port, slot = self._ports[id(original), name] = _signal(declared, original.diagram, name)
            # Units are compared along whole chains of wires, so a chain may not go on within the copy.
            if slot in declared.sinks or (isinstance(port, Input) and slot in declared.sources):
                raise Unsuitable
        port, slot = self._ports[id(original), name]
        return port, slot + self._declared.offsets[id(block)]

    def finish(self) -> None:
        self._find_unwired()
        self._declared.sinks.update(self._wires)
        self._declared.sources.update(wire.source_slot for wire in self._wires.values())
        self._add_wires()
        self._connectors.join(self._joined)

    def _find_unwired(self) -> None:
        declared = self._declared
        for symbol in declared.inputs:
            slot = declared.first_of[symbol.key]
            if slot not in self._wires:
                if slot not in declared.open_inputs:
                    declared.unwired.append(symbol)
            elif slot in declared.open_inputs:
                name, driver = declared.name_of(symbol), declared.name_of(self._wires[slot].source)
                raise ModelError(f"'{name}' is listed in inputs=, but {driver} drives it. Remove one of the two.")
        if not all(slot in self._wires for slot in self._inputs_of_copies()):
            raise Unsuitable

    def _inputs_of_copies(self) -> Iterator[int]:
        """The first slots of those that their originals leave unwired."""
        for copies in self._declared.copies.values():
            for symbol in copies.declared.unwired:
                first = copies.declared.first_of[symbol.key]
                yield from (first + offset for offset in copies.offsets)

    def _add_wires(self) -> None:
        declared, slots = self._declared, self._declared.model.slots
        if not self._wires:
            return
        equal: list[int] = []
        equations = []
        for sink_slot, wire in self._wires.items():
            source, sink, source_slot = wire
            if sink.unit is not None:
                check_units(self._upstream_with_unit(wire), sink)
            if slots.roles[source_slot] is Role.UNKNOWN:
                equal += (sink_slot, source_slot, sink.numel())
                continue
            origin = f"the wire from {declared.name_of(source, source_slot)}"
            for element in range(sink.numel()):
                equations.append(Equation(new_term((DIFFERENCE, (sink_slot + element, source_slot + element))), origin))
        ends = ints(equal).reshape(-1, 3)
        elements = Lists(ends[:, 2], np.arange(ends[:, 2].sum()))
        declared.aliases.append(ends[elements.owners(), :2] + elements.places()[:, None])
        declared.equations.append(Equations.of(equations))

    def _upstream_with_unit(self, wire: _Wire) -> Symbol:
        """A port without a unit at a diagram's edge must not hide a mismatch across it."""
        seen = set()
        while wire.source.unit is None and wire.source_slot in self._wires and wire.source_slot not in seen:
            seen.add(wire.source_slot)
            wire = self._wires[wire.source_slot]
        return wire.source


def _signal(declared: Declarations, block: Block, name: str) -> tuple[Symbol, int]:
    port = member_of(block, name)
    if not isinstance(port, Symbol) or not declared.holds(port):
        raise Unsuitable
    return port, declared.first_of[port.key]
