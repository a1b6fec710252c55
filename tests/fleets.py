"""Fleets that several test files share."""

import math
from functools import cache

import networkx as nx
import numpy as np

from shoal.systems.attacks import Bias, Exponential, Scaling
from shoal.systems.fleet.costs import quadratic
from shoal.systems.fleet.description import Agent, Control, Fleet
from shoal.systems.fleet.plants import benchmark_plant, strict_feedback
from shoal.systems.fleet.simulation import compile_fleet
from shoal.systems.vehicles import vehicle

ROV_STARTS = [[0.3, 0.4, 1, 0], [0.1, 0.1, 0.5, -math.pi / 6], [0, 0, 0, -math.pi / 8], [0.2, 0.5, 1, 0]]
STARTS = [0.4, -0.3, 0.1, -0.2]


def ring(count=4):
    return nx.cycle_graph(range(1, count + 1))


def paper_fleet(design, plant=None, **options):
    """The paper's four vehicles, with its attack on the fourth."""
    agents = [Agent(plant or vehicle(), start) for start in ROV_STARTS]
    return Fleet(ring(), agents, **{"control": Control(design), "attacks": [Exponential(4, start=30.0)], **options})


@cache
def compiled_paper_fleet(design, backend="auto", unknown_inertia=False):
    return compile_fleet(paper_fleet(design, vehicle(unknown_inertia=unknown_inertia)), backend)


def scalar_fleet(order=1, design="filtered", cost=None, starts=STARTS, graph=None, **options):
    """The benchmark plant on a ring. `cost` makes an agent's cost from its start."""
    agents = [Agent(benchmark_plant(order), start, cost and cost(start)) for start in starts]
    return Fleet(graph or ring(len(starts)), agents, **{"control": Control(design), **options})


IDEAL = strict_feedback([0], 0)
"""x' = u. Its tracking error stays 0, so that the decision layers follow the optimiser's flow alone."""


def ideal_fleet(graph, centres=None, **options):
    """Ideal agents with the costs (s − centre)², each at its centre. By default agent j has the centre 0.2 j."""
    centres = 0.2 * np.arange(len(graph)) if centres is None else centres
    return Fleet(graph, [Agent(IDEAL, centre, quadratic(centre)) for centre in centres], **options)


def constant_lie(agent, value, **options):
    """The agent sends a constant from 20 s on."""
    options = {"start": 20.0, "target": "message", **options}
    return [Scaling(agent, factor=0, **options), Bias(agent, size=value, **options)]


def references(run):
    """y_r, by time and agent."""
    return np.stack([run.signal(agent, "reference")[:, 0] for agent in run.agents], axis=1)
