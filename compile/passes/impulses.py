"""Find what must stay continuous at an event, because a jump in it would have to make a state jump too."""

from __future__ import annotations

from ..ir.expressions import Term
from ..ir.printing import term_text
from ..ir.structure import Role, dependents
from .sort import Sorted
from .workspace import Workspace


def find_impulses(source: Sorted) -> Sorted:
    """The derivative of a jump is an impulse. No state can take one, so the run must notice and refuse."""
    reduced = source.reduced
    roles = reduced.model.slots.roles
    if not (reduced.dependent_states or reduced.model.differentiated) or Role.DISCRETE not in roles:
        return source
    work = Workspace(source)
    felt = work.feeding_the_states()
    felt_reads = _felt_equations(source, felt)
    rate, expressions = work.slots.rate, reduced.model.differentiated
    wanted = [*reduced.dependent_states, *(slot for term, _ in expressions for slot in term.args)]
    jumping = dependents(work.assignments, (slot for slot, role in enumerate(roles) if role is Role.DISCRETE), wanted)
    with_state = dependents(work.assignments, reduced.states, wanted)
    checks = [s for s in reduced.dependent_states if s in jumping and (s in with_state or rate.get(s) in felt)]

    def matters(term: Term, origin: str) -> bool:
        rates = {rate[slot] for slot in term.args if slot in rate}
        return not jumping.isdisjoint(term.args) and any(rates.issubset(read) for read in felt_reads[origin])

    checks += [work.define(term_text(term, work.names), term) for term, origin in expressions if matters(term, origin)]
    return work.finished(impulse_checks=checks)


def _felt_equations(source: Sorted, felt: set[int]) -> dict[str, list[tuple[int, ...]]]:
    """For each block that differentiates an expression: what each of its equations that bear on the states reads."""
    reads: dict[str, list[tuple[int, ...]]] = {origin: [] for _, origin in source.reduced.model.differentiated}
    equations = [equation for slot, equation in source.origins.items() if slot in felt]
    for equation in (*equations, *(equation for _, equation in source.residuals)):
        if equation.origin in reads:
            reads[equation.origin].append(equation.term.args)
    return reads
