"""The agents' routes in the plane or in space, as a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.chart import ALARM, GREY, Array
from ..base.figures.sheet import BUCKETS, add_legend, dashes, entry, legend_height, new_figure, sign
from ..base.figures.style import INK, plain, style_axes, styled
from ..systems.runs.display import View
from .panels import agent_keys
from .routes import axis_names, bounds, landmarks, routes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 4.6
_SIGNS: dict[str, dict[str, Any]] = {
    "start": {"marker": "o", "markerfacecolor": "white", "markersize": 4.5},
    "end": {"marker": "o", "markersize": 4.5},
    "alarm": {"marker": "X", "markersize": 7, "markeredgecolor": "white", "markeredgewidth": 0.5},
    "optimum": {"marker": "*", "markersize": 11, "markerfacecolor": "none", "markeredgewidth": 0.8},
    "safe point": {"marker": "s", "markersize": 8, "markerfacecolor": "none", "markeredgewidth": 0.8},
}


def route_figure(view: View, width: float | None, height: float | None, *, final: bool = False) -> Figure | None:
    """For a run of two coordinates or more. The first three are drawn."""
    t, paths = routes(view, frames=5 * BUCKETS)
    if not np.isfinite(paths).any():
        return None
    index = {agent: k for k, agent in enumerate(view.run.agents)}
    optima, safe = landmarks(view)
    signs: list[tuple[str, Array, str]] = []
    for agent, colour in view.colours.items():
        route = paths[:, index[agent]]
        signs += [("start", route[:1], colour), ("end", route[-1:], colour)]
        if alarm := view.found.alarm(agent):
            signs.append(("alarm", np.array([[np.interp(alarm.time, t, along) for along in route.T]]), ALARM))
    signs += [(name, points, INK) for name, points in (("optimum", optima), ("safe point", safe)) if len(points)]

    with styled():
        entries = [entry(key) for key in agent_keys(view)]
        for name in dict.fromkeys(name for name, _, _ in signs):
            entries.append((name, sign(ALARM if name == "alarm" else INK, **_SIGNS[name])))
        width = width or _WIDTH
        foot = legend_height(entries, width)
        figure = new_figure(width, height or 0.8 * width + foot, layout="none")
        axes = _axes(figure, paths.shape[2], foot)
        for letter, name, ends in zip("xyz", axis_names(view), bounds(paths, optima, safe), strict=False):
            axes.set(**{f"{letter}lim": ends, f"{letter}label": plain(name)})
        if view.others:
            _crowd(axes, paths[:, [index[agent] for agent in view.others]])
        for place, (agent, colour) in enumerate(view.colours.items()):
            axes.plot(
                *paths[:, index[agent]].T, color=colour, linewidth=1.0, linestyle=dashes(place), label=plain(agent)
            )
        for name, points, colour in signs:
            axes.plot(*points.T, linestyle="none", color=colour, zorder=5, **_SIGNS[name])
        add_legend(figure, entries, final=final)
    return figure


def _axes(figure: Figure, size: int, foot: float) -> Any:
    """Flat axes or a box, above `foot` inches of legend."""
    width, height = figure.get_size_inches()
    if size == 2:
        left, below = 0.65, foot + 0.4
        flat = figure.add_axes((left / width, below / height, 1 - (left + 0.15) / width, 1 - (below + 0.12) / height))
        style_axes(flat)
        return flat
    below = (foot + 0.2) / height
    box: Any = figure.add_axes((0, below, 1 - 0.3 / width, 1.03 - below), projection="3d", computed_zorder=False)
    box.view_init(elev=22, azim=-58)
    box.set_box_aspect((1, 1, 0.8))
    box.locator_params(nbins=5, steps=[1, 2, 5, 10])
    box.tick_params(pad=-1)
    for axis in (box.xaxis, box.yaxis, box.zaxis):
        axis.set_pane_color("#f7f8fa")
        axis.line.set(linewidth=0.6, color="#555555")
        axis.labelpad = -3
    return box


def _crowd(axes: Any, paths: Array) -> None:
    # One line with gaps draws far faster than a line for each agent.
    gapped = np.pad(paths, ((0, 1), (0, 0), (0, 0)), constant_values=np.nan)
    opacity = float(np.clip(8 / np.sqrt(paths.shape[1]), 0.3, 0.7))
    axes.plot(*gapped.transpose(2, 1, 0).reshape(paths.shape[2], -1), color=GREY, linewidth=0.3, alpha=opacity)
