"""Notice events that never let time go on: chattering, and Zeno behaviour like a bouncing ball's. See pace.c."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, sqrt

from ..engine import thresholds
from ..engine.faults import Code, Failure, Fault
from .events import Events


@dataclass
class _History:
    time: float
    gap: float = inf
    ratio: float = 1.0
    first_gap: float = inf
    """Of the present run of steadily shrinking gaps."""
    shrinks: int = 0
    rapid: int = 0


class Pace:
    def __init__(self, events: Events) -> None:
        self._events, self._instance, system = events, events.instance, events.system
        states = set(system.states)
        self._jumps = {k for k, action in enumerate(system.actions) if any(slot in states for slot, _ in action.sets)}
        self._histories: dict[int, _History] = {}
        self._closing: set[int] = set()
        """The jumps of states that are closing in on each other."""
        self.gap = inf
        """The shortest time since an event of the last instant occurred before."""
        self.careful, self.careful_end = inf, inf
        """Steps must be no longer than this, until that time."""

    def note(self, moved: bool) -> None:
        """Look at the events of the instant that has just settled, to which time has `moved` by itself or not."""
        self.gap = inf
        for event in sorted(set(self._events.occurred)):
            history = self._histories.setdefault(event, _History(self._instance.settings.start))
            if moved or self._instance.time > history.time:
                self._note_occurrence(event, history)
        self._take_care()

    def _note_occurrence(self, event: int, history: _History) -> None:
        t, settings = self._instance.time, self._instance.settings
        gap = t - history.time
        is_rapid = gap < thresholds.RAPID * max(t - settings.start, thresholds.EARLY * settings.span)
        history.rapid = history.rapid + 1 if is_rapid else 0
        if gap > 0:
            ratio = gap / history.gap
            # The solver's errors make the last of ever smaller bounces irregular.
            is_alike = history.ratio / thresholds.STEADY < ratio < history.ratio * thresholds.STEADY
            if 0 < ratio < 1 and (is_alike or not history.shrinks or event in self._closing):
                history.shrinks += 1
            else:
                history.shrinks, history.first_gap = 0, gap
            history.time, history.gap, history.ratio = t, gap, ratio
            self.gap = min(self.gap, gap)
        if history.shrinks >= 3 and history.gap < thresholds.COLLAPSE * history.first_gap:
            raise _zeno(event, history)
        is_when = event < len(self._events.held)
        if history.rapid >= (thresholds.MOST_RAPID_WHENS if is_when else thresholds.MOST_RAPID_SWITCHES):
            raise Failure(Fault(Code.CHATTERING, (event,)))
        if event in self._jumps and history.shrinks and history.gap < thresholds.CLOSING * history.first_gap:
            self._closing.add(event)

    def _take_care(self) -> None:
        """The error test cannot see a bounce lower than the tolerance, and a long step would end below the floor."""
        t = self._instance.time
        lost = min(max(10 * sqrt(self._instance.settings.rtol), thresholds.LOST_LEAST), thresholds.LOST_MOST)
        self.careful = self.careful_end = inf
        for event in sorted(self._closing):
            history = self._histories[event]
            expected = history.gap * history.ratio
            overdue = history.time + thresholds.STEADY * expected
            if history.shrinks and t < overdue:
                self.careful_end = min(self.careful_end, overdue)
                self.careful = min(self.careful, max(expected / thresholds.CAREFUL_STEPS, self._instance.instant_at(t)))
            elif self._events.held[event] and history.shrinks >= 2 and history.gap < lost * history.first_gap:
                raise _zeno(event, history)
            else:
                self._closing.remove(event)


def _zeno(event: int, history: _History) -> Failure:
    limit = history.time + history.gap * history.ratio / (1 - history.ratio)
    return Failure(Fault(Code.ZENO, (event,), (limit,)))
