"""Signals that a user has picked, sorted into charts with units on their axes and one legend."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .chart import COLOURS, Array, Chart, Key, Line, with_unit
from .errors import ModelError
from .labels import shortened
from .values import brief, flag, is_number

MOST_KEYS = 2 * len(COLOURS)
"""A legend of more curves than this would be no help, and is cut."""


@dataclass(frozen=True)
class Curve:
    """One signal. `label` tells it from the others in its chart, and `quantity` is what the axis measures."""

    t: Array
    y: Array
    _: KW_ONLY
    label: str
    quantity: str
    unit: str = ""


def charts_of(
    groups: Iterable[Sequence[Curve]], *, span: tuple[float, float] | None = None, log: bool = False
) -> tuple[list[Chart], list[Key]]:
    """A chart for each group. Curves with the same label look the same in all of them."""
    log = flag(log, "log")
    keys: dict[str, Key] = {}
    charts = []
    for curves in groups:
        if span is not None:
            curves = [_within(curve, span) for curve in curves]
        lines = []
        for curve in curves:
            # A lone curve that its axis names needs no key.
            is_named = len(curves) == 1 and curve.label == curve.quantity
            key = (
                _nth_key(0, curve.label) if is_named else keys.setdefault(curve.label, _nth_key(len(keys), curve.label))
            )
            values = np.abs(curve.y) if log else curve.y
            lines.append(Line(curve.t, values, key.colour, curve.label, pattern=key.pattern))
        charts.append(Chart("", tuple(lines), log=log, span=span, measure=_measure(curves, log)))
    shown = list(keys.values())
    if len(shown) > MOST_KEYS:
        shown[MOST_KEYS - 1 :] = [Key(f"and {len(shown) - MOST_KEYS + 1:,} more", "none")]
    return charts, shown


def checked_span(span: Any, t: Array) -> tuple[float, float] | None:
    """The times between which a user wants to see a run."""
    if span is None:
        return None
    ends = list(span) if isinstance(span, Iterable) else []
    if len(ends) != 2 or not all(map(is_number, ends)) or ends[0] >= ends[1]:
        raise ModelError(f"time must be a first and a later time in seconds, such as (28, 33), not {brief(span)}.")
    if len(t) and (ends[1] <= t[0] or ends[0] >= t[-1]):
        raise ModelError(f"The times {ends[0]:g} to {ends[1]:g} s lie outside the run, from {t[0]:g} to {t[-1]:g} s.")
    return float(ends[0]), float(ends[1])


def _nth_key(place: int, label: str) -> Key:
    # Beyond the colours, each comes again with the next pattern.
    pattern = place + place // len(COLOURS)
    return Key(shortened(label, 36), COLOURS[place % len(COLOURS)], pattern=pattern)


def _within(curve: Curve, span: tuple[float, float]) -> Curve:
    """With one more sample on either side, so that the curve reaches the chart's edges."""
    first, last = np.searchsorted(curve.t, span[0], "right"), np.searchsorted(curve.t, span[1])
    kept = slice(max(int(first) - 1, 0), int(last) + 1)
    return replace(curve, t=curve.t[kept], y=curve.y[kept])


def _measure(curves: Sequence[Curve], log: bool) -> str:
    quantities = list(dict.fromkeys(curve.quantity for curve in curves))
    name = quantities[0] if len(quantities) == 1 else "value"
    if log and any((curve.y < 0).any() for curve in curves):
        name = f"|{name}|"
    units = [curve.unit for curve in curves]
    # One curve's unit would be taken for that of the others.
    return with_unit(name, units) if all(units) else name
