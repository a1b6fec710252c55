"""Who is in a scenario's fleet, and who talks to whom."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import networkx as nx

from ...base.errors import listed, nearest
from ...graphs import topology
from ...graphs.networks.checks import check_graph
from ...graphs.networks.files import warn_of_mixed_directions
from .file_keys import GRAPH_SOURCES, MAX_EDGES, GraphTable
from .schema import MAX_AGENTS, AgentTable, Root
from .values import ScenarioError, located, only_keys


class AgentNames:
    """The agents' names. Another letter case finds a name, unless it could be two."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        counts = Counter(name.casefold() for name in self.names)
        self._loose = {name.casefold(): name for name in self.names if counts[name.casefold()] == 1}
        self.number = {name: k for k, name in enumerate(self.names, 1)}

    def find(self, name: str) -> str:
        found = name if name in self.number else self._loose.get(name.casefold())
        if found is None:
            advice = "Agents count from 1." if name == "0" and "1" in self.number else nearest(name, self.names)
            raise ScenarioError(f"found '{name}', expected the name of an agent. {advice}")
        return found


def stated_names(root: Root) -> list[str] | None:
    """The agents in order, or None where the graph is to name them."""
    shared = root.agents
    if shared and shared.count and shared.names:
        raise ScenarioError("agents: found both count and names, expected one of them.")
    if shared and shared.count:
        return [str(k + 1) for k in range(shared.count)]
    if shared and isinstance(shared.names, list):
        return _distinct(shared.names, "agents.names")
    if root.agent and not (shared and shared.names):
        return _distinct([table.name or str(k) for k, table in enumerate(root.agent, 1)], "agent")
    return None


def agent_names(root: Root) -> AgentNames:
    names = stated_names(root)
    if names is None:
        graph = root.graph or GraphTable()
        nodes = list(dict.fromkeys(name for edge in graph.edges or () for name in edge[:2]))
        names = graph.nodes or (sorted(nodes, key=int) if all(name.isdecimal() for name in nodes) else nodes)
        _distinct(names, "graph.nodes")
    if not names:
        raise ScenarioError("agent: found no agents. Write an [[agent]] table for each, or give [agents] a count.")
    if len(names) > MAX_AGENTS:
        raise ScenarioError(f"agents: found {len(names):,} agents, and the limit is {MAX_AGENTS:,}.")
    return AgentNames(names)


def own_tables(root: Root, agents: AgentNames) -> dict[str, AgentTable]:
    """The [[agent]] tables, by the agent's name."""
    names = []
    for k, table in enumerate(root.agent, 1):
        with located(f"agent.{table.name or k}.name"):
            names.append(agents.find(table.name or str(k)))
    return dict(zip(_distinct(names, "agent"), root.agent, strict=True))


def communication_graph(root: Root, agents: AgentNames) -> nx.Graph[Any]:
    table = root.graph or GraphTable()
    check_source(table, needed=len(agents.names) > 1)
    if table.topology is not None:
        with located("graph"):
            graph = topology(table.topology, agents.names, **{"seed": root.seed, **table.given("topology", "nodes")})
            check_edge_count(graph.number_of_edges())
        return graph
    graph = nx.DiGraph() if table.directed else nx.Graph()
    graph.add_nodes_from(agents.names)
    pairs: dict[tuple[str, str], None] = {}
    with located("graph.edges"):
        check_edge_count(len(table.edges or ()))
        for k, (first, second, weight) in enumerate(table.edges or ()):
            with located(f"at [{k}]"):
                a, b = agents.find(first), agents.find(second)
                if table.reverse:
                    a, b = b, a
                _check_one_weight(graph, a, b, weight)
            graph.add_edge(a, b, weight=weight)
            pairs[a, b] = None
        if table.directed is None:
            warn_of_mixed_directions("graph.edges", pairs)
        return check_graph(graph)


def _check_one_weight(graph: nx.Graph[str], a: str, b: str, weight: float) -> None:
    if not graph.has_edge(a, b) or graph[a][b]["weight"] == weight:
        return
    advice = "Keep one of the two."
    if not graph.is_directed():
        advice = "The graph is undirected: an edge has one weight for both ways. For two, set graph.directed = true."
    raise ScenarioError(
        f"found the edge between '{a}' and '{b}' again with the weight {weight:g}, expected "
        f"{graph[a][b]['weight']:g}. {advice}"
    )


def check_source(table: GraphTable, needed: bool) -> None:
    sources = [key for key in GRAPH_SOURCES if key in table.given()]
    if len(sources) > 1 or (needed and not sources):
        raise ScenarioError(
            f"graph: found {' and '.join(sources) or 'no edges'}, expected one of edges, matrix, topology and file, "
            'as in topology = "ring".'
        )
    source = sources[0] if sources else "edges"
    only_keys(table.given(), GRAPH_SOURCES[source], "graph", f"a graph given by {source}")


def check_edge_count(count: int) -> None:
    if count > MAX_EDGES:
        raise ScenarioError(f"found {count:,} edges, and the limit is {MAX_EDGES:,}.")


def _distinct(names: list[str], key: str) -> list[str]:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ScenarioError(f"{key}: found the name {listed(twice)} more than once, expected one agent for each name.")
    return names
