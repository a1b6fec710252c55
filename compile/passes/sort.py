"""Match and sort the equations, and solve each for its unknown where a formula does that."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...base.errors import ModelError, listed
from ..ir.algebra import known_value, solved
from ..ir.expressions import Term
from ..ir.printing import equation_lines
from ..ir.structure import Check, Delay, Equation, Instant, Role, needed
from .imbalance import floating
from .loops import Singular, Solution, solve_loop
from .matching import Matching, numbered
from .states import Reduced


@dataclass(frozen=True)
class Sorted:
    reduced: Reduced
    assignments: dict[int, Term]
    """In the order of evaluation."""
    origins: dict[int, Equation]
    algebraic: list[int]
    """The unknowns that no formula gives."""
    residuals: list[tuple[Term, Equation]]
    assertions: list[tuple[Term, str]]
    # Later passes fill in the rest. All of it is in slots, which `assignments` computes.
    instant: Instant = field(default_factory=Instant)
    checks: list[Check] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    nominals: dict[int, int] = field(default_factory=dict)
    """The usual size of a variable, where the user gave one. It depends on parameters alone."""
    first_guards: dict[int, int] = field(default_factory=dict)
    """By the side of a relation: its guard with the variables at their guesses, from which the search starts."""
    impulse_checks: list[int] = field(default_factory=list)
    """What must not jump at an event, as that would need an impulse on a state."""


def sort_equations(reduced: Reduced) -> Sorted:
    model, equations = reduced.model, reduced.equations
    matching = Matching([e.term.args for e in equations], numbered(reduced.unknowns), len(reduced.unknowns))
    if not matching.perfect:
        rows, columns = matching.underdetermined()
        raise _singular(reduced, [equations[row] for row in rows], [reduced.unknowns[k] for k in columns])
    result = Sorted(reduced, {}, {}, [], [], list(model.assertions))
    nominal = dict(reduced.nominal)
    hinted = {guess[0] for guess in model.guesses} | {start[0] for start in model.starts}
    unknown_of = [reduced.unknowns[k] for k in matching.column_of.tolist()]
    for block in matching.blocks():
        if len(block) == 1:
            (form, args), unknown = equations[block[0]].term, unknown_of[block[0]]
            value = solved(form, args.index(unknown))
            solution = (
                Solution([], [(unknown, value.on(args), 0)], [])
                if value
                else Solution([unknown], [], [(Term(form, args), 0)])
            )
        else:
            unknowns = [unknown_of[row] for row in block]
            try:
                solution = solve_loop([equations[row].term for row in block], unknowns, nominal, hinted)
            except Singular:
                raise _singular(reduced, [equations[row] for row in block], unknowns) from None
            if solution.sound:
                message = (
                    f"The equations for {listed((model.slots.names[slot] for slot in unknowns), most=4)} were solved "
                    "in an order that suits the default parameters, and would lose their digits with these. Build "
                    "the model with values like them"
                )
                result.assertions.append((solution.sound, message))
        result.algebraic.extend(solution.implicit)
        result.residuals.extend((term, equations[block[row]]) for term, row in solution.residuals)
        for slot, term, row in solution.assignments:
            result.assignments[slot], result.origins[slot] = term, equations[block[row]]
            if (known := known_value(term, nominal)) is not None:
                nominal[slot] = known
    result.impulse_checks.extend(_jumping(result))
    return result


def _jumping(result: Sorted) -> list[int]:
    reduced = result.reduced
    states, roles = set(reduced.states), reduced.model.slots.roles
    reads = {slot: needed(result.assignments, [slot]) for slot in reduced.dependent_states}
    return [
        s for s, read in reads.items() if states.intersection(read) and Role.DISCRETE in map(roles.__getitem__, read)
    ]


def _singular(reduced: Reduced, equations: list[Equation], unknowns: list[int]) -> ModelError:
    names = reduced.model.slots.names
    return ModelError(
        floating(reduced.model)
        or f"These equations do not determine {listed(names[slot] for slot in unknowns)}, because they repeat or "
        f"contradict each other:\n{equation_lines(equations, names)}\n"
        "Look for a parameter that is zero, a loop whose gain is exactly one, or one law stated twice."
    )
