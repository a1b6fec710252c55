"""The system that a model is lowered to: what the engines run."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.errors import ModelError, nearest
from .expressions import Term
from .structure import TIME, Equation, Quantity, Slots, needed

_ELEMENT = re.compile(r"(.+)\[(-?\d+(?:, ?-?\d+)?)\]", re.DOTALL)


class LoweredRelation(NamedTuple):
    """A relation, lowered. All fields but the last two are slots."""

    side: int
    guard: int
    timing: tuple[int, int] | None
    """Offset and slope, if the guard is affine in time and so crosses at a known time."""
    strict: bool
    moves: bool
    """Whether the guard can change between events."""
    acts: bool
    """Whether an equation reads the side, and not just the condition of a `When`."""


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
    relations: list[LoweredRelation]
    counters: list[tuple[int, int]]
    """Each slot that holds a `floor`, and the value that it takes at an event."""
    floors: dict[int, int]
    """What each counter is the floor of."""
    actions: list[Action]
    assertions: list[tuple[int, str]]
    """Conditions on the parameters, each with the message for when it is false."""
    dependent_states: list[int]
    """Differentiated variables that are no states, because a constraint determines them."""
    frequencies: list[int]
    """Of the sines and cosines of time in the equations and guards, in rad/s."""
    angles: list[int]
    """The arguments of the sines and cosines behind the guards that do not cross at known times."""
    impulse_checks: list[int]
    """Dependent states and invariants that read both states and discrete slots. A jump in one would need an impulse."""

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
