"""Charts on a sheet of a given width, over one legend.

The margins are worked out from the lengths of the labels. matplotlib's layout engines measure every label, twice, and
that takes longer than drawing does.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..chart import LARGEST, Array, Chart, Key, Line, thinned, ticks
from ..errors import ModelError
from ..labels import shortened
from ..values import brief, is_number
from .scales import fix_scales
from .style import PLAIN_POWERS, decade_label, plain, style_axes, styled

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Entry: TypeAlias = "tuple[str, Artist]"

PAGE_WIDTH = 7.0
"""Inches: the text width of a two-column journal page."""
COLUMN_WIDTH = 3.5
BUCKETS = 1000
"""More points than a printer has dots across a chart add only bytes."""

# In points. Lines of different colours also differ in these, so that they stay apart in grey print.
_PATTERNS: tuple[Any, ...] = (
    "-",
    (0, (5, 1.6)),
    (0, (5, 1.3, 1.1, 1.3)),
    (0, (1.1, 1.2)),
    (0, (2.6, 2.2)),
    (0, (5, 1.3, 1.1, 1.3, 1.1, 1.3)),
    (0, (9, 1.6, 2.6, 1.6)),
    (0, (1.1, 1.2, 1.1, 3.2)),
)
_GUIDE, _DOTTED = (0, (3, 2)), (0, (0.8, 1.4))
_NAMED_WIDTHS = {"column": COLUMN_WIDTH, "page": PAGE_WIDTH}
_PER_INCH = {"in": 1.0, "mm": 25.4, "cm": 2.54, "pt": 72.27}
_LENGTH = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(in|mm|cm|pt)?\s*")
_SHORTEST, _LONGEST = 1.0, 40.0

# Room, in inches: for a digit of a tick's label, an average letter, a line of text, and a legend's sign.
_DIGIT, _LETTER, _LINE, _SIGN = 0.058, 0.056, 0.17, 0.44
_NARROWEST_CHART = 1.65


def inches(length: float | str, what: str) -> float:
    """A length from "column", "page", inches, or a number with one of the units in, mm, cm and pt."""
    value = math.nan
    if isinstance(length, str) and length in _NAMED_WIDTHS:
        value = _NAMED_WIDTHS[length]
    elif isinstance(length, str) and (found := _LENGTH.fullmatch(length)):
        value = float(found[1]) / _PER_INCH[found[2] or "in"]
    elif is_number(length):
        value = float(length)
    if not _SHORTEST <= value <= _LONGEST:
        raise ModelError(
            f'{what} must be "column", "page", or a length such as "89mm" or "3.5in", from {_SHORTEST:g} to '
            f"{_LONGEST:g} inches, not {brief(length)}. A plain number counts as inches."
        )
    return value


def new_figure(width: float = PAGE_WIDTH, height: float = 4.0, layout: str = "constrained") -> Figure:
    """An empty figure of a size in inches, which a notebook shows without pyplot."""
    from .canvas import NotebookFigure

    engine: Any = layout
    figure = NotebookFigure(figsize=(width, height), layout=engine, facecolor="white")
    if layout == "none":
        # Only with no engine at all does saving draw the figure once and not twice.
        figure.set_layout_engine(None)
    return figure


def dashes(pattern: int) -> Any:
    """matplotlib's line style for the pattern of a `Line` or a `Key`."""
    return _PATTERNS[pattern % len(_PATTERNS)]


def sign(colour: str, **style: Any) -> Artist:
    """What stands beside a label in a legend."""
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, **{"linestyle": "none", "markersize": 5, "linewidth": 1.1, **style})


def entry(key: Key) -> Entry:
    styles: dict[str, dict[str, Any]] = {
        "solid": {"linestyle": dashes(key.pattern)},
        "dashed": {"linestyle": _GUIDE, "linewidth": 0.7},
        "dotted": {"linestyle": _DOTTED, "linewidth": 0.7},
        "band": {"linestyle": "-", "linewidth": 6, "alpha": 0.35, "solid_capstyle": "butt"},
        "instant": {"marker": "v", "markersize": 4},
        "ring": {"marker": "o", "markerfacecolor": "none"},
    }
    return key.label, sign(key.colour, **styles[key.style])


def legend_height(entries: Sequence[Entry], width: float) -> float:
    """The inches that `add_legend` takes at the foot of a figure."""
    return _LINE * _legend_rows(entries, width) + 0.04 if entries else 0.0


def _legend_rows(entries: Sequence[Entry], width: float) -> int:
    """As few as fit. A legend is filled column by column."""
    widths = [_SIGN + _LETTER * len(label) for label, _ in entries]
    for rows in range(1, len(widths)):
        if sum(max(widths[k : k + rows]) for k in range(0, len(widths), rows)) < width:
            return rows
    return len(widths)


def add_legend(figure: Figure, entries: Sequence[Entry], *, final: bool = False) -> None:
    from .lettering import measure_once

    if not entries:
        return
    legend = figure.legend(
        [handle for _, handle in entries],
        [""] * len(entries),
        loc="lower center",
        ncols=math.ceil(len(entries) / _legend_rows(entries, figure.get_figwidth())),
        frameon=False,
        handlelength=2.1,
        handletextpad=0.45,
        columnspacing=1.1,
        labelspacing=0.3,
        borderpad=0.1,
        borderaxespad=0.15,
    )
    # Set afterwards, since older releases of matplotlib drop a label that starts with an underscore.
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(plain(label))
    if final:
        measure_once(legend)


def sheet(
    charts: Sequence[Chart],
    keys: Sequence[Key],
    *,
    columns: int,
    width: float,
    height: float | None = None,
    final: bool = False,
) -> Figure:
    """Charts in at most so many columns, on a figure of a size in inches. The height follows from them by default.

    A `final` figure is quicker to draw, as a PNG or a PDF, and its limits and texts cannot be changed.
    """
    while columns > 1 and width / columns < _NARROWEST_CHART:
        columns = math.ceil(columns / 2) if columns > 3 else columns - 1
    rows = math.ceil(len(charts) / columns)
    entries = [entry(key) for key in keys]
    titled = any(chart.title or _has_factor(chart) for chart in charts)
    # Charts over the same times show those only along the foot.
    same_times = len({chart.time_range() for chart in charts}) == 1
    above = _LINE + 0.02 if titled else 0.11
    between, foot = 0.05 if same_times else _LINE, 2 * _LINE + 0.02 + legend_height(entries, width)
    around = rows * above + (rows - 1) * between + foot
    tall = float(np.clip(0.5 * width / columns, 1.0, 1.9 if rows == 1 else 1.25))
    if height is not None:
        tall = (height - around) / rows
        if tall < 0.3:
            raise ModelError(f"A height of {height:.3g} inches leaves no room for {rows} rows of charts. Raise it.")
    height = around + rows * tall

    with styled():
        figure = new_figure(width, height, layout="none")
        cell = width / columns
        for k, chart in enumerate(charts):
            row, column = divmod(k, columns)
            left = max(_room_for_labels(other) for other in charts[column::columns])
            wide = cell - left - 0.12
            bottom = height - (row + 1) * (above + tall) - row * between
            axes = figure.add_axes(((column * cell + left) / width, bottom / height, wide / width, tall / height))
            is_last = k + columns >= len(charts)
            _frame(axes, chart, wide, tall, left)
            if is_last:
                axes.set_xlabel("time (s)")
                axes.xaxis.set_label_coords(0.5, -(_LINE + 0.02) / tall)
            timed = is_last or not same_times
            if final and not (_has_factor(chart) or _needs_factor(chart.time_range())):
                fix_scales(axes, timed=timed)
            else:
                style_axes(axes)
                # The grid stands for the marks of the vertical scale.
                axes.tick_params(left=False, bottom=timed, labelbottom=timed)
            _draw(axes, chart)
        add_legend(figure, entries, final=final)
    return figure


def _has_factor(chart: Chart) -> bool:
    """Whether a power of ten stands above the vertical axis, in place of long labels."""
    return not chart.log and _needs_factor(chart.value_range())


def _needs_factor(ends: tuple[float, float]) -> bool:
    low, high = PLAIN_POWERS
    return not 10.0 ** (low + 1) <= max(map(abs, ends)) < 10.0**high


def _room_for_labels(chart: Chart) -> float:
    """Inches to the left of a chart."""
    digits = 5
    if not chart.log and not _has_factor(chart):
        digits = max((len(f"{value:.9g}") for value, _ in ticks(*chart.value_range(), 6)), default=1)
    return 0.1 + _DIGIT * digits + (_LINE if chart.measure else 0.0)


def _frame(axes: Axes, chart: Chart, wide: float, tall: float, left: float) -> None:
    from matplotlib.ticker import NullLocator

    from .locators import Decades, RoundValues

    axes.set_autoscale_on(False)
    if chart.log:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(Decades(numticks=6))
        axes.yaxis.set_major_formatter(decade_label)
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.yaxis.set_major_locator(RoundValues(5))
    digits = max((len(text) for _, text in ticks(*chart.time_range())), default=1)
    axes.xaxis.set_major_locator(RoundValues(int(np.clip(wide / (0.12 + _DIGIT * digits), 2, 6))))
    axes.set(xlim=chart.time_range(), ylim=chart.value_range())
    # Fixed places spare matplotlib measuring every label to find them.
    axes.set_title(plain(shortened(chart.title, int(wide / _LETTER))), y=1.0, pad=4)
    axes.set_ylabel(plain(shortened(chart.measure, int((tall + 0.3) / _LETTER))))
    axes.yaxis.set_label_coords((_LINE - left) / wide, 0.5)
    axes.xaxis.set_label_coords(0.5, 0.0)


def _shown(y: Array) -> Array:
    # What lies outside the axes is kept, for whoever changes their limits.
    return np.where(np.isfinite(y), np.clip(y, -LARGEST, LARGEST), np.nan)


def _draw(axes: Axes, chart: Chart) -> None:
    for band in chart.bands:
        kept = np.union1d(thinned(band.low, BUCKETS), thinned(band.high, BUCKETS))
        low, high = _shown(band.low[kept]), _shown(band.high[kept])
        axes.fill_between(band.t[kept], low, high, color=band.colour, alpha=0.25, linewidth=0.5)
    for line in chart.lines:
        _draw_line(axes, line)
    along = axes.get_xaxis_transform()
    start, stop = chart.time_range()
    for mark in chart.marks:
        if not start <= mark.time <= stop:
            continue
        # An alarm's line is faint and lies beneath the curves. The triangle above them is what marks it.
        look: dict[str, Any] = {"linestyle": _DOTTED, "linewidth": 0.7}
        if not mark.dashed:
            look = {"linewidth": 0.3, "marker": "v", "markersize": 3.5, "markevery": [0], "clip_on": False}
        axes.plot([mark.time] * 2, [1, 1 - chart.mark_height], transform=along, zorder=1.5, color=mark.colour, **look)
    for ring in chart.rings:
        axes.plot(ring.time, ring.value, "o", color=ring.colour, markerfacecolor="none", markersize=7, zorder=4)


def _draw_line(axes: Axes, line: Line) -> None:
    kept = thinned(line.y, BUCKETS)
    axes.plot(
        line.t[kept],
        _shown(line.y[kept]),
        color=line.colour,
        linewidth=0.7 if line.dashed else 1.0,
        linestyle=_GUIDE if line.dashed else dashes(line.pattern),
        marker="." if np.isfinite(line.y).sum() == 1 else "",
        label=plain(line.label),
    )
