"""What a fleet's optimiser is told of it: the problem, the graph, and who is not to be trusted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import networkx as nx
import numpy as np

from ...blocks.coordination.optimizers import Bounds, Task
from ...blocks.coordination.problem import Problem
from ...blocks.coordination.team_cost import TeamCost
from ...graphs.networks.balance import balancing_weights
from .member import Agent


def task_of(agents: Mapping[str, Agent], graph: nx.Graph[str], honest: Iterable[str], *, agrees: bool) -> Task:
    """`agrees` is whether the agents are to meet. Otherwise they share out their demand."""
    if graph.is_directed():
        graph, balance = graph.copy(), balancing_weights(graph)
        for sender, _, edge in graph.edges(data=True):
            edge["weight"] *= balance[sender]
    trusted = set(honest)
    dishonest = [name for name in agents if name not in trusted]
    return Task(problem=_problem(agents, agrees=agrees), graph=graph, dishonest=dishonest)


def _problem(named: Mapping[str, Agent], *, agrees: bool) -> Problem:
    agents = list(named.values())
    size = agents[0].plant.size
    zeros = np.zeros(size)
    offsets = np.array([zeros if agent.offset is None else agent.offset for agent in agents])
    demand = np.array([zeros if agent.demand is None else agent.demand for agent in agents])
    open_bounds = np.array(Bounds().arrays(size))
    bounds = np.array([open_bounds if agent.bounds is None else agent.bounds.arrays(size) for agent in agents])
    return Problem(
        names=tuple(named),
        cost=TeamCost([agent.objective for agent in agents], offsets),
        starts=np.array([agent.start for agent in agents]),
        low=bounds[:, 0],
        high=bounds[:, 1],
        demand=None if agrees else demand,
    )
