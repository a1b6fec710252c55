"""Where the agents of a communication graph are drawn."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..base.chart import Array

_PIVOTS = 30
_EXACT = 120


def layout(count: int, edges: NDArray[np.intp]) -> Array:
    """Places whose distances follow those in the graph, in time linear in its size.

    This is pivot MDS (Brandes and Pich, 2006). networkx's force layouts take quadratic time, and its spectral one heaps
    up the nodes of a random graph.
    """
    if count < 3:
        return np.array([[0.0, 0.0]] if count == 1 else [[-0.6, 0.0], [0.6, 0.0]])[:count]
    hops = _all_hops(count, edges) if count <= _EXACT else _hops_to_pivots(count, edges)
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


def _all_hops(count: int, edges: NDArray[np.intp]) -> Array:
    """By Floyd and Warshall's method, which for a small graph is done sooner than SciPy is imported."""
    hops = np.full((count, count), np.inf)
    hops[edges[:, 0], edges[:, 1]] = hops[edges[:, 1], edges[:, 0]] = 1
    np.fill_diagonal(hops, 0)
    for via in range(count):
        hops = np.minimum(hops, hops[:, [via]] + hops[via])
    return hops


def _hops_to_pivots(count: int, edges: NDArray[np.intp]) -> Array:
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(edges)), tuple(edges.T.astype(np.int32))), shape=(count, count)).tocsr()
    pivots = np.linspace(0, count, _PIVOTS, endpoint=False).astype(int)
    return np.asarray(csgraph.dijkstra(graph, directed=False, indices=pivots, unweighted=True).T)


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
