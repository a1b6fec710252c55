"""matplotlib figures of a run, sized for a journal page."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.chart import ALARM, GREY, LARGEST, Array, Chart, thinned
from ..base.errors import ModelError, nearest
from ..base.labels import shortened
from ..systems.runs.display import View
from ..systems.runs.verdict import labelled
from .network import HEALTHY, LABEL_LENGTH, network
from .panels import PANELS, Key, Panel, agent_keys, overlay, positions
from .routes import bounds, landmarks, routes
from .style import PAGE_WIDTH, check_format, figure_bytes, new_figure, plain, style_axes, styled

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..systems.runs.run import Run

FORMATS = ("png", "pdf")
_INK = "#20262e"
_DASHES: dict[str, Any] = {"solid": "-", "dashed": (0, (4, 2)), "dotted": (0, (1, 1.5)), "instant": "-"}
# More points than a printer has dots across a chart add only bytes.
_BUCKETS = 1000

Entry = tuple[str, "Artist"]


def figure_names(run: Run) -> tuple[str, ...]:
    """The figures that a run has the signals for."""
    return _names(View(run))


def _names(view: View) -> tuple[str, ...]:
    names = [name for name, panel in PANELS.items() if panel(view) is not None]
    return (*names, *(["routes"] if np.isfinite(routes(view)[1]).any() else []), "graph")


def figure(run: Run, name: str, *, agents: Iterable[Hashable] | None = None) -> Figure:
    """One of `figure_names(run)`.

    `agents` are drawn singly and the others as a band. The default is all of a small fleet, and the notable ones of a
    large one.
    """
    view = View(run, agents)
    made = _figure(view, name)
    if made is None:
        raise ModelError(f"The run has no figure '{name}'. {nearest(str(name), _names(view))}")
    return made


def _figure(view: View, name: str) -> Figure | None:
    with styled():
        if name == "graph":
            return _graph(view)
        if name == "routes":
            return _routes(view)
        panel = PANELS[name](view) if name in PANELS else None
        return None if panel is None else _panel(panel)


def plot_files(run: Run, *, formats: Sequence[str] = FORMATS) -> Iterator[tuple[str, bytes]]:
    """The name and contents of a file for each figure and format, such as "routes.pdf"."""
    formats = [formats] if isinstance(formats, str) else formats
    for format in formats:
        check_format(format)
    yield from files_of(View(run), (*PANELS, "routes", "graph"), formats)


def files_of(view: View, names: Iterable[str], formats: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    for name in names:
        if (made := _figure(view, name)) is not None:
            for format in formats:
                yield f"{name}.{format}", figure_bytes(made, format)
                # Laying out costs more than drawing, and the first format has done it.
                made.set_layout_engine(None)


def comparison_figure(runs: Mapping[str, Run]) -> Figure:
    """Runs, by label, in the same charts: distance from the optimum, residuals, tracking errors and inputs."""
    panel = overlay({label: View(run) for label, run in labelled(runs).items()})
    if panel is None:
        raise ModelError("These runs hold no signals to compare.")
    with styled():
        return _panel(panel)


def _sign(colour: str, **style: Any) -> Artist:
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, **{"linestyle": "none", "markersize": 5, "linewidth": 1.2, **style})


def _entry(key: Key) -> Entry:
    if key.style == "band":
        return key.label, _sign(key.colour, linestyle="-", linewidth=6, alpha=0.35, solid_capstyle="butt")
    if key.style == "instant":
        return key.label, _sign(key.colour, marker="|", markersize=8)
    return key.label, _sign(key.colour, linestyle=_DASHES[key.style])


def _legend(made: Figure, entries: Sequence[Entry], *, beside: bool = False) -> None:
    """A legend under the axes in as few rows as fit, or in one column beside them."""
    labels = [plain(label) for label, _ in entries]
    widths = [0.45 + 0.058 * len(label) for label in labels]
    rows = len(entries)
    if not beside:
        fits = (
            n for n in range(1, rows) if sum(max(widths[k : k + n]) for k in range(0, rows, n)) < made.get_figwidth()
        )
        rows = next(fits, rows)
        made.set_figheight(made.get_figheight() + 0.16 * rows)
    legend = made.legend(
        [handle for _, handle in entries],
        [""] * len(entries),
        loc="outside right center" if beside else "outside lower center",
        ncols=-(-len(entries) // rows),
        frameon=False,
        handlelength=1.7,
        handletextpad=0.5,
        columnspacing=1.3,
        borderpad=0.1,
    )
    # Set afterwards, since older releases of matplotlib drop a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def _panel(panel: Panel) -> Figure:
    columns = panel.columns
    rows = -(-len(panel.charts) // columns)
    made = new_figure(PAGE_WIDTH if columns > 1 else 3.5, 0.3 + rows * (1.7 if columns < 3 else 1.4))
    grid = made.add_gridspec(rows, columns)
    for k, chart in enumerate(panel.charts):
        axes = made.add_subplot(grid[divmod(k, columns)])
        _chart(axes, chart, 44 if columns < 3 else 28)
        if k % columns == 0:
            axes.set_ylabel(panel.measure, labelpad=2)
        if k + columns >= len(panel.charts):
            axes.set_xlabel("time (s)", labelpad=2)
    _legend(made, [_entry(key) for key in panel.keys])
    return made


def _chart(axes: Axes, chart: Chart, letters: int) -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    low, high = chart.value_range()

    def shown(y: Array) -> Array:
        # What lies outside the axes is kept, for whoever changes their limits.
        return np.where(np.isfinite(y), np.clip(y, -LARGEST, LARGEST), np.nan)

    style_axes(axes)
    axes.set_autoscale_on(False)
    if chart.log:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(numticks=6))
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    axes.xaxis.set_major_locator(MaxNLocator(letters // 7, steps=[1, 2, 5, 10]))
    axes.set(xlim=chart.time_range(), ylim=(low, high))
    # A fixed height spares matplotlib measuring every label to find one.
    axes.set_title(plain(shortened(chart.title, letters)), y=1.0, pad=3)
    for band in chart.bands:
        kept = np.union1d(thinned(band.low, _BUCKETS), thinned(band.high, _BUCKETS))
        axes.fill_between(
            band.t[kept], shown(band.low[kept]), shown(band.high[kept]), color=band.colour, alpha=0.25, linewidth=0.5
        )
    for line in chart.lines:
        kept = thinned(line.y, _BUCKETS)
        axes.plot(
            line.t[kept],
            shown(line.y[kept]),
            color=line.colour,
            linewidth=0.8 if line.dashed else 1.0,
            linestyle=_DASHES["dashed" if line.dashed else "solid"],
            marker="." if np.isfinite(line.y).sum() == 1 else "",
            label=plain(line.label),
        )
    for mark in chart.marks:
        axes.axvline(
            mark.time,
            ymin=1 - chart.mark_height,
            zorder=1.5,
            color=mark.colour,
            linewidth=0.7,
            linestyle=_DASHES["dotted" if mark.dashed else "solid"],
        )


def _routes(view: View) -> Figure | None:
    t, paths = routes(view, frames=5 * _BUCKETS)
    if not np.isfinite(paths).any():
        return None
    size = paths.shape[2]
    if size == 1:
        panel = positions(view)
        return None if panel is None else _panel(panel)
    made = new_figure(5.6, 3.6)
    axes: Any = made.add_subplot(projection="3d", computed_zorder=False) if size == 3 else made.add_subplot()
    optima, safe = landmarks(view)
    for letter, name, ends in zip("xyz", view.run.coordinates, bounds(paths, optima, safe), strict=False):
        axes.set(**{f"{letter}lim": ends, f"{letter}label": plain(shortened(name))})
    if size == 3:
        _style_box(axes)
    else:
        style_axes(axes)
    index = {agent: k for k, agent in enumerate(view.run.agents)}
    if view.others:
        # One line with gaps draws far faster than a line for each agent.
        crowd = np.pad(
            paths[:, [index[agent] for agent in view.others]], ((0, 1), (0, 0), (0, 0)), constant_values=np.nan
        )
        opacity = float(np.clip(8 / np.sqrt(len(view.others)), 0.3, 0.7))
        axes.plot(*crowd.transpose(2, 1, 0).reshape(size, -1), color=GREY, linewidth=0.3, alpha=opacity)
    entries = [_entry(key) for key in agent_keys(view)]
    signs: dict[str, dict[str, Any]] = {
        "start": {"marker": "o", "markerfacecolor": "white", "markersize": 4.5},
        "end": {"marker": "o", "markersize": 4.5},
        "alarm": {"marker": "X", "markersize": 7, "markeredgecolor": "white", "markeredgewidth": 0.5},
        "optimum": {"marker": "*", "markersize": 11, "markerfacecolor": "none", "markeredgewidth": 0.8},
        "safe point": {"marker": "s", "markersize": 8, "markerfacecolor": "none", "markeredgewidth": 0.8},
    }
    used: dict[str, str] = {}

    def place(sign: str, points: Array, colour: str, key: str = _INK) -> None:
        if len(points):
            axes.plot(*points.T, linestyle="none", color=colour, zorder=5, **signs[sign])
            used[sign] = key

    for agent, colour in view.colours.items():
        route = paths[:, index[agent]]
        axes.plot(*route.T, color=colour, linewidth=1.3, label=plain(agent))
        place("start", route[:1], colour)
        place("end", route[-1:], colour)
        if alarm := view.found.alarm(agent):
            place("alarm", np.array([[np.interp(alarm.time, t, entry) for entry in route.T]]), ALARM, ALARM)
    place("optimum", optima, _INK)
    place("safe point", safe, _INK)
    _legend(made, entries + [(sign, _sign(colour, **signs[sign])) for sign, colour in used.items()], beside=True)
    return made


def _style_box(axes: Any) -> None:
    axes.view_init(elev=22, azim=-58)
    axes.set_box_aspect((1, 1, 0.8), zoom=1.0)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    axes.tick_params(labelsize=7, pad=-1)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_pane_color("#f7f8fa")
        axis.line.set(linewidth=0.6, color="#555555")
        axis.labelpad = -3


def _graph(view: View) -> Figure:
    from matplotlib.collections import EllipseCollection, LineCollection

    drawn = network(view)
    side = 3.2 if len(drawn.places) <= 40 else 5.0
    made = new_figure(side + 0.3, side)
    axes = made.add_subplot(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), aspect="equal")
    axes.set_axis_off()
    weight = 1.1 if len(drawn.places) <= 40 else 0.5
    axes.add_collection(
        LineCollection(
            list(drawn.places[drawn.kept]), colors=GREY, linewidths=weight, alpha=drawn.edge_opacity, zorder=1
        )
    )
    axes.add_collection(
        LineCollection(
            list(drawn.places[drawn.dropped]), colors=ALARM, linewidths=weight, linestyles="--", alpha=0.7, zorder=2
        )
    )
    entries: list[Entry] = []
    radii = drawn.radii()
    for role in dict.fromkeys([HEALTHY, *drawn.roles]):
        chosen = np.flatnonzero([other is role for other in drawn.roles])
        if not len(chosen):
            continue
        places, width = drawn.places[chosen], 2 * radii[chosen]
        axes.add_collection(
            EllipseCollection(
                width,
                width,
                0,
                units="xy",
                offsets=places,
                offset_transform=axes.transData,
                facecolors=role.colour,
                zorder=3,
            )
        )
        if role.crossed:
            arms = 0.22 * width[0] * np.array([[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]])
            axes.add_collection(
                LineCollection(
                    list((places[:, None, None] + arms).reshape(-1, 2, 2)),
                    colors="white",
                    linewidths=weight + 0.2,
                    zorder=4,
                )
            )
        entries.append((role.label, _sign(role.colour, marker="X" if role.crossed else "o", markersize=6)))
    for k, above in drawn.labels.items():
        x, y = drawn.places[k] + [0, (radii[k] + 0.025) * (1 if above else -1)]
        box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
        axes.text(
            x,
            y,
            plain(shortened(view.run.agents[k], LABEL_LENGTH)),
            ha="center",
            va="bottom" if above else "top",
            color=_INK,
            bbox=box,
            zorder=5,
        )
    if len(drawn.dropped):
        entries.append(_entry(Key("dropped link", ALARM, "dashed")))
    if drawn.caption:
        axes.set_title(drawn.caption)
    _legend(made, entries)
    return made
