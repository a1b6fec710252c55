"""A compiled model's result, read in the terms of the fleet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...base.chart import Array
from ...compile import Result
from ...compile.result import select_present
from .description import Fleet
from .network import block_name

Rows = NDArray[np.intp]

_AGENTS_AT_ONCE = 1000

# The variable of an agent that each of a run's quantities is read from, but for the plant's states.
_VECTORS = {
    "input": "inner.u",
    "command": "outer.target",
    "reference": "optimizer.reference",
    "tracking_error": "inner.tracking_error",
    "attack": "channel.a",
    "measurement": "channel.y",
    "multiplier": "optimizer.multiplier",
    "theta": "inner.theta_hat",
    "sensor_attack": "sensor.a",
    "actuator_attack": "actuator.a",
    "lie": "forger.a",
}
_NORMS = {"residual_r": "monitor.residual_r", "residual_v": "monitor.residual_v"}
_SCALARS = {
    "funnel": "inner.funnel",
    "threshold_r": "threshold.bound_r",
    "threshold_v": "threshold.bound_v",
    "residual_direct": "threshold.deviation",
    "threshold_direct": "threshold.bound_direct",
    "isolated": "switch.isolated",
    "energy": "threshold.energy",
    "detectability": "detectability.margin",
    "energy_bound": "threshold.energy_bound",
}
_SOURCES = _VECTORS | _NORMS | _SCALARS


class Readout:
    """Numbers come from the result, as a run may have changed them. Those that a swapped block lacks are None.

    A name is that of a variable or parameter within an agent, such as "plant.x". It is read for the whole fleet at
    once, which is far quicker than agent by agent.
    """

    def __init__(self, fleet: Fleet, result: Result) -> None:
        self.fleet, self.result = fleet, result
        self.size = len(fleet.coordinates)
        self._blocks = {agent: block_name(agent) for agent in fleet.names}
        self._finals: dict[str, dict[str, Array]] = {}

    @cached_property
    def times(self) -> Array:
        """The time of each row. The last row is the end of the run, whether or not that is on the grid."""
        return np.append(self.result.t, self.result.end_time)

    def rows(self, times: Array) -> Rows:
        """The rows of those of the given times that the run reached."""
        return np.flatnonzero(np.isin(self.result.t, times))

    def history(self, name: str, rows: Rows, agents: Iterable[str] | None = None) -> dict[str, Array]:
        """A variable at some rows, with a column for each entry, for those of the agents that have it."""
        paths = {f"{self._blocks[agent]}.{name}": agent for agent in self._chosen(agents)}
        found = select_present(self.result, paths, rows)
        return {paths[path]: values[:, None] if values.ndim == 1 else values for path, values in found.items()}

    def finals(self, name: str) -> dict[str, Array]:
        """A variable or parameter at the end of the run, for each agent that has it."""
        if name not in self._finals:
            last = np.array([len(self.result.t)])
            self._finals[name] = {agent: values[0] for agent, values in self.history(name, last).items()}
        return self._finals[name]

    def final(self, agent: str, name: str) -> Array | None:
        """A variable or parameter of an agent at the end of the run."""
        return self.finals(name).get(agent)

    def vector(self, agent: str, name: str) -> Array:
        """The first m entries of `final`, or zeros."""
        value = self.final(agent, name)
        return np.zeros(self.size) if value is None else value[: self.size]

    def number(self, agent: str, name: str, default: float = 0.0) -> float:
        """The first entry of `final`."""
        value = self.final(agent, name)
        return default if value is None else float(value[0])

    def is_watched(self, agent: str, name: str) -> bool:
        """Whether the run kept the `peak` of a variable."""
        return f"{self._blocks[agent]}.{name}" in self.result.peaks

    def peak(self, agent: str, name: str) -> Array:
        """The largest size of each entry of a watched variable, over the solver's steps."""
        return np.atleast_1d(np.asarray(self.result.peaks.get(f"{self._blocks[agent]}.{name}", 0.0), dtype=float))

    def peak_time(self, agent: str, name: str, entry: int) -> float | None:
        """When an entry of `peak` was reached."""
        times = self.result.peak_times.get(f"{self._blocks[agent]}.{name}")
        return None if times is None else float(np.atleast_1d(times)[entry])

    def stage(self, number: int, rows: Rows, agents: Iterable[str] | None = None) -> dict[str, Array]:
        """The true x_i, counted from 1, of those of the agents whose plants have so many stages."""
        agents = [name for name in self._chosen(agents) if self.fleet.agents[name].plant.order >= number]
        entries = slice((number - 1) * self.size, number * self.size)
        found = {}
        # All stages of a large fleet at once would take as much memory again as the run does.
        for first in range(0, len(agents), _AGENTS_AT_ONCE):
            states = self.history("plant.x", rows, agents[first : first + _AGENTS_AT_ONCE])
            found.update({agent: x[:, entries].copy() for agent, x in states.items()})
        return found

    def positions(self, rows: Rows, agents: Sequence[str]) -> Array:
        """The true positions, indexed by row, agent and coordinate."""
        return np.stack(list(self.stage(1, rows, agents).values()), axis=1)

    def inputs(self, rows: Rows, agents: Iterable[str] | None = None) -> dict[str, Array]:
        """The inputs as they reached the plants: after any attack on the actuator, and within the limits."""
        found = self.history("inner.u", rows, agents) | self.history("actuator.y", rows, agents)
        for agent, limits in self.finals("plant.limits").items():
            if agent in found:
                found[agent] = np.clip(found[agent], -limits, limits)
        return found

    def signal_names(self) -> Iterator[str]:
        """Every signal of a `Run` as "AGENT.QUANTITY", agent by agent."""
        for agent, block in self._blocks.items():
            plant = self.fleet.agents[agent].plant
            quantities = ["position", *(f"x{stage}" for stage in range(2, plant.order + 1))]
            if plant.body_velocity is not None:
                quantities.append("velocity")
            quantities += [quantity for quantity, name in _SOURCES.items() if f"{block}.{name}" in self.result]
            yield from (f"{agent}.{quantity}" for quantity in quantities)

    def quantity(self, quantity: str, rows: Rows, agents: Sequence[str] | None = None) -> dict[str, Array]:
        """One of a run's quantities, for those of the agents that have it."""
        if quantity == "input":
            return self.inputs(rows, agents)
        if quantity == "velocity":
            return self._body_velocities(rows, agents)
        if quantity not in _SOURCES:
            return self.stage(1 if quantity == "position" else int(quantity.removeprefix("x")), rows, agents)
        found = self.history(_SOURCES[quantity], rows, agents)
        if quantity == "command":
            return {agent: target[:, : self.size].copy() for agent, target in found.items()}
        if quantity in _NORMS:
            return {agent: _norms(values) for agent, values in found.items()}
        return {agent: values[:, 0] for agent, values in found.items()} if quantity in _SCALARS else found

    def _body_velocities(self, rows: Rows, agents: Sequence[str] | None) -> dict[str, Array]:
        found = {}
        for agent, x in self.history("plant.x", rows, agents).items():
            if (in_own_frame := self.fleet.agents[agent].plant.body_velocity) is not None:
                found[agent] = in_own_frame(x[:, : self.size], x[:, self.size :])
        return found

    def _chosen(self, agents: Iterable[str] | None) -> Iterable[str]:
        return self.fleet.names if agents is None else agents


@np.errstate(over="ignore")
def _norms(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("tk,tk->t", vectors, vectors)))
