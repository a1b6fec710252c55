"""What a communication graph must be, and how well it holds together."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import networkx as nx

from ...base.errors import ModelError, nearest
from .cuts import vertex_connectivity
from .spectrum import algebraic_connectivity

N = TypeVar("N", bound=Hashable)

WHY_UNDIRECTED = "Agents reach the optimum only if each link carries both ways alike, making the Laplacian symmetric."
WHY_POSITIVE = "A negative weight drives its two agents apart, so the fleet need not agree."


@dataclass(frozen=True)
class Connectivity:
    """How well a graph holds together."""

    algebraic: float
    """The second smallest eigenvalue of the weighted Laplacian. It is 0 for a graph in several parts."""
    vertex: int
    """The fewest agents whose loss splits the rest, or leaves one alone."""
    exact: bool = True
    """False for a large, dense graph, where `vertex` is a proven lower bound."""

    @property
    def survives(self) -> int:
        """The rest stay connected whichever this many agents are lost."""
        return max(self.vertex - 1, 0)

    def as_dict(self) -> dict[str, float | int | bool]:
        """The figures under the names that they have in a run's summary."""
        return {
            "algebraic_connectivity": self.algebraic,
            "vertex_connectivity": self.vertex,
            "survives": self.survives,
            "exact": self.exact,
        }

    def __str__(self) -> str:
        if self.vertex == 0:
            return "The graph is not connected, or has one agent only."
        verdict = {0: "one lost agent can split the fleet", 1: "the fleet survives the loss of any one agent"}.get(
            self.survives, f"the fleet survives the loss of any {self.survives} agents"
        )
        vertex = f"{'' if self.exact else 'at least '}{self.vertex}"
        return f"Algebraic connectivity {self.algebraic:.4g}, vertex connectivity {vertex}: {verdict}."


def check_graph(graph: nx.Graph[N]) -> nx.Graph[N]:
    """The graph as the coordination laws see it, or a `ModelError` that says why they cannot use it.

    The copy has the same nodes in the same order, and a positive float `weight` on every edge (1 where none was given).
    Parallel edges are added up. Self-loops and edges of weight 0 are dropped, for they add nothing to any law.
    """
    if not isinstance(graph, nx.Graph):
        raise ModelError(
            f"The communication graph must be a networkx graph, not {type(graph).__name__}. "
            "Make one with networkx.Graph(edges), topology(name, agents) or read_graph(path)."
        )
    if graph.is_directed():
        raise ModelError(f"The communication graph is directed. {WHY_UNDIRECTED} Use graph.to_undirected().")
    if not graph:
        raise ModelError("The communication graph has no nodes. Add one for each agent.")
    names: dict[str, N] = {}
    for node in graph:
        if (other := names.setdefault(str(node), node)) is not node:
            raise ModelError(f"The nodes {other!r} and {node!r} would both be the agent '{node}'. Rename one of them.")
    clean: nx.Graph[N] = nx.Graph()
    clean.add_nodes_from(graph.nodes(data=True))
    for a, b, data in graph.edges(data=True):
        weight = _weight(a, b, data)
        if weight > 0 and a != b:
            total = weight + clean.get_edge_data(a, b, {"weight": 0.0})["weight"]
            clean.add_edge(a, b, weight=_weight(a, b, {"weight": total}))
    return clean


def _weight(a: Hashable, b: Hashable, data: dict[Any, Any]) -> float:
    # A "Weight" column from a spreadsheet must not turn into weights of 1.
    given = data.get("weight", next((v for key, v in data.items() if str(key).casefold() == "weight"), 1.0))
    try:
        weight = math.nan if isinstance(given, (str, bytes, complex)) else float(given)
    except (TypeError, ValueError, OverflowError):
        weight = math.nan
    if math.isfinite(weight) and weight >= 0:
        return weight
    edge = f"The edge between '{a}' and '{b}' has the weight"
    if weight < 0:
        raise ModelError(f"{edge} {weight:g}. {WHY_POSITIVE} Give it a positive weight, or remove it.")
    raise ModelError(f"{edge} {given!r}, which is not a finite number. Give it a positive weight, or remove it.")


def connectivity(graph: nx.Graph[Any]) -> Connectivity:
    """The algebraic and vertex connectivity of a communication graph."""
    clean = check_graph(graph)
    if len(clean) == 1 or not nx.is_connected(clean):
        return Connectivity(0.0, 0)
    index = {node: i for i, node in enumerate(clean)}
    vertex, exact = vertex_connectivity([[index[other] for other in clean[node]] for node in clean])
    return Connectivity(algebraic_connectivity(nx.to_scipy_sparse_array(clean)), vertex, exact)


def parts(graph: nx.Graph[N], without: Iterable[N] = ()) -> list[list[N]]:
    """The connected parts that remain when the agents in `without` are lost, largest first."""
    clean = check_graph(graph)
    named = {str(node): node for node in clean}
    lost = [str(node) for node in ([without] if isinstance(without, str) else without)]
    for name in lost:
        if name not in named:
            raise ModelError(f"The graph has no agent '{name}'. {nearest(name, named)}")
    clean.remove_nodes_from(named[name] for name in lost)
    order = {node: i for i, node in enumerate(clean)}
    found = [sorted(part, key=order.__getitem__) for part in nx.connected_components(clean)]
    return sorted(found, key=lambda part: (-len(part), order[part[0]]))
