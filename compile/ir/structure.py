"""What the passes hand to each other: slots, equations and the flat model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .algebra import constant, renamed
from .arrays import NONE, Ints, Mask, ints, post_order
from .equations import NO_EQUATIONS, Equation, Equations, Starts
from .expressions import Graph, Term
from .lazy import Chained, Column, Lazy
from .quantities import Quantities

TIME = 0
"""The slot of time."""


class Role(IntEnum):
    TIME = 0
    UNKNOWN = 1
    DISCRETE = 2
    PARAMETER = 3
    DELAYED = 4
    """The output of a delay: known at all times, from the past that a run has stored."""


_ROLES = tuple(Role)


class Roles(Lazy[Role]):
    """A list of roles in a byte each, which is quick to copy and to read as an array."""

    def __init__(self, roles: Iterable[int] = ()) -> None:
        self.numbers = bytearray(roles)

    def __len__(self) -> int:
        return len(self.numbers)

    def item(self, index: int) -> Role:
        return _ROLES[self.numbers[index]]

    def __setitem__(self, index: int, role: Role) -> None:
        self.numbers[index] = role


@dataclass
class Slots:
    """Every scalar of a model has a slot: a number that indexes these lists. Passes only ever add to them."""

    names: Chained[str] = field(default_factory=lambda: Chained([["time"]]))
    roles: Roles = field(default_factory=lambda: Roles([Role.TIME]))
    rate: dict[int, int] = field(default_factory=dict)
    """The slot of a slot's time derivative, where it has one."""

    def __len__(self) -> int:
        return len(self.roles.numbers)

    def add(self, name: str, role: Role = Role.UNKNOWN) -> int:
        self.names.append(name)
        self.roles.numbers.append(role)
        return len(self.roles.numbers) - 1

    def add_all(self, names: Sequence[str], roles: bytes | bytearray) -> range:
        first = len(self.roles.numbers)
        self.names.attach(names)
        self.roles.numbers += roles
        return range(first, len(self.roles.numbers))

    def role_numbers(self) -> NDArray[np.uint8]:
        return np.frombuffer(bytes(self.roles.numbers), dtype=np.uint8)

    def having(self, *roles: Role) -> Mask:
        """Whether each slot has one of these roles."""
        is_wanted = np.array([role in roles for role in Role])
        return is_wanted.take(self.role_numbers())

    def rates(self) -> Ints:
        """`rate` for each slot, or -1."""
        rates = np.full(len(self), -1, dtype=np.intp)
        rates[ints(self.rate)] = ints(self.rate.values())
        return rates

    def rate_of(self, slot: int) -> int:
        if slot not in self.rate:
            self.rate[slot] = self.add(f"der({self.names[slot]})")
        return self.rate[slot]

    def copy(self) -> Slots:
        return Slots(self.names.copy(), Roles(self.roles.numbers), self.rate.copy())


class Relation(NamedTuple):
    """A comparison, frozen between events in the discrete slot `side`: 1 when `guard` > 0 (or >= 0, if not strict)."""

    side: int
    guard: Term
    strict: bool
    name: str = ""
    """As in "x > 0"."""
    logged: bool = True
    """False for one that the compiler made for its own use, whose changes are no events of the user's."""


class Counter(NamedTuple):
    """A `floor`, frozen between events in a discrete slot."""

    slot: int
    argument: Term
    value: Term
    """What the slot holds after an event."""


class Handler(NamedTuple):
    """A `When`."""

    name: str
    condition: Term
    sets: tuple[tuple[int, Term], ...]
    stop: str | None
    at_start: bool
    written_sets: tuple[tuple[int, Term], ...] = ()
    """As the user wrote them, for analysis. In `sets` those of a clock also carry their rounding."""
    written_equations: tuple[tuple[int, Term], ...] = ()
    """A run has them among the updates."""

    def mapped(self, slots: Sequence[int], move: Callable[[Term], Term], prefix: str = "") -> Handler:
        """With `slots[target]` for each target, and each term moved."""

        def pairs(actions: Iterable[tuple[int, Term]]) -> tuple[tuple[int, Term], ...]:
            return tuple([(slots[target], move(value)) for target, value in actions])

        sets = pairs(self.sets)
        return Handler(
            name=prefix + self.name,
            condition=move(self.condition),
            sets=sets,
            stop=self.stop,
            at_start=self.at_start,
            written_sets=sets if self.written_sets == self.sets else pairs(self.written_sets),
            written_equations=pairs(self.written_equations),
        )


class Phase(Enum):
    """When in an instant an `Update` is made. `Instant` has the rules."""

    ENTRY = auto()
    EQUATION = auto()
    ROUND = auto()


class Update(NamedTuple):
    """A discrete slot takes a value, and no event is logged."""

    phase: Phase
    target: int
    value: Term


class Memory(NamedTuple):
    """`pre`: a discrete slot that holds the earlier value of a term."""

    slot: int
    of: Term
    running: int
    """A discrete slot that is 0 while the initial values are found, and 1 from the first instant on."""


class Transport(NamedTuple):
    """`delay`, before its terms have slots. See `Delay`."""

    output: int
    source: Term
    time: Term
    maximum: Term
    begun: int
    """A discrete slot with the time at which the run began. The equations read `output` from `time` later on."""


class Assertion(NamedTuple):
    """A condition on variables, before it has a slot. See `Check`."""

    condition: Term
    message: str
    fatal: bool


class Instant(NamedTuple):
    """What an engine does at an event beside firing `When`s. Each list is one simultaneous assignment.

    The pairs are a discrete slot and the slot of its new value.
    """

    on_entry: Sequence[tuple[int, int]] = ()
    """Made once on entering an instant, before any relation changes sides, and not while initial values are found."""
    equations: Sequence[tuple[int, int]] = ()
    """Repeated, along with the sides of the relations, until nothing changes. Also for the initial values."""
    after_round: Sequence[tuple[int, int]] = ()
    """Made together with the `Set`s of each round. The instant goes on for as long as they change something."""


class Check(NamedTuple):
    """A slot that must not be zero once an instant has settled."""

    condition: int
    message: str
    fatal: bool
    """Whether the run fails. Otherwise it warns."""


class Delay(NamedTuple):
    """output(t) = source(t - time), in slots. `maximum` bounds `time`, and depends on parameters alone.

    Before the start of the run the output may be any finite number, as the equations then read the history.
    """

    output: int
    source: int
    time: int
    maximum: int


@dataclass(frozen=True)
class FlatModel:
    """A model as scalar equations, without hierarchy and without discontinuities."""

    slots: Slots = field(default_factory=Slots)
    quantities: Quantities = field(default_factory=Quantities)
    equations: Equations = field(default_factory=lambda: NO_EQUATIONS)
    variables: Ints = field(default_factory=lambda: NONE)
    """The unknowns without their derivatives, once aliases are removed."""
    aliases: Ints = field(default_factory=lambda: NONE.reshape(0, 2))
    """A row for each pair of unknowns that a connection makes equal."""
    initial: list[Equation] = field(default_factory=list)
    starts: Starts = field(default_factory=Starts)
    guesses: list[tuple[int, Term]] = field(default_factory=list)
    nominals: list[tuple[int, Term]] = field(default_factory=list)
    defaults: dict[int, float] = field(default_factory=dict)
    """The values of parameters, of open inputs, and of the numbers in which otherwise equal blocks differ."""
    bindings: dict[int, Term] = field(default_factory=dict)
    """Parameters that follow from others."""
    relations: list[Relation] = field(default_factory=list)
    counters: list[Counter] = field(default_factory=list)
    handlers: list[Handler] = field(default_factory=list)
    updates: list[Update] = field(default_factory=list)
    memories: list[Memory] = field(default_factory=list)
    transports: list[Transport] = field(default_factory=list)
    initializable: set[int] = field(default_factory=set)
    """The discrete slots that initial equations may determine: the user's own, and a few of the compiler's."""
    stepwise: list[Term] = field(default_factory=list)
    """The discrete variables that equations outside any `When` give. They are unknowns that change only at events."""
    pinned: dict[int, float] = field(default_factory=dict)
    """The parameters whose values have been written into the equations, as those change their structure."""
    assertions: list[tuple[Term, str]] = field(default_factory=list)
    """Conditions on the parameters, each with the message for when it is false."""
    run_assertions: list[Assertion] = field(default_factory=list)
    differentiated: list[tuple[Term, str]] = field(default_factory=list)
    """The expressions, other than plain variables, that stand under a `der`, each with its block."""
    inputs: list[str] = field(default_factory=list)
    references: dict[str, str] = field(default_factory=dict)
    """For each potential, by name, what its connector says to add when it floats."""
    unbalanced: dict[str, tuple[int, int, bool]] = field(default_factory=dict)
    """Blocks whose own counts of equations and unknowns differ, and whether they override inherited equations."""
    original: FlatModel | None = None
    """The model before its aliases were removed, for messages. It is dropped once the equations are sorted."""
    unsorted: FlatModel | None = None
    """The model before it was sorted for its default parameters, from which that can be done for others."""

    @cached_property
    def running_flags(self) -> list[int]:
        """The discrete slots that say that a run has begun."""
        one = constant(1.0)
        return [target for phase, target, value in self.updates if phase is Phase.ENTRY and value == one]

    def terms(self) -> Iterator[Term]:
        """Every term that can read a variable."""
        yield from self.equations.terms
        yield from (equation.term for equation in self.initial)
        yield from self.starts.values
        yield from (relation.guard for relation in self.relations)
        for handler in self.handlers:
            yield handler.condition
            yield from (value for _, value in handler.sets)
        yield from (update.value for update in self.updates)
        yield from (memory.of for memory in self.memories)
        for transport in self.transports:
            yield from (transport.source, transport.time)
        yield from (assertion.condition for assertion in self.run_assertions)
        yield from (term for term, _ in self.differentiated)

    def open_inputs(self) -> list[int]:
        return [slot for name in self.inputs for slot in self.quantities[name].slots]

    def constant_starts(self, wanted: Mask | None = None) -> dict[int, Term]:
        """The starts that are made of parameters, of all slots or of those that are wanted."""
        chosen = self.starts.values.count_of(~self.slots.having(Role.PARAMETER)) == 0
        if wanted is not None:
            chosen &= wanted[self.starts.slots]
        return self.starts.take(np.flatnonzero(chosen)).by_slot()

    def renumbered(self, chosen: Ints) -> FlatModel:
        """The model with `chosen[slot]` for every slot. Only unknowns may get another number."""
        new, starts = chosen.data, self.starts

        def move(term: Term) -> Term:
            form, args = term
            moved = tuple([new[slot] for slot in args])
            return term if moved == args else renamed(form, moved)

        return replace(
            self,
            quantities=self.quantities.renumbered(chosen),
            equations=self.equations.renumbered(chosen),
            initial=[Equation(move(e.term), e.origin) for e in self.initial],
            starts=Starts(chosen[starts.slots], starts.values.renumbered(chosen), starts.askers),
            guesses=[(new[slot], move(value)) for slot, value in self.guesses],
            nominals=[(new[slot], value) for slot, value in self.nominals],
            relations=[r._replace(guard=move(r.guard)) for r in self.relations],
            counters=[Counter(c.slot, move(c.argument), move(c.value)) for c in self.counters],
            handlers=[handler.mapped(new, move) for handler in self.handlers],
            updates=[u._replace(value=move(u.value)) for u in self.updates],
            stepwise=[move(term) for term in self.stepwise],
            memories=[m._replace(of=move(m.of)) for m in self.memories],
            transports=[t._replace(source=move(t.source), time=move(t.time)) for t in self.transports],
            run_assertions=[a._replace(condition=move(a.condition)) for a in self.run_assertions],
            differentiated=[(move(term), origin) for term, origin in self.differentiated],
        )


def needed(assignments: Mapping[int, Term] | Column[Term], outputs: Iterable[int]) -> list[int]:
    """The slots that the outputs depend on, themselves and leaves included, each after its arguments."""
    return post_order(outputs, lambda slot: term.args if (term := assignments.get(slot)) else ())


def inline(assignments: Mapping[int, Term], outputs: Sequence[int]) -> tuple[Graph, list[int]]:
    """The outputs as nodes of one graph whose leaves are not assigned."""
    graph = Graph()
    node: dict[int, int] = {}
    for slot in needed(assignments, outputs):
        term = assignments.get(slot)
        node[slot] = graph.splice(term.form, [node[arg] for arg in term.args]) if term else graph.leaf(slot)
    return graph, [node[slot] for slot in outputs]


def inlined(assignments: Mapping[int, Term], term: Term) -> Term:
    """The same term on slots that are not assigned."""
    graph, nodes = inline(assignments, term.args)
    return graph.term(graph.splice(term.form, nodes))
