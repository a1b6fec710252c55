"""What a communication graph must be, and how well it holds together."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import networkx as nx

from ...base.errors import ModelError, counted, listed, nearest
from .balance import balanced_adjacency, is_balanced
from .cuts import vertex_connectivity
from .spectrum import DENSE, algebraic_connectivity

N = TypeVar("N", bound=Hashable)
M = TypeVar("M", bound=Hashable)

WHY_POSITIVE = "A negative weight drives its two agents apart, so the fleet need not agree."


@dataclass(frozen=True)
class Connectivity:
    """How well a graph holds together."""

    algebraic: float
    """The second smallest eigenvalue of the weighted Laplacian. It is 0 for a graph in several parts.

    For a directed graph it is that of the balanced Laplacian's symmetric part, which bounds the others' real parts.
    """
    vertex: int
    """The fewest agents whose loss splits the rest, or leaves one alone."""
    exact: bool = True
    """False for a large, dense graph, where `vertex` is a proven lower bound."""
    directed: bool = False
    """Whether edges have a direction. Connected then means that every agent's word reaches every other."""
    balanced: bool = True
    """Whether each agent's incoming weights add up to its outgoing ones."""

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
            "directed": self.directed,
            "balanced": self.balanced,
        }

    def __str__(self) -> str:
        if self.vertex == 0:
            return f"The graph is not {'strongly connected' if self.directed else 'connected'}, or has one agent only."
        verdict = {0: "one lost agent can split the fleet", 1: "the fleet survives the loss of any one agent"}.get(
            self.survives, f"the fleet survives the loss of any {self.survives} agents"
        )
        vertex = f"{'' if self.exact else 'at least '}{self.vertex}"
        return f"Algebraic connectivity {self.algebraic:.4g}, vertex connectivity {vertex}: {verdict}."


def check_graph(graph: nx.Graph[N]) -> nx.Graph[N]:
    """The graph as the coordination laws see it, or a `ModelError` that says why they cannot use it.

    The copy has the same nodes in the same order, and a positive float `weight` on every edge (1 where none was given).
    It is a `DiGraph` if the graph is directed, where an edge (a, b) means that b hears a.
    Parallel edges are added up. Self-loops and edges of weight 0 are dropped, for they add nothing to any law.
    """
    return _cleaned(graph, lambda node: node)


def named_graph(graph: nx.Graph[Any]) -> nx.Graph[str]:
    """The same as `check_graph`, with each node's name as text in its place."""
    return _cleaned(graph, str)


def _cleaned(graph: nx.Graph[N], rename: Callable[[N], M]) -> nx.Graph[M]:
    if not isinstance(graph, nx.Graph):
        raise ModelError(
            f"The communication graph must be a networkx graph, not {type(graph).__name__}. "
            "Make one with networkx.Graph(edges), topology(name, agents) or read_graph(path)."
        )
    if not graph:
        raise ModelError("The communication graph has no nodes. Add one for each agent.")
    names: dict[str, N] = {}
    for node in graph:
        if (other := names.setdefault(str(node), node)) is not node:
            raise ModelError(f"The nodes {other!r} and {node!r} would both be the agent '{node}'. Rename one of them.")
    new = {node: rename(node) for node in graph}
    weights: dict[tuple[M, M], float] = {}
    for a, b, data in graph.edges(data=True):
        weight = _weight(a, b, data)
        if weight > 0 and a != b:
            # networkx lists parallel edges with their ends in the same order.
            ends = new[a], new[b]
            weights[ends] = _weight(a, b, {"weight": weight + weights[ends]}) if ends in weights else weight
    clean: nx.Graph[M] = nx.DiGraph() if graph.is_directed() else nx.Graph()
    clean.add_nodes_from((new[node], data) for node, data in graph.nodes(data=True))
    clean.add_edges_from((a, b, {"weight": weight}) for (a, b), weight in weights.items())
    return clean


def _weight(a: Hashable, b: Hashable, data: dict[Any, Any]) -> float:
    if not data:
        return 1.0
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


def check_strongly_connected(graph: nx.Graph[Any]) -> None:
    """Refuse a directed graph in which some agent's word does not reach every other. Any undirected graph passes."""
    if not isinstance(graph, nx.DiGraph) or nx.is_strongly_connected(graph):
        return
    groups = nx.condensation(graph)
    deaf = min((groups.nodes[group]["members"] for group in groups if not groups.in_degree(group)), key=len)
    inside = listed(f"'{node}'" for node in graph if node in deaf)
    outside = listed((f"'{node}'" for node in graph if node not in deaf), 4)
    raise ModelError(
        f"The directed graph is not strongly connected: no word reaches {inside} from {outside}, so the agents "
        "cannot agree on the optimum of all their costs. Add an edge that leads there ([a, b] means that b hears a), "
        "or make the graph undirected."
    )


def describe(graph: nx.Graph[Any]) -> str:
    """A graph in a few words: "4 nodes, 4 edges, undirected"."""
    direction = "directed" if graph.is_directed() else "undirected"
    return f"{counted(len(graph), 'node')}, {counted(graph.number_of_edges(), 'edge')}, {direction}"


def connectivity(graph: nx.Graph[Any]) -> Connectivity:
    """How well a communication graph holds together.

    Args:
        graph: A networkx graph, directed or not, whose edges may have a `weight`.

    Returns:
        A record of `algebraic` and `vertex` connectivity, how many lost agents the fleet `survives`, whether that is
        `exact`, and whether the graph is `directed` and `balanced`. It prints as a sentence.

    Raises:
        ModelError: It is no networkx graph, or a weight is negative or not finite.

    Example:
        >>> import networkx
        >>> print(connectivity(networkx.cycle_graph(4)))
        Algebraic connectivity 2, vertex connectivity 2: the fleet survives the loss of any one agent.
    """
    return connectivity_of_checked(check_graph(graph))


def connectivity_of_checked(clean: nx.Graph[Any]) -> Connectivity:
    """`connectivity` of a graph that `check_graph` gave."""
    directed = clean.is_directed()
    balanced = is_balanced(clean)
    if len(clean) == 1 or len(_components(clean)) > 1:
        return Connectivity(0.0, 0, directed=directed, balanced=balanced)
    index = {node: i for i, node in enumerate(clean)}
    outgoing = [[index[other] for other in clean[node]] for node in clean]
    if isinstance(clean, nx.DiGraph):
        incoming = [[index[other] for other in clean.predecessors(node)] for node in clean]
        vertex, exact = vertex_connectivity(outgoing, incoming)
        heard = balanced_adjacency(clean)
        adjacency = (heard + heard.T) / 2
    else:
        vertex, exact = vertex_connectivity(outgoing)
        adjacency = nx.to_numpy_array(clean) if len(clean) <= DENSE else nx.to_scipy_sparse_array(clean)
    return Connectivity(algebraic_connectivity(adjacency), vertex, exact, directed=directed, balanced=balanced)


def parts(graph: nx.Graph[N], without: Iterable[N] = ()) -> list[list[N]]:
    """The parts of a fleet that can still agree when some agents are lost.

    Args:
        graph: A networkx graph. The parts of a directed one are the strongly connected ones.
        without: The agents that are lost.

    Returns:
        The parts, largest first, each with its agents in the graph's order.

    Raises:
        ModelError: It is no communication graph, or it lacks one of those agents.

    Example:
        >>> import networkx
        >>> parts(networkx.path_graph(4), without=[1])
        [[2, 3], [0]]
    """
    return parts_of_checked(check_graph(graph), without)


def parts_of_checked(clean: nx.Graph[N], without: Iterable[N] = ()) -> list[list[N]]:
    """`parts` of a graph that `check_graph` gave."""
    named = {str(node): node for node in clean}
    several = isinstance(without, Iterable) and not isinstance(without, str)
    lost = [str(node) for node in without] if several else [str(without)]
    for name in lost:
        if name not in named:
            raise ModelError(f"The graph has no agent '{name}'. {nearest(name, named)}")
    order = {node: i for i, node in enumerate(clean)}
    rest = nx.restricted_view(clean, [named[name] for name in lost], []) if lost else clean
    found = [sorted(part, key=order.__getitem__) for part in _components(rest)]
    return sorted(found, key=lambda part: (-len(part), order[part[0]]))


def _components(graph: nx.Graph[N]) -> list[set[N]]:
    if isinstance(graph, nx.DiGraph):
        return list(nx.strongly_connected_components(graph))
    return list(nx.connected_components(graph))
