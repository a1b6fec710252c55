"""Let a run rest where a direction, x / |x|, turns round: the vector form of sliding.

All sides of the point x = 0 may push toward it, as under the unit-vector law or dry friction in a plane. Within a thin
layer about that point the direction shrinks to zero, and the run rests in the layer where the push balances the rest.
That tends to Filippov's solution as the layer gets thinner.
"""

from __future__ import annotations

from functools import lru_cache

import casadi as ca

from ..ir.expressions import ADD, DIV, MUL, Form, Graph, Term
from ..ir.structure import Phase, Role, Update
from .sliding import BAND, size_of
from .sort import Sorted
from .workspace import Workspace

_THINNEST = 1e-10
"""The layer of a vector that has been zero at every event so far, and so has shown no size of its own."""


def soften_directions(source: Sorted) -> Sorted:
    found = source.assignments.where(source.assignments.table.terms.by_form(_quotients))
    if not found:
        return source
    work = Workspace(source)
    graph, felt = work.graph, work.feeding_the_states()
    floors: dict[int, int] = {}
    updates: list[Update] = []
    unblended = dict(source.unblended)
    for slot, term in found.items():
        softened = {}
        for numerator, squares in _quotients(term.form):
            squares = squares.on(term.args)
            if slot not in felt or not _feeds_back(work, slot, squares):
                continue
            total = graph.add(squares)
            length = graph.raw(ca.OP_SQRT, total)
            if total not in floors:
                largest = work.slots.add("(the size of a vector)", Role.DISCRETE)
                parts = (size_of(work, graph.term(part)) for part in _components(graph, total))
                size = graph.leaf(largest)
                for part in parts:
                    size = graph.op(ca.OP_FMAX, size, part)
                updates.append(Update(Phase.ENTRY, largest, graph.term(size)))
                layer = graph.op(MUL, graph.constant(BAND), graph.leaf(largest))
                floors[total] = graph.op(ca.OP_SQ, graph.choose(graph.leaf(largest), layer, graph.constant(_THINNEST)))
            above = graph.add(numerator.on(term.args))
            # The limit stands under the root, whose slope at zero is infinite.
            limited = graph.raw(ca.OP_SQRT, graph.raw(ca.OP_FMAX, total, floors[total]))
            softened[graph.raw(DIV, above, length)] = graph.raw(DIV, above, limited)
        if softened:
            unblended.setdefault(slot, term)
            work.assignments[slot] = graph.term(graph.replaced(graph.add(term), softened))
    return work.finished({"updates": [*work.model.updates, *updates]}, unblended=unblended)


def _feeds_back(work: Workspace, slot: int, squares: Term) -> bool:
    """A direction that does not steer its own vector must stay exact, however small that gets."""
    rates = [work.slots.rate[leaf] for leaf in work.leaves(squares.args) if leaf in work.slots.rate]
    return slot in work.needed(rates)


@lru_cache(maxsize=4096)
def _quotients(form: Form) -> list[tuple[Term, Term]]:
    """Each a / sqrt(q), where q is a sum of squares and a holds one of the things squared: a and q."""
    if ca.OP_SQRT not in form.operations:
        return []
    graph = Graph()
    graph.splice(form, [graph.leaf(k) for k in range(form.arity)])
    found = []
    for op, a, b in list(graph.nodes):
        if op == DIV and graph.nodes[b][0] == ca.OP_SQRT:
            total = graph.nodes[b][1]
            above = set(graph.below([a]))
            # With the length above the line too, as in sin|x| / |x|, there is no jump.
            if total not in above and not above.isdisjoint(_components(graph, total)):
                found.append((graph.term(a), graph.term(total)))
    return found


def _components(graph: Graph, total: int) -> list[int]:
    """What is squared in a sum of squares. Empty for anything else."""
    pending, squared = [total], []
    for node in pending:
        op, a, b = graph.nodes[node]
        if op == ADD:
            pending += [a, b]
        elif op == ca.OP_SQ or (op == MUL and a == b):
            squared.append(a)
        else:
            return []
    return squared
