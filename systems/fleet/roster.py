"""Which agent stands at which node of a fleet's graph."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ...base.errors import ModelError, listed, nearest
from ...base.values import instance
from .member import Agent


def named_agents(agents: Any, nodes: list[str]) -> dict[str, Agent]:
    """The agents by name, from a dict or from a list in the order of the nodes. Each node must have one."""
    if not isinstance(agents, Iterable):
        raise ModelError("agents must hold one Agent for each node of the graph, as a dict or a list.")
    if isinstance(agents, Mapping):
        named = {str(name): agent for name, agent in agents.items()}
        if len(named) < len(agents):
            raise ModelError("Two agents have names that read the same as text, such as 1 and '1'. Rename one.")
    else:
        agents = list(agents)
        if len(agents) != len(nodes):
            raise ModelError(f"The graph has {len(nodes)} nodes, but there are {len(agents)} agents. Give one a node.")
        named = dict(zip(nodes, agents, strict=True))
    if strangers := sorted(named.keys() - set(nodes)):
        raise ModelError(f"The graph has no node for agent {listed(strangers)}. {nearest(strangers[0], nodes)}")
    if empty := [node for node in nodes if node not in named]:
        raise ModelError(f"The graph's node {listed(empty)} has no agent. Add one, or remove the node.")
    for name, agent in named.items():
        instance(agent, Agent, f"Agent '{name}'")
    return named
