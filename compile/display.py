"""How a result shows itself in a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from ..base.card import card
from ..base.chart import COLOURS, GREY, Chart, Line, Mark, with_unit
from ..base.errors import counted
from .plot import MOST_STATES, Signals, curves_of

_LEVELS = {"completed": "good", "stopped": "good", "interrupted": "warning"}
_MOST_LINES = 32
_MOST_EVENTS = 8
_MOST_MARKS = 40


class Shown(Signals, Protocol):
    """What is needed of a `Result` to show it."""

    @property
    def events(self) -> Sequence[Any]: ...

    @property
    def status(self) -> str: ...

    @property
    def reason(self) -> str: ...

    @property
    def end_time(self) -> float: ...


def result_html(result: Shown) -> str:
    """The status, the first events and a small plot of each of the first states."""
    events = result.events
    sentences = [result.reason] if result.reason else []
    if events:
        first = ", ".join(f"{event.name} at {event.time:.6g} s" for event in events[:_MOST_EVENTS])
        rest = f" and {len(events) - _MOST_EVENTS:,} more" if len(events) > _MOST_EVENTS else ""
        sentences.append(f"{counted(len(events), 'event')}: {first}{rest}.")
    # Some marks alone would suggest that there were no others.
    marked = events if len(events) <= _MOST_MARKS else ()
    marks = tuple(Mark(event.time, GREY, event.name, dashed=True) for event in marked)
    names = list(result.states)[:MOST_STATES] if len(result.t) else []
    charts = [Chart(with_unit(name, [result.unit(name) or ""]), _lines(result, name), marks=marks) for name in names]
    footer = f"{counted(len(result.t), 'output time')}."
    if 0 < len(names) < len(result.states):
        footer += f" The first {len(names)} of {len(result.states):,} states are shown."
    level = _LEVELS.get(result.status, "bad")
    return card(level, f"Simulation {result.status} at t = {result.end_time:.6g} s", sentences, charts, footer)


def _lines(result: Shown, name: str) -> tuple[Line, ...]:
    curves = curves_of(result, name)[:_MOST_LINES]
    return tuple(Line(curve.t, curve.y, COLOURS[k % len(COLOURS)], curve.label) for k, curve in enumerate(curves))
