"""Find what must stay continuous at an event, because a jump in it would have to make a state jump too."""

from __future__ import annotations

from ..ir.arrays import Marked, mask_of
from ..ir.expressions import Term
from ..ir.printing import term_text
from ..ir.structure import Role
from .sort import Sorted
from .workspace import Workspace


def find_impulses(source: Sorted) -> Sorted:
    """The derivative of a jump is an impulse. No state can take one, so the run must notice and refuse."""
    reduced = source.reduced
    roles = reduced.model.slots.roles.numbers
    if not (reduced.dependent_states or reduced.model.differentiated) or Role.DISCRETE not in roles:
        return source
    work = Workspace(source)
    felt = work.feeding_the_states()
    felt_reads = _felt_equations(source, felt)
    rate, expressions = work.slots.rate, reduced.model.differentiated
    table = work.assignments.table
    jumping = Marked(table.following(work.slots.having(Role.DISCRETE)))
    with_state = Marked(table.following(mask_of(reduced.states, len(work.slots))))
    checks = [s for s in reduced.dependent_states if s in jumping and (s in with_state or rate.get(s) in felt)]

    def matters(term: Term, origin: str) -> bool:
        rates = {rate[slot] for slot in term.args if slot in rate}
        return not jumping.isdisjoint(term.args) and any(rates.issubset(read) for read in felt_reads[origin])

    checks += [work.define(term_text(term, work.names), term) for term, origin in expressions if matters(term, origin)]
    return work.finished(impulse_checks=checks)


def _felt_equations(source: Sorted, felt: Marked) -> dict[str, list[tuple[int, ...]]]:
    """For each block that differentiates an expression: what each of its equations that bear on the states reads."""
    reads: dict[str, list[tuple[int, ...]]] = {origin: [] for _, origin in source.reduced.model.differentiated}
    equations = [source.origins[slot] for slot in source.origins if slot in felt] if reads else []
    for equation in (*equations, *(equation for _, equation in source.residuals)):
        if equation.origin in reads:
            reads[equation.origin].append(equation.term.args)
    return reads
