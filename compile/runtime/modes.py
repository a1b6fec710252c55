"""Find the sides of all relations, and the values of all floors, that agree with what the equations then give."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, islice

import numpy as np
from numpy.typing import NDArray

from ...base.errors import listed
from ..values import Vector
from .consistency import Inconsistent
from .routines import Routines, bind

Flags = NDArray[np.bool_]

SAME_INSTANT = 8 * np.finfo(float).eps
"""Times that differ by less than this, relatively, are one: 3 * 0.1 is 0.3."""
_JUST_BELOW_ZERO = -1e-300
NOISE = 1e-7
"""A guard that is this close to zero may be on the wrong side through rounding alone."""
_MOST_TRIALS = 1024
_MOST_OPEN = 4


class EventFailure(Exception):
    """The events of one instant have no consistent outcome."""


class Modes:
    """A relation is true when its guard is above its level. Modes and counters live in the vector of the run."""

    def __init__(self, routines: Routines, vector: Vector) -> None:
        self._routines, self._system, self._vector = routines, routines.system, vector
        switches = self._system.relations
        self._places = routines.positions([switch.side for switch in switches])
        self._counters = routines.positions([slot for slot, _ in self._system.counters])
        self._exact_levels = np.where([switch.strict for switch in switches], 0.0, _JUST_BELOW_ZERO)
        self._levels = self._exact_levels
        self._watched, self._timed = np.array(routines.watched, dtype=int), np.array(routines.timed, dtype=int)
        self._guards = bind(routines.guards.value_function, vector)
        self._conditions = bind(routines.conditions.value_function, vector)
        self._values = np.zeros(len(switches))
        self.bands = np.zeros(len(switches))
        """How far beyond its level a guard must be for its relation to change sides."""
        self.next_time = np.inf
        """When the next timed relation changes sides."""

    @property
    def sides(self) -> Flags:
        return np.not_equal(self._vector[self._places], 0)

    @property
    def counts(self) -> Vector:
        return self._vector[self._counters]

    def watched(self) -> tuple[Vector, Vector]:
        """The modes and the levels of the guards that are looked at after every step."""
        return self._vector[self._places[self._watched]], self._banded_levels()[self._watched]

    def _banded_levels(self) -> Vector:
        return self._levels + np.where(self.sides, -self.bands, self.bands) if self.bands.any() else self._levels

    def guess(self) -> None:
        """Take the sides from values that are not yet consistent."""
        self._vector[self._places] = self.wanted(literal=True)

    def wanted(self, literal: bool) -> Flags:
        """The side that each relation is on. Unless `literal`, a timed one takes the side that it is about to be on."""
        values, count, timed, t = self._guards(), len(self._places), self._timed, self._vector[0]
        self._values = values[:count]
        # A guard that a jump has made exactly zero is not noise.
        wanted: Flags = self._values > np.where(self._values == 0, self._levels, self._banded_levels())
        if len(timed):
            offset, slope = values[count : count + len(timed)], values[count + len(timed) :]
            crossing = np.divide(-offset, slope, out=np.full(len(timed), np.nan), where=slope != 0)
            passed, ahead = crossing <= t * (1 + SAME_INSTANT), crossing > t * (1 + SAME_INSTANT)
            if not literal:
                wanted[timed[passed]], wanted[timed[ahead]] = slope[passed] > 0, slope[ahead] < 0
            self.next_time = float(crossing[ahead].min(initial=np.inf))
        return wanted

    def settle(self, solve: Callable[[], None], literal: bool, open_sides: Sequence[int] = ()) -> None:
        """`solve` brings the unknowns in line with the modes in the vector. A search also tries `open_sides`."""
        self._levels = self._exact_levels
        for _ in range(100):
            self._settle_sides(solve, literal, open_sides)
            counts = self._conditions()[len(self._system.actions) :] if len(self._counters) else self.counts
            if np.array_equal(counts, self.counts, equal_nan=True):
                return
            moved, self._vector[self._counters] = np.flatnonzero(counts != self.counts), counts
        raise self._no_side([self._system.counters[k][0] for k in moved])

    def _try(self, sides: Flags, solve: Callable[[], None], literal: bool) -> tuple[Flags, Inconsistent | None]:
        self._vector[self._places] = sides
        try:
            solve()
        except Inconsistent as error:
            return self.wanted(literal), error
        return self.wanted(literal), None

    def _singular(self) -> list[int]:
        """The relations whose own sides leave their guards without a value, as two closed switches in parallel do."""
        return [k for k in np.flatnonzero(~np.isfinite(self._values)).tolist() if k in self._routines.coupled(k)]

    def _settle_sides(self, solve: Callable[[], None], literal: bool, open_sides: Sequence[int]) -> None:
        """Flip all that are wrong at once; if that goes in circles, one at a time (Murty's rule); and then search."""
        sides, first = self.sides, None
        seen: set[bytes] = set()
        flips = np.zeros(len(sides), dtype=int)
        one_at_a_time = False
        for _ in range(1000 + 4 * len(sides)):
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
            flips[wrong] += 1
            sides = _flipped(sides, wrong)
        suspects = singular or np.flatnonzero(flips >= min(2, flips.max(initial=0))).tolist()
        assert first is not None
        free = {j for k in suspects for j in self._routines.coupled(k)}
        if not (failure and failure.certain):
            free.update(open_sides[:_MOST_OPEN])
        if not self._search(first, sorted(free), solve, literal):
            self._try(sides, solve, literal)
            raise failure or self._no_side([self._system.relations[k].side for k in suspects])

    def _search(self, first: Flags, free: list[int], solve: Callable[[], None], literal: bool) -> bool:
        """Try the sides of the relations in `free`, nearest to `first` first; the others follow their guards.

        Where none are consistent, take the first against which only rounding speaks, and move its levels a little.
        """
        nearly = None
        for flipped in islice(_subsets(free), _MOST_TRIALS):
            sides = _flipped(first, flipped)
            for _ in range(10):
                wanted, failure = self._try(sides, solve, literal)
                following = wanted.copy()
                following[free] = sides[free]
                if (following == sides).all():
                    break
                sides = following
            else:
                continue
            if not failure and not self._singular():
                if (wanted == sides).all():
                    return True
                wrong = wanted != sides
                if nearly is None and not wrong[self._timed].any() and (np.abs(self._values[wrong]) <= NOISE).all():
                    nearly = sides
        if nearly is None:
            return False
        wrong = self._try(nearly, solve, literal)[0] != nearly
        self._levels = np.where(wrong, np.where(nearly, -1, 1) * (2 * np.abs(self._values) + 1e-300), self._levels)
        return True

    def _no_side(self, slots: list[int]) -> EventFailure:
        return EventFailure(
            f"There is no consistent side for {listed(self._system.slots.names[slot] for slot in slots)}: whichever "
            "is taken, the equations call for the other or have no solution. Add hysteresis or a state (a small lag, "
            "capacitance or inertia) inside this loop, and give ideal switches a small Ron and Goff."
        )


def _flipped(sides: Flags, which: list[int]) -> Flags:
    sides = sides.copy()
    sides[which] = ~sides[which]
    return sides


def _subsets(items: list[int]) -> Iterator[list[int]]:
    for size in range(len(items) + 1):
        yield from map(list, combinations(items, size))
