"""What the report and the figures show of a run, apart from how it is drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..base.chart import ALARM, COLOURS, GREY, Array, Band, Chart, Key, Line, extent, with_unit
from ..base.labels import shortened
from ..systems.runs.data import WATCHED
from ..systems.runs.display import ATTACK, MOST_MARKED, OPTIMUM, View, stage_of
from .crossings import crossings

_MOST_COORDINATES = 12
_MOST_ESTIMATES = 2 * len(COLOURS)
_TESTS = tuple(WATCHED[test] for test in ("r", "v", "direct"))
# A residual's scale ends this far below the lowest final threshold: further down is only the solver's noise.
_DEPTH = 2000


@dataclass(frozen=True)
class Panel:
    """Charts that share a legend."""

    title: str
    caption: str
    charts: tuple[Chart, ...]
    keys: tuple[Key, ...]
    widest: int = 4
    """The most charts that may stand side by side."""

    @property
    def columns(self) -> int:
        count = len(self.charts)
        if count in (1, 2, 4):
            return min(count, 2)
        return min(3 if count in (3, 5, 6, 9) else 4, self.widest)


def _panel(title: str, caption: str, charts: Iterable[Chart], keys: Iterable[Key]) -> Panel | None:
    drawn = tuple(chart for chart in charts if chart.bands or not all(map(_is_optimum, chart.lines)))
    keys = list(keys)
    if any(_is_optimum(line) for chart in drawn for line in chart.lines):
        keys.append(Key(OPTIMUM, ATTACK, "dashed"))
    marks = [mark for chart in drawn for mark in chart.marks]
    if any(mark.dashed for mark in marks):
        keys.append(Key("attack starts", ATTACK, "dotted"))
    if not all(mark.dashed for mark in marks):
        keys.append(Key("alarm", ALARM, "instant"))
    return Panel(title, caption, drawn, tuple(keys)) if drawn else None


def _is_optimum(line: Line) -> bool:
    return line.dashed and line.label == OPTIMUM


def _others_key(view: View) -> list[Key]:
    return [Key(view.others_label, GREY, "band")] if view.others else []


def agent_keys(view: View) -> list[Key]:
    colours = enumerate(view.colours.items())
    keys = [Key(f"agent {shortened(agent)}", colour, pattern=place) for place, (agent, colour) in colours]
    return keys + _others_key(view)


def _nth_key(place: int, label: str) -> Key:
    """Beyond the colours, each comes again with dashes."""
    return Key(label, COLOURS[place % len(COLOURS)], "solid" if place < len(COLOURS) else "dashed", pattern=place)


def _coordinates(view: View) -> tuple[tuple[str, ...], str]:
    """Those that are drawn, and a sentence for the caption if there are more."""
    names = view.run.coordinates
    if len(names) <= _MOST_COORDINATES:
        return names, ""
    return names[:_MOST_COORDINATES], f" The first {_MOST_COORDINATES} of {len(names)} coordinates are shown."


def positions(view: View) -> Panel | None:
    names, cut = _coordinates(view)
    caption = "The true positions, whatever an attacker made the sensors say." + cut
    return _panel("Positions", caption, view.charts("position", names), agent_keys(view))


def states(view: View) -> Panel | None:
    names, cut = _coordinates(view)
    stages = {stage: name for name in view.run.quantities() if (stage := stage_of(name))}
    charts = list(view.charts("position", names))
    for stage, quantity in sorted(stages.items()):
        # A vehicle's velocity is given in its own frame, as in the paper, unless other plants lack one.
        if stage == 2 and all(f"{agent}.velocity" in view.run.signals for agent in view.run.agents):
            charts += view.charts("velocity", [f"body rate {name}" for name in names])
        elif len(names) == 1:
            charts += view.charts(quantity, [quantity])
        else:
            charts += view.charts(quantity, [f"{quantity}: {name}" for name in names])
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


def _others_chart(view: View, measure: str, shares: Iterable[Array | None]) -> Iterator[Chart]:
    """The agents that are not drawn singly, as shares of a limit."""
    for band in view.band(shares):
        limit = Line(np.array(view.span), np.ones(2), ATTACK, "the limit", dashed=True)
        flagged = [agent for agent in view.others if view.found.alarm(agent)]
        marks = view.marks(flagged) if len(flagged) <= MOST_MARKED else ()
        yield Chart("others", (limit,), (band,), marks, span=view.span, measure=measure)


def _agent_chart(view: View, agent: str, measure: str, lines: Iterable[Line], bands: tuple[Band, ...] = ()) -> Chart:
    title = f"agent {shortened(agent, 20)}"
    return Chart(title, tuple(lines), bands, view.marks([agent]), span=view.span, measure=measure)


def _monitor_panel(view: View, title: str, caption: str, name: str, tests: Iterable[tuple[str, str]]) -> Panel | None:
    """For each featured agent, what some tests watch and the bounds on that. `name` is what the axis calls it."""
    tests = [test for test in tests if any(f"{agent}.{test[0]}" in view.run.signals for agent in view.run.agents)]
    keys = {}
    for place, (watched, bound) in enumerate(tests):
        keys[watched] = Key(watched.replace("_", " "), COLOURS[place], pattern=2 * place)
        keys[bound] = Key(bound.replace("_", " "), COLOURS[place], "dashed")
    charts = []
    for agent in view.featured:
        curves = ((key, _watched(view, agent, quantity)) for quantity, key in keys.items())
        lines = [_line(view.run.t, y, key) for key, y in curves if y is not None]
        if lines:
            charts.append(_agent_chart(view, agent, with_unit(name, [view.unit(tests[0][0])]), lines))
    cover = _log_cover([line for chart in charts for line in chart.lines])
    charts = [replace(chart, log=True, cover=cover) for chart in charts]
    charts += _others_chart(view, "share of the bound", (threshold_share(view, agent, tests) for agent in view.others))
    return _panel(title, caption, charts, [*keys.values(), *_others_key(view)])


def _log_cover(lines: list[Line]) -> tuple[float, float]:
    bounds = [line.y[np.isfinite(line.y) & (line.y > 0)] for line in lines if line.dashed]
    lowest = min((float(bound[-1]) for bound in bounds if bound.size), default=1.0)
    # A curve that stays wholly under the usual depth must still be seen.
    peaks = [peak for line in lines if (peak := extent(line.y)[1]) > 1e-9 * lowest]
    return min([lowest / _DEPTH, *(peak / 10 for peak in peaks)]), extent(np.concatenate([[lowest], *bounds]))[1]


def residuals(view: View) -> Panel | None:
    caption = (
        "An agent raises an alarm when a residual rises above its threshold (dashed). The scale is logarithmic, and "
        "an agent's curves end when it leaves the network."
    )
    return _monitor_panel(view, "Residuals against thresholds", caption, "residual", _TESTS)


def crossing(view: View) -> Panel | None:
    caption = (
        "From just before the attack to the alarm. The ring is where the test that raised it crossed its bound. "
        "The curves join the run's samples, of which a large fleet has few."
    )
    keys = [Key("residual", COLOURS[0]), Key("threshold", COLOURS[0], "dashed"), Key("crossing", ALARM, "ring")]
    panel = _panel("The alarms up close", caption, crossings(view), keys)
    return panel and replace(panel, widest=3)


def energy(view: View) -> Panel | None:
    bounds = (view.column(agent, "energy_bound") for agent in view.run.agents)
    if not any(bound is not None and np.isfinite(bound).any() for bound in bounds):
        return None
    caption = "The residual's accumulated energy exposes a lasting bias that stays under the thresholds."
    return _monitor_panel(view, "Energy test", caption, "energy", [WATCHED["energy"]])


def tracking(view: View) -> Panel | None:
    names, cut = _coordinates(view)
    t, charts = view.run.t, []
    keys = [_nth_key(place, shortened(name)) for place, name in enumerate(names)]
    measure = with_unit("error", [view.unit("tracking_error")])
    for agent in view.featured:
        error, funnel = view.columns(agent, "tracking_error"), view.column(agent, "funnel")
        if error is not None:
            bands = () if funnel is None else (Band(t, -funnel, funnel, GREY, "funnel"),)
            chart = _agent_chart(view, agent, measure, _keyed(t, error, keys), bands)
            # A funnel's wide mouth would flatten all that follows it.
            narrowest, widest = extent(np.zeros(0) if funnel is None else funnel)
            reach = min(widest, max(5 * narrowest, 1.5 * extent(np.abs(error))[1]))
            charts.append(replace(chart, cover=(-reach, reach)))
    charts += _others_chart(view, "share of the funnel", map(view.funnel_share, view.others))
    caption = (
        "How far each plant is from its command. The controller is to keep every coordinate inside the grey funnel."
        + cut
    )
    return _panel("Tracking errors in their funnels", caption, charts, [*keys, Key("funnel", GREY, "band")])


def _keyed(t: Array, values: Array, keys: Iterable[Key]) -> list[Line]:
    return [_line(t, y, key) for y, key in zip(values.T, keys, strict=False)]


def _line(t: Array, y: Array, key: Key) -> Line:
    return Line(t, y, key.colour, key.label, dashed=key.style == "dashed", pattern=key.pattern)


def estimates(view: View) -> Panel | None:
    thetas = {agent: theta for agent in view.featured if (theta := view.columns(agent, "theta")) is not None}
    most = max((theta.shape[1] for theta in thetas.values()), default=0)
    keys = [_nth_key(place, f"θ[{place}]") for place in range(min(most, _MOST_ESTIMATES))]
    charts = (_agent_chart(view, agent, "estimate", _keyed(view.run.t, theta, keys)) for agent, theta in thetas.items())
    caption = (
        "Each controller's estimates of its plant's parameters. They need not reach the true values for it to work."
    )
    if most > len(keys):
        caption += f" The first {len(keys)} of {most} are shown."
    return _panel("Estimates", caption, charts, keys)


PANELS: dict[str, Callable[[View], Panel | None]] = {
    "residuals": residuals,
    "crossing": crossing,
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
    first = next(iter(views.values()))
    limit = (Line(np.array(span), np.ones(2), ATTACK, "the limit", dashed=True),)
    charts = []
    for title, curves, log, guides in (
        (with_unit("distance from optimum", [first.unit("position")]), _distances, True, ()),
        ("residual / threshold", each(threshold_share), True, limit),
        ("tracking error / funnel", each(View.funnel_share), False, limit),
        (with_unit("largest input", [first.unit("input")]), each(largest_input), True, ()),
    ):
        lines = tuple(
            _line(band.t, band.high, key)
            for key, view in zip(keys, views.values(), strict=True)
            for band in view.band(curves(view))
        )
        if lines:
            charts.append(Chart("", guides + lines, log=log, span=span, measure=title))
    caption = (
        "The worst agent of each run at every instant. From the first isolation on, "
        "the distance is the survivors' from their own optimum."
    )
    return _panel("The runs together", caption, charts, keys)
