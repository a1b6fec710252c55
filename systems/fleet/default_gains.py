"""Default gains that follow the size of a fleet's task. They rest on what a designer knows, and never on θ."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

from ...blocks.coordination.control import Control, design_of
from ...blocks.coordination.designs.records import Task
from ...blocks.coordination.designs.scales import largest
from ...blocks.coordination.dynamics import Dynamics


class Network(Protocol):
    """What is read of a `Fleet`."""

    @property
    def agents(self) -> Mapping[Any, Any]: ...

    def neighbours(self, agent: Hashable) -> dict[str, float]: ...


class DefaultGains:
    """Fills in a fleet's gains: the design's defaults for each plant, as the design fits them to the starts."""

    def __init__(self, fleet: Network, eta: float) -> None:
        starts = np.array([agent.start for agent in fleet.agents.values()])
        self.task = Task(starts=starts, first_speed=cache(partial(_first_speed, fleet, eta)))

    def resolved(self, given: Control, dynamics: Dynamics) -> Control:
        defaults = given.resolved(dynamics)
        return replace(defaults, **design_of(given).fitted(given, defaults, dynamics, self.task))


def _first_speed(fleet: Network, eta: float) -> float:
    """The largest entry of any y_r' = −∇g − (1+η) d at t = 0."""
    places = {name: a.start if a.offset is None else a.start - a.offset for name, a in fleet.agents.items()}
    rates = []
    for name, agent in fleet.agents.items():
        pull = sum(weight * (places[name] - places[other]) for other, weight in fleet.neighbours(name).items())
        slope = agent.objective.form(agent.plant.size).gradient(agent.start, agent.objective.values())
        rates.append(slope.full().ravel() + (1 + eta) * pull)
    return largest(rates)
