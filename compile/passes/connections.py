"""Turn connections into equations: equal signals, equal potentials, and flows that sum to zero."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import repeat

from ...base.errors import ModelError, listed
from ...blocks.language.block import Block, Connector, Member, lineage, path
from ...blocks.language.symbols import Flow, Symbol
from ...blocks.language.wiring import check_connection, check_units, driven_twice
from ..ir.algebra import DIFFERENCE, combination
from ..ir.expressions import new_term
from ..ir.structure import Equation, Role, new_equation
from .capture import captured_connections, overrides
from .declarations import Declarations, Field
from .graphs import components


def connect(declared: Declarations) -> list[Symbol]:
    """Add the equations and aliases of every connection to the model. Returns the inputs that no wire drives."""
    connections = _Connections(declared)
    for name, block in declared.blocks:
        if overrides(block, "connections"):
            for pair in captured_connections(block, name or type(block).__name__):
                connections.add(block, *pair)
    unwired = connections.unwired_inputs()
    connections.lay_wires()
    connections.join_nodes()
    return unwired


def require_driven(declared: Declarations, inputs: Sequence[Symbol]) -> None:
    """In place of a wire, an equation of a block around it may give an input its value."""
    if not inputs:
        return
    names = declared.names
    users: dict[int, set[str]] = {slot: set() for symbol in inputs for slot in declared.slots_of[symbol.key]}
    for equation in declared.model.equations:
        for slot in users.keys() & equation.term.args:
            users[slot].add(equation.origin)
    loose = []
    for symbol in inputs:
        _, _, *around = lineage(symbol)
        outer = {names[id(part)] or type(part).__name__ for part in around if id(part) in names}
        if any(outer.isdisjoint(users[slot]) for slot in declared.slots_of[symbol.key]):
            loose.append(declared.name_of(symbol))
    if loose:
        subject, them = (f"input {loose[0]} is", "it") if len(loose) == 1 else (f"inputs {listed(loose)} are", "each")
        raise ModelError(
            f"The {subject} not connected. Connect an output to {them}, or make it an input of the whole model with "
            f"compile_diagram(..., inputs={{'{loose[0]}': value}})."
        )


class _Connections:
    """Collects the connections of every level of a diagram.

    As in Modelica, a connector has two sides: the one that its surroundings connect to, and the one that its own block
    connects inner parts to. Flow counts into the block on the first and out of it on the second.
    """

    def __init__(self, declared: Declarations) -> None:
        self._declared, self._model, self._names = declared, declared.model, declared.names
        self._outer_side = {id(connector): 2 * k for k, connector in enumerate(declared.connectors)}
        """The sides are numbered, and a connector's inner one follows its outer one."""
        self._joined: list[tuple[int, int]] = []
        self._wires: dict[int, tuple[Symbol, Symbol]] = {}
        """Source and sink, by the `id` of the sink."""

    def add(self, level: Block, a: Member, b: Member) -> None:
        if not self._are_alike(a, b):
            a, b = check_connection(level, a, b)
        for port in (a, b):
            if not self._declared.holds(port):
                raise ModelError(f"{path(level)} connects {path(port)}, which is not in the diagram. Add its block.")
        if isinstance(a, Symbol) and isinstance(b, Symbol):
            if id(b) in self._wires:
                raise driven_twice(b, self._wires[id(b)][0], a)
            self._wires[id(b)] = (a, b)
        elif isinstance(a, Connector) and isinstance(b, Connector):
            self._joined.append((self._side(level, a), self._side(level, b)))

    def _are_alike(self, a: Member, b: Member) -> bool:
        """Whether these are two connectors of one class, whose variables agree in all but their slots."""
        fields, members = self._declared.fields, self._declared.members
        ours, theirs = fields.get(id(a)), fields.get(id(b))
        if ours is None or theirs is None or a is b or type(a) is not type(b):
            return False
        plain = len(ours) == len(members[id(a)]) == len(theirs) == len(members[id(b)])
        return plain and [field[:3] for field in ours] == [field[:3] for field in theirs]

    def _side(self, level: Block, connector: Connector) -> int:
        outer = self._outer_side.get(id(connector))
        if outer is None:
            raise ModelError(
                f"{path(level)} connects {path(connector)}, which is part of another connector. Connect that one."
            )
        return outer + 1 if connector._owner is level else outer

    def unwired_inputs(self) -> list[Symbol]:
        declared = self._declared
        unwired: list[Symbol] = []
        for symbol in declared.inputs:
            is_open = declared.slots_of[symbol.key][0] in declared.open_inputs
            if id(symbol) not in self._wires:
                if not is_open:
                    unwired.append(symbol)
            elif is_open:
                name, driver = declared.name_of(symbol), declared.name_of(self._wires[id(symbol)][0])
                raise ModelError(f"'{name}' is listed in inputs=, but {driver} drives it. Remove one of the two.")
        return unwired

    def lay_wires(self) -> None:
        model, slots_of = self._model, self._declared.slots_of
        for source, sink in self._wires.values():
            if sink.unit is not None:
                check_units(self._upstream_with_unit(source), sink)
            pairs = zip(slots_of[sink.key], slots_of[source.key], strict=True)
            if model.slots.roles[slots_of[source.key][0]] is Role.UNKNOWN:
                model.aliases.extend(pairs)
            else:
                origin = f"the wire from {self._declared.name_of(source)}"
                model.equations.extend([Equation(new_term((DIFFERENCE, pair)), origin) for pair in pairs])

    def _upstream_with_unit(self, source: Symbol) -> Symbol:
        """A port without a unit at a diagram's edge must not hide a mismatch across it."""
        seen = set()
        while source.unit is None and id(source) in self._wires and id(source) not in seen:
            seen.add(id(source))
            source = self._wires[id(source)][0]
        return source

    def join_nodes(self) -> None:
        """Potentials are equal at a node, and flows sum to zero. A connector that nothing joins carries no flow."""
        connectors = self._declared.connectors
        node_of = components(2 * len(connectors), self._joined)
        used_inside = {side for pair in self._joined for side in pair if side % 2}
        nodes: dict[int, list[int]] = {}
        for side, node in enumerate(node_of):
            if side % 2 == 0 or side in used_inside:
                nodes.setdefault(node, []).append(side)
        for sides in nodes.values():
            self._join([connectors[side // 2] for side in sides], [-1.0 if side % 2 else 1.0 for side in sides])

    def _join(self, connectors: list[Connector], signs: list[float]) -> None:
        model = self._model
        names = listed([self._names[id(connector)] for connector in connectors], most=4)
        origin = f"the connection of {names}" if len(connectors) > 1 else f"{names} is not connected"
        if len(connectors) == 1 and connectors[0].required:
            raise ModelError(f"{origin}, but its block relies on it. Connect it, or build the block without it.")
        for is_flow, columns in self._variables(connectors):
            for slots in zip(*columns, strict=True):
                if is_flow:
                    model.equations.append(new_equation((combination(signs, slots), origin, -1, ())))
                else:
                    model.aliases.extend(zip(repeat(slots[0]), slots[1:]))

    def _variables(self, connectors: Sequence[Member]) -> list[tuple[bool, list[Sequence[int]]]]:
        """Each variable of these connectors: whether it is a flow, and its slots in every one."""
        declared = self._declared
        by_label: dict[str, list[Field]] = {}
        for connector in connectors:
            for field in declared.fields[id(connector)]:
                by_label.setdefault(field[0], []).append(field)
        found = []
        for label, first in declared.members[id(connectors[0])].items():
            if isinstance(first, Connector):
                found += self._variables([declared.members[id(each)][label] for each in connectors])
            elif label in by_label and by_label[label][0][1].roles[0] is Role.UNKNOWN:
                _, layouts, units, slots = zip(*by_label[label], strict=True)
                if len(set(units)) > 1:
                    _check_units([declared.members[id(each)][label] for each in connectors])
                found.append((layouts[0].kind is Flow, list(slots)))
        return found


def _check_units(members: Sequence[Member]) -> None:
    first, *others = (member for member in members if isinstance(member, Symbol) and member.unit is not None)
    for other in others:
        check_units(first, other)
