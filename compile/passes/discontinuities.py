"""Replace every discontinuity in a block's expressions by a discrete slot that events keep up to date."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import casadi as ca

from ..ir.expressions import ADD, CALL, CONSTANT, DIV, LEAF, MUL, NEG, PAIR, ROOTS, SUB
from ..ir.printing import equality_text
from ..ir.structure import Counter, Relation
from .template import Draft


class Freezer:
    """Rewrites expressions so that they are smooth between events.

    `replace_call` takes the nodes of a call's function and arguments, and may give a node to stand in its place.
    """

    def __init__(self, draft: Draft, replace_call: Callable[[int, int], int | None]) -> None:
        self.draft, self.graph, self.moving = draft, draft.graph, draft.moving
        self._replace_call = replace_call
        self._made: dict[tuple[int, int, int, bool], int] = {}
        self._frozen: dict[int, int] = {}
        self.compared: dict[int, tuple[int, int]] = {}
        """The smaller and the larger operand of the comparison that each side stands for."""
        self.rooted: set[int] = set()
        """The nodes that hold a root of something that moves."""

    def freeze(self, roots: Sequence[int]) -> list[int]:
        graph, frozen = self.graph, self._frozen
        for node in graph.below(roots):
            op, a, b = graph.nodes[node]
            if op in (LEAF, CONSTANT):
                frozen[node] = node
            elif node not in frozen:
                frozen[node] = self.op(op, frozen[a], frozen.get(b, -1))
        return [frozen[root] for root in roots]

    def op(self, op: int, a: int, b: int = -1) -> int:
        """An operation on nodes that are frozen already."""
        graph, make = self.graph, self.op
        if op == CALL and (replaced := self._replace_call(a, b)) is not None:
            return replaced
        if a not in self.moving and b not in self.moving:
            return graph.raw(op, a, b)
        if op in (ca.OP_LT, ca.OP_LE):
            return self.relation(op, a, b)
        if op == ca.OP_FLOOR:
            return self._counter(a)
        if op == ca.OP_CEIL:
            return make(NEG, self._counter(make(NEG, a)))
        if op == ca.OP_SIGN:
            return make(SUB, make(ca.OP_LT, graph.zero, a), make(ca.OP_LT, a, graph.zero))
        if op == DIV and (signed := self._as_sign(a, b)) is not None:
            return signed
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

    def _as_sign(self, numerator: int, denominator: int) -> int | None:
        """k x / |x| and |x| / x jump at zero as sign(x) does, but hold no comparison that would say so."""
        nodes = self.graph.nodes
        if nodes[numerator] == (ca.OP_FABS, denominator, -1):
            return self.op(ca.OP_SIGN, denominator)
        if nodes[denominator][0] != ca.OP_FABS or denominator not in self.moving:
            return None
        inner = nodes[denominator][1]
        if numerator == inner:
            return self.op(ca.OP_SIGN, inner)
        op, a, b = nodes[numerator]
        if op in (NEG, ca.OP_TWICE) and (signed := self._as_sign(a, denominator)) is not None:
            return self.op(op, signed)
        for factor, other in ((a, b), (b, a)):
            if op == MUL and (signed := self._as_sign(factor, denominator)) is not None:
                return self.op(MUL, signed, other)
        return None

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
                low, high = self.compared[node]
                branch = self._cut_roots(branch, low, high) if holds else self._cut_roots(branch, high, low)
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

    def relation(self, op: int, a: int, b: int, logged: bool = True) -> int:
        """The side of a < b or of a <= b."""
        graph, draft, key = self.graph, self.draft, (op, a, b, logged)
        if key not in self._made:
            guard, strict = graph.term(graph.raw(SUB, b, a)), op == ca.OP_LT
            text = equality_text(guard, draft.names, ">" if strict else ">=")
            side = self._made[key] = draft.hidden(f"({text})")
            draft.template.relations.append(Relation(draft.slot(side), guard, strict, text, logged))
            self.compared[side] = (a, b)
        return self._made[key]

    def _counter(self, a: int) -> int:
        graph, draft, key = self.graph, self.draft, (ca.OP_FLOOR, a, -1, True)
        if key not in self._made:
            count = self._made[key] = draft.hidden(f"floor({draft.text(a)})")
            above, below = graph.raw(ADD, count, graph.one), graph.raw(SUB, count, graph.one)
            exact = graph.raw(ca.OP_FLOOR, a)
            # The relations decide whether to count; rounding in floor(a) at the crossing must not undo that.
            up = self.relation(ca.OP_LE, above, a), graph.raw(ca.OP_FMAX, above, exact)
            down = self.relation(ca.OP_LT, a, count), graph.raw(ca.OP_FMIN, below, exact)
            changes = [graph.raw(ca.OP_IF_ELSE_ZERO, side, graph.raw(SUB, to, count)) for side, to in (up, down)]
            value = graph.raw(ADD, count, graph.raw(ADD, *changes))
            draft.template.counters.append(Counter(draft.slot(count), graph.term(a), graph.term(value)))
        return self._made[key]
