"""A sweep's table as a figure."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..base.chart import ALARM, COLOURS
from ..base.figures.sheet import COLUMN_WIDTH, PAGE_WIDTH, dashes, new_figure
from ..base.figures.style import plain, style_axes, styled
from ..base.values import instance
from ..systems.sweeps.plan import SweepError
from ..systems.sweeps.result import FINISHED, OWN_COLUMNS, SweepResult, as_label
from .sweep_axes import axis_label, grid_scale, result_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLEET = ("detection_delay", "error", "peak_input")
_MARKERS = "osD^v"
_MOST_KEYS = 24
# A logarithmic axis of up to so many values has a tick at each.
_MOST_TICKS = 7


def sweep_figure(
    result: SweepResult, y: str | Sequence[str] | None = None, *, x: str | None = None, by: str | None = None
) -> Figure:
    """Columns of a sweep's table against a varied key. A logarithmic grid gets a logarithmic axis.

    A member that ended early is a cross, and one without a value is a tick at the top, so that neither goes unseen.

    Args:
        result: What `run_sweep` or `SweepResult.open` gave.
        y: The columns, one panel each. By default up to three that differ between members.
        x: The column along the axis. By default the varied key with most values.
        by: The column whose values get a curve each. By default the next varied key.

    Returns:
        A matplotlib figure.

    Raises:
        SweepError: If no member has run, or a column is unknown or holds text.
    """
    instance(
        result,
        SweepResult,
        "The sweep's result",
        "run_sweep(...) and SweepResult.open(folder) give one.",
        error=SweepError,
    )
    if not result.rows:
        raise SweepError("No member of the sweep has run, so there is nothing to plot.")
    ranked = sorted(result.varied, key=lambda key: (result[key].dtype.kind not in "if", -len(_levels(result, key))))
    x = x or next(iter(ranked), "member")
    by = by or next((key for key in ranked if key != x and len(_levels(result, key)) > 1), None)
    columns = [y] if isinstance(y, str) else list(y or _telling(result))
    for column in columns:
        if result[column].dtype.kind not in "ifb":
            raise SweepError(f"The column '{column}' holds text, and cannot be plotted. Choose one that holds numbers.")
    across = min(len(columns), 3)
    down = math.ceil(len(columns) / across)
    with styled():
        figure = new_figure(PAGE_WIDTH if across > 1 else COLUMN_WIDTH, 2.0 * down + 0.6)
        panels = [figure.add_subplot(down, across, k + 1) for k in range(len(columns))]
        for axes, column in zip(panels, columns, strict=True):
            _panel(axes, result, x, column, by)
        entries = {
            label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=across + 1, frameon=False)
        if by and _shaded(result, by):
            figure.colorbar(panels[0].collections[0], ax=panels, label=plain(axis_label(by)))
    return figure


def _levels(result: SweepResult, column: str) -> list[str]:
    return list(dict.fromkeys(map(repr, result[column].tolist())))


def _shaded(result: SweepResult, by: str) -> bool:
    return result[by].dtype.kind in "if" and len(_levels(result, by)) > len(COLOURS)


def _telling(result: SweepResult) -> list[str]:
    """The user's own measures if a fleet's sweep has any, and else up to three columns that differ between members."""
    others = [column for column in result.columns if column not in (*OWN_COLUMNS, *result.varied)]
    if {*_FLEET, "funnel_use"} <= set(others):
        others = others[others.index("funnel_use") + 1 :] or list(_FLEET)
    numeric = [c for c in others if result[c].dtype.kind in "ifb" and np.isfinite(result[c]).any()]
    return ([column for column in numeric if len(_levels(result, column)) > 1] or numeric or ["end_time"])[:3]


def _panel(axes: Axes, result: SweepResult, x: str, y: str, by: str | None) -> None:
    style_axes(axes)
    axes.set(xlabel=plain(axis_label(x)), ylabel=plain(axis_label(y)))
    is_numeric = result[x].dtype.kind in "if" and bool(np.isfinite(result[x]).all())
    across = _along_numbers(axes, result[x]) if is_numeric else _along_words(axes, result, x)
    up = result[y].astype(float)
    axes.set_yscale(result_scale(up))
    finished, known = np.isin(result["status"], FINISHED), np.isfinite(up)
    good = finished & known
    if by and _shaded(result, by):
        shade = result[by]
        norm = "log" if grid_scale(shade) == "log" else "linear"
        limits = {"vmin": np.nanmin(shade), "vmax": np.nanmax(shade)}
        axes.scatter(across[good], up[good], c=shade[good], s=10, norm=norm, linewidths=0, **limits)
    else:
        _curves(axes, result, (across, np.where(good, up, np.nan)), x if is_numeric else None, by)
    if (early := ~finished & known).any():
        axes.plot(across[early], up[early], "x", color=ALARM, markersize=4, label="ended early")
    top = axes.get_xaxis_transform()
    for blank, colour, label in ((finished, "#555555", "no value"), (~finished, ALARM, "no value: failed")):
        if (where := blank & ~known).any():
            axes.plot(across[where], np.ones(where.sum()), "|", color=colour, transform=top, clip_on=False, label=label)


def _along_numbers(axes: Axes, values: NDArray[Any]) -> NDArray[Any]:
    scale, levels = grid_scale(values), np.unique(values)
    if scale == "symlog":
        axes.set_xscale(scale, linthresh=levels[1], linscale=0.7)
    else:
        axes.set_xscale(scale)
    if scale != "linear" and len(levels) <= _MOST_TICKS:
        axes.set_xticks(levels, [f"{level:.3g}" for level in levels])
        axes.set_xticks([], minor=True)
    return values


def _along_words(axes: Axes, result: SweepResult, x: str) -> NDArray[Any]:
    places = {level: place for place, level in enumerate(_levels(result, x))}
    across = np.array([places[repr(cell)] for cell in result[x].tolist()])
    labels = {place: plain(as_label(row[x])) for place, row in zip(across.tolist(), result.rows, strict=True)}
    axes.set_xticks(list(labels), list(labels.values()), rotation=30, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(places) - 0.5)
    return across


def _curves(
    axes: Axes, result: SweepResult, points: tuple[NDArray[Any], NDArray[Any]], along: str | None, by: str | None
) -> None:
    """The members of each value of `by`, joined where they differ only in the number `along`."""
    across, up = points
    groups: dict[str, list[int]] = defaultdict(list)
    for index, row in enumerate(result.rows):
        groups[repr(row[by]) if by else ""].append(index)
    others = [key for key in result.varied if key != along]
    for k, group in enumerate(groups.values()):
        order = np.array(group)[np.argsort(across[group], kind="stable")]
        are_alike = all(len({repr(result.rows[i][key]) for i in group}) == 1 for key in others)
        is_curve = along is not None and are_alike and along not in result.drawn
        label = None
        if by and k < _MOST_KEYS:
            label = plain(f"{axis_label(by)} = {as_label(result.rows[group[0]][by])}")
        axes.plot(
            across[order],
            up[order],
            # Open marks of several shapes stay apart where curves coincide, and in print.
            marker=_MARKERS[k % len(_MARKERS)],
            fillstyle="none" if by else "full",
            markersize=4,
            linewidth=1.0,
            linestyle=dashes(k) if is_curve else "",
            color=COLOURS[k % len(COLOURS)],
            label=label,
        )
