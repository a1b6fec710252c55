"""Match and sort the equations, and solve each for its unknown where a formula does that."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ...base.errors import ModelError, listed
from ..ir.algebra import KnownValues, divisor, solved
from ..ir.expressions import Form, Term
from ..ir.printing import equation_lines
from ..ir.structure import Check, Delay, Equation, Instant
from .imbalance import floating
from .loops import Singular, solve_loop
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
    divisors: list[Term] = field(default_factory=list)
    """What the formulas divide by, of that which depends on parameters alone."""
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
    sharp: list[int] = field(default_factory=list)
    """Arguments of functions with a narrow feature, scaled such that it lies between about -2 and 2."""
    unblended: dict[int, Term] = field(default_factory=dict)
    """The assignments and the guards, by their sides, as they were before sliding was added to them."""


class VanishingPivot(Exception):
    """With the present parameters these equations have lost unknowns that they were to be solved for."""

    def __init__(self, equations: list[Equation], solver: Solver, outcome: Sorted | ModelError) -> None:
        self.equations, self.solver = equations, solver
        self.outcome = outcome
        """What is to be if nothing better is found: an error, or formulas that divide by zero for these parameters."""


class Solver:
    """Solves square systems of equations, and collects the formulas."""

    def __init__(self, nominal: Mapping[int, float], hinted: Collection[int], names: Sequence[str]) -> None:
        self._hinted, self._names = hinted, names
        self.values = KnownValues(nominal)
        self.known = self.values.known
        """The default values of the parameters, and of the unknowns that follow from those."""
        self._formulas: dict[tuple[Form, int], tuple[Term | None, Term | None]] = {}
        self.assignments: dict[int, Term] = {}
        self.origins: dict[int, Equation] = {}
        self.algebraic: list[int] = []
        self.residuals: list[tuple[Term, Equation]] = []
        self.assertions: list[tuple[Term, str]] = []
        self.divisors: list[Term] = []
        self.lost: list[Equation] = []
        """The equations whose formula divides by zero."""

    def solve(self, equations: Sequence[Equation], unknowns: Sequence[int], matching: Matching | None = None) -> None:
        """Raises `Singular`, with the equations and the unknowns at fault."""
        matching = matching or Matching([e.term.args for e in equations], numbered(unknowns), len(unknowns))
        if not matching.perfect:
            rows, columns = matching.underdetermined()
            raise Singular([equations[row] for row in rows], [unknowns[k] for k in columns])
        unknown_of = [unknowns[k] for k in matching.column_of.tolist()]
        for block in matching.blocks():
            if len(block) == 1:
                self._single(equations[block[0]], unknown_of[block[0]])
            else:
                self._loop([equations[row] for row in block], [unknown_of[row] for row in block])

    def _single(self, equation: Equation, unknown: int) -> None:
        form, args = equation.term
        key = (form, args.index(unknown))
        formula = self._formulas.get(key)
        if formula is None:
            formula = self._formulas[key] = (solved(*key), divisor(*key))
        value, pivot = formula
        if value is None:
            self.algebraic.append(unknown)
            self.residuals.append((equation.term, equation))
            return
        if pivot is not None:
            pivot = pivot.on(args)
            if self.values.of(pivot) == 0:
                self.lost.append(equation)
            elif not self.known.keys().isdisjoint(pivot.args):
                self.divisors.append(pivot)
        self._assign(unknown, value.on(args), equation)

    def _loop(self, equations: list[Equation], unknowns: list[int]) -> None:
        try:
            solution = solve_loop([equation.term for equation in equations], unknowns, self.known, self._hinted)
        except Singular:
            raise Singular(equations, unknowns) from None
        if solution.sound:
            message = (
                f"The equations for {listed((self._names[slot] for slot in unknowns), most=4)} were solved in an order "
                "that suits the default parameters, and would lose their digits with these. Build the model with "
                "values like them"
            )
            self.assertions.append((solution.sound, message))
            self.divisors.append(solution.sound)
        self.divisors += solution.divisors
        self.algebraic.extend(solution.implicit)
        self.residuals.extend((term, equations[row]) for term, row in solution.residuals)
        for slot, term, row in solution.assignments:
            self._assign(slot, term, equations[row])

    def _assign(self, slot: int, term: Term, origin: Equation) -> None:
        self.assignments[slot], self.origins[slot] = term, origin
        self.values.assign(slot, term)


def sort_equations(reduced: Reduced) -> Sorted:
    """Raises `VanishingPivot` where the values of the parameters stand in the way."""
    model = reduced.model
    hinted = {guess[0] for guess in model.guesses} | {start[0] for start in model.starts}
    solver = Solver(reduced.nominal, hinted, model.slots.names)
    try:
        solver.solve(reduced.equations, reduced.unknowns, reduced.matching)
    except Singular as fault:
        equations, unknowns = fault.args
        raise VanishingPivot(equations, solver, _singular(reduced, equations, unknowns)) from None
    result = Sorted(
        reduced=reduced,
        assignments=solver.assignments,
        origins=solver.origins,
        algebraic=solver.algebraic,
        residuals=solver.residuals,
        assertions=[*model.assertions, *solver.assertions],
        divisors=solver.divisors,
    )
    if solver.lost:
        raise VanishingPivot(solver.lost, solver, result)
    return result


def _singular(reduced: Reduced, equations: list[Equation], unknowns: list[int]) -> ModelError:
    names = reduced.model.slots.names
    return ModelError(
        floating(reduced.model)
        or f"These equations do not determine {listed(names[slot] for slot in unknowns)}, because they repeat or "
        f"contradict each other:\n{equation_lines(equations, names)}\n"
        "Look for a parameter that is zero, a loop whose gain is exactly one, or one law stated twice."
    )
