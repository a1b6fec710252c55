"""Reduce and sort a model, and do so again where a parameter's value takes an unknown out of an equation.

With R = 0, v = R i says nothing of i: it is a constraint on v, and the model may have other states. So the value is
written into such equations, and the formulas then hold for that value alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import casadi as ca

from ...base.errors import ModelError
from ..ir.algebra import coefficient, with_values
from ..ir.equations import Equation, Equations
from ..ir.expressions import Graph, Term
from ..ir.printing import written
from ..ir.structure import FlatModel, Role, needed
from .pantelides import differentiate
from .sort import Solver, Sorted, VanishingPivot, sort_equations
from .states import select_states


def reduce_and_sort(model: FlatModel) -> Sorted:
    first: Sorted | ModelError | None = None
    attempt: FlatModel | None = model
    while attempt is not None:
        try:
            return sort_equations(select_states(differentiate(attempt)))
        except VanishingPivot as fault:
            first = first or fault.outcome
            attempt = _pinned(attempt, fault)
        except ModelError:
            if first is None:
                raise
            break
    if isinstance(first, Sorted):
        return first
    assert first is not None
    raise first


def _pinned(model: FlatModel, fault: VanishingPivot) -> FlatModel | None:
    """The model with numbers for the coefficients at fault. None if there is none to put in."""
    solver, equations = fault.solver, set(written(fault.equations))
    fixed = {equation: _in_coefficients(equation.term, solver, vanishing=True) for equation in equations}
    if not any(fixed.values()):
        # No coefficient is zero, but a combination is, as in a transformer without leakage.
        fixed = {equation: _in_coefficients(equation.term, solver, vanishing=False) for equation in equations}
    behind = needed(solver.assignments, sorted({slot for values in fixed.values() for slot in values}))
    parameters = [slot for slot in behind if model.slots.roles[slot] is Role.PARAMETER]
    if not any(fixed.values()) or not set(model.open_inputs()).isdisjoint(parameters):
        return None
    rows = Equations.of(_with_values(equation, fixed.get(equation)) for equation in model.equations)
    if rows == model.equations:
        return None
    pins = {slot: solver.known[slot] for slot in parameters if slot not in model.pinned}
    assertions = [_stays(model, slot, value) for slot, value in pins.items()]
    pinned = replace(model, equations=rows, pinned=model.pinned | pins, assertions=model.assertions + assertions)
    return _without_idle_rates(pinned)


def _in_coefficients(term: Term, solver: Solver, vanishing: bool) -> dict[int, float]:
    """The known slots in the coefficients of a term's unknowns, or only in those that are zero."""
    values = {}
    for hole, slot in enumerate(term.args):
        factor = None if slot in solver.known else coefficient(term.form, hole)
        if factor is None:
            continue
        factor = factor.on(term.args)
        known = {arg: solver.known[arg] for arg in factor.args if arg in solver.known}
        zeros = {arg: value for arg, value in known.items() if value == 0}
        if not vanishing:
            values.update(known)
        elif solver.values.of(factor) == 0:
            values.update(known if with_values(factor, zeros).args else zeros)
    return values


def _with_values(equation: Equation, values: Mapping[int, float] | None) -> Equation:
    return equation._replace(term=with_values(equation.term, values)) if values else equation


def _stays(model: FlatModel, slot: int, value: float) -> tuple[Term, str]:
    graph = Graph()
    condition = graph.term(graph.raw(ca.OP_EQ, graph.leaf(slot), graph.constant(value)))
    name = model.slots.names[slot]
    return (
        condition,
        f"The equations were solved for {name} = {value:g}, which changes their structure. Build them again",
    )


def _without_idle_rates(model: FlatModel) -> FlatModel:
    """With C = 0, i = C der(v) no longer makes v a state."""
    read = {slot for term in model.terms() for slot in term.args}
    slots = model.slots.copy()
    for slot, rate in sorted(slots.rate.items(), key=lambda item: -item[1]):
        if rate not in read and rate not in slots.rate:
            del slots.rate[slot]
    return replace(model, slots=slots)
