"""Signals over time as a small SVG chart, for notebooks and reports. It needs no script and no plotting library."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from html import escape
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .labels import printable, shortened

Array: TypeAlias = NDArray[np.float64]

# Okabe and Ito's colours, which the colour-blind can tell apart, and three more. Red is kept for alarms.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#8e5bb5", "#56b4e9", "#cc79a7", "#8c6d31", "#3b4754")
ALARM = "#c62828"
GREY = "#8793a1"

# Axes end here at the latest, well before padding them or placing their ticks could overflow.
LARGEST = 1e100
_DECADES = 8


@dataclass(frozen=True)
class Line:
    """A curve, or a guide such as a limit if it is `dashed`. In print, curves are also told apart by `pattern`."""

    t: Array
    y: Array
    colour: str
    label: str = ""
    dashed: bool = False
    pattern: int = 0


@dataclass(frozen=True)
class Band:
    """The area between two curves."""

    t: Array
    low: Array
    high: Array
    colour: str = GREY
    label: str = ""


@dataclass(frozen=True)
class Mark:
    """An instant: a dotted vertical line if it is `dashed`, and else a triangle above the curves, on a hairline."""

    time: float
    colour: str
    label: str = ""
    dashed: bool = False


@dataclass(frozen=True)
class Ring:
    """A point that is circled, so that what is there stays in sight."""

    time: float
    value: float
    colour: str
    label: str = ""


@dataclass(frozen=True)
class Key:
    """One entry of a legend."""

    label: str
    colour: str
    style: Literal["solid", "dashed", "band", "instant", "dotted", "ring"] = "solid"
    pattern: int = 0


@dataclass(frozen=True)
class Chart:
    """What to draw, whatever draws it. Values that are not finite leave gaps."""

    title: str
    lines: tuple[Line, ...] = ()
    bands: tuple[Band, ...] = ()
    marks: tuple[Mark, ...] = ()
    log: bool = False
    span: tuple[float, float] | None = None
    cover: tuple[float, float] | None = None
    """Values that the axis must reach, in place of the bands'. A logarithmic one shows nothing below the first."""
    measure: str = ""
    """What the vertical axis shows, with its unit."""
    rings: tuple[Ring, ...] = ()

    @property
    def mark_height(self) -> float:
        """A share of the chart's height. Many marks at full height would hide the curves."""
        return 1.0 if len(self.marks) <= 4 else 0.07

    def time_range(self) -> tuple[float, float]:
        times = [line.t for line in self.lines] + [band.t for band in self.bands]
        low, high = self.span or extent(np.concatenate([[], *times]))
        return (low, high) if high > low else (low, low + 1)

    def value_range(self) -> tuple[float, float]:
        """The ends of the vertical axis. A logarithmic one shows the highest few decades."""
        edges = (
            [np.array(self.cover)] if self.cover else [edge for band in self.bands for edge in (band.low, band.high)]
        )
        values = np.concatenate([[], *(line.y for line in self.lines), *edges])
        if self.log:
            values = values[values > 0] if self.cover is None else values[values >= self.cover[0]]
            low, high = extent(np.log10(np.clip(values[np.isfinite(values)], 1 / LARGEST, LARGEST)))
            if self.cover is not None:
                return 10.0**low, 10.0 ** (high + 0.5)
            # A curve that runs away must not push the others, which end far below it, out of sight.
            tops = [extent(np.log10(line.y[line.y > 0]))[1] for line in self.lines if (line.y > 0).any()]
            floor = min(high - _DECADES, max(min(tops, default=high) - 1, high - 3 * _DECADES))
            return 10.0 ** math.floor(max(low - 0.05, min(floor, high - 1))), 10.0 ** (high + 0.3)
        low, high = extent(values)
        size = max(abs(low), abs(high))
        if high - low > max(1e-9 * size, 1 / LARGEST):
            margin = 0.06 * (high - low)
        else:
            # A flat curve stands in the middle.
            margin = max(0.1 * size, 1e-9) if size else 1.0
        return low - margin, high + margin


def with_unit(name: str, units: Iterable[str]) -> str:
    """An axis's label, such as "x (m)". Curves of several units list them all."""
    known = [unit for unit in dict.fromkeys(units) if unit]
    return f"{name} ({', '.join(known)})" if known else name


def extent(values: Array) -> tuple[float, float]:
    """The least and the greatest finite value, or zeros if there is none."""
    finite = np.clip(values[np.isfinite(values)], -LARGEST, LARGEST)
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def thinned(y: Array, buckets: int) -> NDArray[np.intp]:
    """The samples worth drawing: the ends, each bucket's extremes and its first gap. No peak is lost."""
    if len(y) <= 3 * buckets:
        return np.arange(len(y))
    size = -(-len(y) // buckets)
    rows = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    finite = np.isfinite(rows)
    picks = np.where(finite, rows, np.inf).argmin(1), np.where(finite, rows, -np.inf).argmax(1), finite.argmin(1)
    chosen = np.concatenate([[0, len(y) - 1], *(pick + size * np.arange(len(rows)) for pick in picks)])
    return np.unique(np.minimum(chosen, len(y) - 1))


def ticks(low: float, high: float, most: int = 5) -> list[tuple[float, str]]:
    """Round values between two ends, with labels that tell them apart."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if (high - low) / (factor * power) <= most)
    values = [k * step for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
    size = max(abs(low), abs(high))
    digits = max(math.floor(math.log10(size)) - math.floor(math.log10(step) + 1e-9), 0)
    if 1e-3 <= size < 1e5:
        return [(value, f"{value:.{digits + 6}g}".replace("-", "−")) for value in values]
    return [(value, _scientific(value, digits)) for value in values]


def _scientific(value: float, digits: int) -> str:
    mantissa, _, exponent = f"{value:.{digits}e}".partition("e")
    return f"{float(mantissa):.12g}e{int(exponent)}".replace("-", "−") if value else "0"


def _decades(low: float, high: float) -> list[tuple[float, str]]:
    first, last = math.ceil(math.log10(low) - 1e-9), math.floor(math.log10(high))
    step = max(math.ceil((last - first) / 4), 1)
    powers = [k for k in range(first, last + 1) if k % step == 0]
    return [(10.0**k, f"{10.0**k:g}" if -2 <= k <= 3 else _scientific(10.0**k, 0)) for k in powers]


def _stretches(finite: NDArray[np.bool_]) -> Iterator[slice]:
    changes = np.flatnonzero(np.diff(finite, prepend=False, append=False))
    return (slice(start, stop) for start, stop in changes.reshape(-1, 2))


def _path(x: Array, y: Array) -> str:
    """Relative steps in tenths of a pixel, without the points that lie on a straight stretch."""
    points = np.rint(10 * np.column_stack([x, y])).astype(int)
    steps = np.diff(points, axis=0)
    level = steps[:, 1] == 0
    keep = np.concatenate([[True], ~(level[1:] & level[:-1]), [True]])[: len(points)]
    rest = " ".join(map(str, np.diff(points[keep], axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{rest or '0 0'}"


def _tip(label: str) -> str:
    return f"<title>{escape(printable(label))}</title>" if label else ""


def _curves(chart: Chart, across: Callable[[Array], Array], up: Callable[[Array], Array], width: int) -> Iterator[str]:
    for band in chart.bands:
        kept = np.union1d(thinned(band.low, width // 2), thinned(band.high, width // 2))
        x, low, high = across(band.t[kept]), up(band.low[kept]), up(band.high[kept])
        parts = _stretches(np.isfinite(band.low[kept]) & np.isfinite(band.high[kept]))
        outline = "".join(_path(np.r_[x[s], x[s][::-1]], np.r_[high[s], low[s][::-1]]) + "z" for s in parts)
        paint = f'fill="{band.colour}" fill-opacity=".22" stroke="{band.colour}" stroke-opacity=".5" stroke-width="7"'
        yield f'<path d="{outline}" {paint}>{_tip(band.label)}</path>'
    for line in chart.lines:
        kept = thinned(line.y, width // 2)
        x, y, finite = across(line.t[kept]), up(line.y[kept]), np.isfinite(line.y[kept])
        trace = "".join(_path(x[s], y[s]) for s in _stretches(finite))
        style = ' stroke-dasharray="45 40" stroke-width="12"' if line.dashed else ""
        if finite.sum() == 1:
            style = ' stroke-width="60"'
        yield f'<path d="{trace}" stroke="{line.colour}"{style}>{_tip(line.label)}</path>'


def chart_svg(chart: Chart, *, width: int = 520, height: int = 210) -> str:
    """The chart as an <svg> element that takes its text colour from the page."""
    (start, stop), (low, high) = chart.time_range(), chart.value_range()
    rows = _decades(low, high) if chart.log else ticks(low, high)
    left = max(44, 12 + 7 * max((len(text) for _, text in rows), default=0))
    right, top, bottom = width - 18, 26, height - 35

    def across(t: Array) -> Array:
        return left + (t - start) / (stop - start) * (right - left)

    def up(y: Array) -> Array:
        y = np.clip(y, low, high)
        share = (
            (np.log(y) - math.log(low)) / (math.log(high) - math.log(low)) if chart.log else (y - low) / (high - low)
        )
        return np.asarray(bottom - share * (bottom - top))

    digits = max((len(text) for _, text in ticks(start, stop)), default=1)
    columns = ticks(start, stop, max(width // max(55, 30 + 9 * digits), 2))
    xs, ys = across(np.array([value for value, _ in columns])), up(np.array([value for value, _ in rows]))
    grid = "".join(f"M{left} {y:.1f}H{right}" for y in ys) + "".join(f"M{x:.1f} {top}V{bottom}" for x in xs)
    heading = ": ".join(text for text in (chart.title, chart.measure) if text)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" class="chart" role="img" viewBox="0 0 {width} {height}" '
        f'width="{width}" height="{height}" font-family="system-ui,sans-serif" font-size="11" fill="currentColor" '
        f'aria-label="{escape(printable(heading))}">',
        f'<text x="{left}" y="13" font-size="12" font-weight="600">{escape(shortened(heading, width // 8))}</text>',
        f'<path d="{grid}" stroke="currentColor" stroke-opacity=".09"/>',
        f'<path d="M{left} {top}V{bottom}H{right}" fill="none" stroke="currentColor" stroke-opacity=".45"/>',
        '<g opacity=".75" text-anchor="end">',
        *(f'<text x="{left - 6}" y="{y + 4:.1f}">{text}</text>' for y, (_, text) in zip(ys, rows, strict=True)),
        '</g><g opacity=".75" text-anchor="middle">',
        *(f'<text x="{x:.1f}" y="{bottom + 15}">{text}</text>' for x, (_, text) in zip(xs, columns, strict=True)),
        f'<g><text x="{(left + right) // 2}" y="{bottom + 30}">time (s)</text></g></g>',
    ]
    for mark in chart.marks:
        if start <= mark.time <= stop:
            parts.append(_mark(mark, float(across(np.array(mark.time))), top, chart.mark_height * (bottom - top)))
    parts.append(
        '<g transform="scale(.1)" fill="none" stroke-width="15" stroke-linejoin="round" stroke-linecap="round">'
    )
    parts += [*_curves(chart, across, up, width), "</g>"]
    for ring in chart.rings:
        if not math.isfinite(ring.value):
            continue
        place = f'cx="{across(np.array(ring.time)):.1f}" cy="{up(np.array(ring.value)):.1f}"'
        paint = f'fill="none" stroke="{ring.colour}" stroke-width="1.5"'
        parts.append(f'<circle {place} r="6" {paint}>{_tip(ring.label)}</circle>')
    return "".join([*parts, "</svg>"])


def _mark(mark: Mark, x: float, top: float, length: float) -> str:
    line = f"M{x:.1f} {top}v{length:.0f}"
    if mark.dashed:
        return f'<path d="{line}" stroke="{mark.colour}" stroke-dasharray="2 3">{_tip(mark.label)}</path>'
    paint = f'stroke="{mark.colour}" stroke-opacity=".35" fill="{mark.colour}"'
    return f'<path d="{line}M{x:.1f} {top}l-4 -7h8z" {paint}>{_tip(mark.label)}</path>'
