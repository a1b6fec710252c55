"""Join connectors into nodes, at which potentials are equal and flows sum to zero."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from ...base.errors import ModelError, listed
from ...blocks.language.block import Connector, Part
from ...blocks.language.symbols import Discrete, Flow, Parameter, Symbol
from ...blocks.language.wiring import check_units
from ..ir.algebra import combination
from ..ir.arrays import Classes, Ints, Lists, Mask, components, ints
from ..ir.equations import Equations
from ..ir.lazy import Lazy, Picked
from ..ir.structure import Role
from ..ir.terms import Terms
from .declarations import Declarations
from .layouts import Layout

_MOST_NAMED = 4

_Kind: TypeAlias = tuple[type, tuple[tuple[str, Layout, int], ...]]
"""A connector's class. Then for it and each one within it: what its labels begin with, its layout, and its offset."""


class _NodeNames(Lazy[str]):
    """What messages call the equations of each node."""

    def __init__(self, names: list[str], members: Lists) -> None:
        self._names, self._members = names, members

    def __len__(self) -> int:
        return len(self._members)

    def item(self, index: int) -> str:
        names = [self._names[number] for number in self._members[index]]
        return f"the connection of {listed(names, _MOST_NAMED)}" if len(names) > 1 else f"{names[0]} is not connected"


class Connectors:
    """Those that are not inside another.

    As in Modelica, a connector has two sides: the one that its surroundings connect to, and the one that its own block
    connects inner parts to. Flow counts into the block on the first and out of it on the second. Connector k has the
    sides 2 k and 2 k + 1.
    """

    def __init__(self, declared: Declarations) -> None:
        self._declared = declared
        self.number_of = {id(connector): k for k, connector in enumerate(declared.connectors)}
        kinds: dict[_Kind, int] = {}
        self.kind_of = [kinds.setdefault(self._kind(connector), len(kinds)) for connector in declared.connectors]
        """Connectors of one kind have one class, and variables that agree in all but their slots."""
        self._kinds = list(kinds)

    def _kind(self, connector: Connector) -> _Kind:
        declared = self._declared
        (layout, first), members = declared.placed[id(connector)], declared.members[id(connector)]
        layouts = [("", layout, 0)]
        if len(members) > len(layout.symbols):
            for label, member in members.items():
                if isinstance(member, Connector):
                    shift = declared.placed[id(member)][1] - first
                    layouts += [(f"{label}.{text}", inner, shift + at) for text, inner, at in self._kind(member)[1]]
        return type(connector), tuple(layouts)

    def _symbols(self, part: Part, prefix: str = "") -> Iterator[tuple[str, Symbol]]:
        for label, member in self._declared.members[id(part)].items():
            if isinstance(member, Symbol):
                yield prefix + label, member
            elif isinstance(member, Connector):
                yield from self._symbols(member, f"{prefix}{label}.")

    def join(self, pairs: Sequence[int]) -> None:
        """Add the equations and aliases for pairs of sides. A connector that nothing joins carries no flow."""
        declared, count = self._declared, len(self.kind_of)
        if not count:
            return
        is_used = np.arange(2 * count) % 2 == 0
        is_used[list(pairs)] = True
        sides = np.flatnonzero(is_used)
        nodes = Classes.of(components(2 * count, pairs)[sides]).members()
        sides = sides[nodes.entries]
        members = nodes.holding(sides // 2)
        names = _NodeNames([declared.names[id(connector)] for connector in declared.connectors], members)
        self._check(members, names)

        scalars, offsets, is_flow = self._scalars()
        kinds = ints(self.kind_of)[members.entries]
        firsts = ints(declared.placed[id(connector)][1] for connector in declared.connectors)[members.entries]
        each = scalars.take(kinds)
        slots = each.spread(firsts) + offsets.take(kinds).entries
        node_of = each.spread(nodes.owners())
        meeting = Classes.of(node_of * len(is_flow) + each.entries).members()
        leaders = meeting.entries[meeting.starts[:-1]]

        potentials = meeting.take(np.flatnonzero(~is_flow[each.entries[leaders]]))
        equal = np.column_stack([potentials.spread(potentials.entries[potentials.starts[:-1]]), potentials.entries])
        declared.aliases.append(slots[equal[equal[:, 0] != equal[:, 1]]])
        summed = np.flatnonzero(is_flow[each.entries[leaders]])
        flows = meeting.take(summed)
        sums = _sums(flows.holding(slots[flows.entries]), each.spread(sides % 2)[flows.entries])
        declared.equations.append(Equations.written(sums, Picked(names, node_of[leaders[summed]])))

    def _scalars(self) -> tuple[Lists, Lists, Mask]:
        """For each kind: a number for each of its unknowns, by name, and their offsets. Then which are flows."""
        number_of: dict[tuple[str, bool], int] = {}
        numbers, offsets = [], []
        for _, layouts in self._kinds:
            own = [
                ((prefix + layout.names[slot], quantity.kind == Flow.__name__), offset + slot)
                for prefix, layout, offset in layouts
                for quantity in layout.quantities.values()
                for slot in quantity.slots
                if layout.roles[slot] is Role.UNKNOWN
            ]
            numbers.append([number_of.setdefault(key, len(number_of)) for key, _ in own])
            offsets.append([offset for _, offset in own])
        return Lists.of(numbers), Lists.of(offsets), np.array([is_flow for _, is_flow in number_of], dtype=bool)

    def _check(self, members: Lists, names: _NodeNames) -> None:
        connectors, kinds = self._declared.connectors, ints(self.kind_of)[members.entries]
        for node in np.flatnonzero(members.counts == 1).tolist():
            if connectors[members[node][0]].required:
                raise ModelError(
                    f"{names[node]}, but its block relies on it. Connect it, or build the block without it."
                )
        for node in np.flatnonzero(members.sums(kinds != members.spread(kinds[members.starts[:-1]]))).tolist():
            one_of_each = {self.kind_of[number]: connectors[number] for number in members[node]}
            _check_alike([dict(self._symbols(connector)) for connector in one_of_each.values()], names[node])


def _check_alike(connectors: list[dict[str, Symbol]], node: str) -> None:
    """Two ports that have units may be joined through one that has none."""
    for label in dict.fromkeys(label for symbols in connectors for label in symbols):
        found = [symbols[label] for symbols in connectors if label in symbols]
        if len(found) < len(connectors) or len({(symbol.numel(), isinstance(symbol, Flow)) for symbol in found}) > 1:
            raise ModelError(f"In {node}, the connectors differ in '{label}'. Join them through a block instead.")
        with_unit = [symbol for symbol in found if symbol.unit is not None]
        for other in with_unit[1:]:
            if not isinstance(other, Parameter | Discrete):
                check_units(with_unit[0], other)


def _sums(flows: Lists, is_inner: Ints) -> Terms:
    first_rows, pattern_of = flows.holding(is_inner).classes(flows.counts)
    signs = flows.holding(1 - 2 * is_inner).take(first_rows)
    return Terms.of([combination(each) for each in signs]).take(pattern_of).on(flows)
