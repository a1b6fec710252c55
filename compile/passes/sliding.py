"""Follow Filippov's solution where both sides of a comparison push toward it.

Filippov, "Differential equations with discontinuous righthand sides" (1988). While the run is at a surface, everything
that follows from its comparisons is a blend, below + w (above - below), with the weight w in [0, 1] that keeps the
guard still. Where the weight would have to leave that range, it stays at the end, and the run leaves to that side.

All of this becomes formulas, relations and updates, so the engines need to know nothing of it:

    away  --the guard crosses-->  at the surface  --the weight is at an end, and the guard clear of zero-->  away

At several surfaces at once the weights solve a linear complementarity problem, which the engines' search for consistent
sides does as it does for ideal diodes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca

from ...base.errors import listed
from ..ir.algebra import IDENTITY, partial
from ..ir.arrays import components
from ..ir.expressions import ADD, CONSTANT, DIV, LEAF, MUL, NEG, SUB, Term
from ..ir.formulas import Formulas
from ..ir.printing import equality_text
from ..ir.structure import TIME, Assertion, Handler, Phase, Relation, Role, Transport, Update, inlined, needed
from .linear import Row, solve_linear
from .sort import Sorted
from .surfaces import Surface, find_surfaces
from .workspace import Workspace, substituted

_NO_PUSH = 1e-150
"""Stands for the push of a surface that does not attract, so that the weight it would need is far out of range."""
_REGULARISATION = 1e-10
"""Surfaces may repeat each other, as x1 = x2, x2 = x3 and x1 = x3 do. This draws each weight that much toward 1/2."""
_TO_REACH_AN_END = 1e-5
_TO_LEAVE_AN_END = 1e-13
"""The rounding in such weights is that of a float over `_REGULARISATION`. These margins keep it from making events."""
BAND = 1e-7
"""sign(d) sqrt|d| has no jump to hold the run at zero, where the solver's own error would keep it crossing. So at its
surface |d| counts as at least this part of its size. The run rests where the true solution is that close to zero."""
_OF_A_SHARE = 1e-3


@dataclass
class _Mode:
    """A surface, and the discrete slots that say what the run does there. All are nodes."""

    surface: Surface
    text: str
    at: int
    up: int
    """The weight is held at 1."""
    down: int
    above: dict[int, int] = field(default_factory=dict)
    """For each slot in the surface's reach, the slot of its value above the surface."""
    weight: int = -1


def _slot_for(work: Workspace, transport: Transport) -> int:
    slot = work.slots.add(f"the argument of {work.names[transport.output]}")
    work.assignments[slot] = transport.source
    return slot


def add_sliding(source: Sorted) -> Sorted:
    work = Workspace(source)
    # The argument of a delay is blended like any variable, so it needs a slot.
    transports = [
        transport._replace(source=Term(IDENTITY, (_slot_for(work, transport),))) for transport in work.model.transports
    ]
    work.model = replace(work.model, transports=transports)
    surfaces = find_surfaces(work)
    return _Sliding(work, surfaces).run() if surfaces else source


def size_of(work: Workspace, term: Term) -> int:
    """A term's magnitude. That of a difference of large states counts as at least a little of theirs, for rounding."""
    graph = work.graph
    form, args = plain = inlined(work.assignments, term)
    size = graph.op(ca.OP_FABS, graph.add(plain))
    for hole, arg in enumerate(args):
        if work.slots.roles[arg] is Role.UNKNOWN:
            share = graph.op(MUL, graph.add(partial(form, hole).on(args)), graph.leaf(arg))
            size = graph.op(ca.OP_FMAX, size, graph.op(MUL, graph.constant(_OF_A_SHARE), graph.op(ca.OP_FABS, share)))
    return size


class _Sliding:
    def __init__(self, work: Workspace, surfaces: Sequence[Surface]) -> None:
        self.work, self.graph = work, work.graph
        self.original = {relation.side: relation for relation in work.model.relations}
        self.formulas = work.assignments.as_dict()
        self.still = {slot for surface in surfaces for slot in surface.reach if slot not in work.moving}
        self.relations: list[Relation] = []
        self.updates: list[Update] = []
        self.handlers: list[Handler] = []
        self.modes = [self._mode(surface) for surface in surfaces]
        self.modes_of: dict[int, list[int]] = {}
        """For each slot, the numbers of the surfaces that it follows from."""
        for number, surface in enumerate(surfaces):
            for slot in (*surface.members, *surface.reach):
                self.modes_of.setdefault(slot, []).append(number)

    def _discrete(self, name: str) -> int:
        return self.graph.leaf(self.work.slots.add(name, Role.DISCRETE))

    def _slot(self, leaf: int) -> int:
        return int(self.graph.nodes[leaf][1])

    def _mode(self, surface: Surface) -> _Mode:
        text = equality_text(surface.guard, self.work.names)
        at, up, down = (self._discrete(f"({word} {text})") for word in ("at", "rising from", "falling from"))
        return _Mode(surface, text, at, up, down)

    def _free(self, mode: _Mode) -> int:
        """Whether the run slides."""
        graph = self.graph
        return graph.all_of(mode.at, graph.op(ca.OP_NOT, graph.any_of(mode.up, mode.down)))

    def run(self) -> Sorted:
        work = self.work
        checks = list(self._checks())
        written = dict(self.formulas)
        for mode in self.modes:
            self._widen_roots(mode)
        below = self._copies(list(self.modes_of), {}, [(mode, -1) for mode in self.modes])
        for mode in self.modes:
            mode.above = self._copies([*mode.surface.members, *mode.surface.reach], below, [(mode, 1)])
        for group in self._groups():
            self._weigh(group, below)
        for mode in self.modes:
            self._enter_and_leave(mode)
        changes = self._events_without_blends()
        unblended = {side: self.original[side].guard for mode in self.modes for side in mode.surface.members}
        for slot in self.modes_of.keys() & self.formulas.keys():
            unblended[slot] = written[slot]
            work.assignments[slot] = self._blend(slot, below[slot])
        order = needed(work.assignments, work.assignments)
        work.assignments = Formulas.of({slot: work.assignments[slot] for slot in order if slot in work.assignments})
        changes["relations"] += self.relations
        changes["updates"] += self.updates
        changes["handlers"] += self.handlers
        changes["run_assertions"] += checks
        return work.finished(changes, unblended=unblended | work.source.unblended)

    def _widen_roots(self, mode: _Mode) -> None:
        graph, op = self.graph, self.graph.op
        for slot, inner in mode.surface.roots:
            size = size_of(self.work, inner)
            largest = self._discrete(f"(the size of {mode.text})")
            self._update(Phase.ENTRY, largest, op(ca.OP_FMAX, largest, size))
            least = op(ca.OP_IF_ELSE_ZERO, mode.at, op(MUL, graph.constant(BAND), largest))
            magnitude = graph.raw(ca.OP_FABS, graph.add(inner))
            widened = graph.replaced(graph.add(self.formulas[slot]), {magnitude: op(ca.OP_FMAX, magnitude, least)})
            self.formulas[slot] = graph.term(widened)

    def _copies(self, slots: list[int], outside: dict[int, int], ends: list[tuple[_Mode, int]]) -> dict[int, int]:
        """The slots above (1) or below (-1) some surfaces that the run is at. Elsewhere they are unchanged."""
        work, graph = self.work, self.graph
        new = {}
        for mode, end in ends:
            for side, sign in mode.surface.members.items():
                value = graph.choose(mode.at, graph.constant(sign == end), graph.leaf(side))
                new[side] = work.put(work.names[side], value)
        rest = [slot for slot in slots if slot not in new]
        for slot in rest:
            new[slot] = work.slots.add(work.names[slot], Role.DISCRETE if slot in self.original else Role.UNKNOWN)
        for slot in rest:
            relation = self.original.get(slot)
            term = self.formulas[slot] if relation is None else relation.guard
            term = substituted(term, {arg: new.get(arg, outside.get(arg, arg)) for arg in term.args})
            if relation is None:
                work.assignments[new[slot]] = term
            else:
                self.relations.append(relation._replace(side=new[slot], guard=term, logged=False))
        return new

    def _blend(self, slot: int, below: int) -> Term:
        graph = self.graph
        total = graph.leaf(below)
        for mode in (self.modes[number] for number in self.modes_of[slot]):
            jump = graph.op(SUB, graph.leaf(mode.above[slot]), graph.leaf(below))
            total = graph.op(ADD, total, graph.op(ca.OP_IF_ELSE_ZERO, mode.at, graph.op(MUL, mode.weight, jump)))
        return graph.term(total)

    def _groups(self) -> list[list[int]]:
        """The surfaces whose weights bear on each other's guards."""
        links = [(j, k) for j, mode in enumerate(self.modes) for k in self.modes_of[mode.surface.rate]]
        groups: dict[int, list[int]] = {}
        for number, label in enumerate(components(len(self.modes), links).tolist()):
            groups.setdefault(label, []).append(number)
        return list(groups.values())

    def _weigh(self, group: list[int], below: dict[int, int]) -> None:
        """The weight of a surface that the run slides on keeps its guard still, and any other is 0 or 1."""
        work, graph, op, leaf = self.work, self.graph, self.graph.op, self.graph.leaf
        modes, column = [self.modes[number] for number in group], {number: k for k, number in enumerate(group)}
        coupled = len(group) > 1
        balances = [self._balance(number, column, below, _REGULARISATION if coupled else 0.0) for number in group]
        rows: list[Row] = []
        right = []
        for k, (mode, (row, push)) in enumerate(zip(modes, balances, strict=True)):
            free = leaf(work.put(f"(sliding on {mode.text})", self._free(mode)))
            masked = {j: op(ca.OP_IF_ELSE_ZERO, free, entry) for j, entry in row.items()} | {k: row[k]}
            rows.append({j: work.put(mode.text, entry) for j, entry in masked.items()})
            right.append(work.put(mode.text, graph.choose(free, push, op(MUL, row[k], graph.all_of(mode.at, mode.up)))))
        for mode, slot in zip(modes, solve_linear(work, rows, right, "the weight of a sliding mode"), strict=True):
            held = graph.all_of(mode.at, mode.up)
            mode.weight = leaf(work.put(f"the weight at {mode.text}", graph.choose(self._free(mode), leaf(slot), held)))
        for mode, (row, push) in zip(modes, balances, strict=True):
            for j, entry in row.items():
                push = op(SUB, push, op(MUL, entry, modes[j].weight))
            # At an end, what the guard's rate has left over says how far beyond it the weight would have to be.
            wanted = leaf(work.put(mode.text, op(ADD, mode.weight, push)))
            self._limit(mode, mode.up, op(SUB, wanted, graph.one), coupled)
            self._limit(mode, mode.down, op(NEG, wanted), coupled)

    def _balance(self, number: int, column: dict[int, int], below: dict[int, int], pull: float) -> tuple[Row, int]:
        """row · weights = push says that this guard is still. It is scaled so that the surface's own entry is 1."""
        work, graph, op, leaf = self.work, self.graph, self.graph.op, self.graph.leaf
        mode = self.modes[number]
        rate = mode.surface.rate

        def drop(other: _Mode) -> int:
            return op(SUB, leaf(below[rate]), leaf(other.above[rate]))

        own = leaf(work.put(mode.text, op(ca.OP_FMAX, drop(mode), graph.constant(_NO_PUSH))))
        row = {column[number]: graph.constant(1 + pull)}
        for k in self.modes_of[rate]:
            if k != number:
                entry = op(
                    ca.OP_IF_ELSE_ZERO, graph.all_of(mode.at, self.modes[k].at), op(DIV, drop(self.modes[k]), own)
                )
                row[column[k]] = leaf(work.put(mode.text, entry))
        push = op(ca.OP_IF_ELSE_ZERO, mode.at, op(ADD, op(DIV, leaf(below[rate]), own), graph.constant(pull / 2)))
        return row, leaf(work.put(mode.text, push))

    def _limit(self, mode: _Mode, side: int, excess: int, with_margins: bool) -> None:
        graph = self.graph
        if with_margins:
            margin = graph.choose(side, graph.constant(-_TO_LEAVE_AN_END), graph.constant(_TO_REACH_AN_END))
            excess = graph.op(SUB, excess, margin)
        self._relate(side, graph.choose(mode.at, excess, graph.constant(-1)), mode)

    def _relate(self, side: int, guard: int, mode: _Mode) -> None:
        self.relations.append(Relation(self._slot(side), self.graph.term(guard), True, mode.text, logged=False))

    def _heading(self, mode: _Mode) -> int:
        """1 if the run is leaving upward, -1 if downward, and else 0."""
        return self.graph.op(SUB, mode.up, mode.down)

    def _enter_and_leave(self, mode: _Mode) -> None:
        graph, op, surface = self.graph, self.graph.op, mode.surface
        clear = self._discrete(f"(clear of {mode.text})")
        self._relate(clear, op(MUL, self._heading(mode), graph.add(surface.guard)), mode)

        position = graph.total((sign, graph.leaf(side)) for side, sign in surface.members.items())
        earlier = self._discrete(f"(the side of {mode.text})")
        self._update(Phase.ENTRY, earlier, position)
        self._update(Phase.ROUND, earlier, position)
        stays = graph.choose(mode.at, op(ca.OP_NOT, clear), op(ca.OP_NE, position, earlier))
        self._update(Phase.ROUND, mode.at, graph.all_of(stays, self._has_not_jumped(mode)))

        free = self._free(mode)
        self.handlers.append(Handler(f"sliding on {mode.text}", graph.term(free), (), None, False))
        self.handlers.append(Handler(f"leaving {mode.text}", graph.term(op(ca.OP_NOT, free)), (), None, False))

    def _update(self, phase: Phase, target: int, value: int) -> None:
        self.updates.append(Update(phase, self._slot(target), self.graph.term(value)))

    def _has_not_jumped(self, mode: _Mode) -> int:
        """A step or a `Set` can carry the guard across zero, or away from it, without passing through it.

        The guard is near zero, where no tolerance has a scale. So one term computes it twice in the same way, from the
        present values and from those on entering the instant, and the two are equal to the last bit or not at all.
        """
        work, graph, guard = self.work, self.graph, mode.surface.guard
        form, args = inlined(self.formulas, guard)
        before = []
        for slot in args:
            before.append(graph.leaf(slot))
            if slot != TIME and work.slots.roles[slot] is not Role.PARAMETER:
                before[-1] = self._discrete(f"pre({work.names[slot]})")
                self._update(Phase.ENTRY, before[-1], graph.leaf(slot))
        return graph.op(ca.OP_EQ, graph.add(Term(form, args)), graph.splice(form, before))

    def _events_without_blends(self) -> dict[str, Any]:
        """Events read what was piecewise constant as it is with the guard at exactly zero, so that it stays so."""
        work, graph, model = self.work, self.graph, self.work.model
        plain: dict[int, int] = {}
        for slot, term in self.formulas.items():
            if slot in self.still:
                plain[slot] = work.define(work.names[slot], substituted(term, plain))
        relations = [relation._replace(guard=substituted(relation.guard, plain)) for relation in model.relations]
        member_of = {side: (mode, sign) for mode in self.modes for side, sign in mode.surface.members.items()}
        for k, relation in enumerate(relations):
            if relation.side in member_of:
                mode, sign = member_of[relation.side]
                heading = graph.total([(sign, self._heading(mode))])
                masked = graph.choose(mode.at, heading, graph.add(relation.guard))
                relations[k] = relation._replace(guard=graph.term(masked))
        return {
            "relations": relations,
            "handlers": [h._replace(condition=substituted(h.condition, plain)) for h in model.handlers],
            "updates": [u._replace(value=substituted(u.value, plain)) for u in model.updates],
            "memories": [m._replace(of=substituted(m.of, plain)) for m in model.memories],
            "run_assertions": [a._replace(condition=substituted(a.condition, plain)) for a in model.run_assertions],
        }

    def _checks(self) -> Iterator[Assertion]:
        """Blends add up only if no term joins two surfaces in a product or a function."""
        graph = self.graph
        groups: dict[frozenset[int], None] = {}
        for slot, numbers in self.modes_of.items():
            if len(numbers) > 1 and slot in self.original:
                groups[frozenset(numbers)] = None
            elif len(numbers) > 1:
                groups.update(dict.fromkeys(self._entangled(self.formulas[slot])))
        for group in groups:
            modes = [self.modes[number] for number in sorted(group)]
            sliding = graph.total((1.0, self._free(mode)) for mode in modes)
            message = (
                f"The run would slide on several of {listed(mode.text for mode in modes)} at once, but their "
                "comparisons meet in a product or a function, where the motion is not defined by each surface alone. "
                "Let them enter as a sum, or replace one jump by a steep smooth function such as tanh"
            )
            yield Assertion(graph.term(graph.op(ca.OP_LE, sliding, graph.one)), message, fatal=True)

    def _entangled(self, term: Term) -> Iterator[frozenset[int]]:
        sets: list[frozenset[int]] = []
        for op, a, b in term.form.nodes:
            if op in (LEAF, CONSTANT):
                sets.append(frozenset(self.modes_of.get(term.args[a], ()) if op == LEAF else ()))
                continue
            first, second = sets[a], sets[b] if b >= 0 else frozenset()
            sets.append(first | second)
            scaled = (op in (MUL, DIV) and not second) or (op in (MUL, ca.OP_IF_ELSE_ZERO) and not first)
            if len(sets[-1]) > 1 and not scaled and op not in (ADD, SUB, NEG, ca.OP_TWICE):
                yield sets[-1]
