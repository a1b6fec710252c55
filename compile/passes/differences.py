"""Keep the small differences between positions that run away, such as the twist of a fast shaft.

A state's tolerance is relative to its size, so two angles that have run up to thousands lose their difference to it.
That difference therefore becomes a state of its own, without a name, and the equations read it in place of the
subtraction. The named states stay as they are, and until the run begins the equations still read those.
"""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..ir.algebra import tangent
from ..ir.arrays import Classes, Ints, Lists, Marked, Mask, components, ints, mask_of, roots
from ..ir.expressions import ADD, CONSTANT, DIV, LEAF, MUL, NEG, SUB, Form, Term
from ..ir.structure import Phase, Role, Update, inlined
from ..ir.terms import Terms
from .sort import Sorted
from .workspace import Workspace

_PERIODIC = (ca.OP_SIN, ca.OP_COS)
_LONGEST_RATE = 12
_MOST_A_POSITION = 2
"""Where each position has more differences than this, as in a dense graph, they would cost more than the model."""


class _Kind(IntEnum):
    FIXED = auto()
    """Made of parameters."""
    SCALED = auto()
    """One position, scaled and shifted by parameters."""
    OTHER = auto()


_KINDS = {int(kind): kind for kind in _Kind}


class _Use(NamedTuple):
    """What a form does with the positions in its holes."""

    kind: _Kind
    differences: list[tuple[int, int, int]]
    """The node, and the two holes that meet there."""
    anchored: list[int]
    """The holes whose own size matters."""


def keep_differences(source: Sorted) -> Sorted:
    if len(source.reduced.states) < 3:
        return source
    work = Workspace(source)
    search = _Search(work)
    found = search.run() if np.count_nonzero(search.is_position) > 1 else {}
    return _Rewriter(work, search).run(found) if found else source


class _Search:
    def __init__(self, work: Workspace) -> None:
        self.work, self.table, self.size = work, work.assignments.table, len(work.slots)
        self.states = ints(work.source.reduced.states)
        self.rates = work.slots.rates()[self.states]
        self.is_parameter = work.slots.having(Role.PARAMETER)
        self.is_parameter[work.model.open_inputs()] = False
        self.is_position = mask_of(self.states[self._are_positions()], self.size)

    def _are_positions(self) -> Mask:
        """For each state, whether its rate follows in a few steps from one other state, or from time alone."""
        table, count = self.table, len(self.states)
        is_unknown, is_state = self.work.slots.having(Role.UNKNOWN), mask_of(self.states, self.size)
        steps, least, most = np.ones(count, dtype=np.intp), np.full(count, self.size), np.full(count, -1)
        owners, slots = np.arange(count), self.rates
        while len(slots):
            rows = table.rows_of(slots)
            read = (rows < 0) & is_unknown[slots]
            np.minimum.at(least, owners[read], slots[read])
            np.maximum.at(most, owners[read], slots[read])
            args = table.terms.args.take(rows[rows >= 0])
            varies = ~self.is_parameter[args.entries]
            owners, slots = args.spread(owners[rows >= 0])[varies], args.entries[varies]
            steps += np.bincount(owners, minlength=count)
            is_hopeful = ((steps <= _LONGEST_RATE) & (most <= least))[owners]
            owners, slots = owners[is_hopeful], slots[is_hopeful]
        reads_another = (least == most) & is_state[most] & (most != self.states)
        are_positions: Mask = (steps <= _LONGEST_RATE) & ((most < 0) | reads_another)
        return are_positions

    @cached_property
    def fixed(self) -> Marked:
        """The slots that are made of parameters."""
        return Marked(~self.table.following(self.table.leaves(self.size) & ~self.is_parameter))

    def _uses(self, terms: Terms, scaled: Mask) -> tuple[list[_Use], Ints]:
        """The distinct uses, and the number of each term's."""
        kinds = np.full(self.size, _Kind.OTHER, dtype=np.uint8)
        kinds[self.fixed.mask], kinds[scaled] = _Kind.FIXED, _Kind.SCALED
        patterns, pattern_of = terms.patterns(kinds[terms.args.entries])
        return [_use(form, tuple([_KINDS[hole] for hole in holes])) for form, holes in patterns], pattern_of

    def _sources(self, felt: Mask) -> Ints:
        """For each slot, the one that it is a scaled and shifted copy of, or itself."""
        table, varies = self.table, ~self.fixed.mask
        rows = np.flatnonzero(felt & (table.terms.count_of(varies) == 1))
        terms = table.terms.take(rows)
        uses, use_of = self._uses(terms, varies)
        scales = np.array([use.kind is _Kind.SCALED for use in uses], dtype=bool)[use_of]
        parent = np.arange(self.size)
        parent[table.slots[rows[scales]]] = terms.args.entries[varies[terms.args.entries]][scales]
        return roots(parent)

    def run(self) -> dict[int, list[int]]:
        """For each slot, the nodes of its form that subtract two positions of which only differences matter."""
        work, table = self.work, self.table
        felt = work.feeding_the_states().mask[table.slots]
        source = self._sources(felt)
        scaled = self.is_position[source]
        rows = np.flatnonzero(felt & (table.terms.count_of(scaled) > 0))
        terms = table.terms.take(rows)
        uses, use_of = self._uses(terms, scaled)

        def in_holes(holes: Lists) -> Ints:
            return ints(source[terms.args.entries[holes.spread(terms.args.starts[:-1]) + holes.entries]])

        nodes = Lists.of([[node for node, _, _ in use.differences] for use in uses]).take(use_of)
        if not len(nodes.entries):
            return {}
        meeting = Lists.of([[hole for _, *holes in use.differences for hole in holes] for use in uses]).take(use_of)
        pairs = in_holes(meeting).reshape(-1, 2)
        anchored = ~self.unmoved.mask
        anchored[in_holes(Lists.of([use.anchored for use in uses]).take(use_of))] = True
        anchored[source[self._read_elsewhere()]] = True
        if anchored[pairs].any(axis=1).all():
            return {}
        kept = self._are_free(pairs, anchored) & (pairs[:, 0] != pairs[:, 1])
        found: dict[int, list[int]] = {}
        for slot, node in zip(
            nodes.spread(table.slots[rows])[kept].tolist(), nodes.entries[kept].tolist(), strict=True
        ):
            found.setdefault(slot, []).append(node)
        return found

    def _are_free(self, pairs: Ints, anchored: Mask) -> Mask:
        """For each pair of positions, whether none of those that pairs join it to is anchored, and they are few."""
        group = components(self.size, pairs)
        links = pairs[Classes.of(pairs.min(axis=1) * self.size + pairs.max(axis=1)).first_rows, 0]
        sizes = np.bincount(group[self.is_position], minlength=self.size)
        skipped = np.bincount(group[links], minlength=self.size) > _MOST_A_POSITION * sizes
        skipped[group[anchored & self.is_position]] = True
        return ~skipped[group[pairs[:, 0]]]

    def _read_elsewhere(self) -> Ints:
        """The rates themselves, and what implicit equations read."""
        return np.concatenate([self.rates, ints(slot for term, _ in self.work.source.residuals for slot in term.args)])

    @cached_property
    def unmoved(self) -> Marked:
        """The states that no event and no constraint moves, so that a difference of theirs stays true."""
        work, invariants = self.work, self.work.source.reduced.invariants
        moved = self.table.behind((slot for each in invariants for slot in each.term.args), self.size)
        moved[[target for handler in work.model.handlers for target, _ in handler.sets]] = True
        return Marked(mask_of(self.states, self.size) & ~moved)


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
        first, second = kinds[a], kinds[b] if b >= 0 else _Kind.FIXED
        kinds.append(_Kind.FIXED if first is second is _Kind.FIXED else _Kind.OTHER)
        if _Kind.SCALED not in (first, second):
            continue
        scaled = [k for k, kind in ((a, first), (b, second)) if kind is _Kind.SCALED]
        linear = op in (ADD, SUB, MUL, NEG, ca.OP_TWICE) or (op == DIV and second is _Kind.FIXED)
        if len(scaled) == 2 and op in (ADD, SUB):
            differences.append((node, hole_of[a], hole_of[b]))
        elif linear and _Kind.FIXED in (first, second):
            kinds[node], hole_of[node] = _Kind.SCALED, hole_of[scaled[0]]
        elif op not in _PERIODIC:
            anchored += [hole_of[k] for k in scaled]
    return _Use(kinds[-1], differences, list(dict.fromkeys(anchored)))


class _Rewriter:
    def __init__(self, work: Workspace, search: _Search) -> None:
        self.work, self.graph, self.search = work, work.graph, search
        self.formulas = work.assignments.copy()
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
        if is_speed or len(moving) < 2 or not all(slot in self.search.unmoved for slot in moving):
            return rate
        node = graph.add(speeds)
        return graph.term(graph.choose(self.running, self._state_for(node, is_speed=True), node))
