"""The HTML report of a run, and the comparison of several. Each is one file that loads nothing."""

from __future__ import annotations

import base64
import hashlib
import json
import sys
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from ..base.chart import Array, Chart, chart_svg
from ..base.labels import printable, shortened
from ..systems.runs.display import View
from ..systems.runs.run import Run
from ..systems.runs.verdict import key_figures, labelled, verdict
from ..systems.runs.wording import counted, number, point
from .network import HEALTHY, network, roles
from .panels import PANELS, agent_keys, largest_input, overlay, positions, threshold_share
from .routes import playback

# The verdict and the table of agents give these.
_TOLD = {"format", "message", "alarms", "final", "attacks", "isolated", "safe", "parts", "warnings"}
_TOLD |= {"undetected", "not_reached", "false_alarms", "split", "safe_error", "funnel_use", "parking", "advice"}
_TOLD |= {"lost", "first_fault", "ending", "undeclared", "reference_lag"}
_MOST_SCENARIO = 100_000
_MOST_ROWS = 2000
# A chart's size, by how many stand side by side. None is so wide that it could not be read on a phone, and the style
# sheet makes the text smaller where a chart is enlarged.
_SIZES = {1: (400, 180), 2: (400, 180), 3: (360, 200), 4: (280, 190)}


def _asset(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _svg(chart: Chart, columns: int) -> Markup:
    width, height = _SIZES[min(columns, 4)]
    return Markup(chart_svg(chart, width=width, height=height))


def _text(value: Any) -> Any:
    """Every value passes through here on its way into a page, before it is escaped."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        finalize=_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(svg=_svg, shortened=shortened, counted=counted)
    script = _asset("report.js")
    # The page's policy admits this one script, and no request of any kind.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.globals.update(
        script=Markup(script), digest=digest, style=Markup(_asset("report.css")), healthy=HEALTHY
    )
    return environment


def render(template: str, **values: Any) -> str:
    """A page from one of the templates. Every value is escaped."""
    return _environment().get_template(template).render(**values)


def report_html(run: Run, *, title: str | None = None) -> str:
    """The report of a run: the verdict, the graph, routes to play back, the signals and the settings.

    Args:
        run: A fleet's run.
        title: The page's heading.

    Returns:
        The text of one HTML file, which loads nothing.

    Raises:
        ModelError: If `run` is not a `Run`.

    Example:
        >>> from shoal.systems import Scenario
        >>> "caught" in report_html(Scenario.load("rov-filtered").run(), title="Case 3")
        True
    """
    view = View(run)
    scenario = (run.scenario or "")[:_MOST_SCENARIO]
    return render(
        "report.html",
        title=title or "Fleet run",
        run=run,
        view=view,
        verdict=verdict(run),
        gaps=_gaps(view),
        figures=_headline_figures(view),
        network=network(view),
        playback=playback(view),
        keys=agent_keys(view),
        panels={name: panel for name, make in PANELS.items() if (panel := make(view)) is not None},
        rows=list(_rows(view)),
        settings=list(_settings(run.summary)),
        scenario=scenario.expandtabs(4).splitlines(),
        scenario_cut=len(run.scenario or "") > len(scenario),
    )


def _headline_figures(view: View) -> dict[str, str]:
    figures = key_figures(view.run)
    names = ["Agents", "End time", "Design", "Optimiser", "Defence", "Detection delay", "Distance from optimum"]
    names.append("Peak input")
    if view.outcome.packets is not None:
        names.append("Packets sent")
    peak = view.outcome.peak
    if peak is not None:
        figures["Peak input"] += f" {view.unit('input', peak.entry)}"
    return {name: figures[name].strip() for name in names}


def comparison_html(runs: Mapping[str, Run], *, title: str | None = None) -> str:
    """Runs side by side: verdicts, key figures, common charts, graphs, routes and the settings that differ.

    Args:
        runs: Two or more, by label. They need not have the same agents or duration.
        title: The page's heading.

    Returns:
        The text of one HTML file, which loads nothing.

    Raises:
        ModelError: If `runs` does not map labels to two or more runs.
    """
    views = {label: View(run) for label, run in labelled(runs).items()}
    sides = [
        {
            "label": label,
            "view": view,
            "verdict": verdict(view.run),
            "gaps": _gaps(view),
            "figures": key_figures(view.run),
            "network": network(view),
            "playback": playback(view),
            "keys": agent_keys(view),
            "positions": positions(view),
        }
        for label, view in views.items()
    ]
    return render(
        "comparison.html",
        title=title or "Comparison",
        sides=sides,
        overlay=overlay(views),
        differences=_differences(views),
    )


def _gaps(view: View) -> str:
    """A warning, if a signal that should be a number is not."""
    run, first = view.run, len(view.run.t)
    for agent in run.agents:
        for quantity in ("position", "input", "tracking_error", "residual_r", "residual_v", "theta"):
            if (values := view.columns(agent, quantity)) is not None and not np.isfinite(values).all():
                first = min(first, int(np.isfinite(values).all(axis=1).argmin()))
    if first == len(run.t):
        return ""
    return f"Some values are not finite, first at {number(run.t[first], 6)} s. The charts leave gaps there."


def _peak(values: Array | None) -> str:
    return "" if values is None or np.isnan(values).all() else number(float(np.nanmax(values)), 3)


def _rows(view: View) -> Iterator[tuple[str, list[str]]]:
    """A colour and the cells for each agent: in order if there are few, else those with something to tell first."""
    pairs = list(zip(view.run.agents, roles(view), strict=True))
    if view.others:
        pairs.sort(key=lambda pair: pair[1] is HEALTHY)
    final = view.outcome.final
    for agent, role in pairs[:_MOST_ROWS]:
        alarm = view.found.alarm(agent)
        starts = ", ".join(number(attack.start, 6) for attack in view.found.attacked.get(agent, ()))
        peaks = (threshold_share(view, agent), view.funnel_share(agent), largest_input(view, agent))
        where = point(final[agent]) if agent in final else ""
        yield (
            role.colour,
            [agent, role.label, starts, number(alarm.time, 6) if alarm else "", where, *map(_peak, peaks)],
        )


def _leaves(value: Any, name: str = "", *, widest: int = 16) -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted names and values. A table with an entry for each of many agents is only counted."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = dict(enumerate(value, 1))
    if not isinstance(value, dict):
        yield name, value
    elif name and len(value) > widest:
        yield name, f"{len(value):,} entries"
    else:
        for key, item in value.items():
            yield from _leaves(item, f"{name}.{key}" if name else str(key), widest=widest)


def _settings(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    keys = [key for key in ("design", "defence", "gains", *summary) if key in summary and key not in _TOLD]
    for name, value in _leaves({key: summary[key] for key in keys}):
        entries = value if isinstance(value, list) else [value]
        yield name, shortened(", ".join(map(_setting, entries)), 120) or "none"


def _setting(value: Any) -> str:
    if isinstance(value, float):
        return number(value, 6)
    return "none" if value is None else _shown(value)


def _shown(value: Any) -> str:
    return shortened(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str), 120)


def _differences(views: Mapping[str, View]) -> list[tuple[str, list[str]]] | None:
    """The scenario keys whose values are not the same in all runs; None unless all the runs have a scenario."""
    texts = [view.run.scenario for view in views.values() if view.run.scenario]
    if len(texts) < len(views):
        return None
    try:
        tables = [tomllib.loads(text) for text in texts]
    except tomllib.TOMLDecodeError:
        return None
    flat = [dict(_leaves(table, widest=sys.maxsize)) for table in tables]
    names = dict.fromkeys(name for table in flat for name in table)
    differing = [name for name in names if any(table.get(name) != flat[0].get(name) for table in flat)]
    return [(name, [_shown(table.get(name, "not set")) for table in flat]) for name in differing]
