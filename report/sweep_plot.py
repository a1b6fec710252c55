"""A sweep's table as a figure."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..systems.sweeps.plan import SweepError
from ..systems.sweeps.result import FINISHED, OWN_COLUMNS, SweepResult, as_label
from .style import PAGE_WIDTH, new_figure, plain, style_axes, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLEET = ("detection_delay", "error", "peak_input")
_UNITS = {"detection_delay": "s", "first_alarm": "s", "end_time": "s"}
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#6a3d9a", "#8c564b", "#000000")
_WARNING = "#d7191c"


def sweep_figure(
    result: SweepResult, y: str | Sequence[str] | None = None, *, x: str | None = None, by: str | None = None
) -> Figure:
    """The columns `y`, one panel each, against the column `x`, with a colour for each value of the column `by`.

    By default `x` is the varied key with most values and `by` the next. A member that ended early is a cross, and one
    without a value is a tick at the top, so that neither goes unseen.
    """
    if not result.rows:
        raise SweepError("No member of the sweep has run, so there is nothing to plot.")
    ranked = sorted(result.varied, key=lambda key: (result[key].dtype.kind not in "if", -len(_levels(result, key))))
    x = x or ranked[0]
    by = by or next((key for key in ranked if key != x and len(_levels(result, key)) > 1), None)
    columns = [y] if isinstance(y, str) else list(y or _telling(result))
    for column in columns:
        if result[column].dtype.kind not in "ifb":
            raise SweepError(f"The column '{column}' holds text, and cannot be plotted. Choose one that holds numbers.")
    across = min(len(columns), 3)
    down = math.ceil(len(columns) / across)
    with styled():
        figure = new_figure(PAGE_WIDTH if across > 1 else 4.6, 2.4 * down + 0.6)
        panels = [figure.add_subplot(down, across, k + 1) for k in range(len(columns))]
        for axes, column in zip(panels, columns, strict=True):
            _panel(axes, result, x, column, by)
        entries = {
            label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=across + 1, frameon=False)
        if by and _shaded(result, by):
            figure.colorbar(panels[0].collections[0], ax=panels, label=plain(by))
    return figure


def _levels(result: SweepResult, column: str) -> list[str]:
    return list(dict.fromkeys(map(repr, result[column].tolist())))


def _shaded(result: SweepResult, by: str) -> bool:
    return result[by].dtype.kind in "if" and len(_levels(result, by)) > len(_COLOURS)


def _telling(result: SweepResult) -> list[str]:
    """The user's own measures if a fleet's sweep has any, and else up to three columns that differ between members."""
    others = [column for column in result.columns if column not in (*OWN_COLUMNS, *result.varied)]
    if {*_FLEET, "funnel_use"} <= set(others):
        others = others[others.index("funnel_use") + 1 :] or list(_FLEET)
    numeric = [c for c in others if result[c].dtype.kind in "ifb" and np.isfinite(result[c]).any()]
    return ([column for column in numeric if len(_levels(result, column)) > 1] or numeric or ["end_time"])[:3]


def _logarithmic(values: NDArray[Any]) -> bool:
    finite = values[np.isfinite(values)]
    if not len(finite) or finite.min() <= 0:
        return False
    # Evenly spaced values from 1 to 1,000 also span three decades, but most of them lie in the top one.
    span = finite.max() / finite.min()
    return bool(span >= 1e4 or (span >= 50 and np.quantile(finite, 0.4) < finite.max() / 4))


def _panel(axes: Axes, result: SweepResult, x: str, y: str, by: str | None) -> None:
    style_axes(axes)
    axes.set(xlabel=plain(x), ylabel=plain(y) + (f" ({_UNITS[y]})" if y in _UNITS else ""))
    across, up = result[x], result[y].astype(float)
    numeric = across.dtype.kind in "if" and bool(np.isfinite(across).all())
    if numeric:
        axes.set_xscale("log" if _logarithmic(across) else "linear")
    else:
        places = {level: place for place, level in enumerate(_levels(result, x))}
        across = np.array([places[repr(cell)] for cell in across.tolist()])
        labels = {place: plain(as_label(row[x])) for place, row in zip(across.tolist(), result.rows, strict=True)}
        axes.set_xticks(list(labels), list(labels.values()), rotation=30, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, len(places) - 0.5)
    axes.set_yscale("log" if _logarithmic(up) else "linear")
    finished, known = np.isin(result["status"], FINISHED), np.isfinite(up)
    good = finished & known
    if by and _shaded(result, by):
        shade = result[by]
        norm = "log" if _logarithmic(shade) else "linear"
        limits = {"vmin": np.nanmin(shade), "vmax": np.nanmax(shade)}
        axes.scatter(across[good], up[good], c=shade[good], s=10, norm=norm, linewidths=0, **limits)
    else:
        groups: dict[str, list[int]] = defaultdict(list)
        for index, row in enumerate(result.rows):
            groups[repr(row[by]) if by else ""].append(index)
        for k, group in enumerate(groups.values()):
            order = np.array(group)[np.argsort(across[group], kind="stable")]
            # A line would suggest a curve where members differ in something else too.
            curve = numeric and all(
                len({repr(result.rows[i][key]) for i in group}) == 1 for key in result.varied if key != x
            )
            axes.plot(
                across[order],
                np.where(good, up, np.nan)[order],
                # Open marks of several shapes stay apart where curves coincide, and in print.
                marker="osD^v"[k % 5],
                fillstyle="none" if by else "full",
                markersize=4,
                linewidth=1.0,
                linestyle="-" if curve and x not in result.drawn else "",
                color=_COLOURS[k % len(_COLOURS)],
                label=f"{plain(by)} = {plain(as_label(result.rows[group[0]][by]))}" if by and k < 24 else None,
            )
    if (early := ~finished & known).any():
        axes.plot(across[early], up[early], "x", color=_WARNING, markersize=4, label="ended early")
    top = axes.get_xaxis_transform()
    for blank, colour, label in ((finished, "#555555", "no value"), (~finished, _WARNING, "no value: failed")):
        if (where := blank & ~known).any():
            axes.plot(across[where], np.ones(where.sum()), "|", color=colour, transform=top, clip_on=False, label=label)
