"""Whether agents have come to rest where they should be, judged over the last tenth of a run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...base.chart import Array

WINDOW = 0.1
"""The share of a run, at its end, over which it is judged."""

State = Literal["reached", "closing", "swinging", "resting", "leaving", "moving", "unchecked"]

# Agents have arrived when they stay this close, as a share of how far away the farthest started.
_MET = 0.01
# Agents that come no closer have ended somewhere else, unless they are this close, as a share likewise or outright.
_MET_FOR_GOOD, _ALWAYS_CLOSE = 1e-4, 1e-3
_SOLVER_NOISE = 1e-7
_FEWEST_SAMPLES = 3
# A distance is shrinking if it falls below this share from one window to the next.
_SHRINKING = 0.98
# A reversal counts as a turn of an oscillation from this share of the movement within the window.
_TURN = 0.25
# An oscillation is still going if its next turn is not overdue by more than this factor.
_OVERDUE = 1.5
# Movement below this share of the distance is rest at the wrong place.
_STILL = 0.02


@dataclass(frozen=True, kw_only=True)
class Window:
    """How some agents behaved over the last tenth of a run. Distances are in the units of the positions.

    Attributes:
        start: When the window begins, in seconds.
        error: The largest distance of an agent from its goal within the window.
        amplitude: Half of the largest movement of an agent's coordinate about its goal, from peak to peak.
        tolerance: The `error` up to which the agents count as having arrived.
        settled_at: The time from which they stayed that close, or None.
        state: "reached"; or else "swinging", "closing" in, "resting" elsewhere, or nearly so, steadily
            "leaving", or otherwise "moving"; or "unchecked" if the run has too few samples in the window.
    """

    start: float
    error: float
    amplitude: float
    tolerance: float
    settled_at: float | None = None
    state: State

    @property
    def reached(self) -> bool:
        """Whether the agents stayed at their goal throughout."""
        return self.state == "reached"


def window_start(end_time: float) -> float:
    """The time from which a run is judged."""
    return (1 - WINDOW) * end_time


@np.errstate(all="ignore")
def judge(t: Array, errors: Array, *, noise: float = 0.0, sent_later: bool = False) -> Window:
    """Judge true positions less their goals, indexed by time, agent and coordinate. `t` ends where the run does.

    `noise` bounds the sensor noise, which agents follow. With `sent_later` the goal was given during the run, so the
    start's distance from it is no measure.
    """
    start = window_start(float(t[-1]))
    inside = t >= start
    distance = np.sqrt(np.einsum("tak,tak->ta", errors, errors)).max(axis=1)
    by_coordinate = np.abs(errors).max(axis=1)
    farthest = float(np.fmax.reduce(distance))
    first = farthest if sent_later else float(distance[0])
    # Agents that started at their goal must have come back to a tenth of their excursion.
    tolerance = max(_MET * first, min(_ALWAYS_CLOSE, farthest / 10), _SOLVER_NOISE)
    is_shrinking = _is_shrinking(t, distance)
    if not is_shrinking:
        tolerance = min(tolerance, max(_MET_FOR_GOOD * first, _ALWAYS_CLOSE, noise))
    # Coordinates have units of their own: a long way in metres must not excuse a heading that is wrong.
    own_tolerance = np.maximum(_MET * np.fmax.reduce(by_coordinate), min(tolerance, _ALWAYS_CLOSE))
    close = np.isfinite(distance) & (distance <= tolerance) & (by_coordinate <= own_tolerance).all(axis=1)

    spans = np.ptp(errors[inside], axis=0)
    error, amplitude = float(distance[inside].max()), float(spans.max()) / 2
    state: State
    settled_at = None
    if inside.sum() < _FEWEST_SAMPLES:
        state = "unchecked"
    elif close[inside].all():
        state = "reached"
        outside = np.flatnonzero(~close)
        settled_at = float(t[outside[-1] + 1] if len(outside) else t[0])
    elif amplitude <= _STILL * error and not is_shrinking:
        state = "resting"
    else:
        agent, coordinate = np.unravel_index(np.argmax(spans), spans.shape)
        swing = _swing(t, errors[:, agent, coordinate], _TURN * 2 * amplitude)
        if swing is not None and amplitude > _STILL * error:
            state, amplitude = "swinging", max(amplitude, swing)
        elif is_shrinking and distance[-1] < distance[inside][0]:
            state = "closing"
        else:
            state = "leaving" if (np.diff(distance[inside]) >= 0).all() else "moving"
    return Window(
        start=start, error=error, amplitude=amplitude, tolerance=tolerance, settled_at=settled_at, state=state
    )


def _is_shrinking(t: Array, distance: Array) -> bool:
    """Whether the distance was smaller in the window than in as long a time before it."""
    start, length = window_start(float(t[-1])), WINDOW * float(t[-1])
    if ((t >= start - length) & (t < start)).sum() < _FEWEST_SAMPLES:
        # A large fleet has few samples outside the window, so its two halves are compared.
        start, length = start + length / 2, length / 2
    before = (t >= start - length) & (t < start)
    return bool(before.any() and distance[t >= start].max() < _SHRINKING * distance[before].max())


def _swing(t: Array, values: Array, least: float) -> float | None:
    """The amplitude of the last swing of an oscillation that is still going, which may be slower than the window."""
    turns: list[int] = []
    extreme, direction = 0, 0.0
    for k, value in enumerate(values.tolist()):
        moved = value - values[extreme]
        if moved * direction > 0:
            extreme = k
        elif abs(moved) > least:
            if direction:
                turns.append(extreme)
            extreme, direction = k, np.sign(moved)
    if len(turns) < 2:
        return None
    earlier, later = turns[-2:]
    waited = t[-1] - t[later]
    if waited > max(_OVERDUE * (t[later] - t[earlier]), WINDOW * t[-1]):
        return None
    # Of a dying oscillation the latest swing tells the most, but it may not be complete.
    finished, latest = abs(values[later] - values[earlier]), abs(values[extreme] - values[later])
    return float(latest if latest < _TURN * finished else finished) / 2
