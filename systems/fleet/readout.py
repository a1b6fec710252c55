"""A compiled model's result, read in the terms of the fleet."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...blocks.coordination.values import Array
from ...compile import Result
from ..theory.optimum import TeamCost
from .description import Fleet
from .network import block_name

_SOURCES = ("plant.x", "inner.u", "outer.target", "monitor.residual_r", "monitor.residual_v")
_VECTORS = {
    "reference": "optimizer.reference",
    "tracking_error": "inner.tracking_error",
    "attack": "channel.a",
    "measurement": "channel.y",
    "multiplier": "optimizer.multiplier",
    "theta": "inner.theta_hat",
}
_SCALARS = {
    "funnel": "inner.funnel",
    "threshold_r": "threshold.bound_r",
    "threshold_v": "threshold.bound_v",
    "isolated": "switch.isolated",
    "energy": "threshold.energy",
    "detectability": "detectability.margin",
}


class Readout:
    """Numbers come from the result, as a run may have changed them. Those that a swapped block lacks are None."""

    def __init__(self, fleet: Fleet, result: Result) -> None:
        self.fleet, self.result = fleet, result
        self.size = len(fleet.coordinates)
        self._known = set(result)

    def final(self, agent: str, name: str) -> Array | None:
        """A variable or parameter of an agent at the end of the run."""
        path = f"{block_name(agent)}.{name}"
        return np.atleast_1d(np.asarray(self.result.final[path], dtype=float)) if path in self._known else None

    def vector(self, agent: str, name: str) -> Array:
        """The first m entries of `final`, or zeros."""
        value = self.final(agent, name)
        return np.zeros(self.size) if value is None else value[: self.size]

    def number(self, agent: str, name: str, default: float = 0.0) -> float:
        value = self.final(agent, name)
        return default if value is None else float(value[0])

    def peak(self, agent: str, name: str) -> Array:
        return np.atleast_1d(np.asarray(self.result.peaks.get(f"{block_name(agent)}.{name}", 0.0), dtype=float))

    def team_cost(self, agents: Sequence[str]) -> TeamCost:
        costs = []
        for agent in agents:
            cost = self.fleet.agents[agent].objective
            run = {name: self.result.final[f"{block_name(agent)}.cost[{name}]"] for name in cost.parameters}
            values = {name: np.reshape(run[name], np.shape(value)) for name, value in cost.parameters.items()}
            costs.append(cost.with_values(**values))
        return TeamCost(costs, np.array([self.vector(agent, "offset") for agent in agents]))

    def signals(self) -> dict[str, Array]:
        """Every signal of a `Run`."""
        found: dict[str, dict[str, Array]] = {agent: {} for agent in self.fleet.names}
        for name in (*_SOURCES, *_VECTORS.values(), *_SCALARS.values()):
            paths = {path: agent for agent in found if (path := f"{block_name(agent)}.{name}") in self._known}
            for path, values in self.result.select(paths).items():
                found[paths[path]][name] = values[:, None] if values.ndim == 1 else values
        return {f"{agent}.{name}": values for agent in found for name, values in self._signals(agent, found[agent])}

    def _signals(self, agent: str, found: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
        plant, size, x = self.fleet.agents[agent].plant, self.size, found["plant.x"]
        yield "position", x[:, :size]
        yield from ((f"x{i + 1}", x[:, i * size : (i + 1) * size]) for i in range(1, plant.order))
        if plant.body_velocity is not None:
            yield "velocity", plant.body_velocity(x[:, :size], x[:, size:])
        if (u := found.get("inner.u")) is not None:
            limits = self.final(agent, "plant.limits")
            yield "input", u if limits is None else np.clip(u, -limits, limits)
        if (target := found.get("outer.target")) is not None:
            yield "command", target[:, :size]
        for quantity in ("residual_r", "residual_v"):
            if (residual := found.get(f"monitor.{quantity}")) is not None:
                yield quantity, np.linalg.norm(residual, axis=1)
        for quantity, name in (_VECTORS | _SCALARS).items():
            if name in found:
                yield quantity, found[name][:, 0] if quantity in _SCALARS else found[name]
        if (bound := self.final(agent, "threshold.energy_bound")) is not None:
            yield "energy_bound", np.full(len(self.result.t), bound[0])
