"""Find how often each equation must be differentiated before the highest derivatives can be solved for.

Pantelides, "The consistent initialization of differential-algebraic systems" (1988), with all singular subsets of a
round differentiated at once. Structure alone misses constraints that cancel numerically, as in a loop of capacitors or
a cut set of inductors. Those are revealed by the linear-combination method of Tan, Nedialkov and Pryce,
"Conversion methods for improving structural analysis of differential-algebraic equation systems" (2017).
"""

from __future__ import annotations

import random
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import ModelError
from ..ir.algebra import affine, known_value, tangent, tidied
from ..ir.arrays import Ints, mask_of, numbering
from ..ir.equations import Equation, Equations
from ..ir.expressions import Graph, Term
from ..ir.printing import equation_lines, written
from ..ir.structure import TIME, FlatModel, Role
from .balance import check_balance
from .elimination import Row, dependencies
from .matching import Matching

_LARGEST_WITH_PARAMETERS = 60


@dataclass(frozen=True)
class Differentiated:
    model: FlatModel
    equations: Equations
    """Each differentiated as often as is needed."""
    chains: dict[int, list[Equation]]
    """By its row, each equation that is differentiated, and its derivatives."""
    highest: Ints
    """The highest derivative of each variable that occurs."""
    matching: Matching
    """Of the equations to those."""
    written_states: frozenset[int]
    """The slots that the user differentiated."""

    def chain(self, row: int) -> list[Equation]:
        return self.chains.get(row) or [self.equations[row]]

    def order(self, column: int) -> list[int]:
        """A variable and its derivatives, as far as they occur."""
        order = [int(self.model.variables[column])]
        while order[-1] != self.highest[column]:
            order.append(self.model.slots.rate[order[-1]])
        return order


def differentiate(model: FlatModel) -> Differentiated:
    written_states = frozenset(model.slots.rate)
    model = replace(model, slots=model.slots.copy())
    revealed: dict[int, Equation] = {}
    while True:
        result = _pantelides(model, revealed, written_states)
        further = dict(_hidden_constraints(result))
        if not further:
            return result
        revealed |= further


def _highest(model: FlatModel, used: Iterable[int]) -> Ints:
    """An earlier round may have left derivatives behind that are no longer used."""
    rates, is_used = model.slots.rates(), mask_of(used, len(model.slots))
    highest, slots = model.variables.copy(), model.variables
    columns = np.arange(len(slots))
    while len(moving := np.flatnonzero(rates[slots] >= 0)):
        columns, slots = columns[moving], rates[slots[moving]]
        highest[columns[is_used[slots]]] = slots[is_used[slots]]
    return highest


def _pantelides(model: FlatModel, revealed: dict[int, Equation], written_states: frozenset[int]) -> Differentiated:
    slots, written_equations = model.slots, model.equations.replaced(revealed)
    used = [slot for equation in revealed.values() for slot in equation.term.args]
    highest = _highest(model, [*used, *map(slots.rate.__getitem__, written_states)])
    equations = written_equations
    chains: dict[int, list[Equation]] = {}
    while True:
        matching = Matching(equations.terms.args, numbering(highest), len(highest))
        if matching.perfect:
            return Differentiated(model, equations, dict(sorted(chains.items())), highest, matching, written_states)
        if not chains:
            check_balance(model, equations)
        rows, columns = matching.overdetermined()
        for column in columns:
            highest[column] = slots.rate_of(int(highest[column]))
        for row in rows:
            last = chains.setdefault(row, [equations[row]])[-1]
            chains[row].append(
                Equation(tangent(last.term, slots.rate, TIME), last.origin, last.group, (*written([last]),))
            )
        _refuse_unknown_rates(model, [chains[row][-2] for row in rows])
        equations = written_equations.replaced({row: chain[-1] for row, chain in chains.items()})


def _refuse_unknown_rates(model: FlatModel, differentiated: list[Equation]) -> None:
    inputs = {slot: name for name in model.inputs for slot in model.quantities[name].slots}
    for equation in differentiated:
        for slot in equation.term.args:
            if model.slots.roles[slot] is Role.DELAYED:
                raise ModelError(
                    f"The model needs the rate of {model.slots.names[slot]}, which is not known, because it must "
                    f"differentiate\n{equation_lines([equation], model.slots.names)}\n"
                    "Delay the rate itself, or put a filter behind the delay."
                )
            if slot in inputs:
                raise ModelError(
                    f"The model needs the rate of the open input {inputs[slot]}, which is not known, because it must "
                    f"differentiate\n{equation_lines([equation], model.slots.names)}\n"
                    "Drive it through a filter or an integrator."
                )


def coefficients(term: Term, unknowns: Mapping[int, object], values: Mapping[int, float]) -> Row | None:
    """The term's coefficients on the unknowns, if it is affine in them and `values` is enough to evaluate them."""
    split = affine(term.form, tuple(k for k, slot in enumerate(term.args) if slot in unknowns))
    if split is None:
        return None
    row = {}
    for hole, coefficient in split.coefficients.items():
        value = known_value(coefficient.on(term.args), values)
        if value is None or not abs(value) < float("inf"):
            return None
        if value:
            row[term.args[hole]] = value
    return row


def _hidden_constraints(result: Differentiated) -> Iterator[tuple[int, Equation]]:
    """Within each loop, replace every equation that only repeats others by what is left of their combination."""
    roles, draw = result.model.slots.roles, random.Random(0)
    for rows in result.matching.loops():
        chains = {row: result.chain(row) for row in rows}
        orders = {(order := result.order(result.matching.column_of[row]))[-1]: order for row in rows}
        # The replaced equation must be the least differentiated of its combination.
        block = sorted(rows, key=lambda row: (-len(chains[row]), len(chains[row][-1].term.args)))
        terms = {row: chains[row][-1].term for row in block}
        found = list(dependencies(_rows(terms, orders, {}), block))
        if not found and len(block) <= _LARGEST_WITH_PARAMETERS:
            # A combination that vanishes for two random sets of parameters vanishes for all.
            parameters = [s for term in terms.values() for s in term.args if roles[s] is Role.PARAMETER]
            first, second = (_rows(terms, orders, {s: draw.uniform(1, 2) for s in parameters}) for _ in range(2))
            found = [(row, weights) for row, weights in dependencies(first, block) if _vanishes(weights, second)]
        for row, weights in found:
            combined = _combine(row, weights, chains, list(orders.values()))
            if combined is not None:
                yield row, combined


def _rows(terms: Mapping[int, Term], unknowns: Mapping[int, object], values: Mapping[int, float]) -> dict[int, Row]:
    rows = {row: coefficients(term, unknowns, values) for row, term in terms.items()}
    return {row: entries for row, entries in rows.items() if entries is not None}


def _vanishes(weights: Row, rows: Mapping[int, Row]) -> bool:
    columns = ChainMap(*(rows.get(row, {-1: 1.0}) for row in weights))
    products = ([weight * rows.get(row, {-1: 1.0}).get(c, 0.0) for row, weight in weights.items()] for c in columns)
    return all(abs(sum(column)) <= 1e-10 * sum(map(abs, column)) for column in products)


def _combine(row: int, weights: Row, chains: Mapping[int, list[Equation]], orders: list[list[int]]) -> Equation | None:
    depth = len(chains[row])
    cancelled = {order[-depth] for order in orders if len(order) >= depth}
    graph = Graph()
    rests = []
    for other, weight in sorted(weights.items()):
        split = graph.affine(graph.add(chains[other][-depth].term), cancelled)
        if split is None:
            return None
        rests.append((round(weight) if abs(weight - round(weight)) < 1e-12 else weight, split[1]))
    sources = tuple(written(chains[other][0] for other in sorted(weights)))
    return Equation(tidied(graph.term(graph.total(rests))), chains[row][0].origin, -1, sources)
