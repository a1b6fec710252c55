"""A stress test's scoreboard as a figure and as a page."""

from __future__ import annotations

import base64
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..base.chart import COLOURS
from ..base.labels import shortened
from ..base.values import instance
from ..systems.stress.scoreboard import TITLES, Score, Scoreboard
from .pages import render
from .style import PAGE_WIDTH, figure_bytes, new_figure, plain, style_axes, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Seven shapes against eight colours tell 56 contenders apart, and the first seven in grey too.
_MARKERS = "osD^vPX"
_ROW_INCHES = 0.2
_CONTENDER_INCHES = 0.065
_SHADE = "#f1f3f6"
_DECADES = 8
_TICKS = 3


@dataclass(frozen=True)
class _Panel:
    title: str
    value: Callable[[Score], float | None]
    width: float
    log: bool = True
    has_runaways: bool = False
    """Whether a few huge values may occur, which must not squeeze the usual ones into a point."""


_ERROR = _Panel("honest error", lambda score: score.error, 1.9)
_PANELS = (
    _Panel("delay (s)", lambda score: score.delay, 1.2),
    _Panel("false alarms", lambda score: score.false_alarms, 0.8, log=False),
    _ERROR,
    _Panel("peak input", lambda score: score.peak_input, 1.5, has_runaways=True),
    _Panel("packets sent", lambda score: score.packets, 1.0, log=False),
)


def stress_figure(board: Scoreboard) -> Figure:
    """Draw a scoreboard at a journal's page width: a row for each threat, and a marker for each contender.

    Args:
        board: What `run_stress` returned.

    Returns:
        A matplotlib figure.

    Raises:
        ModelError: `board` is no scoreboard.
    """
    instance(board, Scoreboard, "The scoreboard", "run_stress makes one.")
    count = len(board.contenders)
    panels = [panel for panel in _PANELS if panel is _ERROR or any(panel.value(s) is not None for s in board.scores)]
    row_inches = max(_ROW_INCHES, _CONTENDER_INCHES * (count + 1))
    with styled():
        figure = new_figure(PAGE_WIDTH, 1.0 + 0.08 * count + row_inches * len(board.threats))
        widths = [max(0.7, 0.14 * count), *(panel.width for panel in panels)]
        first, *others = figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
        for axes in (first, *others):
            _rows(axes, board)
        _detections(first, board)
        for axes, panel in zip(others, panels, strict=True):
            _dots(axes, board, panel)
        _legend(figure, board)
    return figure


def stress_html(board: Scoreboard) -> str:
    """The report of a stress test.

    Args:
        board: What `run_stress` returned.

    Returns:
        One HTML page that loads nothing, with the figure and a table for each contender.

    Raises:
        ModelError: `board` is no scoreboard.
    """
    picture = base64.b64encode(figure_bytes(stress_figure(board), "svg")).decode()
    return render("stress.html", title=f"stress test of {board.name}", board=board, titles=TITLES, picture=picture)


def _look(index: int) -> dict[str, Any]:
    colour = COLOURS[index % len(COLOURS)]
    return {"marker": _MARKERS[index % len(_MARKERS)], "color": colour, "markersize": 3.6, "linestyle": "none"}


def _rows(axes: Axes, board: Scoreboard) -> None:
    """Label the threats, and shade every other family."""
    style_axes(axes)
    axes.grid(False, axis="y")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.set_yticks(range(len(board.threats)), [plain(label) for label in board.threats])
    axes.set_ylim(len(board.threats) - 0.5, -0.5)
    families = [score.threat.family for score in board.scores_of(board.contenders[0])]
    shaded = list(dict.fromkeys(families))[1::2]
    for row, family in enumerate(families):
        if family in shaded:
            axes.axhspan(row - 0.5, row + 0.5, color=_SHADE, linewidth=0, zorder=0)


def _detections(axes: Axes, board: Scoreboard) -> None:
    axes.set_title("detected")
    axes.set_xticks([])
    axes.set_xlim(-1, len(board.contenders))
    axes.spines["bottom"].set_visible(False)
    for index, contender in enumerate(board.contenders):
        for row, score in enumerate(board.scores_of(contender)):
            if score.detected is not None:
                axes.plot(index, row, **_look(index), markerfacecolor=None if score.detected else "white", mew=0.7)


def _dots(axes: Axes, board: Scoreboard, panel: _Panel) -> None:
    axes.set_title(panel.title)
    known = [value for score in board.scores if (value := panel.value(score)) is not None and math.isfinite(value)]
    low, high = _log_scale(axes, known, panel.has_runaways) if panel.log else _count_scale(axes, known)
    count = len(board.contenders)
    for index, contender in enumerate(board.contenders):
        offset = (index + 1) / (count + 1) - 0.5
        for row, score in enumerate(board.scores_of(contender)):
            value = panel.value(score)
            if value is not None:
                axes.plot(min(max(value, low), high), row + offset, **_look(index), mew=0, clip_on=False)
            elif panel is _ERROR and score.status != "completed":
                axes.plot(high, row + offset, "x", color=_look(index)["color"], markersize=4, mew=1.1, clip_on=False)


def _log_scale(axes: Axes, values: list[float], has_runaways: bool) -> tuple[float, float]:
    """Whole decades. What the axis does not reach, such as 0, stands at its end, which then says so."""
    from matplotlib.ticker import NullLocator

    positive = [value for value in values if value > 0] or [1.0]
    first = math.floor(math.log10(min(positive)))
    # Room for the crosses, which stand at the right end.
    last = math.floor(math.log10(max(positive)) + 0.3) + 1
    if has_runaways:
        last = min(last, first + _TICKS)
    first = max(first, last - _DECADES)
    labels = {power: f"10^{{{power}}}" for power in range(first, last + 1, math.ceil((last - first) / _TICKS))}
    if min(values, default=math.inf) < 10.0**first:
        labels[first] = rf"\leq\!{labels[first]}"
    if max(positive) > 10.0**last:
        labels[last] = rf"\geq\!{labels[last]}"
    axes.set_xscale("log")
    axes.set_xticks([10.0**power for power in labels], [f"${label}$" for label in labels.values()])
    axes.xaxis.set_minor_locator(NullLocator())
    margin = 0.12 * (last - first)
    axes.set_xlim(10.0 ** (first - margin), 10.0 ** (last + margin))
    return 10.0**first, 10.0**last


def _count_scale(axes: Axes, values: list[float]) -> tuple[float, float]:
    from matplotlib.ticker import MaxNLocator

    high = max(1.0, *values)
    axes.set_xlim(-0.15 * high, 1.15 * high)
    axes.xaxis.set_major_locator(MaxNLocator(2, integer=True))
    return 0.0, high


def _legend(figure: Figure, board: Scoreboard) -> None:
    from matplotlib.lines import Line2D

    labels = [plain(shortened(contender, 60)) for contender in board.contenders]
    handles = [Line2D([], [], label=label, **_look(index)) for index, label in enumerate(labels)]
    note: dict[str, Any] = {"color": "#333333", "linestyle": "none", "markersize": 4}
    if any(score.detected is False for score in board.scores):
        handles.append(Line2D([], [], label="hollow: not detected", marker="o", markerfacecolor="white", **note))
    if any(score.status != "completed" for score in board.scores):
        handles.append(Line2D([], [], label="run did not complete", marker="x", **note))
    columns = max(1, min(len(handles), 110 // (max(20, *map(len, labels)) + 6)))
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False, handletextpad=0.2)
