"""Notice events that never let time go on: chattering, and Zeno behaviour like that of a bouncing ball."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, ulp

import numpy as np
from numpy.typing import NDArray

from ...base.errors import listed
from ..ir.system import System
from ..result import Event
from .bands import chattering
from .modes import EventFailure

_RAPID = 1e-9
"""Two occurrences of an event are in rapid succession if they are this close, relative to the time."""
_MOST_RAPID = {"when": 3, "switch": 40}
_COLLAPSE = 1e-5
"""Gaps that shrink steadily to this part of the first one are taken to go on shrinking for ever."""


@dataclass
class _History:
    time: float
    gap: float = inf
    ratio: float = 1.0
    first_gap: float = inf
    """Of the present run of steadily shrinking gaps."""
    shrinks: int = 0
    rapid: int = 0


class PileUp:
    def __init__(self, system: System, stop: float, max_events: int) -> None:
        states = set(system.states)
        self._jumps = {k: a.name for k, a in enumerate(system.actions) if any(slot in states for slot, _ in a.sets)}
        self._closing: dict[int, _History] = {}
        self._floor, self._max_events = 1e-6 * stop, max_events
        self._histories: dict[tuple[str, int], _History] = {}
        self._seen = 0
        self._instants = 0
        self.gap = inf
        """The shortest time since an event of the last instant occurred before."""

    def note(self, log: Sequence[Event], sources: Sequence[int]) -> None:
        """Look at the events of the instant that has just settled."""
        fresh = zip(log[self._seen :], sources[self._seen :], strict=True)
        self._seen, self.gap = len(log), inf
        self._instants += 1
        if self._instants > self._max_events:
            busiest = listed(name for name, _ in Counter(event.name for event in log).most_common(3))
            raise EventFailure(
                f"There have been more than {self._max_events} events, most of them "
                f"{busiest or 'guards that hover at zero'}. If that is chattering, "
                "add hysteresis; if it is intended, raise max_events."
            )
        for event, source in fresh:
            history = self._histories.setdefault((event.name, source), _History(0.0))
            if event.time > history.time:
                self._check(event, history)
                self.gap = min(self.gap, history.gap)
                if source in self._jumps and history.shrinks and history.gap < 0.1 * history.first_gap:
                    self._closing[source] = history

    def caution(self, t: float, held: NDArray[np.bool_]) -> tuple[float, float]:
        """Until when steps must be short, and how short, while jumps of a state close in on each other.

        A bounce lower than the tolerance is invisible to the error test, and one long step would end below the floor.
        """
        until, step = inf, inf
        for source, history in list(self._closing.items()):
            expected = history.gap * history.ratio
            if history.shrinks and t < history.time + 3 * expected:
                until, step = min(until, history.time + 3 * expected), min(step, max(expected / 30, 100 * ulp(t)))
            elif held[source] and history.shrinks >= 2 and history.gap < 1e-3 * history.first_gap:
                raise _zeno(self._jumps[source], history)  # The next one was too small for floats to show.
            else:
                del self._closing[source]
        return until, step

    def _check(self, event: Event, history: _History) -> None:
        gap = event.time - history.time
        ratio = gap / history.gap
        steady = 0 < ratio < 1 and (not history.shrinks or 1 / 3 < ratio / history.ratio < 3)
        history.first_gap, history.shrinks = (history.first_gap, history.shrinks + 1) if steady else (gap, 0)
        history.rapid = history.rapid + 1 if gap < _RAPID * max(event.time, self._floor) else 0
        history.time, history.gap, history.ratio = event.time, gap, ratio
        if history.shrinks >= 3 and gap < _COLLAPSE * history.first_gap:
            raise _zeno(event.name, history)
        if history.rapid >= _MOST_RAPID[event.kind]:
            raise chattering(event.name)


def _zeno(name: str, history: _History) -> EventFailure:
    limit = history.time + history.gap * history.ratio / (1 - history.ratio)
    return EventFailure(
        f"The event {name} comes ever faster, and piles up without end at t = {limit:.5g} (Zeno behaviour). "
        "Give the model a state of rest, or end the run with Stop once the motion is small."
    )
