"""What happens at an event: relations change sides, `When`s fire, and all settles before time goes on."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ...blocks.errors import listed
from ..result import Event
from ..values import Vector
from .consistency import Consistency, Inconsistent
from .routines import Routines, bind

Flags = NDArray[np.bool_]

SAME_INSTANT = 8 * np.finfo(float).eps
"""Times that differ by less than this, relatively, are one: 3 * 0.1 is 0.3."""
_JUST_BELOW_ZERO = -1e-300
_NOISE = 1e-7
"""A guard that is this close to zero, just after it crossed, may be on the wrong side through rounding alone."""


class EventFailure(Exception):
    """The events of one instant have no consistent outcome."""


class Events:
    def __init__(self, routines: Routines, vector: Vector, consistency: Consistency) -> None:
        self.routines, self.vector, self.consistency = routines, vector, consistency
        self.system = system = routines.system
        switches = system.switches
        self._modes = routines.positions([switch.mode for switch in switches])
        self._counters = routines.positions([slot for slot, _ in system.counters])
        self._strict = np.array([switch.strict for switch in switches], dtype=bool)
        self._acts = np.array([switch.acts for switch in switches], dtype=bool)
        self._reported = self._acts & np.array([switch.moves for switch in switches], dtype=bool)
        self._watched, self._timed = np.array(routines.watched, dtype=int), np.array(routines.timed, dtype=int)
        self._levels = np.where(self._strict, 0.0, _JUST_BELOW_ZERO)
        self._guards = bind(routines.guards.value_function, vector)
        self._conditions = bind(routines.conditions.value_function, vector)
        self._first_set = [0, *accumulate(len(action.sets) for action in system.actions)]
        self.held: Flags = np.zeros(len(system.actions), dtype=bool)
        """Which conditions were true when last looked at."""
        self.next_time = np.inf
        self.log: list[Event] = []
        self.stop_reason: str | None = None

    @cached_property
    def _new_values(self) -> Callable[[], Vector]:
        return bind(self.routines.new_values.value_function, self.vector)

    @cached_property
    def _tied(self) -> Callable[[], Vector]:
        return bind(self.routines.plan(self.system.tied).value_function, self.vector)

    def start(self) -> None:
        """Find initial values and modes that agree with each other."""
        unknowns = self.vector[1 : 1 + self.system.size]
        seeds = unknowns.copy()

        def initialise() -> None:
            unknowns[:] = seeds
            self.consistency.initialise()

        self.vector[self._modes] = self._wanted(literal=True)
        self._settle_modes(initialise, literal=True)
        at_start = np.array([action.at_start for action in self.system.actions], dtype=bool)
        self.held = self._true_conditions() & ~at_start

    def adopt(self, solve: Callable[[], None] | None = None) -> None:
        """Bring the modes in line with values that were set from outside, or that `solve` finds for given modes."""
        self._settle_modes(solve or self.consistency.solve, literal=True)

    def handle(self) -> bool:
        """Settle the instant in the vector. False if nothing changed that the integrator can notice."""
        vector, system, t = self.vector, self.system, float(self.vector[0])
        before, counts = vector[self._modes] != 0, vector[self._counters]
        tied = self._tied().copy() if system.tied else None
        jumped: set[int] = set()
        for _ in range(100 + 2 * len(system.actions)):
            self._settle_modes(self.consistency.solve, literal=False)
            holds = self._true_conditions()
            fired, self.held = np.flatnonzero(holds & ~self.held).tolist(), holds
            if not fired:
                break
            self.log.extend(Event(t, system.actions[k].name, "when") for k in fired)
            jumped |= self._act(fired)
        else:
            busy = listed(event.name for event in self.log[-20:])
            raise EventFailure(f"The events {busy} trigger each other without end. Let time pass between them.")
        switched = (vector[self._modes] != 0) != before
        counted = np.flatnonzero(vector[self._counters] != counts)
        names = system.slots.names
        self.log.extend(
            Event(t, names[system.switches[k].mode][1:-1], "switch") for k in np.flatnonzero(switched & self._reported)
        )
        self.log.extend(Event(t, names[system.counters[k][0]], "switch") for k in counted)
        if tied is not None and jumped.isdisjoint(system.states):
            self._refuse_impulse(tied)
        return bool(jumped or len(counted) or (switched & self._acts).any())

    def watched(self) -> tuple[Vector, Vector]:
        """The modes and the levels of the guards that are looked at after every step."""
        return self.vector[self._modes[self._watched]], self._levels[self._watched]

    def _true_conditions(self) -> Flags:
        return np.not_equal(self._conditions()[: len(self.held)], 0)

    def _wanted(self, literal: bool) -> Flags:
        """The side that each relation is on. Unless `literal`, a timed one takes the side that it is about to be on."""
        values, count, timed, t = self._guards(), len(self._modes), self._timed, self.vector[0]
        wanted: Flags = values[:count] > self._levels
        if len(timed):
            offset, slope = values[count : count + len(timed)], values[count + len(timed) :]
            crossing = np.divide(-offset, slope, out=np.full(len(timed), np.nan), where=slope != 0)
            passed, ahead = crossing <= t * (1 + SAME_INSTANT), crossing > t * (1 + SAME_INSTANT)
            if not literal:
                wanted[timed[passed]], wanted[timed[ahead]] = slope[passed] > 0, slope[ahead] < 0
            self.next_time = float(crossing[ahead].min(initial=np.inf))
        return wanted

    def _settle_modes(self, solve: Callable[[], None], literal: bool) -> None:
        """Iterate until the modes are what the values say. If flipping all at once goes in circles, flip one at a time."""
        vector, modes = self.vector, self._modes
        self._levels = np.where(self._strict, 0.0, _JUST_BELOW_ZERO)
        seen: set[bytes] = set()
        flips = np.zeros(len(modes), dtype=int)
        one_at_a_time, first = False, None
        for _ in range(1000 + 4 * len(modes)):
            failure = None
            try:
                solve()
            except Inconsistent as error:
                failure = error  # Other modes may have a solution.
            current = vector[modes] != 0
            wanted = self._wanted(literal)
            wrong = np.flatnonzero(wanted != current)
            if not len(wrong):
                counts = self._conditions()[len(self.held) :] if len(self._counters) else vector[self._counters]
                if np.array_equal(counts, vector[self._counters], equal_nan=True):
                    if failure:
                        raise failure
                    return
                vector[self._counters] = counts
                continue
            first = wanted if first is None else first
            key = current.tobytes() + vector[self._counters].tobytes()
            if key in seen and not one_at_a_time:
                seen, one_at_a_time = set(), True
            seen.add(key)
            if one_at_a_time:
                for k in wrong:
                    flipped = current.copy()
                    flipped[k] = wanted[k]
                    if flipped.tobytes() + vector[self._counters].tobytes() not in seen:
                        wrong = np.array([k])
                        break
                else:
                    if self._accept_noise(first, solve, literal):
                        return
                    break
            flips[wrong] += 1
            vector[modes[wrong]] = wanted[wrong]
        names = [
            self.system.slots.names[self.system.switches[k].mode]
            for k in np.flatnonzero(flips >= min(2, flips.max(initial=0)))
        ]
        raise EventFailure(
            f"There is no consistent side for {listed(names)}: whichever is taken, the equations call for the other. "
            "Add hysteresis, or a state (a small lag, capacitance or inertia) inside this loop."
        )

    def _accept_noise(self, modes: Flags, solve: Callable[[], None], literal: bool) -> bool:
        """Keep the sides that the crossing gave, if only rounding speaks against them, by moving their levels a little."""
        self.vector[self._modes] = modes
        solve()
        wrong = self._wanted(literal) != modes
        guards = self._guards()[: len(modes)][wrong]
        if not (np.abs(guards) <= _NOISE).all():
            return False
        self._levels[wrong] = np.where(modes[wrong], -1, 1) * (2 * np.abs(guards) + 1e-300)
        return True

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
        self.consistency.project(changes.keys())
        return set(changes)

    def _refuse_impulse(self, before: Vector) -> None:
        after = self._tied()
        jumps = np.flatnonzero(np.abs(after - before) > 1e-6 * (1e-3 + np.abs(before) + np.abs(after)))
        if len(jumps):
            names = listed(self.system.slots.names[self.system.tied[k]] for k in jumps)
            raise EventFailure(
                f"{names} would have to jump, with an infinite impulse on the states that it is tied to, as when a "
                "step in voltage meets capacitors in series. Make the step a steep ramp, or add a resistance or a spring."
            )
