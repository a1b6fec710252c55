"""The scales of finished axes as plain lines and texts.

Each of matplotlib's ticks is five artists, which follow every change of the limits. They take a third of the time of a
figure that goes straight into a file.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .style import GRID_COLOUR, GRID_WIDTH, TICK_LENGTH, TICK_PAD, TICK_SIZE, TICK_WIDTH

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


def fix_scales(axes: Axes, *, timed: bool) -> None:
    """Draw the grid, ticks and labels that the axes have now. `timed` says whether the times are labelled."""
    from matplotlib.lines import Line2D
    from matplotlib.markers import TICKDOWN
    from matplotlib.transforms import offset_copy

    from .lettering import Numbers

    figure: Any = axes.figure
    times, values = (np.asarray(axis.get_major_locator()()) for axis in (axes.xaxis, axes.yaxis))
    (start, stop), (low, high) = axes.get_xlim(), axes.get_ylim()
    gap = (np.nan, np.nan)
    rules = [((time, low), (time, high), gap) for time in times] + [((start, y), (stop, y), gap) for y in values]
    grid = np.reshape(rules, (-1, 2)).T
    axes.add_artist(Line2D(grid[0], grid[1], color=GRID_COLOUR, linewidth=GRID_WIDTH, zorder=0.5))

    away = TICK_LENGTH + TICK_PAD
    beside = offset_copy(axes.get_yaxis_transform(), figure, x=-away, units="points")
    labels = [((0.0, value), label) for value, label in _labelled(axes.yaxis, values)]
    axes.add_artist(Numbers(labels, beside, size=TICK_SIZE, ha="right", va="center_baseline"))
    if timed:
        along = axes.get_xaxis_transform()
        marks: dict[str, Any] = {"marker": TICKDOWN, "markersize": TICK_LENGTH, "markeredgewidth": TICK_WIDTH}
        axes.add_artist(Line2D(times, 0 * times, color="black", linestyle="", transform=along, clip_on=False, **marks))
        below = offset_copy(along, figure, y=-away, units="points")
        labels = [((time, 0.0), label) for time, label in _labelled(axes.xaxis, times)]
        axes.add_artist(Numbers(labels, below, size=TICK_SIZE, ha="center", va="top"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_visible(False)
        axis.label.set_clip_on(False)
        axes.add_artist(axis.label)


def _labelled(axis: Axis, ticks: Any) -> list[tuple[float, str]]:
    return list(zip(ticks, axis.get_major_formatter().format_ticks(list(ticks)), strict=True))
