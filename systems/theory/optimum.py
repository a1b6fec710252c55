"""The fleet's optimum from a central solve, which shares nothing with the distributed algorithm but the costs."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...base.errors import ModelError
from ...base.values import instance, number
from ...blocks.coordination.cost import Cost
from ...blocks.coordination.optimizers.bounds import UNBOUNDED
from ...blocks.coordination.problem import Optimum, Problem
from ...blocks.coordination.team_cost import NoOptimum, TeamCost
from ...blocks.coordination.values import Array
from ..fleet.description import Fleet

__all__ = ["NoOptimum", "Optimum", "Reader", "TeamCost", "central_optimum", "find_optimum", "problem_of", "team_cost"]

Reader: TypeAlias = Callable[[str, str], Array | None]
"""From an agent and the name of one of its parameters to the value that this had in a run, or None."""


def problem_of(fleet: Fleet, agents: Sequence[str], *, time: float = 0.0, read: Reader | None = None) -> Problem:
    """The problem of some agents at one time, with the numbers of a run if there is a `read`."""
    problem = fleet.task.problem.part(agents)
    if read is None:
        return replace(problem, cost=TeamCost(problem.cost.costs, problem.cost.offsets, time)) if time else problem

    def rows(label: str, described: Array) -> Array:
        values = (read(agent, label) for agent in agents)
        return np.array([row if value is None else value for row, value in zip(described, values, strict=True)])

    team = problem.cost
    costs = [_as_run(cost, agent, read) for agent, cost in zip(agents, team.costs, strict=True)]
    offsets = rows("offset", team.offsets)
    if costs != list(team.costs) or (fleet.timed and time != team.time) or not np.array_equal(offsets, team.offsets):
        team = TeamCost(costs, offsets, time)
    low, high = rows("low", problem.low), rows("high", problem.high)
    return replace(
        problem,
        cost=team,
        low=np.where(low <= -UNBOUNDED, -np.inf, low),
        high=np.where(high >= UNBOUNDED, np.inf, high),
        demand=None if problem.demand is None else rows("demand", problem.demand),
    )


def _as_run(cost: Cost, agent: str, read: Reader) -> Cost:
    """An agent's cost with the numbers of a run. It is the same object if the run changed none."""
    changed = {}
    for name, described in cost.parameters.items():
        value = read(agent, f"cost[{name}]")
        if value is not None and value.tobytes() != described.tobytes():
            changed[name] = np.reshape(value, described.shape)
    return cost.with_values(**changed) if changed else cost


def find_optimum(
    fleet: Fleet,
    agents: Sequence[str],
    *,
    near: Array | None = None,
    time: float = 0.0,
    read: Reader | None = None,
    search: bool = True,
) -> Optimum:
    """The minimum for some agents that is nearest to the positions `near`. `search` also looks for a lower one.

    Raises:
        NoOptimum: None could be found, or the constraints cannot be met.
    """
    return problem_of(fleet, agents, time=time, read=read).solve(near, search=search)


def team_cost(fleet: Fleet, names: Sequence[str]) -> tuple[TeamCost, Array]:
    """The cost of some agents, and the mean of their starts as a guess at its minimum."""
    problem = fleet.task.problem.part(names)
    return problem.cost, np.mean(problem.starts - problem.cost.offsets, axis=0)


def central_optimum(fleet: Fleet, agents: Iterable[Hashable] | None = None, *, time: float = 0.0) -> Array:
    """Where a fleet should end, from a central solve: by Newton's method, or by IPOPT with bounds or a demand.

    Args:
        fleet: The fleet.
        agents: The agents whose costs count. By default they are all.
        time: The time at which costs that read it are taken, in seconds.

    Returns:
        The point that minimises the sum of the costs within all bounds. Each agent adds its offset to it. If the
        optimiser shares out a demand, it is the share of each agent instead, a row each. Of several minima it is the
        lowest that was found.

    Raises:
        ModelError: There is no such agent, or no minimum could be found.

    Example:
        >>> import networkx as nx
        >>> from shoal.systems import Agent, Fleet, benchmark_plant
        >>> fleet = Fleet(nx.path_graph(3), [Agent(benchmark_plant(1), start) for start in (0.0, 1.0, 5.0)])
        >>> central_optimum(fleet), central_optimum(fleet, [0, 1])
        (array([2.]), array([0.5]))
    """
    instance(fleet, Fleet, "The fleet", "A Scenario gives a Fleet with to_fleet().")
    names = fleet.names if agents is None else list(dict.fromkeys(fleet.name_of(agent) for agent in agents))
    if not names:
        raise ModelError("An optimum needs at least one agent.")
    optimum = problem_of(fleet, names, time=number(time, "The time")).optimum
    return np.array(optimum.positions if optimum.point is None else optimum.point)
