"""Turn a block's tape into terms, with every discontinuity replaced by a discrete slot that events keep up to date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from ..ir.expressions import ADD, CALL, CONSTANT, DIV, LEAF, MUL, NEG, PAIR, ROOTS, SUB, Graph, Tape, Term
from ..ir.structure import Relation
from .capture import Layout

_MOST_ROWS_TOGETHER = 32


@dataclass(frozen=True)
class Template:
    """What equal blocks have in common. Its arguments index an instance's symbols, constants and then `discretes`."""

    equations: list[Term]
    initial: list[Term]
    handlers: list[tuple[Term, list[tuple[int, Term]]]]
    assertions: list[Term]
    discretes: list[Relation | tuple[int, Term, Term]]
    """A relation, or a counter: its slot, what it is the floor of, and its value after an event."""
    together: bool
    """False for a long vector equation whose rows share little, in which repeated rows are worth finding."""


class _Freezer:
    """Rewrites expressions so that they are smooth between events."""

    def __init__(self, graph: Graph, moving: set[int], first_slot: int) -> None:
        self.graph, self.moving, self.first_slot = graph, moving, first_slot
        self.discretes: dict[tuple[int, int, int], Relation | tuple[int, Term, Term]] = {}
        self.frozen: dict[int, int] = {}
        self.compared: dict[int, tuple[int, int]] = {}
        """The smaller and the larger side of the comparison that each mode stands for."""
        self.rooted: set[int] = set()
        """The nodes that hold a root of something that moves."""

    def freeze(self, roots: Sequence[int]) -> list[int]:
        graph = self.graph
        for node in graph.below(roots):
            op, a, b = graph.nodes[node]
            if op in (LEAF, CONSTANT):
                self.frozen[node] = node
            elif node not in self.frozen:
                self.frozen[node] = self._op(op, self.frozen[a], self.frozen.get(b, -1))
        return [self.frozen[root] for root in roots]

    def _op(self, op: int, a: int, b: int = -1) -> int:
        graph, make = self.graph, self._op
        if a not in self.moving and b not in self.moving:
            return graph.raw(op, a, b)
        if op in (ca.OP_LT, ca.OP_LE):
            return self._relation(op, a, b)
        if op == ca.OP_FLOOR:
            return self._counter(a)
        if op == ca.OP_CEIL:
            return make(NEG, self._counter(make(NEG, a)))
        if op == ca.OP_SIGN:
            return make(SUB, make(ca.OP_LT, graph.zero, a), make(ca.OP_LT, a, graph.zero))
        if op == ca.OP_COPYSIGN:
            sign = make(SUB, graph.one, make(ca.OP_TWICE, make(ca.OP_LT, b, graph.zero)))
            return make(MUL, make(ca.OP_FABS, a), sign)
        if op == ca.OP_FMOD:
            # It rounds towards zero. A frozen sign in place of fabs keeps a ratio that is affine in time so.
            ratio = make(DIV, a, b)
            sign = make(SUB, graph.one, make(ca.OP_TWICE, make(ca.OP_LT, ratio, graph.zero)))
            return make(SUB, a, make(MUL, make(MUL, b, sign), make(ca.OP_FLOOR, make(MUL, sign, ratio))))
        if op == ca.OP_REMAINDER:
            return make(SUB, a, make(MUL, b, make(ca.OP_FLOOR, make(ADD, make(DIV, a, b), graph.constant(0.5)))))
        if op == ca.OP_IF_ELSE_ZERO and b in self.rooted:
            b = self._within_domain(a, b)
        node = graph.raw(op, a, b)
        self.moving.add(node)
        if op in ROOTS or a in self.rooted or b in self.rooted:
            self.rooted.add(node)
        return node

    def _within_domain(self, condition: int, branch: int) -> int:
        """In `if_else(x > 0, x**1.5, 0)` the integrator looks past the crossing, where the root must stay zero."""
        pending = [(condition, True)]
        for node, holds in pending:
            op, a, b = self.graph.nodes[node]
            if op == ca.OP_NOT:
                pending.append((a, not holds))
            elif op == (ca.OP_AND if holds else ca.OP_OR):
                pending += [(a, holds), (b, holds)]
            elif node in self.compared:
                branch = self._cut_roots(branch, *self.compared[node][:: 1 if holds else -1])
        return branch

    def _cut_roots(self, branch: int, low: int, high: int) -> int:
        """Each root whose operand vanishes where `low` meets `high` becomes zero beyond that."""
        graph = self.graph
        meeting = {high: low} if high in self.moving else {low: high}
        cut: dict[int, int] = {}
        for node in graph.below([branch]):
            op, a, b = graph.nodes[node]
            if op in (LEAF, CONSTANT):
                continue
            if node not in meeting and (a in meeting or b in meeting) and op not in (CALL, PAIR):
                meeting[node] = graph.op(op, *(meeting.get(k, k) for k in (int(a), b)))
            if op in ROOTS and meeting.get(a) == graph.zero:
                cut[node] = graph.raw(ca.OP_IF_ELSE_ZERO, graph.raw(ca.OP_LE, low, high), node)
            elif a in cut or b in cut:
                cut[node] = graph.raw(op, cut.get(a, a), cut.get(b, b))
        self.moving.update(cut.values())
        self.rooted.update(cut.values())
        return cut.get(branch, branch)

    def _relation(self, op: int, a: int, b: int) -> int:
        if (op, a, b) not in self.discretes:
            guard = self.graph.term(self.graph.raw(SUB, b, a))
            self.discretes[op, a, b] = Relation(self.first_slot + len(self.discretes), guard, op == ca.OP_LT)
        mode = self.graph.leaf(self.discretes[op, a, b][0])
        self.compared[mode] = (a, b)
        return mode

    def _counter(self, a: int) -> int:
        graph, key = self.graph, (ca.OP_FLOOR, a, -1)
        if key not in self.discretes:
            slot = self.first_slot + len(self.discretes)
            count, argument = graph.leaf(slot), graph.term(a)
            self.discretes[key] = (slot, argument, argument)
            above, below, exact = graph.raw(ADD, count, graph.one), graph.raw(SUB, count, graph.one), graph.raw(*key)
            # The relations decide whether to count; rounding in floor(a) at the crossing must not undo that.
            up = self._relation(ca.OP_LE, above, a), graph.raw(ca.OP_FMAX, above, exact)
            down = self._relation(ca.OP_LT, a, count), graph.raw(ca.OP_FMIN, below, exact)
            changes = [graph.raw(ca.OP_IF_ELSE_ZERO, mode, graph.raw(SUB, to, count)) for mode, to in (up, down)]
            self.discretes[key] = (slot, argument, graph.term(graph.raw(ADD, count, graph.raw(ADD, *changes))))
        return graph.leaf(self.discretes[key][0])


def make_template(tape: Tape, layout: Layout, symbols: Sequence[tuple[int, bool]], lifted: Sequence[int]) -> Template:
    """`symbols` has, for each that the tape loads, its argument number and whether it changes between events.

    The constants at the positions in `lifted` become further arguments.
    """
    graph = Graph()
    leaves = [graph.leaf(number) for number, _ in symbols]
    count = len(set(leaves))
    constants = [graph.constant(value) for value in tape.constants]
    for k, place in enumerate(lifted):
        constants[place] = graph.leaf(count + k)
    outputs = iter(graph.replay(tape, leaves, constants))
    moving = {leaf for leaf, (_, moves) in zip(leaves, symbols, strict=True) if moves}
    freezer = _Freezer(graph, moving, count + len(lifted))

    def pairs(size: int) -> list[tuple[int, int]]:
        lefts = [next(outputs) for _ in range(size)]
        return [(left, next(outputs)) for left in lefts]

    rows = freezer.freeze([graph.raw(SUB, *pair) for pair in pairs(layout.equations)])
    equations = [graph.term(row) for row in rows]
    initial = [graph.term(graph.raw(SUB, *pair)) for pair in pairs(layout.initial)]
    handlers = []
    for size in layout.sets:
        condition = graph.term(freezer.freeze([next(outputs)])[0])
        handlers.append((condition, [(graph.nodes[target][1], graph.term(value)) for target, value in pairs(size)]))
    apart = sum(node[0] not in (LEAF, CONSTANT) for term in equations for node in term.form.nodes)
    shared = sum(graph.nodes[node][0] not in (LEAF, CONSTANT) for node in graph.below(rows))
    together = len(rows) <= _MOST_ROWS_TOGETHER or apart > 2 * shared
    return Template(
        equations, initial, handlers, [graph.term(node) for node in outputs], list(freezer.discretes.values()), together
    )
