"""Alarms up close: what a test watched, as it rose through its bound."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.chart import ALARM, COLOURS, Array, Chart, Line, Mark, Ring, with_unit
from ..base.labels import shortened
from ..systems.runs.data import WATCHED
from ..systems.runs.display import ATTACK, View
from ..systems.runs.matching import WALL_TEST, Alarm
from ..systems.runs.wording import seconds

_MOST = 6
# The chart reaches this share of the delay before the attack, and after the alarm.
_MARGIN = 0.2
# Without a delay to go by, it covers this share of the run before the alarm.
_UNPROVOKED, _AT_ONCE = 0.05, 1e-3


def crossings(view: View) -> Iterator[Chart]:
    """A chart for each of the first alarms of the featured agents."""
    alarms = [alarm for alarm in view.outcome.alarms if alarm.agent in view.colours and alarm.test in WATCHED]
    for alarm in alarms[:_MOST]:
        if (samples := _samples(view, alarm)) is not None:
            yield _chart(view, alarm, *samples)


def _samples(view: View, alarm: Alarm) -> tuple[Array, Array, Array] | None:
    """The times, what the test watched and its bound, as finely as the run has them."""
    watched, bound = (f"{alarm.agent}.{quantity}" for quantity in WATCHED[alarm.test])
    for t, signals in ((view.run.detail.get("t"), view.run.detail), (view.run.t, view.run.signals)):
        if t is not None and len(t) > 1 and watched in signals and bound in signals:
            return t, np.abs(signals[watched]).reshape(len(t), -1).max(axis=1), signals[bound]
    return None


def _chart(view: View, alarm: Alarm, t: Array, watched: Array, bound: Array) -> Chart:
    is_jump = alarm.delay is not None and alarm.delay < 1e-9
    reach = (_AT_ONCE if is_jump else _UNPROVOKED) * (view.span[1] or 1.0)
    if alarm.delay is not None and not is_jump:
        reach = alarm.delay
    span = (max(alarm.time - (1 + _MARGIN) * reach, 0.0), alarm.time + _MARGIN * reach)
    level = float(np.interp(alarm.time, t, bound))

    before = t < alarm.time
    times, values = t[before], watched[before]
    marks = []
    if alarm.delay is not None:
        start = alarm.time - alarm.delay
        marks.append(Mark(start, ATTACK, f"attack on {alarm.agent} at {seconds(start)}", dashed=True))
        # A line from the last sample before the attack must not begin to rise before the attack does.
        if place := int(np.searchsorted(times, start, "right")):
            times, values = np.insert(times, place, start), np.insert(values, place, values[place - 1])
    # The alarm is no sample, but by its definition the two meet there.
    times, values = np.append(times, alarm.time), np.append(values, level)
    # Once its agent has left, a monitor stands still and tells nothing.
    goes_on = not view.outcome.defence or alarm.test in ("direct", WALL_TEST)
    if goes_on:
        later = t > alarm.time
        times, values = np.append(times, t[later]), np.append(values, watched[later])

    name, limit = (quantity.replace("_", " ") for quantity in WATCHED[alarm.test])
    bound_times = t if goes_on else np.append(t[before], alarm.time)
    lines = (
        Line(*_within(bound_times, np.interp(bound_times, t, bound), span), COLOURS[0], limit, dashed=True),
        Line(*_within(times, values, span), COLOURS[0], name),
    )
    return Chart(
        f"agent {shortened(alarm.agent, 16)}, {seconds(alarm.time)}",
        lines,
        marks=tuple(marks),
        span=span,
        cover=(0.0, 1.1 * level),
        measure=with_unit(name, [view.unit(WATCHED[alarm.test][0])]),
        rings=(Ring(alarm.time, level, ALARM, f"alarm at {seconds(alarm.time)}"),),
    )


def _within(t: Array, y: Array, span: tuple[float, float]) -> tuple[Array, Array]:
    """A curve cut off at the ends of a span."""
    first, last = max(span[0], t[0]), min(span[1], t[-1])
    inside = (t > first) & (t <= last)
    ends = np.interp([first, last], t, y)
    return np.r_[first, t[inside], last], np.r_[ends[0], y[inside], ends[1]]
