"""Which of two trials is the better."""

from __future__ import annotations

import math
from typing import NamedTuple

from .trials import Trial

# A tenfold change of each of these is worth so much of the duration in settling time.
_WORTH_OF_ERROR = 0.05
_WORTH_OF_PEAK = 0.1
_WORTH_OF_FLOOR = 0.1
_FINE_ENOUGH = 1e-3
"""The share of the tolerance below which a smaller error is worth nothing more."""
_SMALLEST = 1e-300
_CLEAR_GAIN = 0.01


class Rank(NamedTuple):
    """The lower, the better. An entry counts only where all before it are equal."""

    is_unsound: bool
    missed: int
    is_away: bool
    hits_limits: bool
    cost: float

    def clearly_beats(self, other: Rank) -> bool:
        return self < other._replace(cost=other.cost - _CLEAR_GAIN)


def rank(trial: Trial, duration: float, given_floor: float) -> Rank:
    """A wide funnel is easy to keep and blind to small attacks, so a floor above the given one has its price."""
    if not trial.is_sound:
        return Rank(True, 0, True, True, -trial.end_time / duration)
    cost = _WORTH_OF_PEAK * _decades(trial.peak_input) + trial.at_limits
    cost += _WORTH_OF_FLOOR * max(_decades(trial.changes.get("funnel.floor", given_floor) / given_floor), 0)
    distance = 0.0
    if trial.error is not None and trial.tolerance is not None:
        distance = _decades(max(trial.error / trial.tolerance, _FINE_ENOUGH))
    if trial.settling_time is None:
        return Rank(False, trial.missed, True, False, cost + distance)
    cost += trial.settling_time / duration + _WORTH_OF_ERROR * distance
    return Rank(False, trial.missed, False, trial.at_limits > 0, cost)


def _decades(value: float | None) -> float:
    if value is None or math.isnan(value):
        return math.inf
    return math.log10(max(value, _SMALLEST))
