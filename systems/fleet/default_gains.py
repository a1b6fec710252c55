"""Default gains that follow the size of a fleet's task. They rest on what a designer knows, and never on θ."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

from ...base.errors import ModelError
from ...base.values import numbers, vector
from ...blocks.coordination import optimizers
from ...blocks.coordination.control import Control, design_of
from ...blocks.coordination.designs.records import Task
from ...blocks.coordination.designs.scales import largest
from ...blocks.coordination.dynamics import Dynamics
from ...blocks.language.symbols import Expression
from .member import Agent


class Network(Protocol):
    """What is read of a `Fleet`."""

    @property
    def agents(self) -> Mapping[Any, Agent]: ...

    @property
    def control(self) -> Control: ...

    @property
    def algorithm(self) -> optimizers.Algorithm: ...

    @property
    def task(self) -> optimizers.Task: ...

    def neighbours(self, agent: Hashable) -> dict[str, float]: ...


class Gains:
    """Each agent's control, with its own values and every default. Agents that are alike in these share one."""

    def __init__(self, fleet: Network) -> None:
        self._shared = fleet.control
        self._eta = _eta(fleet)
        self._defaults = DefaultGains(fleet, self._eta)
        self._controls: dict[Hashable, Control] = {}

    def of(self, agent: Agent) -> Control:
        # Equal dynamics may come with different default gains.
        key = id(agent.plant.dynamics), _key_of(agent.gains)
        if key not in self._controls:
            own = replace(self._shared, **agent.gains)
            control = replace(own, eta=self._eta, funnel=own.funnel.over(self._shared.funnel))
            control = self._defaults.resolved(control, agent.plant.dynamics)
            self._controls[key] = _one_gain_a_stage(control, agent.plant.order)
        return self._controls[key]


def _key_of(gains: Mapping[str, Any]) -> Hashable:
    """A scenario gives each agent a dict of its own, of plain numbers. Any other value counts by identity."""
    return tuple((name, value if _is_plain(value) else hex(id(value))) for name, value in gains.items())


def _is_plain(value: object) -> bool:
    return all(map(_is_plain, value)) if type(value) is tuple else type(value) is float


def _eta(fleet: Network) -> Expression:
    """η is one number for the fleet, so its default follows the highest order."""
    if fleet.control.eta is not None:
        return fleet.control.eta
    highest = max((agent.plant for agent in fleet.agents.values()), key=lambda plant: plant.order)
    return fleet.algorithm.default_eta(fleet.task, fleet.control.resolved(highest.dynamics).eta)


def _one_gain_a_stage(control: Control, order: int) -> Control:
    c = numbers(control.c, "c")
    if c.ndim and c.size != order:
        raise ModelError(f"c has {c.size} entries, but the plant has {order} stages. Give one number, or one a stage.")
    return replace(control, c=vector(c, order, "c"))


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
    problem = fleet.task.problem
    rates = problem.cost.each("gradient", problem.starts)
    for row, name in enumerate(fleet.agents):
        pull = sum(weight * (places[name] - places[other]) for other, weight in fleet.neighbours(name).items())
        rates[row] += (1 + eta) * pull
    return largest(rates)
