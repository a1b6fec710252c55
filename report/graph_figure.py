"""The communication graph at the end of a run, as a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.figures.sheet import COLUMN_WIDTH, Entry, add_legend, legend_height, new_figure, sign
from ..base.figures.style import INK, plain, styled
from ..base.labels import shortened
from ..systems.runs.display import View
from .network import HEALTHY, LABEL_LENGTH, MOST_LABELS, Network, network

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH_OF_MANY = 5.3
_STYLES: dict[str, Any] = {"solid": "-", "dashed": (0, (4, 2)), "dotted": (0, (1.5, 2.5))}
_CROSS = 0.44 * np.array([[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]])


def graph_figure(view: View, width: float | None, height: float | None, *, final: bool = False) -> Figure:
    drawn = network(view)
    is_small = len(drawn.places) <= MOST_LABELS
    width = width or (COLUMN_WIDTH if is_small else _WIDTH_OF_MANY)
    weight = 1.1 if is_small else 0.5
    with styled():
        entries = _entries(drawn)
        foot = legend_height(entries, width)
        height = height or 0.9 * width + foot
        figure = new_figure(width, height, layout="none")
        axes = figure.add_axes((0, foot / height, 1, 1 - foot / height))
        axes.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), aspect="equal")
        axes.set_axis_off()
        _links(axes, drawn, weight)
        _agents(axes, drawn, weight)
        _names(axes, drawn, view.run.agents)
        if drawn.caption:
            axes.text(0, 1.24, drawn.caption, ha="center", va="top")
        add_legend(figure, entries, final=final)
    return figure


def _entries(drawn: Network) -> list[Entry]:
    roles = dict.fromkeys(drawn.roles)
    entries = [(role.label, sign(role.colour, marker="X" if role.crossed else "o", markersize=6)) for role in roles]
    for links in drawn.links():
        if links.label:
            look = {"linestyle": _STYLES[links.style], "marker": ">" if links.one_way else "", "markersize": 4}
            entries.append((links.label, sign(links.colour, **look)))
    return entries


def _links(axes: Axes, drawn: Network, weight: float) -> None:
    from matplotlib.collections import LineCollection, PolyCollection

    for links in drawn.links():
        paint: dict[str, Any] = {"color": links.colour, "alpha": links.opacity, "zorder": 1}
        lines = list(drawn.places[links.pairs])
        axes.add_collection(
            LineCollection(lines, linewidths=weight * links.weight, linestyles=[_STYLES[links.style]], **paint)
        )
        if links.one_way:
            axes.add_collection(PolyCollection(list(drawn.arrowheads(links)), linewidths=0, **paint))


def _agents(axes: Axes, drawn: Network, weight: float) -> None:
    from matplotlib.collections import EllipseCollection, LineCollection

    radii = drawn.radii()
    # The healthy come first, so that they cover nobody.
    for role in dict.fromkeys([HEALTHY, *drawn.roles]):
        chosen = np.flatnonzero([other is role for other in drawn.roles])
        if not len(chosen):
            continue
        places, across = drawn.places[chosen], 2 * radii[chosen]
        placed: dict[str, Any] = {"units": "xy", "offsets": places, "offset_transform": axes.transData}
        axes.add_collection(EllipseCollection(across, across, 0, facecolors=role.colour, zorder=3, **placed))
        if role.crossed:
            arms = (places[:, None, None] + radii[chosen[0]] * _CROSS).reshape(-1, 2, 2)
            axes.add_collection(LineCollection(list(arms), colors="white", linewidths=weight + 0.2, zorder=4))


def _names(axes: Axes, drawn: Network, agents: tuple[str, ...]) -> None:
    radii = drawn.radii()
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
    for k, above in drawn.labels.items():
        gap = radii[k] + 0.025
        x, y = drawn.places[k] + [0, gap if above else -gap]
        name = plain(shortened(agents[k], LABEL_LENGTH))
        axes.text(x, y, name, ha="center", va="bottom" if above else "top", color=INK, bbox=backing, zorder=5)
