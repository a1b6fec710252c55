"""Keep the small differences between positions that run away, such as the twist of a fast shaft.

A state's tolerance is relative to its size, so two angles that have run up to thousands lose their difference to it.
That difference therefore becomes a state of its own, without a name, and the equations read it in place of the
subtraction. The named states stay as they are, and until the run begins the equations still read those.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca

from ..ir.algebra import tangent
from ..ir.expressions import ADD, CONSTANT, DIV, LEAF, MUL, NEG, SUB, Form, Term
from ..ir.structure import Phase, Role, Update, inlined
from .graphs import components
from .sort import Sorted
from .workspace import Workspace

_PERIODIC = (ca.OP_SIN, ca.OP_COS)
_LONGEST_RATE = 12
_MOST_A_POSITION = 2
"""Where each position has more differences than this, as in a dense graph, they would cost more than the model."""


class _Kind(Enum):
    FIXED = auto()
    """Made of parameters."""
    SCALED = auto()
    """One position, scaled and shifted by parameters."""
    OTHER = auto()


class _Use(NamedTuple):
    """What a form does with the positions in its holes."""

    kind: _Kind
    hole: int
    """The one that it scales, if it is of that kind."""
    differences: list[tuple[int, int, int]]
    """The node, and the two holes that meet there."""
    anchored: list[int]
    """The holes whose own size matters."""


def keep_differences(source: Sorted) -> Sorted:
    if len(source.reduced.states) < 3:
        return source
    work = Workspace(source)
    search = _Search(work)
    found = search.run() if len(search.positions) > 1 else {}
    return _Rewriter(work, search).run(found) if found else source


class _Search:
    def __init__(self, work: Workspace) -> None:
        self.work, self.states = work, set(work.source.reduced.states)
        model = work.model
        open_inputs = {slot for name in model.inputs for slot in model.quantities[name].slots}
        self.fixed = model.defaults.keys() - open_inputs | model.bindings.keys()
        self.positions = {state for state in self.states if self._is_position(state)}
        self.position_of = {state: state for state in self.positions}
        """For each slot that is a scaled position."""

    def _is_position(self, state: int) -> bool:
        """Whether its rate follows in a few steps from one other state, or from time alone."""
        work = self.work
        pending, read = [work.slots.rate[state]], set()
        for slot in pending:
            if slot in work.assignments:
                pending += [arg for arg in work.assignments[slot].args if arg not in self.fixed]
            elif work.slots.roles[slot] is Role.UNKNOWN:
                read.add(slot)
            if len(pending) > _LONGEST_RATE or len(read) > 1 or state in read:
                return False
        return read <= self.states

    def run(self) -> dict[int, list[int]]:
        """For each slot, the nodes of its form that subtract two positions of which only differences matter."""
        work, position_of, fixed = self.work, self.position_of, self.fixed
        positions = self.positions
        anchored: set[int] = set()
        found: list[tuple[int, int, int, int]] = []
        felt = work.feeding_the_states()
        for slot, (form, args) in work.assignments.items():
            if fixed.issuperset(args):
                fixed.add(slot)
            if slot not in felt or position_of.keys().isdisjoint(args):
                continue
            kinds = [_Kind.SCALED if a in position_of else _Kind.FIXED if a in fixed else _Kind.OTHER for a in args]
            use = _use(form, tuple(kinds))
            if use.kind is _Kind.SCALED:
                position_of[slot] = position_of[args[use.hole]]
            found += [(slot, node, position_of[args[a]], position_of[args[b]]) for node, a, b in use.differences]
            # Whatever meets one of these later is anchored by that, as by any other variable.
            anchored.update([position_of.pop(args[hole]) for hole in use.anchored])
        if all(first in anchored for _, _, first, _ in found):
            return {}
        anchored.update(position_of[slot] for slot in self._read_elsewhere() if slot in position_of)
        anchored.update(positions - self.unmoved)
        pairs = sorted({(min(a, b), max(a, b)) for _, _, a, b in found})
        group = components(len(work.names), pairs)
        sizes, links = Counter(group[state] for state in positions), Counter(group[a] for a, _ in pairs)
        skipped = {group[state] for state in anchored} | {g for g in links if links[g] > _MOST_A_POSITION * sizes[g]}
        nodes: dict[int, list[int]] = {}
        for slot, node, first, second in found:
            if group[first] not in skipped and first != second:
                nodes.setdefault(slot, []).append(node)
        return nodes

    def _read_elsewhere(self) -> list[int]:
        """The rates themselves, and what implicit equations read."""
        slots = [self.work.slots.rate[state] for state in self.states]
        return slots + [slot for term, _ in self.work.source.residuals for slot in term.args]

    @cached_property
    def unmoved(self) -> set[int]:
        """The states that no event and no constraint moves, so that a difference of theirs stays true."""
        work, invariants = self.work, self.work.source.reduced.invariants
        targets = (target for handler in work.model.handlers for target, _ in handler.sets)
        return self.states.difference(targets, work.leaves(slot for each in invariants for slot in each.term.args))


@lru_cache(maxsize=4096)
def _use(form: Form, holes: tuple[_Kind, ...]) -> _Use:
    kinds: list[_Kind] = []
    hole_of: dict[int, int] = {}
    differences, anchored = [], []
    for node, (op, a, b) in enumerate(form.nodes):
        if op in (LEAF, CONSTANT):
            kinds.append(holes[a] if op == LEAF else _Kind.FIXED)
            hole_of[node] = a
            continue
        operands = [a, b] if b >= 0 else [a]
        scaled = [k for k in operands if kinds[k] is _Kind.SCALED]
        fixed = [k for k in operands if kinds[k] is _Kind.FIXED]
        linear = op in (ADD, SUB, MUL, NEG, ca.OP_TWICE) or (op == DIV and b in fixed)
        kinds.append(_Kind.FIXED if len(fixed) == len(operands) else _Kind.OTHER)
        if len(scaled) == 2 and op in (ADD, SUB):
            differences.append((node, hole_of[a], hole_of[b]))
        elif len(scaled) == 1 and linear and len(fixed) == len(operands) - 1:
            kinds[node], hole_of[node] = _Kind.SCALED, hole_of[scaled[0]]
        elif op not in _PERIODIC:
            anchored += [hole_of[k] for k in scaled]
    return _Use(kinds[-1], hole_of.get(len(kinds) - 1, -1), differences, list(dict.fromkeys(anchored)))


class _Rewriter:
    def __init__(self, work: Workspace, search: _Search) -> None:
        self.work, self.graph, self.search = work, work.graph, search
        self.formulas = dict(work.assignments)
        self.rates = {state: work.slots.rate[state] for state in work.source.reduced.states}
        self.running = self.graph.leaf(work.slots.add("(the run has begun)", Role.DISCRETE))
        self.updates = [Update(Phase.ENTRY, self.graph.nodes[self.running][1], self.graph.term(self.graph.one))]
        self.states: list[int] = []
        self._kept: dict[Term, int] = {}

    def run(self, found: dict[int, list[int]]) -> Sorted:
        work, graph, source = self.work, self.graph, self.work.source
        unblended = dict(source.unblended)
        for slot, differences in found.items():
            form, args = self.formulas[slot]
            unblended.setdefault(slot, self.formulas[slot])
            made: list[int] = []
            for node, (op, a, b) in enumerate(form.nodes):
                if op in (LEAF, CONSTANT):
                    made.append(graph.raw(op, args[a] if op == LEAF else a))
                else:
                    made.append(graph.raw(op, made[a], made[b] if b >= 0 else -1))
                if node in differences:
                    made[node] = graph.choose(self.running, self._state_for(made[node]), made[node])
            work.assignments[slot] = graph.term(made[-1])
        reduced = replace(source.reduced, states=[*source.reduced.states, *self.states])
        return work.finished({"updates": [*work.model.updates, *self.updates]}, reduced=reduced, unblended=unblended)

    def _state_for(self, difference: int, is_speed: bool = False) -> int:
        """Its value at the start plus a state that starts at zero, which spares an initial equation."""
        work, graph = self.work, self.graph
        term = inlined(self.formulas, graph.term(difference))
        if term not in self._kept:
            state, first = work.slots.add(""), work.slots.add("(the start of a difference)", Role.DISCRETE)
            value = graph.choose(self.running, graph.leaf(first), graph.add(term))
            self.updates.append(Update(Phase.ENTRY, first, graph.term(value)))
            self.states.append(state)
            self._kept[term] = graph.op(ADD, graph.leaf(first), graph.leaf(state))
            work.assignments[work.slots.rate_of(state)] = self._rate(term, is_speed)
        return self._kept[term]

    def _rate(self, term: Term, is_speed: bool) -> Term:
        """That of a difference of positions is one of speeds, which is kept too unless an event can move it."""
        graph, rate = self.graph, tangent(term, self.rates)
        speeds = inlined(self.formulas, rate)
        moving = [slot for slot in speeds.args if slot not in self.search.fixed]
        if is_speed or len(moving) < 2 or not self.search.unmoved.issuperset(moving):
            return rate
        node = graph.add(speeds)
        return graph.term(graph.choose(self.running, self._state_for(node, is_speed=True), node))
