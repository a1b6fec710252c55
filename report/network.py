"""Where the agents of a communication graph are drawn, and how each is marked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph

from ..base.chart import ALARM, Array
from ..systems.runs.display import View

MOST_EDGES = 4000
MOST_LABELS = 40
LABEL_LENGTH = 12
_PIVOTS = 30
_EXACT = 120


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
_WRONGED = Role("false alarm, isolated", "#8e5bb5", crossed=True)
_FALSE = Role("false alarm", "#8e5bb5")


def roles(view: View) -> list[Role]:
    found, isolated = view.found, set(view.outcome.isolated)

    def role(agent: str) -> Role:
        if agent in found.false:
            return _WRONGED if agent in isolated else _FALSE
        if agent in isolated:
            return _CAUGHT
        return _FLAGGED if agent in found.caught else _MISSED if agent in found.attacked else HEALTHY

    return [role(agent) for agent in view.run.agents]


@dataclass(frozen=True)
class Network:
    """The graph as it stood at the end of a run, laid out in the square from -1 to 1."""

    places: Array
    roles: list[Role]
    kept: NDArray[np.intp]
    dropped: NDArray[np.intp]
    """Edges, as pairs of indices: those still in use, and those of isolated agents."""
    labels: dict[int, bool]
    """For each agent whose name is shown, whether that stands above it."""
    caption: str

    @property
    def radius(self) -> float:
        """A healthy agent's size, in the units of `places`."""
        return float(min(0.075, 0.36 / np.sqrt(len(self.places))))

    def radii(self) -> Array:
        return np.array([self.radius if role is HEALTHY else max(self.radius, 0.028) for role in self.roles])

    @property
    def edge_opacity(self) -> float:
        return float(np.clip(8 / np.sqrt(len(self.kept) + 1), 0.16, 0.9))


def network(view: View) -> Network:
    agents = view.run.agents
    index = {agent: k for k, agent in enumerate(agents)}
    edges = np.array([(index[a], index[b]) for a, b, *_ in view.run.edges], dtype=np.intp).reshape(-1, 2)
    marked = roles(view)
    places = layout(len(agents), edges)
    caption = ""
    if len(edges) > MOST_EDGES:
        caption = f"A sample of {MOST_EDGES:,} of the {len(edges):,} links is drawn."
        edges = edges[np.random.default_rng(0).choice(len(edges), MOST_EDGES, replace=False)]
    cut = np.array([role.crossed for role in marked])[edges].any(axis=1)
    named = [k for k, role in enumerate(marked) if len(agents) <= MOST_LABELS or role is not HEALTHY]
    labels = _labels(agents, named, places, edges) if len(named) <= MOST_LABELS else {}
    return Network(places, marked, edges[~cut], edges[cut], labels, caption)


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


def layout(count: int, edges: NDArray[np.intp]) -> Array:
    """Places whose distances follow those in the graph, in time linear in its size.

    This is pivot MDS (Brandes and Pich, 2006). networkx's force layouts take quadratic time, and its spectral one heaps
    up the nodes of a random graph.
    """
    if count < 3:
        return np.array([[0.0, 0.0]] if count == 1 else [[-0.6, 0.0], [0.6, 0.0]])[:count]
    graph = coo_array((np.ones(len(edges)), tuple(edges.T.astype(np.int32))), shape=(count, count)).tocsr()
    pivots = np.linspace(0, count, count if count <= _EXACT else _PIVOTS, endpoint=False).astype(int)
    hops = csgraph.dijkstra(graph, directed=False, indices=pivots, unweighted=True).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places = vectors[:, :2] * np.sqrt(sizes[:2])
    # Agents with the same neighbours land on one spot; a nudge gives the next step a direction in which to part them.
    places = _fitted(places) + np.random.default_rng(0).normal(scale=1e-3, size=places.shape)
    if count <= _EXACT:
        return _fitted(_upright(_relaxed(places, hops)))
    if np.unique(places.round(1), axis=0, return_counts=True)[1].max() > count / 4:
        # The graph tells few agents apart, as in a star. They fill a disc evenly, the best connected in the middle.
        rank = np.argsort(np.argsort(-np.bincount(edges.ravel(), minlength=count), kind="stable"))
        seeds = np.sqrt(rank) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * rank)
        return _fitted(np.column_stack([seeds.real, seeds.imag]))
    return _fitted(_spread(places))


def _fitted(places: Array) -> Array:
    places = places - (places.max(axis=0) + places.min(axis=0)) / 2
    return np.asarray(places / (np.abs(places).max() or 1.0))


def _relaxed(places: Array, hops: Array) -> Array:
    """Stress majorisation (Gansner, Koren and North, 2004), which small graphs can afford."""
    weights = np.divide(1.0, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(80):
        pull = weights * hops / np.maximum(np.linalg.norm(places[:, None] - places, axis=2), 1e-9)
        places = inverse @ (pull.sum(axis=1, keepdims=True) * places - pull @ places)
    return places


def _upright(places: Array) -> Array:
    """Turn the drawing so that it fills a square best, with the first agent towards the top left."""
    points = places[:, 0] + 1j * places[:, 1]
    turned = np.exp(1j * np.linspace(0, np.pi, 360, endpoint=False))[:, None] * points
    width, height = np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)
    best = turned[np.argmin((width + 0.1) * (height + 0.1) * np.where(width < height, 1.01, 1))]
    return np.column_stack([best.real * (-1 if best[0].real > 0 else 1), best.imag * (-1 if best[0].imag < 0 else 1)])


def _spread(places: Array) -> Array:
    """Push each node away from its nearest few, until they no longer cover each other."""
    from scipy.spatial import KDTree

    room = 1.5 / np.sqrt(len(places))
    for _ in range(40):
        distances, nearest = KDTree(places).query(places, k=7)
        push = np.maximum(room - distances, 0) / np.maximum(distances, 1e-12)
        places = places + 0.3 * ((places[:, None] - places[nearest]) * push[..., None]).sum(axis=1)
    return places
