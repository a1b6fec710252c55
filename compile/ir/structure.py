"""What the passes hand to each other: slots, equations and the flat model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

from .algebra import renamed
from .expressions import Graph, Term

TIME = 0
"""The slot of time."""


class Role(IntEnum):
    TIME = 0
    UNKNOWN = 1
    DISCRETE = 2
    PARAMETER = 3


@dataclass
class Slots:
    """Every scalar of a model has a slot: a number that indexes these lists. Passes only ever add to them."""

    names: list[str] = field(default_factory=lambda: ["time"])
    roles: list[Role] = field(default_factory=lambda: [Role.TIME])
    rate: dict[int, int] = field(default_factory=dict)
    """The slot of a slot's time derivative, where it has one."""

    def add(self, name: str, role: Role = Role.UNKNOWN) -> int:
        self.names.append(name)
        self.roles.append(role)
        return len(self.names) - 1

    def rate_of(self, slot: int) -> int:
        if slot not in self.rate:
            self.rate[slot] = self.add(f"der({self.names[slot]})")
        return self.rate[slot]

    def copy(self) -> Slots:
        return Slots(self.names.copy(), self.roles.copy(), self.rate.copy())


class Quantity(NamedTuple):
    """A variable or parameter as the user declared it. A matrix's slots run down its columns."""

    slots: Sequence[int]
    shape: tuple[int, ...]
    kind: str
    """The class in the language: Variable, Input, Output, Discrete, Potential, Flow or Parameter."""
    unit: str | None


class Equation(NamedTuple):
    """`term` = 0."""

    term: Term
    origin: str
    """The block that yielded it, or the connection that it stands for."""
    group: int = -1
    """Equations of one group share subexpressions, and are best evaluated together."""
    sources: tuple[Equation, ...] = ()
    """The user's equations, if the compiler made this one from them."""


class Relation(NamedTuple):
    """A comparison, frozen between events in the discrete slot `side`: 1 when `guard` > 0 (or >= 0, if not strict)."""

    side: int
    guard: Term
    strict: bool


class Handler(NamedTuple):
    """A `When`."""

    name: str
    condition: Term
    sets: tuple[tuple[int, Term], ...]
    stop: str | None
    at_start: bool


@dataclass(frozen=True)
class FlatModel:
    """A model as scalar equations, without hierarchy and without discontinuities."""

    slots: Slots
    quantities: dict[str, Quantity]
    equations: list[Equation]
    aliases: list[tuple[int, int]]
    """Pairs of unknowns that a connection makes equal."""
    initial: list[Equation]
    starts: list[tuple[int, Term, str]]
    """Slot, value, and the name of the variable that asked for it."""
    guesses: list[tuple[int, Term]]
    defaults: dict[int, float]
    """The values of parameters, of open inputs, and of the numbers in which otherwise equal blocks differ."""
    bindings: dict[int, Term]
    """Parameters that follow from others."""
    relations: list[Relation]
    counters: list[tuple[int, Term, Term]]
    """Discrete slots that hold a `floor`, each with its argument and the value that it takes at an event."""
    handlers: list[Handler]
    assertions: list[tuple[Term, str]]
    inputs: list[str]
    references: dict[str, str]
    """For each potential, by name, what its connector says to add when it floats."""
    unbalanced: dict[str, tuple[int, int, bool]]
    """Blocks whose own counts of equations and unknowns differ, and whether they override inherited equations."""
    original: FlatModel | None = None
    """The model before its aliases were removed, for messages."""

    def renumbered(self, new: Sequence[int]) -> FlatModel:
        """The model with `new[slot]` for every slot."""

        def move(term: Term) -> Term:
            return renamed(term.form, [new[slot] for slot in term.args])

        return replace(
            self,
            quantities={
                name: Quantity([new[s] for s in q.slots], q.shape, q.kind, q.unit)
                for name, q in self.quantities.items()
            },
            equations=[Equation(move(e.term), e.origin, e.group) for e in self.equations],
            initial=[Equation(move(e.term), e.origin) for e in self.initial],
            starts=[(new[slot], move(value), name) for slot, value, name in self.starts],
            guesses=[(new[slot], move(value)) for slot, value in self.guesses],
            relations=[Relation(r.side, move(r.guard), r.strict) for r in self.relations],
            counters=[(slot, move(of), move(value)) for slot, of, value in self.counters],
            handlers=[
                h._replace(condition=move(h.condition), sets=tuple((new[s], move(v)) for s, v in h.sets))
                for h in self.handlers
            ],
        )


def needed(assignments: Mapping[int, Term], outputs: Iterable[int]) -> list[int]:
    """The slots that the outputs depend on, themselves and leaves included, each after its arguments."""
    order: list[int] = []
    seen: set[int] = set()
    stack = list(outputs)[::-1]
    while stack:
        slot = stack.pop()
        if slot < 0:
            order.append(~slot)
        elif slot not in seen:
            seen.add(slot)
            if slot in assignments:
                stack.append(~slot)
                stack.extend(assignments[slot].args)
            else:
                order.append(slot)
    return order


def inline(assignments: Mapping[int, Term], outputs: Sequence[int]) -> tuple[Graph, list[int]]:
    """The outputs as nodes of one graph whose leaves are not assigned."""
    graph = Graph()
    node: dict[int, int] = {}
    for slot in needed(assignments, outputs):
        term = assignments.get(slot)
        node[slot] = graph.splice(term.form, [node[arg] for arg in term.args]) if term else graph.leaf(slot)
    return graph, [node[slot] for slot in outputs]
