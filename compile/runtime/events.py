"""Instants: relations change sides, `When`s fire, and all settles before time goes on. events.c is its twin."""

from __future__ import annotations

from collections.abc import Collection
from itertools import accumulate

import numpy as np

from ..engine import thresholds
from ..engine.faults import Code, Failure, Fault
from ..values import Vector
from .consistency import Consistency
from .delays import Past
from .instance import Instance, Update, differ
from .newton import Flags
from .sides import Sides, Solve


class Events:
    """Without `past`, the outputs of delays keep the values that they have."""

    def __init__(self, instance: Instance, past: Past | None = None) -> None:
        plans, system = instance.plans, instance.system
        self.instance, self.plans, self.system, self.vector = instance, plans, system, instance.vector
        self.consistency, self.sides = Consistency(instance), Sides(instance, past)
        self._conditions, self._checks = instance.bind(plans.conditions), instance.bind(plans.checks)
        self._continuous = instance.bind(plans.continuous)
        self._sets, self._on_entry = Update(instance, plans.sets), Update(instance, plans.on_entry)
        self._after_round = Update(instance, plans.after_round)
        self._first_set = [0, *accumulate(len(action.sets) for action in system.actions)]
        # A change at one of these places is the event of the same number, counted on from the `When`s.
        others = plans.positions([*(slot for slot, _ in system.counters), *(delay.behind for delay in system.delays)])
        self._event_places = np.concatenate([self.sides.places, others])
        self._reported = np.array([*(r.is_reported for r in system.relations), *np.ones(len(others))])
        self._felt = system.moving + np.flatnonzero(plans.felt[system.moving : system.changing])
        self.held: Flags = np.zeros(len(system.actions), dtype=bool)
        """Which conditions were true when last looked at."""
        self.occurred: list[int] = []
        """The events of the last instant, in order."""
        self.stop: int | None = None
        """The `When` that has stopped the run."""

    def start(self) -> None:
        """Find initial values and sides that agree with each other."""
        unknowns = self.instance.unknowns
        seeds = unknowns.copy()

        def meet_starts() -> None:
            unknowns[:] = seeds
            self.consistency.meet_starts()

        self.sides.guess()
        self.sides.settle(meet_starts, literal=True, at_start=True)
        at_start = np.array([action.at_start for action in self.system.actions], dtype=bool)
        self.held = np.not_equal(self._conditions(), 0) & ~at_start

    def adopt(self, solve: Solve | None = None) -> None:
        """Bring the sides in line with values that were set from outside, or that `solve` finds for given sides."""
        self.sides.settle(solve or self.consistency.solve, literal=True)

    def handle(self) -> bool:
        """Settle the instant in the vector. False if nothing changed that the integrator can notice."""
        self.occurred = []
        self._on_entry.assign(self._on_entry.values())
        before, continuous = self.vector[: self.system.changing].copy(), self._continuous().copy()
        states_set = self._fire_whens()
        changed = differ(before, self.vector[: len(before)])
        switched = np.flatnonzero(changed[self._event_places] * self._reported)
        self.occurred += (len(self.held) + switched).tolist()
        if len(continuous) and not states_set:
            self._refuse_impulse(continuous)
        self._run_checks()
        return states_set or bool(changed[self._felt].any())

    def _fire_whens(self) -> bool:
        """Rounds of settling and firing, until one changes nothing. True if a state was set."""
        states_set, after_round = False, self._after_round
        for _ in range(1 + thresholds.MOST_ROUNDS + 2 * len(self.held) + len(after_round.places)):
            self.sides.settle(self.consistency.solve, literal=False)
            holds, next_values = np.not_equal(self._conditions(), 0), after_round.values()
            fired, self.held = np.flatnonzero(holds & ~self.held).tolist(), holds
            changing = after_round.last_change(next_values)
            if not fired and changing is None:
                return states_set
            self.occurred += fired
            if fired:
                states_set |= any(place <= self.instance.states for place in self._act(fired))
            after_round.assign(next_values)
        raise Failure(Fault(Code.EVENT_LOOP, (fired[-1],)) if fired else Fault(Code.NO_VALUE, (changing or 0,)))

    def _act(self, fired: list[int]) -> Collection[int]:
        """Carry out `When`s that fire together. All read the values from before any. Returns the places set."""
        values, places = self._sets.values().tolist(), self._sets.places.tolist()
        set_by: dict[int, int] = {}
        for k in fired:
            if self.system.actions[k].stop is not None and self.stop is None:
                self.stop = k
            for entry in range(self._first_set[k], self._first_set[k + 1]):
                place, value = places[entry], values[entry]
                if value != value:
                    raise Failure(Fault(Code.NAN_SET, (k, place)))
                if place in set_by and self.vector[place] != value:
                    raise Failure(Fault(Code.CONFLICTING_SETS, (set_by[place], k, place), (self.vector[place], value)))
                self.vector[place], set_by[place] = value, k
        if set_by:
            self._project(set_by.keys())
        return set_by.keys()

    def _project(self, held: Collection[int]) -> None:
        self.consistency.project(held)

    def _refuse_impulse(self, before: Vector) -> None:
        after = self._continuous()
        sizes = thresholds.ORDINARY * self.instance.largest_scale + np.abs(before) + np.abs(after)
        if jumps := np.flatnonzero(np.abs(after - before) > thresholds.IMPULSE * sizes).tolist():
            raise Failure(Fault(Code.IMPULSE, (jumps[0],)))

    def warn_of_nan(self, relation: int) -> None:
        if self.system.relations[relation].logged:
            self.instance.warn_once(Code.NAN_COMPARISON, len(self.held) + relation)

    def _run_checks(self) -> None:
        for relation in np.flatnonzero(np.isnan(self.sides.guards)).tolist():
            self.warn_of_nan(relation)
        for k in np.flatnonzero(self._checks() == 0).tolist():
            if self.system.checks[k].fatal:
                raise Failure(Fault(Code.CHECK, (k,)))
            self.instance.warn_once(Code.CHECK, k)
