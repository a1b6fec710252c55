"""How a result shows itself in a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, Protocol

from ..base.chart import COLOURS, GREY, Chart, Line, Mark, chart_svg, with_unit
from ..base.labels import printable, shortened
from .plot import MOST_STATES, Signals, curves_of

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


def card(
    colour: str,
    headline: str,
    sentences: Iterable[str],
    charts: Iterable[Chart],
    footer: str,
    legend: Mapping[str, str] | None = None,
) -> str:
    """A headline, sentences and small charts. Styles are inline, so that nothing leaks into the notebook."""
    items = "".join(f"<div>{escape(printable(sentence))}</div>" for sentence in sentences)
    pictures = "".join(chart_svg(chart, width=320, height=165) for chart in charts)
    keys = "".join(
        f'<span style="color:{paint}">●</span>&nbsp;{escape(shortened(name))}&emsp;'
        for name, paint in (legend or {}).items()
    )
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="border-left:4px solid {colour};padding:2px 12px;'
        f'font-family:system-ui,sans-serif;line-height:1.5"><strong>{escape(printable(headline))}</strong>{items}'
        f'<div style="display:flex;flex-wrap:wrap;gap:4px;margin-top:6px">{pictures}</div>'
        f'<div style="font-size:90%">{keys}{escape(printable(footer))}</div></div>'
    )


def result_html(result: Shown) -> str:
    """The status, the first events and a small plot of each of the first states."""
    events = result.events
    sentences = [result.reason] if result.reason else []
    if events:
        first = ", ".join(f"{event.name} at {event.time:.6g} s" for event in events[:_MOST_EVENTS])
        rest = f" and {len(events) - _MOST_EVENTS:,} more" if len(events) > _MOST_EVENTS else ""
        sentences.append(f"{len(events):,} event{'s' if len(events) > 1 else ''}: {first}{rest}.")
    # Some marks alone would suggest that there were no others.
    marked = events if len(events) <= _MOST_MARKS else ()
    marks = tuple(Mark(event.time, GREY, event.name, dashed=True) for event in marked)
    names = list(result.states)[:MOST_STATES] if len(result.t) else []
    charts = [Chart(with_unit(name, [result.unit(name) or ""]), _lines(result, name), marks=marks) for name in names]
    footer = f"{len(result.t):,} output time{'' if len(result.t) == 1 else 's'}."
    if 0 < len(names) < len(result.states):
        footer += f" The first {len(names)} of {len(result.states):,} states are shown."
    colour = {"completed": "#2e7d32", "stopped": "#2e7d32", "interrupted": "#b26a00"}.get(result.status, "#c62828")
    return card(colour, f"Simulation {result.status} at t = {result.end_time:.6g} s", sentences, charts, footer)


def _lines(result: Shown, name: str) -> tuple[Line, ...]:
    curves = curves_of(result, name)[:_MOST_LINES]
    return tuple(Line(curve.t, curve.y, COLOURS[k % len(COLOURS)], curve.label) for k, curve in enumerate(curves))
