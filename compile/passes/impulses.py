"""Find what must stay continuous at an event, because a jump in it would have to make a state jump too."""

from __future__ import annotations

from ..ir.expressions import Term
from ..ir.printing import term_text
from ..ir.structure import Role, needed
from .sort import Sorted
from .workspace import Workspace


def find_impulses(source: Sorted) -> Sorted:
    """The derivative of a jump is an impulse. No state can take one, so the run must notice and refuse."""
    reduced = source.reduced
    roles = reduced.model.slots.roles
    if not (reduced.dependent_states or reduced.model.differentiated) or Role.DISCRETE not in roles:
        return source
    work = Workspace(source)
    felt = set(work.feeding_the_states())
    felt_rates = _rates_felt(source, felt)
    states, rate = set(reduced.states), work.slots.rate
    jumping = {slot for slot, role in enumerate(roles) if role is Role.DISCRETE}
    with_state = set(states)
    expressions = reduced.model.differentiated
    wanted = [*reduced.dependent_states, *(slot for term, _ in expressions for slot in term.args)]
    for slot in needed(work.assignments, wanted):
        if term := work.assignments.get(slot):
            for flagged in (jumping, with_state):
                if not flagged.isdisjoint(term.args):
                    flagged.add(slot)
    checks = [s for s in reduced.dependent_states if s in jumping and (s in with_state or rate.get(s) in felt)]

    def matters(term: Term, origin: str) -> bool:
        return not jumping.isdisjoint(term.args) and any((origin, rate.get(slot)) in felt_rates for slot in term.args)

    checks += [work.define(term_text(term, work.names), term) for term, origin in expressions if matters(term, origin)]
    return work.finished(impulse_checks=checks)


def _rates_felt(source: Sorted, felt: set[int]) -> set[tuple[str, int]]:
    """Each block with the slots that it reads in those of its equations that bear on the states."""
    origins = {origin for _, origin in source.reduced.model.differentiated}
    equations = [equation for slot, equation in source.origins.items() if equation.origin in origins and slot in felt]
    equations += [equation for _, equation in source.residuals]
    return {(equation.origin, slot) for equation in equations for slot in equation.term.args}
