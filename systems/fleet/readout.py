"""A compiled model's result, read in the terms of the fleet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...base.chart import Array
from ...compile import Result
from .description import Fleet
from .network import block_name

Rows = NDArray[np.intp]

# The quantities of a run that are a variable of an agent as it stands.
_VECTORS = {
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
_SCALARS = {
    "funnel": "inner.funnel",
    "threshold_r": "threshold.bound_r",
    "threshold_v": "threshold.bound_v",
    "residual_direct": "threshold.deviation",
    "threshold_direct": "threshold.bound_direct",
    "isolated": "switch.isolated",
    "energy": "threshold.energy",
    "detectability": "detectability.margin",
}
_NORMS = {"residual_r": "monitor.residual_r", "residual_v": "monitor.residual_v"}


class Readout:
    """Numbers come from the result, as a run may have changed them. Those that a swapped block lacks are None.

    A name is that of a variable or parameter within an agent, such as "plant.x". It is read for the whole fleet at
    once, which is far quicker than agent by agent.
    """

    def __init__(self, fleet: Fleet, result: Result) -> None:
        self.fleet, self.result = fleet, result
        self.size = len(fleet.coordinates)
        self._blocks = {agent: block_name(agent) for agent in fleet.names}
        self._known = set(result)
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
        paths = self._paths(name, agents)
        on_grid = rows[rows < len(self.result.t)]
        found = {}
        for path, values in (self.result.select(paths) if len(on_grid) else dict.fromkeys(paths)).items():
            final = np.reshape(self.result.final[path], (1, -1)) if len(on_grid) < len(rows) or values is None else None
            pieces = [] if values is None else [values.reshape(len(values), -1)[on_grid]]
            found[paths[path]] = np.concatenate(pieces + ([] if final is None else [final]))[: len(rows)]
        return found

    def finals(self, name: str) -> dict[str, Array]:
        """A variable or parameter at the end of the run, for each agent that has it."""
        if name not in self._finals:
            paths = self._paths(name, None)
            self._finals[name] = {
                agent: np.atleast_1d(np.asarray(self.result.final[path], dtype=float)) for path, agent in paths.items()
            }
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

    def positions(self, rows: Rows, agents: Sequence[str]) -> Array:
        """The true positions, indexed by row, agent and coordinate."""
        states = self.history("plant.x", rows, agents)
        return np.stack([states[agent][:, : self.size] for agent in agents], axis=1)

    def inputs(self, rows: Rows, agents: Iterable[str] | None = None) -> dict[str, Array]:
        """The inputs as they reached the plants: after any attack on the actuator, and within the limits."""
        found = self.history("inner.u", rows, agents) | self.history("actuator.y", rows, agents)
        for agent, limits in self.finals("plant.limits").items():
            if agent in found:
                found[agent] = np.clip(found[agent], -limits, limits)
        return found

    def signals(self, rows: Rows) -> dict[str, Array]:
        """Every signal of a `Run`, agent by agent."""
        quantities = {
            "input": self.inputs(rows),
            "command": {agent: target[:, : self.size] for agent, target in self.history("outer.target", rows).items()},
            **self.quantities([*_NORMS, *_VECTORS, *_SCALARS, "energy_bound"], rows),
        }
        found = {}
        for agent, x in self.history("plant.x", rows).items():
            found.update({f"{agent}.{quantity}": values for quantity, values in self._stages(agent, x)})
            found.update({f"{agent}.{quantity}": each[agent] for quantity, each in quantities.items() if agent in each})
        return found

    def quantities(
        self, quantities: Iterable[str], rows: Rows, agents: Sequence[str] | None = None
    ) -> dict[str, Mapping[str, Array]]:
        """Some of a run's signals, other than the plant's, by quantity and agent."""
        found: dict[str, Mapping[str, Array]] = {}
        for quantity in quantities:
            if quantity in _VECTORS:
                found[quantity] = self.history(_VECTORS[quantity], rows, agents)
            elif quantity in _NORMS:
                vectors = self.history(_NORMS[quantity], rows, agents)
                found[quantity] = {agent: _norms(values) for agent, values in vectors.items()}
            else:
                name = "threshold.energy_bound" if quantity == "energy_bound" else _SCALARS[quantity]
                found[quantity] = {agent: values[:, 0] for agent, values in self.history(name, rows, agents).items()}
        return found

    def _stages(self, agent: str, x: Array) -> Iterator[tuple[str, Array]]:
        plant, size = self.fleet.agents[agent].plant, self.size
        yield "position", x[:, :size]
        for stage in range(1, plant.order):
            yield f"x{stage + 1}", x[:, stage * size : (stage + 1) * size]
        if plant.body_velocity is not None:
            yield "velocity", plant.body_velocity(x[:, :size], x[:, size:])

    def _paths(self, name: str, agents: Iterable[str] | None) -> dict[str, str]:
        """The agents that have a variable, by its name in the model."""
        paths = {f"{self._blocks[agent]}.{name}": agent for agent in (self.fleet.names if agents is None else agents)}
        return {path: agent for path, agent in paths.items() if path in self._known}


@np.errstate(over="ignore")
def _norms(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("tk,tk->t", vectors, vectors)))
