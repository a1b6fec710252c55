"""The balance of a directed graph. An edge (a, b) means that b hears a."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeVar

import networkx as nx
import numpy as np
from numpy.typing import NDArray

N = TypeVar("N", bound=Hashable)

# Sums of weights that differ by less than this share differ by rounding.
_ROUNDING = 1e-12
_MOST_SOLVED_AT_ONCE = 300
_MOST_STEPS = 1000
_AT_REST = 1e-14


def is_balanced(graph: nx.Graph[Any]) -> bool:
    """Whether each agent's incoming weights add up to its outgoing ones, as they do in any undirected graph."""
    if not graph.is_directed():
        return True
    sent = _sent(graph)
    return bool(np.allclose(sent.sum(axis=0), sent.sum(axis=1), rtol=_ROUNDING, atol=0))


def balancing_weights(graph: nx.Graph[N]) -> dict[N, float]:
    """Each agent's b, by which the weights of its outgoing edges balance a strongly connected graph. Their mean is 1.

    It is the steady state of b_j' = Σ_i w_ji b_i − (the weight of j's outgoing edges) b_j.
    """
    if is_balanced(graph):
        return dict.fromkeys(graph, 1.0)
    sent = _sent(graph)
    weights = _by_steps(sent) if len(graph) > _MOST_SOLVED_AT_ONCE else None
    if weights is None:
        weights = _by_a_solve(sent)
    return dict(zip(graph, (weights / weights.mean()).tolist(), strict=True))


def _by_steps(sent: Any) -> NDArray[np.float64] | None:
    """None if b does not come to rest. It does in a graph that is well mixed, whose factors would fill in."""
    heard, outgoing, weights = sent.T, sent.sum(axis=1), np.ones(sent.shape[0])
    if not outgoing.all():
        return None
    for _ in range(_MOST_STEPS):
        resting = heard @ weights / outgoing
        if np.allclose(resting, weights, rtol=_AT_REST, atol=0):
            return weights
        # Whole steps could go round in a circle.
        weights = (weights + resting) / 2
    return None


def _by_a_solve(sent: Any) -> NDArray[np.float64]:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    rates = sparse.csc_array(sent.T - sparse.diags_array(sent.sum(axis=1)))
    # The rates add up to 0, so the first equation follows from the others, and the first b can be chosen.
    others = spsolve(rates[1:, 1:], -rates[1:, [0]].toarray().ravel())
    return np.concatenate([[1.0], np.atleast_1d(others)])


def balanced_adjacency(graph: nx.Graph[Any]) -> Any:
    """A sparse array with w_ji b_i in row j and column i: how j weighs the message of i once b has settled."""
    from scipy import sparse

    weights = np.array(list(balancing_weights(graph).values()))
    return sparse.csr_array(_sent(graph).T @ sparse.diags_array(weights))


def laplacian_eigenvalues(graph: nx.Graph[Any]) -> NDArray[np.complex128]:
    """The eigenvalues of the Laplacian of `balanced_adjacency`, without the one that is 0. The work grows as N³."""
    heard = balanced_adjacency(graph).toarray()
    values = np.linalg.eigvals(np.diag(heard.sum(axis=1)) - heard).astype(np.complex128)
    return np.delete(values, np.argmin(np.abs(values)))


def _sent(graph: nx.Graph[Any]) -> Any:
    """The weight of each edge, in the row of its sender."""
    return nx.to_scipy_sparse_array(graph, dtype=np.dtype(float))
