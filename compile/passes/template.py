"""What the blocks of one shape have in common, and how the events of one of them are put into a flat model."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property, lru_cache

from ..ir.equations import Equation
from ..ir.expressions import Graph, Term
from ..ir.printing import LONGEST, cut, term_text
from ..ir.structure import (
    Assertion,
    Counter,
    FlatModel,
    Handler,
    Memory,
    Phase,
    Relation,
    Role,
    Transport,
    Update,
)

# In a template's texts, one character of a private plane of Unicode stands for the name of each argument.
_FIRST_PLACEHOLDER = 0xF0000
_MOST_PLACEHOLDERS = 0x20000
_PLACEHOLDER = re.compile(f"([{chr(_FIRST_PLACEHOLDER)}-{chr(_FIRST_PLACEHOLDER + _MOST_PLACEHOLDERS - 1)}])")


class Changes(IntEnum):
    """When an argument of a template can change."""

    NEVER = 0
    AT_EVENTS = 1
    ALWAYS = 2


@dataclass(frozen=True)
class Template:
    """A block's part of a flat model. In place of slots it has the numbers of its arguments.

    The arguments are time, the block's symbols, the numbers in which the blocks differ, and then those in `hidden`.
    """

    hidden: list[tuple[str, Role]] = field(default_factory=list)
    """The slots that the compiler adds for each block, with their names."""
    equations: list[Term] = field(default_factory=list)
    initial: list[Term] = field(default_factory=list)
    relations: list[Relation] = field(default_factory=list)
    counters: list[Counter] = field(default_factory=list)
    handlers: list[Handler] = field(default_factory=list)
    updates: list[Update] = field(default_factory=list)
    memories: list[Memory] = field(default_factory=list)
    transports: list[Transport] = field(default_factory=list)
    seeds: list[tuple[int, Term]] = field(default_factory=list)
    initializable: list[int] = field(default_factory=list)
    assertions: list[tuple[Term, str]] = field(default_factory=list)
    run_assertions: list[Assertion] = field(default_factory=list)
    differentiated: list[Term] = field(default_factory=list)
    together: bool = True
    """False for a long vector equation whose rows share little, in which repeated rows are worth finding."""

    @property
    def has_more_than_equations(self) -> bool:
        notes = (self.initial, self.assertions, self.run_assertions, self.differentiated)
        return bool(self.hidden or self.handlers or any(notes))

    def add_all_but_equations(self, model: FlatModel, slots: memoryview, path: str, name: str) -> None:
        """For one block. Its hidden slots are written into the end of `slots`. The root has a name but no path."""
        for place, (text, role) in enumerate(self.hidden, len(slots) - len(self.hidden)):
            slots[place] = model.slots.add(_filled(text, slots, model.slots.names), role)
        for term in self.initial:
            model.initial.append(Equation(term.on(slots), f"an initial equation of {name}"))
        for term, message in self.assertions:
            model.assertions.append((term.on(slots), f"{name}: {message}"))
        for term, message, fatal in self.run_assertions:
            model.run_assertions.append(Assertion(term.on(slots), f"{name}: {message}", fatal))
        for term in self.differentiated:
            model.differentiated.append((term.on(slots), name))
        if self.hidden or self.handlers:
            self._instantiate_events(model, slots, f"{path}." if path else "")

    def _instantiate_events(self, model: FlatModel, slots: Sequence[int], prefix: str) -> None:
        for side, guard, strict, text, logged in self.relations:
            text = _filled(text, slots, model.slots.names)
            model.relations.append(Relation(slots[side], guard.on(slots), strict, text, logged))
        for slot, argument, value in self.counters:
            model.counters.append(Counter(slots[slot], argument.on(slots), value.on(slots)))
        for handler in self.handlers:
            model.handlers.append(handler.mapped(slots, lambda term: term.on(slots), prefix))
        for slot, value in self.seeds:
            model.guesses.append((slots[slot], value.on(slots)))
        for phase, target, value in self.updates:
            model.updates.append(Update(phase, slots[target], value.on(slots)))
        for slot, of, running in self.memories:
            model.memories.append(Memory(slots[slot], of.on(slots), slots[running]))
        for output, source, time, maximum, begun in self.transports:
            source, time, maximum = source.on(slots), time.on(slots), maximum.on(slots)
            model.transports.append(Transport(slots[output], source, time, maximum, slots[begun]))
        model.initializable.update([slots[slot] for slot in self.initializable])


@lru_cache(maxsize=1024)
def _pieces(text: str) -> list[str | int]:
    """Plain text, and the numbers of arguments."""
    parts = _PLACEHOLDER.split(text)
    return [ord(part) - _FIRST_PLACEHOLDER if k % 2 else part for k, part in enumerate(parts)]


def _filled(text: str, slots: Sequence[int], names: Sequence[str]) -> str:
    pieces = [piece if isinstance(piece, str) else names[slots[piece]] for piece in _pieces(text)]
    return cut("".join(pieces), 2 * LONGEST)


class Draft:
    """A template in the making, and the graph on which its expressions are built."""

    def __init__(self, arguments: Sequence[Changes]) -> None:
        self.graph, self.template = Graph(), Template()
        self.changes: list[Changes] = []
        self.names: list[str] = []
        self.moving: set[int] = set()
        """The nodes that change between events."""
        self.arguments = [self._argument(changes) for changes in arguments]
        self.time = self.arguments[0]

    def _argument(self, changes: Changes) -> int:
        slot = len(self.changes)
        self.changes.append(changes)
        self.names.append(chr(_FIRST_PLACEHOLDER + slot) if slot < _MOST_PLACEHOLDERS else "...")
        node = self.graph.leaf(slot)
        if changes is Changes.ALWAYS:
            self.moving.add(node)
        return node

    def hidden(self, name: str, role: Role = Role.DISCRETE) -> int:
        """The node of a further slot."""
        self.template.hidden.append((name, role))
        return self._argument(Changes.AT_EVENTS if role is Role.DISCRETE else Changes.ALWAYS)

    def rename(self, hidden: int, name: str) -> None:
        place = self.slot(hidden) - len(self.arguments)
        self.template.hidden[place] = (name, self.template.hidden[place][1])

    def slot(self, leaf: int) -> int:
        return int(self.graph.nodes[leaf][1])

    def text(self, node: int) -> str:
        return term_text(self.graph.term(node), self.names)

    def changes_of(self, node: int) -> Changes:
        return max((self.changes[slot] for slot in self.graph.slots_below(node)), default=Changes.NEVER)

    def update(self, phase: Phase, target: int, value: int) -> None:
        self.template.updates.append(Update(phase, self.slot(target), self.graph.term(value)))

    def require(self, condition: int, message: str, fatal: bool = True) -> None:
        """An assertion. It is checked before the run if that is enough."""
        term = self.graph.term(condition)
        if fatal and self.changes_of(condition) is Changes.NEVER:
            self.template.assertions.append((term, message))
        else:
            self.template.run_assertions.append(Assertion(term, message, fatal))

    @cached_property
    def running(self) -> int:
        """0 while the initial values are found, and 1 from the first instant on."""
        node = self.hidden("(the run has begun)")
        self.update(Phase.ENTRY, node, self.graph.one)
        return node

    def set_at_start(self, target: int, value: int) -> None:
        """Have a hidden slot take a value on entering the first instant."""
        self.update(Phase.ENTRY, target, self.graph.choose(self.running, target, value))
