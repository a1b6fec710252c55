"""What the passes hand to each other: slots, equations and the flat model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum, auto
from functools import cached_property, partial
from typing import Any, NamedTuple

from .algebra import constant, renamed
from .expressions import Graph, Term

TIME = 0
"""The slot of time."""


class Role(IntEnum):
    TIME = 0
    UNKNOWN = 1
    DISCRETE = 2
    PARAMETER = 3
    DELAYED = 4
    """The output of a delay: known at all times, from the past that a run has stored."""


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


# These take all fields as one tuple, and spare the Python frame of the constructor, which counts in a large model.
new_quantity: Callable[[tuple[Any, ...]], Quantity] = partial(tuple.__new__, Quantity)
new_equation: Callable[[tuple[Any, ...]], Equation] = partial(tuple.__new__, Equation)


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
    quantities: dict[str, Quantity] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)
    variables: list[int] = field(default_factory=list)
    """The unknowns without their derivatives, once aliases are removed."""
    aliases: list[tuple[int, int]] = field(default_factory=list)
    """Pairs of unknowns that a connection makes equal."""
    initial: list[Equation] = field(default_factory=list)
    starts: list[tuple[int, Term, str]] = field(default_factory=list)
    """Slot, value, and the name of the variable that asked for it."""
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
        yield from (equation.term for equation in (*self.equations, *self.initial))
        yield from (value for _, value, _ in self.starts)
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

    def renumbered(self, new: Sequence[int]) -> FlatModel:
        """The model with `new[slot]` for every slot. Only unknowns may get another number.

        It serves a model as flattening left it, in which the slots of each quantity are consecutive.
        """

        def move(term: Term) -> Term:
            form, args = term
            moved = tuple([new[slot] for slot in args])
            return term if moved == args else renamed(form, moved)

        def move_quantity(quantity: Quantity) -> Quantity:
            slots, shape, kind, unit = quantity
            moved = new[slots[0] : slots[-1] + 1]
            return quantity if not shape and moved[0] == slots[0] else new_quantity((moved, shape, kind, unit))

        return replace(
            self,
            quantities={name: move_quantity(quantity) for name, quantity in self.quantities.items()},
            equations=[new_equation((move(term), origin, group, ())) for term, origin, group, _ in self.equations],
            initial=[Equation(move(e.term), e.origin) for e in self.initial],
            starts=[(new[slot], move(value), name) for slot, value, name in self.starts],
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


def all_needed(assignments: dict[int, Term], outputs: Iterable[int]) -> set[int]:
    """As `needed` but in no order, and quicker where that is most of the assignments, which must be in order."""
    found = set(outputs)
    for slot, (_, args) in reversed(assignments.items()):
        if slot in found:
            found.update(args)
    return found


def dependents(assignments: Mapping[int, Term], sources: Iterable[int], outputs: Iterable[int]) -> set[int]:
    """The sources, and what depends on them of all that the outputs need."""
    reached = set(sources)
    for slot in needed(assignments, outputs):
        if slot in assignments and not reached.isdisjoint(assignments[slot].args):
            reached.add(slot)
    return reached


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
