"""Keep guards that lie in rounding noise, like those of diodes without current, from switching for ever."""

from __future__ import annotations

import numpy as np

from .modes import NOISE, EventFailure, Modes
from .problem import Problem

_MOST_AT_FULL_WIDTH = 20


class Bands:
    """A relation that switches again at once, with its guard never clear of zero, gets a dead band about zero.

    The band grows each time, to a hundred times `atol` at the most. Clean crossings never get one, and stay exact.
    """

    def __init__(self, problem: Problem, modes: Modes, atol: float) -> None:
        system = problem.routines.system
        self._problem, self._modes, self._widest = problem, modes, min(100 * atol, NOISE)
        self._switches = np.array(problem.routines.watched, dtype=int)
        # A `When` may need its condition to turn false by the smallest margin, as that of a bouncing ball does.
        self._acts = np.array([system.relations[k].acts for k in self._switches], dtype=bool)
        self._last = np.full(len(self._switches), -np.inf)
        self._strikes = np.zeros(len(self._switches), dtype=int)

    def note_crossing(self, resolution: float) -> None:
        """The vector is at a crossing that has not been handled yet."""
        problem, t = self._problem, float(self._problem.vector[0])
        problem.crossed()
        for k in np.flatnonzero(((problem.guard_values > problem.levels) != problem.modes) & self._acts):
            switch, extent = self._switches[k], problem.extents[k]
            noisy = t - self._last[k] < 4 * resolution and extent <= 2 * self._widest
            self._last[k], problem.extents[k] = t, 0.0
            self._strikes[k] = noisy * (self._strikes[k] + (self._modes.bands[switch] == self._widest))
            if noisy:
                wider = 10 * max(self._modes.bands[switch], extent, abs(problem.guard_values[k]), 1e-7 * self._widest)
                self._modes.bands[switch] = min(wider, self._widest)
            if self._strikes[k] > _MOST_AT_FULL_WIDTH:
                system = problem.routines.system
                raise chattering(system.slots.names[system.relations[switch].side][1:-1])


def chattering(name: str) -> EventFailure:
    return EventFailure(
        f"The event {name} is chattering: it recurs without end while time stands still. Add hysteresis, "
        "or replace the jump by a steep smooth function such as tanh."
    )
