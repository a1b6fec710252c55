"""What the report and the figures show of a run, apart from how it is drawn."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..base.chart import ALARM, COLOURS, GREY, Array, Band, Chart, Line, extent
from ..base.labels import shortened
from ..systems.runs.display import ATTACK, MOST_MARKED, View

_MOST_COORDINATES = 12
_MOST_ESTIMATES = 2 * len(COLOURS)
_TESTS = (("residual_r", "threshold_r"), ("residual_v", "threshold_v"))


@dataclass(frozen=True)
class Key:
    """One entry of a legend."""

    label: str
    colour: str
    style: Literal["solid", "dashed", "band", "instant", "dotted"] = "solid"


@dataclass(frozen=True)
class Panel:
    """Charts that share a legend."""

    title: str
    caption: str
    charts: tuple[Chart, ...]
    keys: tuple[Key, ...]
    measure: str = ""
    """What the vertical axes show, where the charts' titles do not say."""

    @property
    def columns(self) -> int:
        count = len(self.charts)
        return min(count, 2) if count in (1, 2, 4) else 3 if count in (3, 5, 6, 9) else 4


def _panel(title: str, caption: str, charts: Iterable[Chart], keys: Iterable[Key], measure: str = "") -> Panel | None:
    drawn = tuple(chart for chart in charts if chart.bands or any(line.label != "optimum" for line in chart.lines))
    keys = list(keys)
    if any(line.label == "optimum" and line.dashed for chart in drawn for line in chart.lines):
        keys.append(Key("optimum", ATTACK, "dashed"))
    dashes = {mark.dashed for chart in drawn for mark in chart.marks}
    keys += [Key("attack starts", ATTACK, "dotted")] * (True in dashes) + [Key("alarm", ALARM, "instant")] * (
        False in dashes
    )
    return Panel(title, caption, drawn, tuple(keys), measure) if drawn else None


def _others_key(view: View) -> list[Key]:
    return [Key(view.others_label, GREY, "band")] if view.others else []


def agent_keys(view: View) -> list[Key]:
    return [*(Key(f"agent {shortened(agent)}", colour) for agent, colour in view.colours.items()), *_others_key(view)]


def _coordinates(view: View) -> tuple[tuple[str, ...], str]:
    names = view.run.coordinates
    cut = f" The first {_MOST_COORDINATES} of {len(names)} coordinates are shown." * (len(names) > _MOST_COORDINATES)
    return names[:_MOST_COORDINATES], cut


def positions(view: View) -> Panel | None:
    names, cut = _coordinates(view)
    caption = "The true positions, whatever an attacker made the sensors say." + cut
    return _panel("Positions", caption, view.charts("position", names), agent_keys(view))


def states(view: View) -> Panel | None:
    names, cut = _coordinates(view)
    present = view.run.quantities()
    stages = sorted((name for name in present if re.fullmatch(r"x([2-9]|\d\d+)", name)), key=lambda name: int(name[1:]))
    charts = list(view.charts("position", names))
    for stage in stages:
        # A vehicle's velocity is given in its own frame, as in the paper, unless other plants lack one.
        body = stage == "x2" and all(f"{agent}.velocity" in view.run.signals for agent in view.run.agents)
        titles = [
            f"velocity {name} (body)" if body else stage if len(names) == 1 else f"{stage}: {name}" for name in names
        ]
        charts += view.charts("velocity" if body else stage, titles)
    return _panel("States", "The true positions, then the plants' further states." + cut, charts, agent_keys(view))


def inputs(view: View) -> Panel | None:
    names, cut = _coordinates(view)
    titles = ["input" if len(names) == 1 else f"input {name}" for name in names]
    caption = "At the output times; a brief peak between two of them does not show." + cut
    return _panel("Inputs", caption, view.charts("input", titles), agent_keys(view))


def _watched(view: View, agent: str, quantity: str) -> Array | None:
    """A monitor's signal up to the first sample after its agent left the network, as it means nothing later."""
    values, alarm = view.column(agent, quantity), view.found.alarm(agent)
    if values is None or alarm is None or not view.outcome.defence:
        return values
    return np.where(np.arange(len(values)) <= np.searchsorted(view.run.t, alarm.time), values, np.nan)


def threshold_share(view: View, agent: str, tests: Iterable[tuple[str, str]] = _TESTS) -> Array | None:
    """The largest of an agent's residuals, each divided by its threshold."""
    shares = []
    for residual, threshold in tests:
        value, bound = _watched(view, agent, residual), _watched(view, agent, threshold)
        if value is not None and bound is not None:
            with np.errstate(all="ignore"):
                shares.append(np.where(bound > 0, value / bound, np.nan))
    return np.asarray(np.fmax.reduce(shares)) if shares else None


def _others_chart(view: View, title: str, shares: Iterable[Array | None], colour: str) -> Iterator[Chart]:
    """The agents that are not drawn singly, as shares of a limit."""
    for band in view.band(shares):
        limit = Line(np.array(view.span), np.ones(2), colour, "the limit", dashed=True)
        flagged = [agent for agent in view.others if view.found.alarm(agent)]
        marks = view.marks(flagged) if len(flagged) <= MOST_MARKED else ()
        yield Chart(f"others, {title}", (limit,), (band,), marks, span=view.span)


def _agent_chart(view: View, agent: str, lines: Iterable[Line], bands: tuple[Band, ...] = ()) -> Chart:
    return Chart(f"agent {shortened(agent, 20)}", tuple(lines), bands, view.marks([agent]), span=view.span)


def _monitor_panel(
    view: View, title: str, caption: str, tests: Mapping[tuple[str, str], tuple[str, str]]
) -> Panel | None:
    styles = {
        quantity: Key(label, COLOURS[k], "dashed" if bound else "solid")
        for k, (quantities, labels) in enumerate(tests.items())
        for bound, (quantity, label) in enumerate(zip(quantities, labels, strict=True))
    }
    charts = []
    for agent in view.featured:
        curves = ((key, _watched(view, agent, quantity)) for quantity, key in styles.items())
        lines = [
            Line(view.run.t, y, key.colour, key.label, key.style == "dashed") for key, y in curves if y is not None
        ]
        charts.append(_agent_chart(view, agent, lines))
    # The scale ends a few decades below the lowest final threshold: further down is only the solver's noise.
    bounds = [line.y[np.isfinite(line.y) & (line.y > 0)] for chart in charts for line in chart.lines if line.dashed]
    lowest = min((float(bound[-1]) for bound in bounds if bound.size), default=1.0)
    # A curve that stays wholly under that must still be seen.
    peaks = [peak for chart in charts for line in chart.lines if (peak := extent(line.y)[1]) > 1e-9 * lowest]
    cover = (min([lowest / 2000, *(peak / 10 for peak in peaks)]), extent(np.concatenate([[lowest], *bounds]))[1])
    charts = [replace(chart, log=True, cover=cover) for chart in charts]
    shares = (threshold_share(view, agent, tests) for agent in view.others)
    charts += _others_chart(view, "threshold = 1", shares, ATTACK)
    return _panel(
        title, caption, charts, [*styles.values(), *_others_key(view)], next(iter(tests))[0].removesuffix("_r")
    )


def residuals(view: View) -> Panel | None:
    caption = (
        "An agent raises an alarm when a residual (solid) rises above its threshold (dashed). The scale is "
        "logarithmic, and an agent's curves end when it leaves the network."
    )
    labels = (("residual r", "threshold r"), ("residual v", "threshold v"))
    return _monitor_panel(view, "Residuals against thresholds", caption, dict(zip(_TESTS, labels, strict=True)))


def energy(view: View) -> Panel | None:
    bounds = (view.column(agent, "energy_bound") for agent in view.run.agents)
    if not any(bound is not None and np.isfinite(bound).any() for bound in bounds):
        return None
    caption = "The residual's accumulated energy exposes a lasting bias that stays under the thresholds."
    return _monitor_panel(view, "Energy test", caption, {("energy", "energy_bound"): ("energy", "bound")})


def tracking(view: View) -> Panel | None:
    names, cut = _coordinates(view)
    t, charts = view.run.t, []
    keys = [
        Key(shortened(name), COLOURS[k % len(COLOURS)], "dashed" if k >= len(COLOURS) else "solid")
        for k, name in enumerate(names)
    ]
    for agent in view.featured:
        error, funnel = view.columns(agent, "tracking_error"), view.column(agent, "funnel")
        if error is not None:
            bands = () if funnel is None else (Band(t, -funnel, funnel, GREY, "funnel"),)
            chart = _agent_chart(view, agent, _keyed(t, error, keys), bands)
            # A funnel's wide mouth would flatten all that follows it.
            narrowest, widest = extent(np.zeros(0) if funnel is None else funnel)
            reach = min(widest, max(5 * narrowest, 1.5 * extent(np.abs(error))[1]))
            charts.append(replace(chart, cover=(-reach, reach)))
    charts += _others_chart(view, "funnel = 1", map(view.funnel_share, view.others), ATTACK)
    caption = (
        "How far each plant is from its command. The controller keeps every coordinate inside the grey funnel." + cut
    )
    return _panel(
        "Tracking errors in their funnels", caption, charts, [*keys, Key("funnel", GREY, "band")], "tracking error"
    )


def _keyed(t: Array, values: Array, keys: Iterable[Key]) -> list[Line]:
    return [Line(t, y, key.colour, key.label, key.style == "dashed") for y, key in zip(values.T, keys, strict=False)]


def estimates(view: View) -> Panel | None:
    thetas = {agent: theta for agent in view.featured if (theta := view.columns(agent, "theta")) is not None}
    most = max((theta.shape[1] for theta in thetas.values()), default=0)
    keys = [
        Key(f"θ[{k}]", COLOURS[k % len(COLOURS)], "dashed" if k >= len(COLOURS) else "solid")
        for k in range(min(most, _MOST_ESTIMATES))
    ]
    charts = (_agent_chart(view, agent, _keyed(view.run.t, theta, keys)) for agent, theta in thetas.items())
    caption = (
        "Each controller's estimates of its plant's parameters. They need not reach the true values for it to work."
    )
    caption += f" The first {len(keys)} of {most} are shown." * (most > len(keys))
    return _panel("Estimates", caption, charts, keys, "estimate")


PANELS: dict[str, Callable[[View], Panel | None]] = {
    "residuals": residuals,
    "energy": energy,
    "tracking": tracking,
    "inputs": inputs,
    "estimates": estimates,
    "states": states,
}


def largest_input(view: View, agent: str) -> Array | None:
    values = view.columns(agent, "input")
    return None if values is None else np.asarray(np.abs(values).max(axis=1))


def _distances(view: View) -> Iterator[Array]:
    offsets = view.outcome.offsets
    for (start, end), agents, optimum in view.goals():
        during = (start <= view.run.t) & (view.run.t <= end)
        for agent in agents:
            if (position := view.columns(agent, "position")) is not None:
                with np.errstate(all="ignore"):
                    distance = np.linalg.norm(position - optimum - np.array(offsets.get(agent, 0.0)), axis=1)
                yield np.where(during, distance, np.nan)


def overlay(views: Mapping[str, View]) -> Panel | None:
    """Several runs in the same charts, each reduced to its worst agent at every instant."""

    def each(measure: Callable[[View, str], Array | None]) -> Callable[[View], Iterable[Array | None]]:
        return lambda view: (measure(view, agent) for agent in view.run.agents)

    span = (min(view.span[0] for view in views.values()), max(view.span[1] for view in views.values()))
    # Runs often coincide until an attack; dashes let the one beneath show through.
    keys = [
        Key(shortened(label, 40), COLOURS[k % len(COLOURS)], "dashed" if k % 2 else "solid")
        for k, label in enumerate(views)
    ]
    limit = (Line(np.array(span), np.ones(2), ATTACK, "the limit", dashed=True),)
    charts = []
    for title, curves, log, guides in (
        ("distance from the optimum", _distances, True, ()),
        ("residual / threshold", each(threshold_share), True, limit),
        ("tracking error / funnel", each(View.funnel_share), False, limit),
        ("largest input", each(largest_input), True, ()),
    ):
        lines = tuple(
            Line(band.t, band.high, key.colour, key.label, key.style == "dashed")
            for key, view in zip(keys, views.values(), strict=True)
            for band in view.band(curves(view))
        )
        charts.append(Chart(title, lines and guides + lines, log=log, span=span))
    caption = (
        "The worst agent of each run at every instant. From the first isolation on, "
        "the distance is the survivors' from their own optimum."
    )
    return _panel("The runs together", caption, charts, keys)
