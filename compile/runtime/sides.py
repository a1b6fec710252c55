"""The sides of all relations, and the discrete values, that agree with what the equations then give.

sides.c is its twin.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations, islice

import numpy as np

from ..engine import thresholds
from ..engine.faults import Code, Failure, Fault
from ..values import Vector
from .consistency import Inconsistent
from .delays import Past
from .instance import Instance, Update
from .newton import Flags

Solve = Callable[[], None]
"""Brings the unknowns in line with the sides in the vector."""


class Sides:
    """A relation is true when its guard is above its level. The sides themselves are in the vector of the run.

    Where `literal`, a relation is what it says. Otherwise one that crosses at a known time takes the side that it is
    about to be on.
    """

    def __init__(self, instance: Instance, past: Past | None) -> None:
        plans, relations = instance.plans, instance.system.relations
        self._instance, self._plans, self._vector, self._past = instance, plans, instance.vector, past
        self.places = plans.positions([relation.side for relation in relations])
        self._exact_levels = np.where([relation.strict for relation in relations], 0.0, thresholds.BELOW_ZERO)
        self._levels = self._exact_levels
        self._timed = np.array(plans.timed, dtype=int)
        self._guards = instance.bind(plans.guards)
        self._settled = Update(instance, plans.settled)
        self.guards = np.zeros(len(relations))
        """As they were last looked at."""
        self.dead_bands = np.zeros(len(relations))
        """How far beyond its level a guard must be for its relation to change sides."""
        self.next_time = np.inf
        """When the next timed relation changes sides."""

    @property
    def present(self) -> Flags:
        return np.not_equal(self._vector[self.places], 0)

    def bars(self) -> Vector:
        """What each guard must pass for its relation to change sides."""
        return (
            self._levels + np.where(self.present, -self.dead_bands, self.dead_bands)
            if self.dead_bands.any()
            else self._levels
        )

    def guess(self) -> None:
        """Take the sides from values that are not yet consistent, so that a guess picks its branch."""
        first = self._plans.first_guards
        guards = self._instance.bind(first)() if first.size else self._guards()[: len(self.places)]
        self._vector[self.places] = guards > self._exact_levels

    def wanted(self, literal: bool) -> Flags:
        """The side that each relation is on."""
        values, count, timed = self._guards(), len(self.places), self._timed
        self.guards = values[:count]
        # A guard that a jump has made exactly zero is not noise.
        wanted: Flags = self.guards > np.where(self.guards == 0, self._levels, self.bars())
        if len(timed):
            offset, slope = values[count : count + len(timed)], values[count + len(timed) :]
            crossing = np.divide(-offset, slope, out=np.full(len(timed), np.nan), where=slope != 0)
            now = self._instance.time + self._instance.instant_at(self._instance.time)
            passed, ahead = crossing <= now, crossing > now
            if not literal:
                wanted[timed[passed]], wanted[timed[ahead]] = slope[passed] > 0, slope[ahead] < 0
            self.next_time = float(crossing[ahead].min(initial=np.inf))
        return wanted

    def settle(self, solve: Solve, literal: bool, at_start: bool = False) -> None:
        """Sides, counters, discrete equations and delays, until none changes another."""
        settled, counters = self._settled, len(self._instance.system.counters)
        self._levels = self._exact_levels
        for _ in range(thresholds.MOST_ROUNDS + len(settled.places)):
            self._settle_sides(solve, literal, at_start)
            # Any number of breaks may be passed at once, when the time of a delay jumps.
            while self._past and self._past.pass_breaks(self.present):
                self._settle_sides(solve, literal, at_start)
            values = settled.values()
            moved = settled.last_change(values)
            if moved is None:
                if bad := settled.places[counters:][np.isnan(values[counters:])].tolist():
                    raise Failure(Fault(Code.NAN_DISCRETE, (bad[0],)))
                return
            settled.assign(values)
        raise Failure(Fault(Code.NO_VALUE, (moved or 0,)))

    def _try(self, sides: Flags, solve: Solve, literal: bool) -> tuple[Flags, Inconsistent | None]:
        self._vector[self.places] = sides
        if self._past:
            self._past.recall()
        try:
            solve()
        except Inconsistent as error:
            return self.wanted(literal), error
        return self.wanted(literal), None

    def _singular(self) -> list[int]:
        """The relations whose own sides leave their guards without a value, as two closed switches in parallel do."""
        looped = [k for k in np.flatnonzero(~np.isfinite(self.guards)).tolist() if self._plans.loops[k] >= 0]
        # A comparison with an infinite limit has no finite guard on either side.
        return [k for k in looped if not (self._plans.has_literal_infinity(k) or self._is_unlimited(k))]

    def _is_unlimited(self, relation: int) -> bool:
        return bool(np.isinf(self._vector[self._plans.limits[relation]]).any())

    def _settle_sides(self, solve: Solve, literal: bool, at_start: bool) -> None:
        """Flip all that are wrong at once; if that goes in circles, one at a time (Murty's rule); and then search."""
        sides, first = self.present, None
        seen: set[bytes] = set()
        flipped: list[int] = []
        one_at_a_time = False
        for _ in range(thresholds.MOST_COMBINATIONS + 4 * len(sides)):
            wanted, failure = self._try(sides, solve, literal)
            first = wanted if first is None else first
            wrong, singular = np.flatnonzero(wanted != sides).tolist(), self._singular()
            if not (wrong or singular or failure):
                return
            if sides.tobytes() in seen and not one_at_a_time:
                seen, one_at_a_time = set(), True
            seen.add(sides.tobytes())
            if one_at_a_time:
                wrong = [k for k in wrong if _flipped(sides, [k]).tobytes() not in seen][:1]
            if singular or not wrong:
                break
            flipped += wrong
            sides = _flipped(sides, wrong)
        assert first is not None
        loops = self._plans.loops
        doubted = range(len(sides)) if failure else flipped + singular
        suspects = [k for k in doubted if loops[k] >= 0]
        searched = set(np.flatnonzero(np.isin(loops, loops[suspects])).tolist())
        if at_start and not (failure and failure.fault.code is Code.CONFLICTING_STARTS):
            searched.update(self._plans.open_relations[: thresholds.MOST_OPEN])
        if searched and self._search(first, sorted(searched), solve, literal):
            return
        if searched:
            _, failure = self._try(sides, solve, literal)
        blamed = (suspects or flipped or [0])[-1]
        raise failure or Failure(Fault(Code.NO_SIDE, (len(self._instance.system.actions) + blamed,)))

    def _search(self, first: Flags, searched: list[int], solve: Solve, literal: bool) -> bool:
        """Try the sides of the `searched` relations, nearest to `first` first; the others follow their guards.

        Where none are consistent, take the first against which only rounding speaks, and move its levels a little.
        """
        nearly, noise = None, thresholds.GUARD_NOISE * self._instance.largest_scale
        for flipped in islice(_subsets(searched), thresholds.MOST_COMBINATIONS):
            sides = _flipped(first, flipped)
            for _ in range(thresholds.MOST_FOLLOWING):
                wanted, failure = self._try(sides, solve, literal)
                following = wanted.copy()
                following[searched] = sides[searched]
                if (following == sides).all():
                    break
                sides = following
            else:
                continue
            if failure or self._singular():
                continue
            wrong = wanted != sides
            if not wrong.any():
                return True
            if nearly is None and not wrong[self._timed].any() and (np.abs(self.guards[wrong]) <= noise).all():
                nearly = sides
        if nearly is None:
            return False
        wrong = self._try(nearly, solve, literal)[0] != nearly
        beyond = np.where(nearly, -1, 1) * (2 * np.abs(self.guards) - thresholds.BELOW_ZERO)
        self._levels = np.where(wrong, beyond, self._levels)
        return True


def _flipped(sides: Flags, which: list[int]) -> Flags:
    sides = sides.copy()
    sides[which] = ~sides[which]
    return sides


def _subsets(items: list[int]) -> Iterator[list[int]]:
    for size in range(len(items) + 1):
        yield from map(list, combinations(items, size))
