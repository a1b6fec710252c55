"""Match and sort the equations, and solve each for its unknown where a formula does that."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...base.errors import ModelError, listed
from ..ir.algebra import KnownValues
from ..ir.arrays import Ints, ints, mask_of, numbering, stable_order
from ..ir.equations import Equation, Equations, Origins
from ..ir.expressions import Term
from ..ir.formulas import Formulas
from ..ir.printing import equation_lines
from ..ir.structure import Check, Delay, Instant
from ..ir.terms import NO_TERMS, Terms
from .imbalance import floating
from .loops import Singular, Solution, solve_loop
from .matching import Matching
from .singles import Singles, Spread
from .states import Reduced


@dataclass(frozen=True)
class Sorted:
    reduced: Reduced
    assignments: Formulas
    """In the order of evaluation."""
    origins: Origins
    algebraic: list[int]
    """The unknowns that no formula gives."""
    residuals: list[tuple[Term, Equation]]
    assertions: list[tuple[Term, str]]
    divisors: Terms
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
    dropping: list[int] = field(default_factory=list)
    """Each is 1 while a formula drops a NaN, and has the name of what that formula gives."""
    unblended: dict[int, Term] = field(default_factory=dict)
    """The assignments and the guards, by their sides, as they were before sliding was added to them."""


class VanishingPivot(Exception):
    """With the present parameters these equations have lost unknowns that they were to be solved for."""

    def __init__(self, equations: list[Equation], solver: Solver, outcome: Sorted | ModelError) -> None:
        self.equations, self.solver = equations, solver
        self.outcome = outcome
        """What is to be if nothing better is found: an error, or formulas that divide by zero for these parameters."""


class _Solved(NamedTuple):
    """A block that was solved by itself."""

    number: int
    rows: tuple[int, ...]
    solution: Solution


class Solver:
    """Solves a square system of equations, and keeps the formulas.

    The equations that stand alone are solved together, once for each form. Loops are solved one by one, in order.
    """

    def __init__(self, nominal: Mapping[int, float], hinted: Collection[int], names: Sequence[str]) -> None:
        self._hinted, self._names = hinted, names
        self.values = KnownValues(nominal)
        self.known = self.values.known
        """The default values of the parameters, and of the unknowns that follow from those."""
        self.assignments, self.origins = Formulas(), Origins()
        self.algebraic: list[int] = []
        self.residuals: list[tuple[Term, Equation]] = []
        self.assertions: list[tuple[Term, str]] = []
        self.divisors = NO_TERMS
        self.lost: list[Equation] = []
        """The equations whose formula divides by zero."""

    def solve(self, equations: Equations, unknowns: Ints, matching: Matching | None = None) -> None:
        """Raises `Singular`, with the equations and the unknowns at fault."""
        matching = matching or Matching(equations.terms.args, numbering(unknowns), len(unknowns))
        if not matching.perfect:
            rows, columns = matching.underdetermined()
            raise Singular([equations[row] for row in rows], unknowns[columns].tolist())
        unknown_of, blocks = unknowns[matching.column_of], matching.blocks
        singles = Singles(equations.terms, unknown_of, blocks.entries[blocks.starts[:-1]], blocks.counts == 1)
        self.assignments = singles.formulas
        spread = Spread(self.values, singles.formulas.table, len(self._names))
        solutions: list[_Solved] = []
        for number in np.flatnonzero(~singles.is_solved).tolist():
            spread.up_to(int(np.searchsorted(singles.blocks, number)))
            block = blocks[number]
            solution = self._block([equations[row] for row in block], unknown_of[list(block)].tolist())
            spread.assign(solution.assignments)
            solutions.append(_Solved(number, block, solution))
        spread.up_to(len(singles.rows))
        self._collect(equations, singles, solutions)

    def _block(self, equations: list[Equation], unknowns: list[int]) -> Solution:
        """A loop, or an equation that no formula solves."""
        terms = [equation.term for equation in equations]
        try:
            if len(terms) == 1:
                solution = Solution(unknowns, [], [(terms[0], 0)])
            else:
                solution = solve_loop(terms, unknowns, self.known, self._hinted)
        except Singular:
            raise Singular(equations, unknowns) from None
        if solution.sound:
            message = (
                f"The equations for {listed((self._names[slot] for slot in unknowns), most=4)} were solved in an order "
                "that suits the default parameters, and would lose their digits with these. Build the model with "
                "values like them"
            )
            self.assertions.append((solution.sound, message))
        self.algebraic.extend(solution.implicit)
        self.residuals.extend((term, equations[row]) for term, row in solution.residuals)
        for slot, term, _ in solution.assignments:
            self.assignments[slot] = term
        return solution

    def _collect(self, equations: Equations, singles: Singles, solutions: list[_Solved]) -> None:
        """Put the formulas of the loops in their places among the others, and see what they all divide by."""
        numbers = ints(number for number, _, solution in solutions for _ in solution.assignments)
        rows = ints(block[row] for _, block, solution in solutions for _, _, row in solution.assignments)
        table, order = self.assignments.table, stable_order(np.concatenate([singles.blocks, numbers]))
        if len(rows):
            self.assignments = Formulas(table.slots[order], table.terms.take(order))
        self.origins = Origins(table.slots[order], equations, np.concatenate([singles.rows, rows])[order])

        pivots = singles.pivots
        constant = pivots.rows_reading(mask_of(self.known, len(self._names)))
        is_lost = np.array([self.values.of(pivot) == 0 for pivot in pivots.take(constant)], dtype=bool)
        self.lost = list(equations.take(singles.rows[constant[is_lost]]))
        in_loops = (term for *_, solution in solutions for term in (solution.sound, *solution.divisors) if term)
        self.divisors = Terms.joined([pivots.take(constant[~is_lost]), Terms.of(in_loops)])


def sort_equations(reduced: Reduced) -> Sorted:
    """Raises `VanishingPivot` where the values of the parameters stand in the way."""
    model = reduced.model
    hinted = {guess[0] for guess in model.guesses} | set(model.starts.slots.tolist())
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
