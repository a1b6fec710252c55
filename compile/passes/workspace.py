"""What the passes after sorting share: a sorted model to which slots can be added."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..ir.algebra import IDENTITY, renamed
from ..ir.arrays import Marked
from ..ir.expressions import Graph, Term
from ..ir.structure import Role, needed
from .sort import Sorted

_STILL = (Role.PARAMETER, Role.DISCRETE)


def substituted(term: Term, new: Mapping[int, int]) -> Term:
    """The term with other slots for some of its arguments."""
    return renamed(term.form, [new.get(slot, slot) for slot in term.args])


class Workspace:
    """Copies of a sorted model's slots and assignments, and a graph to build further terms on."""

    def __init__(self, source: Sorted) -> None:
        self.source, self.model = source, source.reduced.model
        self.slots, self.assignments = self.model.slots.copy(), source.assignments.copy()
        self.names = self.slots.names
        self.graph = Graph()

    def define(self, name: str, term: Term) -> int:
        """A slot that has the term's value."""
        if term.form is IDENTITY:
            return term.args[0]
        slot = self.slots.add(name)
        self.assignments[slot] = term
        return slot

    def put(self, name: str, node: int) -> int:
        """A slot that has the value of a node of the graph."""
        return self.define(name, self.graph.term(node))

    def needed(self, slots: Iterable[int]) -> list[int]:
        return needed(self.assignments, slots)

    def leaves(self, slots: Iterable[int]) -> list[int]:
        """What the slots are computed from."""
        return [slot for slot in needed(self.assignments, slots) if slot not in self.assignments]

    @cached_property
    def moving(self) -> Marked:
        """The slots that can change between events, of those that there are when this is first asked."""
        table = self.assignments.table
        return Marked(table.following(table.leaves(len(self.slots)) & ~self.slots.having(*_STILL)))

    def feeding_the_states(self, *further: int) -> Marked:
        """All that the integrator evaluates, and what some further slots need."""
        source = self.source
        outputs = [*map(self.slots.rate.__getitem__, source.reduced.states), *further]
        outputs += [slot for term, _ in source.residuals for slot in term.args]
        return Marked(self.assignments.table.behind(outputs, len(self.slots)))

    def finished(self, model: Mapping[str, Any] | None = None, **changes: Any) -> Sorted:
        """The sorted model with the added slots, and with changes to its own fields and to those of its flat model."""
        flat = replace(self.model, slots=self.slots, **(model or {}))
        changes.setdefault("reduced", self.source.reduced)
        changes["reduced"] = replace(changes["reduced"], model=flat)
        return replace(self.source, assignments=self.assignments.settled(), **changes)
