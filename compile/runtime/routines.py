"""The functions that a run evaluates, each built when it is first needed and then kept with the model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from ..ir.kernels import Indices, Plan
from ..ir.structure import TIME
from ..ir.system import System
from ..values import Vector
from . import linear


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
        trigger()
        return result

    return call


def bind_jacobian(plan: Plan, vector: Vector) -> Callable[[], csr_array[np.float64]]:
    nonzeros, layout = bind(plan.jacobian_function, vector), plan.jacobian
    return lambda: csr_array((nonzeros().copy(), layout.columns, layout.row_starts), shape=(plan.size, plan.leaves))


class Routines:
    """`tuned=False` is the plain path: one flat graph, whose Jacobian is factorised whole."""

    def __init__(self, system: System, tuned: bool = True) -> None:
        self.system, self.tuned = system, tuned
        self._plans: dict[tuple[tuple[int, ...], tuple[int, ...]], Plan] = {}
        self._patterns: dict[str, linear.Pattern] = {}
        self._coupled: dict[int, list[int]] = {}
        switches = system.relations
        self.watched = [k for k, switch in enumerate(switches) if switch.moves and switch.timing is None]
        """The switches whose guards are looked at after every step."""
        self.timed = [k for k, switch in enumerate(switches) if switch.timing is not None]
        self.initial_choice: tuple[Indices, Indices, Indices] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Routines, (self.system, self.tuned)

    def plan(self, outputs: Sequence[int], wrt: Sequence[int] = ()) -> Plan:
        key = (tuple(outputs), tuple(wrt))
        if key not in self._plans:
            self._plans[key] = Plan(self.system, outputs, wrt, self.tuned)
        return self._plans[key]

    def positions(self, slots: Sequence[int]) -> Indices:
        return np.array([self.system.position[slot] for slot in slots], dtype=np.int32)

    @cached_property
    def equations(self) -> Plan:
        system = self.system
        outputs = [*system.held_rates, *system.residuals, *system.invariants]
        return self.plan(outputs, system.leaves[1 : 1 + system.size])

    @cached_property
    def watched_guards(self) -> Plan:
        """Those guards, then the angles behind them."""
        return self.plan([*(self.system.relations[k].guard for k in self.watched), *self.system.angles])

    @cached_property
    def guards(self) -> Plan:
        """Every guard, then the offsets and the slopes of the timed ones."""
        switches = self.system.relations
        timings = [timing[side] for side in (0, 1) for switch in switches if (timing := switch.timing)]
        return self.plan([switch.guard for switch in switches] + timings)

    @cached_property
    def conditions(self) -> Plan:
        """The conditions of the events, then the values of the counters."""
        system = self.system
        return self.plan([action.condition for action in system.actions] + [value for _, value in system.counters])

    @cached_property
    def new_values(self) -> Plan:
        return self.plan([value for action in self.system.actions for _, value in action.sets])

    @cached_property
    def seeds(self) -> Plan:
        """The seeds, then the assertions."""
        return self.plan([*self.system.seeds.values(), *(condition for condition, _ in self.system.assertions)])

    @cached_property
    def algebraic(self) -> Plan:
        system = self.system
        return self.plan(system.residuals, [TIME, *system.states, *system.algebraic])

    @cached_property
    def constraints(self) -> Plan:
        return self.plan(self.system.invariants, self.system.states)

    @cached_property
    def constraint_reads(self) -> dict[int, set[int]]:
        """The leaves that each invariant depends on."""
        system = self.system
        return {row: system.position.keys() & system.needed([row]) for row in system.invariants}

    @cached_property
    def initial_rows(self) -> list[int]:
        return [*self.system.residuals, *self.system.initial, *self.system.invariants]

    @cached_property
    def initial_switches(self) -> list[int]:
        """The switches that the initial equations read. Their guards may follow from their own sides at t = 0."""
        slots = set(self.system.needed(self.system.initial))
        return [k for k in self.watched if self.system.relations[k].side in slots]

    @cached_property
    def initial(self) -> Plan:
        system = self.system
        return self.plan(self.initial_rows, [*system.states, *system.algebraic, *system.free_discretes])

    @cached_property
    def subsystems(self) -> Indices:
        return linear.subsystems(self.system)

    @cached_property
    def linear_solver(self) -> str:
        """What `linear_solver="auto"` starts with. A block of a DAE's Jacobian may be singular, so not for those."""
        ode = self.system.size == len(self.system.states)
        worthwhile = self.tuned and ode and self.system.size > 100
        return "blocks" if worthwhile and linear.fills_in(self.equations.jacobian, self.subsystems) else "direct"

    def pattern(self, solver: str) -> linear.Pattern:
        if solver not in self._patterns:
            self._patterns[solver] = linear.pattern(
                self.equations.jacobian, self.subsystems if solver == "blocks" else None
            )
        return self._patterns[solver]

    @cached_property
    def template(self) -> Vector:
        """The vector of a run, with the parameters at their defaults and all else zero."""
        vector = np.zeros(len(self.system.leaves))
        vector[len(vector) - len(self.system.defaults) :] = list(self.system.defaults.values())
        return vector

    @cached_property
    def driven(self) -> bool:
        """Whether time itself is among what the equations read."""
        return any((batch.gather == TIME).any() for batch in self.equations.batches)

    @cached_property
    def kinked(self) -> bool:
        """Whether the equations hold a limit or a table, behind whose flat parts the error test sees nothing coming."""
        return any(kernel.kinked for kernel in self.equations.kernels)

    @cached_property
    def seeded(self) -> Indices:
        return self.positions(list(self.system.seeds))

    def coupled(self, switch: int) -> list[int]:
        """The switches whose modes a switch's guard depends on at the same instant."""
        if switch not in self._coupled:
            system = self.system
            slots = set(system.needed([system.relations[switch].guard]))
            # An algebraic unknown depends on every residual that shares one with those reached so far.
            rows = (
                [set(system.needed([residual])) for residual in system.residuals]
                if slots.intersection(system.algebraic)
                else []
            )
            while linked := [row for row in rows if not row <= slots and (row & slots).intersection(system.algebraic)]:
                slots.update(*linked)
            self._coupled[switch] = [k for k, other in enumerate(system.relations) if other.side in slots]
        return self._coupled[switch]

    @cached_property
    def frequencies(self) -> Plan:
        return self.plan(self.system.frequencies)
