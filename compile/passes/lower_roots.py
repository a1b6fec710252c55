"""Thaw the comparisons of a signed root, such as a flow law, within an algebraic loop.

sign(x) sqrt(|x|) is continuous and rises everywhere. With its sign frozen it turns back at zero, where Newton's method
then finds two solutions or none. It has no jump, so it needs no event.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca

from ..ir.arrays import Marked, mask_of
from ..ir.equations import NO_EQUATIONS
from ..ir.expressions import CALL, CONSTANT, LEAF, PAIR, ROOTS, SUB, Graph, Term
from ..ir.structure import Relation
from .sort import Sorted


def thaw_roots(source: Sorted) -> Sorted:
    model = source.reduced.model
    if not (source.algebraic and model.relations):
        return source
    table, size = source.assignments.table, len(model.slots)
    implicit = Marked(table.following(mask_of(source.algebraic, size)))
    looped = {relation.side: relation for relation in model.relations if not implicit.isdisjoint(relation.guard.args)}
    thawed: set[int] = set()

    def thaw(term: Term) -> Term:
        for side in sorted(looped.keys() & term.args):
            if _has_root(term) and _is_continuous(term, looped[side]):
                term = _literal(term, looped[side])
                thawed.add(side)
        return term

    switched = source.assignments.where(table.terms.count_of(mask_of(looped, size)) > 0)
    assignments = source.assignments | {slot: thaw(term) for slot, term in switched.items()}
    residuals = [(thaw(term), equation) for term, equation in source.residuals]
    if not thawed:
        return source
    readers = [*assignments.values(), *(term for term, _ in residuals), *replace(model, equations=NO_EQUATIONS).terms()]
    unread = thawed.difference(slot for term in readers for slot in term.args)
    model = replace(model, relations=[relation for relation in model.relations if relation.side not in unread])
    return replace(source, reduced=replace(source.reduced, model=model), assignments=assignments, residuals=residuals)


def _has_root(term: Term) -> bool:
    return not term.form.operations.isdisjoint(ROOTS)


def _is_continuous(term: Term, relation: Relation) -> bool:
    """Whether both sides give the same expression where the guard is zero."""
    graph = Graph()
    guard, root = graph.add(relation.guard), graph.add(term)
    meeting = {guard: graph.zero}
    op, high, low = graph.nodes[guard]
    if op == SUB:
        meeting |= {high: low} if graph.value(high) is None else {low: high}

    def folded(side: int) -> int:
        made = meeting | {graph.leaf(relation.side): side}
        for node in graph.below([root]):
            op, a, b = graph.nodes[node]
            if node not in made and op not in (LEAF, CONSTANT):
                build = graph.raw if op in (CALL, PAIR) else graph.op
                made[node] = build(op, made.get(a, int(a)), made.get(b, b))
        return made.get(root, root)

    return folded(graph.zero) == folded(graph.one)


def _literal(term: Term, relation: Relation) -> Term:
    graph = Graph()
    holds = graph.raw(ca.OP_LT if relation.strict else ca.OP_LE, graph.zero, graph.add(relation.guard))
    arguments = [holds if slot == relation.side else graph.leaf(slot) for slot in term.args]
    return graph.term(graph.splice(term.form, arguments))
