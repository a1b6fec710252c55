"""Say why a run failed, or what it warns of, in the user's names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from math import isfinite, nan

import casadi as ca
import numpy as np

from ...base.errors import listed
from ..engine.faults import SUBJECTS, UNMET, WORDINGS, Code, Failure, Fault
from ..ir.lazy import Mapped
from ..ir.printing import equation_lines
from ..ir.structure import Role
from ..ir.system import System
from ..result import Cause
from ..values import Vector
from .plans import Plans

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
        if term is None:
            values[slot] = float(vector[system.position[slot]])
            continue
        try:
            values[slot] = term.form.evaluate([values[arg] for arg in term.args])
        except RuntimeError:  # A function that the model calls has failed.
            values[slot] = nan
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
    if any(node[0] == ca.OP_CALL for node in system.assignments[culprit].form.nodes):
        return "Check that the function which it calls takes these values."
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


def subject_names(plans: Plans, subject: str) -> Sequence[str]:
    """What each subject of one of the kinds in `SUBJECTS` is called."""
    system, names = plans.system, plans.system.slots.names
    match subject:
        case "variable":
            # A message needs a few names, and a large model may warn hundreds of times.
            return Mapped(names.__getitem__, system.leaves)
        case "event":
            return [event.name for event in plans.events]
        case "equation":
            return [
                equation_lines([system.origins[row]], names, 1).splitlines()[0].strip() for row in plans.initial.rows
            ]
        case "quantity":
            return [names[slot] for slot in system.impulse_checks]
        case "check":
            return [check.message for check in system.checks]
        case "condition":
            sources = ([s for s in system.needed([slot]) if s in system.position] for slot, _ in system.assertions)
            texts = (text.rstrip(".") for _, text in system.assertions)
            return [f"{text} ({listed(names[s] for s in read)})." for text, read in zip(texts, sources, strict=True)]
        case "delay":
            return [names[delay.output] for delay in system.delays]
    return [action.stop or "" for action in system.actions]


_PLACEHOLDER = re.compile(r"\{(" + "|".join([*SUBJECTS, "number"]) + r")\}")
_HARDEST = (Code.MAX_STEPS, Code.STEP_SIZE, Code.SINGULAR)


class Explainer:
    """Python has the model at hand, and says more than exported C can.

    `vector` is the run's last good point, and `undefined` the moving part of one where the equations were not finite.
    """

    def __init__(
        self,
        plans: Plans,
        vector: Vector,
        undefined: Vector | None = None,
        events: Iterable[int] = (),
        max_events: int = 0,
    ) -> None:
        self._plans, self._system, self._vector = plans, plans.system, vector
        self._undefined, self._events, self._max_events = undefined, events, max_events
        self._names = self._system.slots.names

    def cause(self, failure: Failure, time: float) -> Cause:
        fault = failure.fault
        if fault.code in UNMET:
            message, names = self._unmet(fault)
        elif fault.code is Code.MAX_EVENTS:
            message, names = self._crowd()
        else:
            message, names = self._worded(fault)
        if fault.code is Code.NOT_FINITE and self._undefined is not None:
            point = np.concatenate([self._undefined, self._vector[len(self._undefined) :]])
            system = self._system
            message = not_finite(system, point, [*system.held_rates, *system.residuals, *system.invariants]) or message
        return Cause(WORDINGS[fault.code].kind, tuple(filter(None, names)), time, str(failure) or message)

    def _worded(self, fault: Fault) -> tuple[str, list[str]]:
        subjects, values, names = iter(fault.subjects), iter(fault.values), []

        def word(placeholder: re.Match[str]) -> str:
            if placeholder[1] == "number":
                value = float(next(values))
                return f"{value:,.0f}" if value.is_integer() and abs(value) < 1e12 else f"{value:.6g}"
            if fault.code not in _HARDEST:
                names.append(self._name_of(placeholder[1], next(subjects)))
                return names[-1]
            named = {place: name for place in subjects if (name := self._name_of("variable", place))}
            names.extend(named.values())
            return listed(f"{name} = {self._vector[place]:.6g}" for place, name in named.items())

        return _PLACEHOLDER.sub(word, re.sub(r"[][]", "", WORDINGS[fault.code].text)), names

    def _name_of(self, subject: str, number: int) -> str:
        """A large model may warn of many variables and comparisons, and has too many to list them each time."""
        if subject == "variable":
            return self._names[self._system.leaves[number]]
        if subject == "event":
            return self._plans.events[number].name
        if subject == "check":
            return self._system.checks[number].message
        return subject_names(self._plans, subject)[number]

    def _crowd(self) -> tuple[str, list[str]]:
        counts = Counter(self._plans.events[event].name for event in self._events)
        busiest = [name for name, _ in counts.most_common(3)]
        message = (
            f"There have been more than {self._max_events} events, most of them "
            f"{listed(busiest) or 'guards that hover at zero'}. If that is chattering, add hysteresis; if it is "
            "intended, raise max_events."
        )
        return message, busiest

    def _unmet(self, fault: Fault) -> tuple[str, list[str]]:
        system = self._system
        if fault.code is Code.CONFLICTING_STARTS:
            return self._conflict(fault.subjects)
        rows = [self._plans.initial.rows[row] for row in fault.subjects]
        read = [s for s in system.needed(rows) if s in system.position and system.slots.roles[s] is Role.UNKNOWN]
        implicit = set(system.algebraic)
        names = [self._names[slot] for slot in [slot for slot in read if slot in implicit] or read]
        lines = equation_lines((system.origins[row] for row in rows), self._names)
        if fault.code is Code.BROKEN_CONSTRAINT:
            opening = f"The new values of {listed(names)} break this constraint or its derivative:"
            return f"{opening}\n{lines}\nSet values that keep it.", names
        remedy = "Check that a solution exists, and give these variables a guess= close to it."
        return f"No values of {listed(names)} were found that satisfy\n{lines}\n{remedy}", names

    def _conflict(self, unmet: Sequence[int]) -> tuple[str, list[str]]:
        """The rows that are not met, with those that decide the same unknowns, and the starts that they rest on."""
        system, initial = self._system, self._plans.initial
        layout = initial.residuals.jacobian
        shared = np.isin(layout.columns, initial.movable)
        chosen = np.isin(np.arange(len(initial.rows)), unmet)
        for _ in range(3):
            touched = layout.columns[shared & chosen[layout.rows]]
            chosen[layout.rows[np.isin(layout.columns, touched)]] = True
        involved = system.needed(row for row, taken in zip(initial.rows, chosen, strict=True) if taken)
        equations = [system.origins[slot] for slot in reversed(involved) if slot in system.origins]
        asked = {system.origins[slot] for slot in system.initial}
        equations.sort(key=lambda equation: equation not in asked)
        fixed = [slot for slot in involved if slot in system.fixed]
        starts = listed(f"{system.fixed[slot]} = {self._vector[system.position[slot]]:.9g}" for slot in fixed)
        started = [system.started[slot] for slot in reversed(involved) if slot in system.started]
        names = list(dict.fromkeys([*started, *(system.fixed[slot] for slot in fixed)]))
        message = (
            f"{_conflicting(names)} {f'With the start {starts}, these' if starts else 'These'} cannot all hold at "
            f"t = {self._vector[0]:g}:\n{equation_lines(equations, self._names)}\n"
            "Remove a start, or turn it into a guess=, or make the values agree."
        )
        return message, names


def _conflicting(names: list[str]) -> str:
    if len(names) > 1:
        return f"The initial values of {listed(names)} conflict."
    return f"The start of {names[0]} conflicts with the equations." if names else "The initial equations conflict."
