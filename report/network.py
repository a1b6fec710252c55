"""How the agents and links of a communication graph are marked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..base.chart import ALARM, GREY, Array
from ..systems.runs.display import View
from ..systems.runs.matching import MESSAGE, AttackRecord
from .placement import layout

MOST_EDGES = 4000
MOST_LABELS = 40
LABEL_LENGTH = 12


@dataclass(frozen=True)
class Role:
    """How an agent is marked. An isolated one is also crossed, so that colour is never the only sign."""

    label: str
    colour: str
    crossed: bool = False


HEALTHY = Role("healthy", "#5f87a8")
_CAUGHT = Role("attacked, isolated", ALARM, crossed=True)
_FLAGGED = Role("attacked, flagged, not isolated", ALARM)
_MISSED = Role("attacked, not caught", "#e69f00")
_CUT_SHORT = Role("attacked, run ended first", "#c9b458")
_LIAR = Role("liar", "#d55e00")
_UNSEEN = Role("sensor or actuator attacked, unseen", "#8c6d31")
_WRONGED = Role("false alarm, isolated", "#8e5bb5", crossed=True)
_FALSE = Role("false alarm", "#8e5bb5")
_LEFT_AT_WALL = Role("lost its funnel, isolated", "#3b4754", crossed=True)
_AT_WALL = Role("lost its funnel", "#3b4754")
_LOST = Role("lost", "#000000", crossed=True)


def roles(view: View) -> list[Role]:
    outcome, found = view.outcome, view.found
    isolated = set(outcome.isolated)
    # A later line overrules an earlier one.
    marked = dict.fromkeys(found.attacked, _MISSED)
    marked |= dict.fromkeys(found.cut_short, _CUT_SHORT)
    marked |= {agent: _LIAR if MESSAGE in found.targets(agent) else _UNSEEN for agent in found.unseen}
    marked |= dict.fromkeys(found.caught, _FLAGGED)
    marked |= dict.fromkeys(isolated, _CAUGHT)
    marked |= {agent: _WRONGED if agent in isolated else _FALSE for agent in found.false}
    marked |= {agent: _LEFT_AT_WALL if agent in isolated else _AT_WALL for agent in found.walled}
    marked |= dict.fromkeys(outcome.lost, _LOST)
    if outcome.first_fault is not None and outcome.first_fault.left_funnel:
        marked.setdefault(outcome.first_fault.agent, _AT_WALL)
    return [marked.get(agent, HEALTHY) for agent in view.run.agents]


@dataclass(frozen=True)
class Links:
    """Links that are drawn alike, as pairs of indices. If they are `one_way`, the second agent hears the first."""

    label: str
    colour: str
    pairs: NDArray[np.intp]
    style: Literal["solid", "dashed", "dotted"] = "solid"
    one_way: bool = False
    weight: float = 1.0
    opacity: float = 0.9


@dataclass(frozen=True)
class Network:
    """The graph as it stood at the end of a run, laid out in the square from -1 to 1."""

    places: Array
    roles: list[Role]
    kept: NDArray[np.intp]
    dropped: NDArray[np.intp]
    """Edges, as pairs of indices: those still in use, and those of isolated agents."""
    jammed: NDArray[np.intp]
    lying: NDArray[np.intp]
    """Edges that were jammed, and those that carried a lie, from the liar."""
    directed: bool
    labels: dict[int, bool]
    """For each agent whose name is shown, whether that stands above it."""
    caption: str

    @property
    def radius(self) -> float:
        """A healthy agent's size, in the units of `places`."""
        return float(min(0.075, 0.36 / np.sqrt(len(self.places))))

    def radii(self) -> Array:
        return np.array([self.radius if role is HEALTHY else max(self.radius, 0.028) for role in self.roles])

    def links(self) -> list[Links]:
        """Each kind of link that there is, in the order of drawing."""
        opacity = float(np.clip(8 / np.sqrt(len(self.kept) + 1), 0.16, 0.9))
        struck = {frozenset(pair) for pair in self.jammed.tolist()}
        clear = self.kept[[frozenset(pair) not in struck for pair in self.kept.tolist()]]
        ways = self.directed
        kinds = [
            Links("one-way link" if ways else "", GREY, clear, one_way=ways, opacity=opacity),
            Links("dropped link", ALARM, self.dropped, "dashed", one_way=ways, opacity=0.75),
            Links("jammed link", "#0072b2", self.jammed, "dotted", one_way=ways, weight=1.6),
            Links("carried a lie", _LIAR.colour, self.lying, one_way=True, weight=1.8),
        ]
        return [kind for kind in kinds if len(kind.pairs)]

    def arrowheads(self, links: Links) -> Array:
        """A triangle for each one-way link, just short of the agent that hears: by link, corner and coordinate."""
        senders, hearers = links.pairs.T if links.one_way else np.zeros((2, 0), dtype=np.intp)
        way = self.places[hearers] - self.places[senders]
        way /= np.maximum(np.hypot(*way.T), 1e-9)[:, None]
        length = min(1.4 * self.radius * np.sqrt(links.weight), 0.12)
        tips = self.places[hearers] - way * 1.1 * self.radii()[hearers, None]
        aside = 0.4 * length * way[:, ::-1] * [1, -1]
        return np.stack([tips, tips - length * way + aside, tips - length * way - aside], axis=1)


def network(view: View) -> Network:
    agents = view.run.agents
    index = {agent: k for k, agent in enumerate(agents)}
    every_edge = np.array([(index[a], index[b]) for a, b, *_ in view.run.edges], dtype=np.intp).reshape(-1, 2)
    marked = roles(view)
    places = layout(len(agents), every_edge)
    edges, caption = every_edge, ""
    if len(edges) > MOST_EDGES:
        caption = f"A sample of {MOST_EDGES:,} of the {len(edges):,} links is drawn."
        edges = edges[np.random.default_rng(0).choice(len(edges), MOST_EDGES, replace=False)]
    is_gone = np.array([role.crossed for role in marked])
    cut = is_gone[edges].any(axis=1)
    named = [k for k, role in enumerate(marked) if len(agents) <= MOST_LABELS or role is not HEALTHY]

    directed = view.run.directed
    both_ways = every_edge if directed else np.vstack([every_edge, every_edge[:, ::-1]])
    lies = [attack for own in view.found.attacked.values() for attack in own if attack.target == MESSAGE]
    jammed = _struck(every_edge, view.found.jams, index) | _struck(every_edge[:, ::-1], view.found.jams, index)
    return Network(
        places=places,
        roles=marked,
        kept=edges[~cut],
        dropped=edges[cut],
        jammed=every_edge[jammed & ~is_gone[every_edge].any(axis=1)][:MOST_EDGES],
        lying=both_ways[_struck(both_ways, lies, index)][:MOST_EDGES],
        directed=directed,
        labels=_labels(agents, named, places, edges) if len(named) <= MOST_LABELS else {},
        caption=caption,
    )


def _struck(edges: NDArray[np.intp], attacks: Sequence[AttackRecord], index: Mapping[str, int]) -> NDArray[np.bool_]:
    """Which edges lead from an attack's agent to one that the attack is aimed at."""
    struck = np.zeros(len(edges), dtype=bool)
    for attack in attacks:
        own = edges[:, 0] == index[attack.agent]
        if attack.to is not None:
            own &= np.isin(edges[:, 1], [index[agent] for agent in attack.to])
        struck |= own
    return struck


def _labels(agents: Sequence[str], named: list[int], places: Array, edges: NDArray[np.intp]) -> dict[int, bool]:
    """A name that would run into another changes sides, or is left out."""
    labels: dict[int, bool] = {}
    taken: list[tuple[float, float, float]] = []
    for k in named:
        above, reach = _clearer_above(k, places, edges), 0.02 * min(len(agents[k]), LABEL_LENGTH) + 0.01
        for side in (above, not above):
            x, y = places[k] + [0, 0.08 if side else -0.08]
            if all(abs(x - a) > reach + r or abs(y - b) > 0.07 for a, b, r in taken):
                labels[k] = side
                taken.append((x, y, reach))
                break
    return labels


def _clearer_above(agent: int, places: Array, edges: NDArray[np.intp]) -> bool:
    away = places[np.r_[edges[edges[:, 0] == agent, 1], edges[edges[:, 1] == agent, 0]]] - places[agent]
    rises = away[:, 1] / np.maximum(np.hypot(*away.T), 1e-9)
    return bool(rises.max(initial=0) <= 0.05 - rises.min(initial=0))
