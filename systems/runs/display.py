"""How a fleet's run shows itself in a notebook, and which of its agents are worth drawing singly."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from ...base.card import card
from ...base.chart import ALARM, COLOURS, GREY, Array, Band, Chart, Line, Mark, with_unit
from ...base.errors import ModelError, nearest
from .data import RunData, as_names
from .verdict import checked_run, verdict
from .wording import counted, seconds

ATTACK = "#6b7683"
OPTIMUM = "optimum"
"""The label of the line that shows one."""
MOST_MARKED = 20
_MOST_GOALS = 5
_NUMBERS_AT_ONCE = 100_000

# The quantities that are measured as a position is, entry by entry, and those that are the size of such a vector.
_LIKE_POSITIONS = {"position", "reference", "command", "tracking_error", "attack", "sensor_attack", "measurement"}
_SIZES = {"funnel", *(f"{side}_{test}" for side in ("residual", "threshold") for test in ("r", "v", "direct"))}
_LIKE_INPUTS = {"input", "actuator_attack"}
_STAGE = re.compile(r"x([2-9]|[1-9]\d+)")
# The first release recorded no units. Only its vehicles had a "velocity".
_VEHICLE_UNITS = {"position": ("m", "m", "m", "rad"), "input": ("N", "N", "N", "N m")}


class View:
    """A run, with a few agents chosen to be drawn singly. The others are drawn together, as a band."""

    def __init__(self, run: RunData, agents: Iterable[Hashable] | None = None) -> None:
        self.run = checked_run(run)
        self.outcome = run.outcome
        self.found = run.outcome.matching
        self.span = (float(run.t[0]) if len(run.t) else 0.0, run.outcome.end_time)
        self.featured = self._notable() if agents is None else self._checked(agents)
        self.colours = {agent: COLOURS[k % len(COLOURS)] for k, agent in enumerate(self.featured)}
        self.others = tuple(agent for agent in run.agents if agent not in self.colours)
        self.others_label = counted(len(self.others), "other agent")

    def _checked(self, agents: Iterable[Hashable]) -> tuple[str, ...]:
        names = as_names(agents)
        known = set(self.run.agents)
        if unknown := [name for name in names if name not in known]:
            raise ModelError(f"The run has no agent '{unknown[0]}'. {nearest(unknown[0], self.run.agents)}")
        return names

    def _notable(self) -> tuple[str, ...]:
        """All of a small fleet. Of a large one, some of each kind: whoever went wrong, was caught, or was at risk."""
        run, found = self.run, self.found
        if len(run.agents) <= len(COLOURS):
            return tuple(run.agents)
        both_ways = chain.from_iterable(((a, b), (b, a)) for a, b, _ in run.edges)
        neighbours = (b for a, b in both_ways if a in found.attacked)
        healthy = (agent for agent in chain(neighbours, run.agents) if agent not in found.attacked)
        kinds = [
            [max(run.agents, key=self._wall)] if run.status == "funnel" else [],
            [self.outcome.first_fault.agent] if self.outcome.first_fault else [],
            islice(found.false, 2),
            found.missed[:2],
            found.unseen[:2],
            found.cut_short[:1],
            islice(found.caught, 4),
            islice(healthy, 1),
            found.false,
            found.missed,
            found.walled,
            found.caught,
            run.agents[: len(COLOURS)],
        ]
        chosen = set(islice(dict.fromkeys(chain(*kinds)), len(COLOURS) - 1))
        return tuple(agent for agent in run.agents if agent in chosen)

    def _wall(self, agent: str) -> float:
        share = self.funnel_share(agent)
        return 0.0 if share is None or not len(share) else float(np.nan_to_num(share[-1], nan=np.inf))

    def unit(self, quantity: str, entry: int | None = None) -> str:
        """The unit of one entry of a quantity, or those of all its entries. It is empty if the plant names none."""
        is_vehicle = f"{self.run.agents[0]}.velocity" in self.run.signals and len(self.run.coordinates) == 4
        units = self.outcome.units or (_VEHICLE_UNITS if is_vehicle else {})
        stage = 2 if quantity == "velocity" else stage_of(quantity)
        own = units.get("input" if quantity in _LIKE_INPUTS else "position", ())
        if stage is not None:
            power = {2: "", 3: "²", 4: "³"}.get(stage, f"^{stage - 1}")
            own = tuple(unit and f"{unit}/s{power}" for unit in own)
        elif quantity not in {*_LIKE_INPUTS, *_LIKE_POSITIONS, *_SIZES}:
            return ""
        chosen = own if entry is None or quantity in _SIZES else own[entry : entry + 1]
        return ", ".join(dict.fromkeys(unit for unit in chosen if unit))

    def columns(self, agent: str, quantity: str) -> Array | None:
        """A signal with one row a time, or None if the agent does not have it."""
        values = self.run.signals.get(f"{agent}.{quantity}")
        if values is None:
            return None
        return np.asarray(values, dtype=float).reshape(len(values), math.prod(values.shape[1:]))

    def column(self, agent: str, quantity: str, entry: int = 0) -> Array | None:
        values = self.columns(agent, quantity)
        return values[:, entry] if values is not None and entry < values.shape[1] else None

    def funnel_share(self, agent: str) -> Array | None:
        """max |z_1| / δ, which is 1 at the funnel's wall."""
        error, funnel = self.columns(agent, "tracking_error"), self.column(agent, "funnel")
        if error is None or funnel is None:
            return None
        with np.errstate(all="ignore"):
            return np.asarray(np.abs(error).max(axis=1) / funnel)

    def marks(self, agents: Iterable[str] | None = None) -> tuple[Mark, ...]:
        """When the attacks on some agents began, and when those agents raised an alarm."""
        marks = []
        if agents is None:
            # Each mark is an element of every chart, so a great many are cut down to those of the featured agents.
            involved = dict.fromkeys([*self.found.attacked, *(alarm.agent for alarm in self.outcome.alarms)])
            agents = involved if len(involved) <= MOST_MARKED else self.featured
        for agent in agents:
            for attack in self.found.attacked.get(agent, ()):
                marks.append(Mark(attack.start, ATTACK, f"attack on {agent} at {seconds(attack.start)}", dashed=True))
            if alarm := self.found.alarm(agent):
                marks.append(Mark(alarm.time, ALARM, f"alarm of {agent} at {seconds(alarm.time)}"))
        return tuple(marks)

    def band(self, curves: Iterable[Array | None]) -> tuple[Band, ...]:
        """The range of the other agents' curves; nothing if there are none."""
        present = (curve for curve in curves if curve is not None)
        at_once = max(_NUMBERS_AT_ONCE // max(len(self.run.t), 1), 1)
        edges: list[Array] = []
        while some := list(islice(present, at_once)):
            table = np.array([*edges, *some], dtype=float)
            table[np.isinf(table)] = np.nan
            edges = [np.fmin.reduce(table), np.fmax.reduce(table)]
        return (Band(self.run.t, edges[0], edges[1], GREY, self.others_label),) if edges else ()

    def lines(self, curves: Iterable[Array | None]) -> tuple[Line, ...]:
        """The featured agents' curves, in their colours."""
        lines = []
        for place, (agent, y) in enumerate(zip(self.featured, curves, strict=True)):
            if y is not None:
                lines.append(Line(self.run.t, y, self.colours[agent], agent, pattern=place))
        return tuple(lines)

    def goals(self) -> Iterator[tuple[tuple[float, float], Sequence[str], Array]]:
        """When, whose and where each optimum is: the whole fleet's until an agent first leaves, then the survivors'."""
        outcome, (start, end) = self.outcome, self.span
        leaving = [alarm.time for agent in outcome.isolated if (alarm := self.found.alarm(agent))]
        # Of an optimum that moves, only where it ends is recorded.
        parts = [part for part in outcome.parts if part.speed is None]
        if leaving and len(parts) == len(outcome.parts) and outcome.optimum is not None:
            yield (start, min(leaving)), self.run.agents, np.array(outcome.optimum)
            start = min(leaving)
        for part in parts:
            if part.optimum is not None:
                yield (start, end), part.honest, np.array(part.optimum)
            for agent, share in part.shares.items():
                yield (start, end), (agent,), np.array(share)

    def charts(self, quantity: str, titles: Sequence[str]) -> Iterator[Chart]:
        """The whole fleet in one chart for each entry of a quantity. Positions also show the optimum."""
        aims = list(islice(self._featured_goals(), _MOST_GOALS + len(self.featured))) if quantity == "position" else []
        for k, title in enumerate(titles):
            goals = tuple(Line(np.array(span), goal[[k, k]], ATTACK, OPTIMUM, dashed=True) for span, goal in aims)
            lines = self.lines(self.column(agent, quantity, k) for agent in self.featured)
            band = self.band(self.column(agent, quantity, k) for agent in self.others)
            measure = with_unit(title, [self.unit(quantity, k)])
            yield Chart("", goals + lines, band, self.marks(), span=self.span, measure=measure)

    def _featured_goals(self) -> Iterator[tuple[tuple[float, float], Array]]:
        for span, agents, goal in self.goals():
            if len(agents) > 1 or agents[0] in self.colours:
                yield span, goal


def stage_of(quantity: str) -> int | None:
    """The i of a plant's further state "xi"."""
    found = _STAGE.fullmatch(quantity)
    return None if found is None else int(found[1])


def run_html(run: RunData) -> str:
    """The verdict, and the first coordinates of the agents' positions."""
    view, said = View(run), verdict(run)
    footer = f"{counted(len(run.agents), 'agent')}, {counted(len(run.t), 'output time')}."
    if view.others:
        footer += f" The grey band holds the {view.others_label}."
    return card(
        said.level,
        said.headline,
        [*said.findings, *(f"Warning: {text}" for text in said.warnings)],
        view.charts("position", run.coordinates[:4]),
        footer,
        legend={f"agent {agent}": colour for agent, colour in view.colours.items()},
    )
