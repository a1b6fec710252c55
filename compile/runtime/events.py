"""What happens at an event: relations change sides, `When`s fire, and all settles before time goes on."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property
from itertools import accumulate

import numpy as np

from ...base.errors import listed
from ..result import Event
from ..values import Vector
from .consistency import Consistency
from .modes import EventFailure, Flags, Modes
from .routines import Routines, bind


class Events:
    def __init__(self, routines: Routines, vector: Vector, consistency: Consistency) -> None:
        self.routines, self.vector, self.consistency = routines, vector, consistency
        self.system = system = routines.system
        switches = system.relations
        self.modes = Modes(routines, vector)
        self._acts = np.array([switch.acts for switch in switches], dtype=bool)
        self._reported = self._acts & np.array([switch.moves for switch in switches], dtype=bool)
        self._conditions = bind(routines.conditions.value_function, vector)
        self._first_set = [0, *accumulate(len(action.sets) for action in system.actions)]
        self.held: Flags = np.zeros(len(system.actions), dtype=bool)
        """Which conditions were true when last looked at."""
        self.log: list[Event] = []
        self.sources: list[int] = []
        """For each event in the log, the number of its `When`, or -1. Several may have one name."""
        self.stop_reason: str | None = None

    @cached_property
    def _new_values(self) -> Callable[[], Vector]:
        return bind(self.routines.new_values.value_function, self.vector)

    @cached_property
    def _tied(self) -> Callable[[], Vector]:
        return bind(self.routines.plan(self.system.impulse_checks).value_function, self.vector)

    def start(self) -> None:
        """Find initial values and modes that agree with each other."""
        unknowns = self.vector[1 : 1 + self.system.size]
        seeds = unknowns.copy()

        def initialise() -> None:
            unknowns[:] = seeds
            self.consistency.initialise()

        self.modes.guess()
        self.modes.settle(initialise, literal=True, open_sides=self.routines.initial_switches)
        at_start = np.array([action.at_start for action in self.system.actions], dtype=bool)
        self.held = self._true_conditions() & ~at_start

    def adopt(self, solve: Callable[[], None] | None = None) -> None:
        """Bring the modes in line with values that were set from outside, or that `solve` finds for given modes."""
        self.modes.settle(solve or self.consistency.solve, literal=True)

    def handle(self) -> bool:
        """Settle the instant in the vector. False if nothing changed that the integrator can notice."""
        modes, system, t = self.modes, self.system, float(self.vector[0])
        before, counts = modes.sides, modes.counts
        tied = self._tied().copy() if system.impulse_checks else None
        jumped: set[int] = set()
        for _ in range(100 + 2 * len(system.actions)):
            self.modes.settle(self.consistency.solve, literal=False)
            holds = self._true_conditions()
            fired, self.held = np.flatnonzero(holds & ~self.held).tolist(), holds
            if not fired:
                break
            self.log.extend(Event(t, system.actions[k].name, "when") for k in fired)
            self.sources.extend(fired)
            jumped |= self._act(fired)
        else:
            busy = listed(event.name for event in self.log[-20:])
            raise EventFailure(f"The events {busy} trigger each other without end. Let time pass between them.")
        switched = modes.sides != before
        counted = np.flatnonzero(modes.counts != counts)
        names = system.slots.names
        self.log.extend(
            Event(t, names[system.relations[k].side][1:-1], "switch") for k in np.flatnonzero(switched & self._reported)
        )
        self.log.extend(Event(t, names[system.counters[k][0]], "switch") for k in counted)
        self.sources.extend([-1] * (len(self.log) - len(self.sources)))
        if tied is not None and jumped.isdisjoint(system.states):
            self._refuse_impulse(tied)
        return bool(jumped or len(counted) or (switched & self._acts).any())

    def _true_conditions(self) -> Flags:
        return np.not_equal(self._conditions()[: len(self.held)], 0)

    def _act(self, fired: list[int]) -> set[int]:
        """Carry out the actions of events that fire together. Returns the slots that were set."""
        system = self.system
        values = self._new_values() if self._first_set[-1] else np.zeros(0)
        changes: dict[int, tuple[float, str]] = {}
        for k in fired:
            action = system.actions[k]
            if action.stop is not None and self.stop_reason is None:
                self.stop_reason = action.stop
            for (target, _), value in zip(
                action.sets, values[self._first_set[k] : self._first_set[k + 1]].tolist(), strict=True
            ):
                name = system.slots.names[target]
                if value != value:
                    raise EventFailure(f"The event {action.name} sets {name} to NaN. Check the expression in its Set.")
                earlier, by = changes.setdefault(target, (value, action.name))
                if earlier != value:
                    raise EventFailure(
                        f"The events {by} and {action.name} fire together and set {name} to different values, "
                        f"{earlier:.9g} and {value:.9g}. Make their conditions exclusive, or merge them."
                    )
        for target, (value, _) in changes.items():
            self.vector[system.position[target]] = value
        if changes:
            self._project(changes.keys())
        return set(changes)

    def _project(self, held: Collection[int]) -> None:
        self.consistency.project(held)

    def _refuse_impulse(self, before: Vector) -> None:
        after = self._tied()
        jumps = np.flatnonzero(np.abs(after - before) > 1e-6 * (1e-3 + np.abs(before) + np.abs(after)))
        if len(jumps):
            names = listed(self.system.slots.names[self.system.impulse_checks[k]] for k in jumps)
            raise EventFailure(
                f"The value of {names} would have to jump, with an infinite impulse on the states that it is tied to, "
                "as when a step in voltage meets capacitors in series. Use a steep ramp, or add a resistance or a "
                "spring."
            )
