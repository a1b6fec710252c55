"""The system that a model is lowered to: what the engines run."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.errors import UnknownName as UnknownName
from ...base.errors import nearest
from .arrays import Ints, ints, numbering
from .clusters import Clustering
from .equations import Origins
from .expressions import Term
from .formulas import Formulas
from .quantities import Quantities, Quantity
from .structure import TIME, Check, FlatModel, Instant, Slots, needed
from .terms import Terms

_ELEMENT = re.compile(r"(.+)\[(-?\d+(?:, ?-?\d+)?)\]", re.DOTALL)


class LoweredRelation(NamedTuple):
    """A relation, lowered to slots."""

    side: int
    guard: int
    timing: tuple[int, int] | None
    """Offset and slope, if the guard is affine in time and so crosses at a known time."""
    strict: bool
    moves: bool
    """Whether the guard can change between events."""
    acts: bool
    """Whether an equation reads the side, and not just the condition of a `When`."""
    name: str
    logged: bool
    """False for one that the compiler made for its own use."""

    @property
    def is_reported(self) -> bool:
        """Whether a change of its side is an event in the log."""
        return self.logged and self.acts and self.moves


class LoweredDelay(NamedTuple):
    """output(t) = source(t - time), where `time` is at most `maximum`. All but the last two are slots."""

    output: int
    source: int
    time: int
    maximum: int
    behind: int
    ahead: int
    """These two hold the times of the jumps or kinks of the source between which it is being read."""
    arrives: int
    returns: int
    """The numbers of the relations that hold once that has passed `ahead`, or `behind`. -1 if it never can."""


class Wave(NamedTuple):
    """A sine or cosine of time, in slots."""

    frequency: int
    """In rad/s."""
    amplitude: int
    """What multiplies it, as far as that depends on time alone."""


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
    quantities: Quantities
    assignments: Formulas
    """In an order in which they can be evaluated."""
    origins: Origins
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
    fixed: Mapping[int, str]
    """The leaves whose seed is their start, each with the name of the variable that asked for it."""
    started: dict[int, str]
    """The same for the residuals in `initial` that stand for a start."""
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
    waves: list[Wave]
    """Those in the equations, the guards and the sources of delays."""
    angles: list[int]
    """The arguments of the sines and cosines behind the guards that do not cross at known times."""
    impulse_checks: list[int]
    """What must not jump at an event, as that would need an impulse on a state."""
    instant: Instant
    checks: list[Check]
    delays: list[LoweredDelay]
    nominals: dict[int, int]
    """The usual size of a variable, where the user gave one."""
    first_guards: dict[int, int]
    """By the side of a relation: its guard with the variables at their guesses."""
    sharp: list[int]
    """Arguments of functions with a narrow feature, scaled such that it lies between about -2 and 2."""
    dropping: list[int]
    """Each is 1 while a formula drops a NaN, and has the name of what that formula gives."""
    unblended: dict[int, Term]
    """The assignments and the guards, by their sides, as they were before sliding was added to them."""
    divisors: Terms
    """What the formulas divide by, of that which depends on parameters alone."""
    model: FlatModel = field(repr=False, compare=False)
    """What it was sorted from, to do that again for parameters that make a divisor vanish."""

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def leaves(self) -> list[int]:
        delayed = (delay.output for delay in self.delays)
        return [TIME, *self.states, *self.algebraic, *self.multipliers, *delayed, *self.discretes, *self.defaults]

    @cached_property
    def position(self) -> dict[int, int]:
        """Where each leaf is in the vector of a run."""
        return dict(zip(self.leaves, range(len(self.leaves)), strict=True))

    @cached_property
    def places(self) -> Ints:
        """`position` for each slot, or -1."""
        return numbering(ints(self.leaves), len(self.slots))

    @cached_property
    def clustering(self) -> Clustering:
        return Clustering(self.assignments.table, self.origins.groups(len(self.slots)))

    @property
    def size(self) -> int:
        """The number of unknowns that the integrator carries. They follow time in the vector."""
        return len(self.states) + len(self.algebraic) + len(self.multipliers)

    @property
    def moving(self) -> int:
        """The number of leaves that change between events: time, those unknowns, and the outputs of delays."""
        return 1 + self.size + len(self.delays)

    @property
    def changing(self) -> int:
        """The number of leaves that are no constants."""
        return self.moving + len(self.discretes)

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
        return replace(self, assignments=self.assignments.after(bindings))

    def needed(self, outputs: Iterable[int]) -> list[int]:
        return needed(self.assignments, outputs)

    def quantity(self, name: str) -> Quantity:
        """A variable or parameter by name, an element `name[2]`, or `der(name)` where the model has that derivative."""
        if not isinstance(name, str):
            raise UnknownName(
                f"A variable goes by its dotted name, as in 'ball.h', and not by a {type(name).__name__}."
            )
        if (found := self.find(name)) is not None:
            return found
        if name.startswith("der(") and name.endswith(")"):
            self.quantity(name[4:-1])
            raise UnknownName(f"No equation of the model uses {name}. Add a variable that equals it.")
        raise UnknownName(f"The model has no variable '{name}'. {nearest(name, self.quantities)}")

    def find(self, name: str) -> Quantity | None:
        """The same, or None at no further cost."""
        found: Quantity | None = self.quantities.get(name)
        if found is not None:
            return found
        if (element := _ELEMENT.fullmatch(name)) and element[1] in self.quantities:
            whole, index = self.quantities[element[1]], [int(k) for k in element[2].split(",")]
            if len(index) == len(whole.shape) and all(-n <= k < n for k, n in zip(index, whole.shape, strict=True)):
                slot = np.reshape(whole.slots, whole.shape, order="F")[tuple(index)]
                return whole._replace(slots=[int(slot)], shape=())
        if name.startswith("der(") and name.endswith(")") and (inner := self.find(name[4:-1])):
            rates = [self.slots.rate.get(slot, -1) for slot in inner.slots]
            if all(rate in self.assignments or rate in self.position for rate in rates):
                return Quantity(rates, inner.shape, "Variable", None)
        return None
