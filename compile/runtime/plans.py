"""The functions that a run evaluates, each built when it is first needed and then kept with the model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..ir.arrays import components, first_equal, ints, mask_of
from ..ir.expressions import CONSTANT
from ..ir.kernels import Indices, Plan
from ..ir.structure import TIME
from ..ir.system import System
from ..passes.initial import InitialSystem, initial_system
from ..values import Vector
from . import linear
from .proportional import proportional_states

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FEWEST_FOR_BLOCKS = 100
"""A matrix with fewer rows is factorised whole, however it fills in."""


def bind(function: ca.Function, vector: Vector, out: Vector | None = None) -> Callable[[], Vector]:
    """A call that evaluates a plan's function at `vector` as it then is, without converting or allocating."""
    result = np.zeros(function.nnz_out(0)) if out is None else out
    if not result.size:
        return lambda: result
    buffer: Any
    buffer, trigger = function.buffer()
    buffer.set_arg(0, vector.data)
    buffer.set_res(0, result.data)

    def call(_alive: object = (buffer, vector)) -> Vector:
        try:
            trigger()
        except RuntimeError:
            # A function that the model calls has failed, which C shows in the same way.
            result[:] = np.nan
        return result

    return call


def bind_jacobian(plan: Plan, vector: Vector) -> Callable[[], csr_array[np.float64]]:
    from scipy.sparse import csr_array

    nonzeros, layout = bind(plan.jacobian_function, vector), plan.jacobian
    return lambda: csr_array((nonzeros().copy(), layout.columns, layout.row_starts), shape=(plan.size, plan.leaves))


class Assignments(NamedTuple):
    """New values for some places of the vector."""

    values: Plan
    places: Indices


class LoggedEvent(NamedTuple):
    name: str
    kind: str


class Plans:
    """`tuned=False` is the plain path: one flat graph, whose Jacobian is factorised whole."""

    def __init__(self, system: System, tuned: bool = True) -> None:
        self.system, self.tuned = system, tuned
        self._plans: dict[tuple[tuple[int, ...], tuple[int, ...]], Plan] = {}
        self._patterns: dict[str, linear.Pattern] = {}
        relations = system.relations
        self.watched = [k for k, relation in enumerate(relations) if relation.moves and relation.timing is None]
        """The relations whose guards are looked at after every step."""
        self.timed = [k for k, relation in enumerate(relations) if relation.timing is not None]

    def __reduce__(self) -> tuple[Any, ...]:
        return Plans, (self.system, self.tuned)

    def plan(self, outputs: Sequence[int], wrt: Sequence[int] = ()) -> Plan:
        key = (tuple(outputs), tuple(wrt))
        if key not in self._plans:
            self._plans[key] = Plan(self.system, outputs, wrt, self.tuned)
        return self._plans[key]

    def positions(self, slots: Sequence[int]) -> Indices:
        places = self.system.places[ints(slots)]
        assert (places >= 0).all(), "Only leaves have positions."
        return places.astype(np.int32)

    def _assignments(self, pairs: Sequence[tuple[int, int]]) -> Assignments:
        return Assignments(self.plan([value for _, value in pairs]), self.positions([target for target, _ in pairs]))

    @cached_property
    def template(self) -> Vector:
        """The vector of a run, with the parameters at their defaults and all else zero."""
        vector = np.zeros(len(self.system.leaves))
        vector[self.system.changing :] = list(self.system.defaults.values())
        return vector

    # The start

    @cached_property
    def seeds(self) -> Assignments:
        seeds = self.system.seeds
        return Assignments(self.plan(list(seeds.values())), self.positions(list(seeds)))

    @cached_property
    def nominals(self) -> Assignments:
        system = self.system
        return self._assignments([pair for pair in system.nominals.items() if pair[0] in system.position])

    @cached_property
    def assertions(self) -> Plan:
        return self.plan([condition for condition, _ in self.system.assertions])

    @cached_property
    def initial(self) -> InitialSystem:
        return initial_system(self.system, self.tuned)

    @cached_property
    def first_guards(self) -> Plan:
        """Every guard with the variables at their guesses. Empty if that changes none."""
        first = self.system.first_guards
        return self.plan([first.get(r.side, r.guard) for r in self.system.relations] if first else [])

    @cached_property
    def open_relations(self) -> list[int]:
        """The relations that the initial equations read. Their guards may follow from their own sides."""
        slots = set(self.system.needed(self.system.initial))
        return [k for k in self.watched if self.system.relations[k].side in slots]

    # Between events

    @cached_property
    def equations(self) -> Plan:
        system = self.system
        outputs = [*system.held_rates, *system.residuals, *system.invariants]
        return self.plan(outputs, system.leaves[1 : 1 + system.size])

    @cached_property
    def implicit(self) -> Plan:
        system = self.system
        return self.plan(system.residuals, [TIME, *system.states, *system.algebraic])

    @cached_property
    def constraints(self) -> Plan:
        return self.plan(self.system.invariants, self.system.states)

    @cached_property
    def constraint_reads(self) -> list[list[int]]:
        """The places that each invariant depends on, but for time and the constants."""
        system = self.system
        places = ((system.position.get(slot, 0) for slot in system.needed([row])) for row in system.invariants)
        return [sorted(place for place in row if 0 < place < system.changing) for row in places]

    @cached_property
    def is_position(self) -> NDArray[np.bool_]:
        """For each state, whether a constraint reads it that is not the derivative of another."""
        system = self.system
        read = set(system.needed(row for row in system.invariants if not system.origins[row].sources))
        return np.array([slot in read for slot in system.states])

    @cached_property
    def watch(self) -> Plan:
        """The guards of the watched relations, then the angles behind them."""
        return self.plan([*(self.system.relations[k].guard for k in self.watched), *self.system.angles])

    @cached_property
    def waves(self) -> Plan:
        """The frequencies, then the amplitudes."""
        waves = self.system.waves
        return self.plan([*(wave.frequency for wave in waves), *(wave.amplitude for wave in waves)])

    @cached_property
    def sharp(self) -> Plan:
        return self.plan(self.system.sharp)

    @cached_property
    def sources(self) -> Plan:
        return self.plan([delay.source for delay in self.system.delays])

    @cached_property
    def lags(self) -> Plan:
        """The times of the delays, then their maxima."""
        delays = self.system.delays
        return self.plan([*(delay.time for delay in delays), *(delay.maximum for delay in delays)])

    @cached_property
    def lags_vary(self) -> bool:
        """Whether the time of a delay changes between events."""
        system = self.system
        read = system.needed(delay.time for delay in system.delays)
        return any(system.position.get(slot, system.moving) < system.moving for slot in read)

    @cached_property
    def felt(self) -> NDArray[np.bool_]:
        """For each place, whether the integrator notices a change in it."""
        felt = np.zeros(len(self.system.leaves), dtype=bool)
        for batch in (*self.equations.batches, *self.lags.batches):
            felt[batch.gather] = True
        felt[self.positions([delay.behind for delay in self.system.delays])] = True
        return felt

    @cached_property
    def driven(self) -> bool:
        """Whether the equations read time, or the past."""
        return bool(self.system.delays or self.felt[TIME])

    @cached_property
    def kinked(self) -> bool:
        """Whether the equations hold a limit or a table, behind whose flat parts the error test sees nothing coming."""
        return any(kernel.kinked for kernel in self.equations.kernels)

    @cached_property
    def proportional(self) -> NDArray[np.bool_]:
        """For each state, whether its rate is proportional to it."""
        vector = self.template.copy()
        return proportional_states(self.system, vector, lambda: bind(self.equations.value_function, vector))

    @cached_property
    def row_of(self) -> Indices:
        """The equation that decides each state and each algebraic unknown."""
        states, count = len(self.system.states), len(self.system.algebraic)
        layout = self.implicit.jacobian
        own = layout.columns > states
        rows = linear.matched_rows(count, layout.rows[own], layout.columns[own] - 1 - states)
        return np.concatenate([np.arange(states), states + rows]).astype(np.int32)

    @cached_property
    def subsystems(self) -> Indices:
        return linear.subsystems(self.system)

    @cached_property
    def linear_solver(self) -> str:
        """What `linear_solver="auto"` starts with. A block of a DAE's Jacobian may be singular, so not for those."""
        ode = self.system.size == len(self.system.states)
        worthwhile = self.tuned and ode and self.system.size > _FEWEST_FOR_BLOCKS
        return "blocks" if worthwhile and linear.fills_in(self.equations.jacobian, self.subsystems) else "direct"

    def pattern(self, solver: str) -> linear.Pattern:
        if solver not in self._patterns:
            blocks = self.subsystems if solver == "blocks" else None
            self._patterns[solver] = linear.pattern(self.equations.jacobian, blocks)
        return self._patterns[solver]

    # Instants

    @cached_property
    def guards(self) -> Plan:
        """Every guard, then the offsets and the slopes of the timed ones."""
        relations = self.system.relations
        timings = [relation.timing for relation in relations if relation.timing]
        offsets, slopes = [offset for offset, _ in timings], [slope for _, slope in timings]
        return self.plan([*(relation.guard for relation in relations), *offsets, *slopes])

    @cached_property
    def conditions(self) -> Plan:
        return self.plan([action.condition for action in self.system.actions])

    @cached_property
    def sets(self) -> Assignments:
        return self._assignments([pair for action in self.system.actions for pair in action.sets])

    @cached_property
    def settled(self) -> Assignments:
        """The counters, then the discrete equations."""
        return self._assignments([*self.system.counters, *self.system.instant.equations])

    @cached_property
    def on_entry(self) -> Assignments:
        return self._assignments(self.system.instant.on_entry)

    @cached_property
    def after_round(self) -> Assignments:
        return self._assignments(self.system.instant.after_round)

    @cached_property
    def checks(self) -> Plan:
        return self.plan([check.condition for check in self.system.checks])

    @cached_property
    def continuous(self) -> Plan:
        return self.plan(self.system.impulse_checks)

    @cached_property
    def events(self) -> list[LoggedEvent]:
        """All that can occur, as the engines number it: the `When`s, the relations, the counters and the delays."""
        system, names = self.system, self.system.slots.names
        return [
            *(LoggedEvent(action.name, "when") for action in system.actions),
            *(LoggedEvent(relation.name, "switch") for relation in system.relations),
            *(LoggedEvent(names[slot], "switch") for slot, _ in system.counters),
            *(LoggedEvent(names[delay.output], "delay") for delay in system.delays),
        ]

    @cached_property
    def loops(self) -> Indices:
        """For each relation, the first of those whose guards depend on each other's sides at one instant, or -1."""
        system = self.system
        loops = np.full(len(system.relations), -1, dtype=np.int32)
        if not system.relations:
            return loops
        table, size = system.assignments.table, len(system.slots)
        guards, sides = ints(r.guard for r in system.relations), ints(r.side for r in system.relations)
        in_residuals = table.rows_behind(system.residuals)
        rows = np.flatnonzero(table.rows_behind(guards) | in_residuals)
        args = table.terms.args.take(rows)
        if not mask_of(sides, size)[np.concatenate([guards, args.entries])].any():
            return loops
        reads = np.column_stack([args.entries, args.spread(table.slots[rows])])
        # An algebraic unknown follows from each residual that it is in, and so does all on the way there.
        implicit = table.following(mask_of(system.algebraic, size))
        backwards = reads[args.spread(in_residuals[rows]) & implicit[args.entries], ::-1]
        labels = components(size, np.concatenate([np.column_stack([guards, sides]), reads, backwards]), strong=True)
        looped = np.flatnonzero(labels[sides] == labels[guards])
        loops[looped] = looped[first_equal(labels[sides[looped]])]
        return loops

    @cached_property
    def limits(self) -> list[list[int]]:
        """For each relation in a loop, the places that it may be comparing with infinity: no limit, or never."""
        system = self.system
        limits: list[list[int]] = [[] for _ in system.relations]
        looped = np.flatnonzero(self.loops >= 0).tolist()
        if not looped:
            return limits
        still = set(system.leaves[system.moving :]).difference(relation.side for relation in system.relations)
        for slot in system.needed(system.relations[k].guard for k in looped):
            if slot in system.assignments and still.issuperset(system.assignments[slot].args):
                still.add(slot)
        for k in looped:
            guard = system.relations[k].guard
            compared = system.assignments[guard].args if guard in system.assignments else (guard,)
            read = system.needed(still.intersection(compared))
            limits[k] = sorted(system.position[slot] for slot in read if slot not in system.assignments)
        return limits

    def has_literal_infinity(self, relation: int) -> bool:
        """Whether infinity is written into a relation's guard."""
        term = self.system.assignments.get(self.system.relations[relation].guard)
        return term is not None and any(op == CONSTANT and a in (inf, -inf) for op, a, _ in term.form.nodes)
