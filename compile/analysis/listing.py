"""A system's equations as text, in the order in which they are evaluated."""

from __future__ import annotations

import casadi as ca

from ...base.errors import listed
from ..ir.expressions import Graph, Term
from ..ir.printing import Abbreviations, equality_text, term_text
from ..ir.structure import Handler
from ..ir.system import System
from .function import as_written

_ALL = 10**9


def listing(system: System) -> str:
    return _Listing(system).text()


class _Listing:
    def __init__(self, system: System) -> None:
        self.system, self.names = system, system.slots.names
        self.assignments = as_written(system.following())
        self.running = set(system.model.running_flags)
        self.lines: list[str] = []
        self.abbreviations = Abbreviations(self.lines)

    def text(self) -> str:
        system, names, lines = self.system, self.names, self.lines
        lines.append(f"states: {listed(filter(None, (names[slot] for slot in system.states)), _ALL) or 'none'}")
        lines.append("in order:")
        self._formulas()
        self._equations(f"solved together for {listed((names[s] for s in system.algebraic), _ALL)}:", system.residuals)
        self._equations("constraints that the integrator holds:", system.invariants)
        self._equations("at t = 0:", system.initial)
        written = system.model.unsorted or system.model
        if written.handlers:
            lines.append("events:")
        for handler in written.handlers:
            self._event(handler)
        if written.run_assertions:
            lines.append("checked during a run:")
        for condition, message, _ in written.run_assertions:
            lines.append(f"  {self._term(condition)}    [{message}]")
        return "\n".join(lines)

    def _term(self, term: Term) -> str:
        """A tick is held as `sample(...) and running`, of which the first half says it all."""
        if self.running.isdisjoint(term.args):
            return term_text(term, self.names, self.abbreviations)
        graph = Graph()
        root = graph.add(term)
        flags = {graph.leaf(slot) for slot in self.running.intersection(term.args)}
        ticks = {node: a for node, (op, a, b) in enumerate(graph.nodes) if op == ca.OP_AND and b in flags}
        return term_text(graph.term(graph.replaced(root, ticks)), self.names, self.abbreviations)

    def _formulas(self) -> None:
        system = self.system
        declared = {slot for quantity in system.quantities.values() for slot in quantity.slots}
        implicit = {*system.residuals, *system.invariants, *system.initial}
        for slot, term in self.assignments.items():
            if slot not in implicit and (slot in system.origins or slot in declared):
                origin = system.origins[slot].origin if slot in system.origins else "parameter"
                self.lines.append(f"  {self.names[slot]} := {self._term(term)}    [{origin}]")

    def _equations(self, title: str, slots: list[int]) -> None:
        if slots:
            self.lines.append(title)
        for slot in slots:
            text = equality_text(self.assignments[slot], self.names, "=", self.abbreviations)
            self.lines.append(f"  {text}    [{self.system.origins[slot].origin}]")

    def _event(self, handler: Handler) -> None:
        names = self.names
        steps = [f"{names[target]} = {self._term(value)}" for target, value in handler.written_equations]
        steps += [f"{names[target]} := {self._term(value)}" for target, value in handler.written_sets]
        if handler.stop is not None:
            steps.append(f"stop ({handler.stop})")
        self.lines.append(f"  {handler.name}: when {self._term(handler.condition)}: {'; '.join(steps) or 'nothing'}")
