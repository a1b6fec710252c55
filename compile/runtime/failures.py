"""Say why the integrator failed, in the user's names."""

from __future__ import annotations

from math import isfinite

import casadi as ca
import numpy as np

from ...base.errors import listed
from ..ir.printing import equation_lines
from ..ir.structure import Role
from ..ir.system import System
from ..values import Vector
from .problem import Problem

_PARTIAL = {
    getattr(ca, "OP_" + name)
    for name in ["DIV", "INV", "SQRT", "LOG", "LOG1P", "POW", "CONSTPOW", "ASIN", "ACOS", "ACOSH", "ATANH", "EXP"]
}
"""The operations that can give NaN or infinity. Without any, it was solving the equation that divided by zero."""


def not_finite(system: System, vector: Vector, outputs: list[int]) -> str | None:
    """Trace the first output that is not finite back to the equation in which that arose."""
    names = system.slots.names
    values: dict[int, float] = {}
    for slot in system.needed(outputs):
        term = system.assignments.get(slot)
        values[slot] = (
            term.form.evaluate([values[arg] for arg in term.args]) if term else float(vector[system.position[slot]])
        )
    culprit = next((slot for slot in outputs if not isfinite(values[slot])), None)
    if culprit is None:
        return None
    while culprit in system.assignments:
        args = system.assignments[culprit].args
        deeper = next((arg for arg in args if not isfinite(values[arg])), None)
        if deeper is None:
            shown = sorted(args, key=lambda arg: system.slots.roles[arg] is Role.PARAMETER)
            given = listed(
                f"{names[arg]} = {values[arg]:.6g}" for arg in shown if not names[arg].lstrip("-")[:1].isdigit()
            )
            where = f", in\n{equation_lines([system.origins[culprit]], names)}\n" if culprit in system.origins else " "
            return f"{names[culprit]} is {values[culprit]}{where}{f'with {given}. ' if given else ''}" + _advice(
                system, culprit, values
            )
        culprit = deeper
    return f"{names[culprit]} is {values[culprit]}."


def _advice(system: System, culprit: int, values: dict[int, float]) -> str:
    origin = system.origins.get(culprit)
    branches = origin and any(node[0] == ca.OP_IF_ELSE_ZERO for node in origin.term.form.nodes)
    if origin and not any(node[0] in _PARTIAL for node in origin.term.form.nodes):
        zeros = [system.slots.names[s] for s in system.needed([culprit]) if s in system.defaults and not values[s]]
        remedy = f"give {listed(zeros)} a small value, or look" if zeros else "look"
        advice = f"With these values the equation does not determine it: {remedy} for a loop whose gain is exactly one."
        if branches and not zeros:
            advice += " A branch that ties states together, as a locked clutch does, must equate their derivatives."
        return advice
    if branches:
        return (
            "Look for a division by zero, or a function outside its domain. A branch of if_else is evaluated a little "
            "beyond its condition, unless that is written no_event(condition)."
        )
    return "Look for a division by zero, or a root, logarithm or inverse function outside its domain."


def explain(problem: Problem, errors: Vector, weights: Vector, test: str) -> str:
    """`errors` are the integrator's last estimates, and the vector holds its last good point."""
    system, t = problem.routines.system, float(problem.vector[0])
    names = [system.slots.names[slot] for slot in system.leaves[1 : 1 + system.size]]
    values = problem.unknowns
    largest = int(np.argmax(np.abs(values)))
    if abs(values[largest]) > 1e150 or (abs(values[largest]) > 1e8 and _escaping(problem, largest)):
        return (
            f"{names[largest]} grows without bound (it has reached {values[largest]:.3g}). The model is unstable, or "
            "its solution escapes in finite time: check the signs and gains that feed it."
        )
    if abs(problem.bad_vector[0] - t) <= 1e-6 * max(t, 1e-3):
        trial = problem.vector.copy()
        trial[: 1 + system.size] = problem.bad_vector
        if found := not_finite(system, trial, [*system.rates, *system.residuals]):
            return found
    if test == "linear solver":
        return "The blocks are too strongly coupled for linear_solver='blocks'. Use 'direct' or 'auto'."
    if test == "accuracy":
        return "The tolerances ask for more digits than a float has. Raise rtol or atol."
    cause = (
        "the algebraic equations may have become singular or lost their solution"
        if system.size > len(system.states)
        else "look for a singularity there, or a jump that no_event or == hides from the solver"
    )
    return f"The step size has shrunk to nothing. {hardest(problem, errors, weights)}: {cause}."


def hardest(problem: Problem, errors: Vector, weights: Vector) -> str:
    system = problem.routines.system
    worst = np.argsort(-np.nan_to_num(np.abs(errors) / weights))[:3]
    named = ((system.slots.names[system.leaves[1 + k]], problem.unknowns[k]) for k in worst)
    return f"The variables that are hardest to follow are {listed(f'{n} = {value:.6g}' for n, value in named if n)}"


def _escaping(problem: Problem, index: int) -> bool:
    rate = problem.equations()[index]
    return index < problem.states and not rate / problem.unknowns[index] * max(float(problem.vector[0]), 1e-9) < 1e6
