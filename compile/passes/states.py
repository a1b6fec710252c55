"""Choose the states of a differentiated model.

Mattsson and Söderlind, "Index reduction in differential-algebraic equations using dummy derivatives" (1993): each
differentiated equation stays in the model and turns one state into an algebraic unknown. That choice must hold for a
whole run, so it is made only on coefficients that are constant. A constraint without one, like a pendulum's length,
keeps all its states and becomes an invariant, which the integrator holds.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite, nan

import numpy as np

from ...base.errors import ModelError, listed
from ..ir.algebra import known_value, partial
from ..ir.arrays import Ints, ints, stable_order
from ..ir.equations import Equation, Equations
from ..ir.structure import FlatModel, Role, needed
from .elimination import Echelon, Row
from .matching import Matching
from .pantelides import Differentiated


@dataclass(frozen=True)
class Reduced:
    """A model of index one: given the states, its equations determine its unknowns."""

    model: FlatModel
    equations: Equations
    unknowns: Ints
    states: list[int]
    invariants: list[Equation]
    dependent_states: list[int]
    nominal: dict[int, float]
    """The value of every parameter, by default."""
    matching: Matching | None
    """Of the equations to the unknowns, if that of the previous pass still serves."""


def nominal_values(model: FlatModel) -> dict[int, float]:
    if not model.bindings:
        return model.defaults
    values = dict(model.defaults)
    for slot in needed(model.bindings, model.bindings):
        if slot in model.bindings:
            value = known_value(model.bindings[slot], values)
            if value is None:
                raise ModelError(f"The parameter {model.slots.names[slot]} depends on itself. Give it a number.")
            values[slot] = value
    return values


def select_states(source: Differentiated) -> Reduced:
    model, nominal = source.model, nominal_values(source.model)
    lower = _lower_derivatives(source)
    active = list(source.chains.values())
    below = {model.slots.rate[slot]: slot for slot in lower} if active else {}
    candidates = below.keys() - below.values()
    wish = _wishes(source, below) if active else {}
    dependent_states: set[int] = set()
    invariants: list[Equation] = []
    added: list[Equation] = []
    level = 1
    while active:
        echelon, chosen, deeper = Echelon(), set(), []
        for number, chain in enumerate(active):
            # The derivative of an equation has the same coefficients on the rates as the equation has on the variables.
            equation = chain[-level - 1]
            row: Row = {}
            for hole, slot in enumerate(equation.term.args):
                if model.slots.rate.get(slot) in candidates:
                    value = known_value(partial(equation.term.form, hole).on(equation.term.args), nominal)
                    if value != 0:
                        row[slot] = value if value is not None and isfinite(value) else nan
            pivot = echelon.add(number, row, lambda safe: min(safe, key=wish.__getitem__))
            if pivot is None:
                invariants += chain[:-level]
                continue
            chosen.add(pivot)
            added.append(equation)
            if len(chain) > level + 1:
                deeper.append(chain)
        dependent_states |= chosen
        candidates, active, level = chosen & below.keys(), deeper, level + 1
    states = [slot for slot in lower if slot not in dependent_states]
    _check_targets(model, set(states))
    return Reduced(
        model=model,
        equations=Equations.joined([source.equations, Equations.of(added)]),
        unknowns=np.concatenate([source.highest, ints(sorted(dependent_states))]),
        states=states,
        invariants=invariants,
        dependent_states=sorted(dependent_states & source.written_states),
        nominal=nominal,
        matching=None if added else source.matching,
    )


def _lower_derivatives(source: Differentiated) -> list[int]:
    """Each variable and its derivatives short of the highest, variable by variable."""
    rates, slots = source.model.slots.rates(), source.model.variables
    columns = np.arange(len(slots))
    found = [(columns[:0], slots[:0])]
    while len(lower := np.flatnonzero(slots != source.highest[columns])):
        found.append((columns[lower], slots[lower]))
        columns, slots = columns[lower], rates[slots[lower]]
    columns, slots = (np.concatenate(part) for part in zip(*found, strict=True))
    ordered: list[int] = slots[stable_order(columns)].tolist()
    return ordered


def _wishes(source: Differentiated, below: dict[int, int]) -> dict[int, tuple[int, str]]:
    """How much each slot deserves to stay a state. Names break ties, so the order of the blocks does not matter."""
    model = source.model
    rank = {slot: -1 if slot in below else int(slot in source.written_states) for slot in below.values()}
    targets = [target for handler in model.handlers for target, _ in handler.sets]
    for bonus, slots in ((2, [g[0] for g in model.guesses]), (4, model.starts.slots.tolist()), (8, targets)):
        for slot in rank.keys() & slots:
            rank[slot] += bonus
    return {slot: (value, model.slots.names[slot]) for slot, value in rank.items()}


def _check_targets(model: FlatModel, states: set[int]) -> None:
    names, roles = model.slots.names, model.slots.roles
    for handler in model.handlers:
        wrong = [names[slot] for slot, _ in handler.sets if slot not in states and roles[slot] is not Role.DISCRETE]
        if wrong:
            raise ModelError(
                f"The event '{handler.name}' sets {listed(wrong)}, which is neither a Discrete nor a state: it is a "
                "parameter, or the equations determine it. Declare it as a Discrete, or set the state it follows from."
            )
