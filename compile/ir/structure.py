"""What the passes hand to each other: the flat model, and the system that it is lowered to."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.errors import ModelError, nearest
from .algebra import renamed
from .expressions import Graph, Term

TIME = 0
"""The slot of time."""
_ELEMENT = re.compile(r"(.+)\[(-?\d+(?:, ?-?\d+)?)\]", re.DOTALL)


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
    """A comparison, frozen between events in the discrete slot `mode`: 1 when `guard` > 0 (or >= 0, if not strict)."""

    mode: int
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
            relations=[Relation(r.mode, move(r.guard), r.strict) for r in self.relations],
            counters=[(slot, move(of), move(value)) for slot, of, value in self.counters],
            handlers=[
                h._replace(condition=move(h.condition), sets=tuple((new[s], move(v)) for s, v in h.sets))
                for h in self.handlers
            ],
        )


class Switch(NamedTuple):
    """A relation, lowered. All fields but the last two are slots."""

    mode: int
    guard: int
    timing: tuple[int, int] | None
    """Offset and slope, if the guard is affine in time and so crosses at a known time."""
    strict: bool
    moves: bool
    """Whether the guard can change between events."""
    acts: bool
    """Whether an equation reads the mode, and not just the condition of a `When`."""


class Action(NamedTuple):
    """A `When`, lowered to slots."""

    name: str
    condition: int
    sets: tuple[tuple[int, int], ...]
    stop: str | None
    at_start: bool


@dataclass(frozen=True)
class System:
    """A semi-explicit system of index one, with events. Every list holds slots.

        der(states) = rates,    0 = residuals,    with `invariants` = 0 along every solution

    The `leaves` are what a run stores; every other slot is computed from them through `assignments`.
    """

    slots: Slots
    quantities: dict[str, Quantity]
    assignments: dict[int, Term]
    """In an order in which they can be evaluated."""
    groups: dict[int, int]
    origins: dict[int, Equation]
    """The equation behind each computed unknown, residual and invariant."""
    states: list[int]
    rates: list[int]
    algebraic: list[int]
    residuals: list[int]
    invariants: list[int]
    multipliers: list[int]
    """One for each invariant, and zero in the exact solution: IDAS uses them to hold the invariants."""
    held_rates: list[int]
    """`rates` plus the multipliers' pull back onto the invariants."""
    discretes: list[int]
    defaults: dict[int, float]
    """The value of every parameter, open input and hidden number."""
    bindings: dict[int, Term]
    """The parameters that follow from others unless a run gives them a value, each after those that it needs."""
    inputs: list[str]
    seeds: dict[int, int]
    """The value, from parameters alone, that a leaf has before the initial equations are solved. Otherwise it is 0."""
    fixed: dict[int, str]
    """The leaves whose seed is their start, each with the name of the variable that asked for it."""
    free_discretes: list[int]
    """Discrete variables that the initial equations determine."""
    initial: list[int]
    """Residuals that vanish at t = 0."""
    switches: list[Switch]
    counters: list[tuple[int, int]]
    """Each slot that holds a `floor`, and the value that it takes at an event."""
    floors: dict[int, int]
    """What each counter is the floor of."""
    actions: list[Action]
    assertions: list[tuple[int, str]]
    """Conditions on the parameters, each with the message for when it is false."""
    demoted: list[int]
    """Differentiated variables that are no states, because a constraint determines them."""
    frequencies: list[int]
    """Of the sines and cosines of time in the equations and guards, in rad/s."""
    angles: list[int]
    """The arguments of the sines and cosines behind the guards that do not cross at known times."""
    tied: list[int]
    """Demoted states and invariants that read both states and discrete slots. A jump in one would need an impulse."""

    @cached_property
    def leaves(self) -> list[int]:
        return [TIME, *self.states, *self.algebraic, *self.multipliers, *self.discretes, *self.defaults]

    @cached_property
    def position(self) -> dict[int, int]:
        """Where each leaf is in the vector of a run."""
        return {slot: k for k, slot in enumerate(self.leaves)}

    @property
    def size(self) -> int:
        """The number of unknowns that the integrator carries. They follow time in the vector."""
        return len(self.states) + len(self.algebraic) + len(self.multipliers)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        """The variables that hold a state, each under the name that messages use for it."""
        names = (self.slots.names[slot] for slot in self.states)
        return tuple(
            dict.fromkeys(
                name if name in self.quantities else re.sub(r"\[\d+\](\)*)$", r"\1", name) for name in names if name
            )
        )

    def following(self, given: Collection[int] = ()) -> System:
        """The same system and vector, with the bound parameters computed from their sources but for those `given`."""
        bindings = {slot: term for slot, term in self.bindings.items() if slot not in given}
        return replace(self, assignments={**bindings, **self.assignments})

    def needed(self, outputs: Iterable[int]) -> list[int]:
        return needed(self.assignments, outputs)

    def quantity(self, name: str) -> Quantity:
        """A variable or parameter by name, an element `name[2]`, or `der(name)` where the model has that derivative."""
        if not isinstance(name, str):
            raise UnknownName(
                f"A variable goes by its dotted name, as in 'ball.h', and not by a {type(name).__name__}."
            )
        if name in self.quantities:
            return self.quantities[name]
        if (element := _ELEMENT.fullmatch(name)) and element[1] in self.quantities:
            whole, index = self.quantities[element[1]], [int(k) for k in element[2].split(",")]
            if len(index) == len(whole.shape) and all(-n <= k < n for k, n in zip(index, whole.shape, strict=True)):
                slot = np.reshape(whole.slots, whole.shape, order="F")[tuple(index)]
                return whole._replace(slots=[int(slot)], shape=())
        if name.startswith("der(") and name.endswith(")"):
            inner = self.quantity(name[4:-1])
            rates = [self.slots.rate.get(slot, -1) for slot in inner.slots]
            if not all(rate in self.assignments or rate in self.position for rate in rates):
                raise UnknownName(f"No equation of the model uses {name}. Add a variable that equals it.")
            return Quantity(rates, inner.shape, "Variable", None)
        raise UnknownName(f"The model has no variable '{name}'. {nearest(name, self.quantities)}")


class UnknownName(ModelError, KeyError):
    """A name that the model does not have."""

    def __str__(self) -> str:
        return str(self.args[0])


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
