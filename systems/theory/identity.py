"""The Lyapunov identity, evaluated on a fleet's compiled diagram. A slip in any law breaks it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ...base.errors import ModelError
from ...base.values import instance
from ...blocks.coordination.control import design_of
from ...blocks.coordination.designs.records import NetworkState
from ...blocks.coordination.diagnosis import Diagnosis
from ...blocks.coordination.plant import disturbance_formula
from ...blocks.coordination.values import Array
from ...compile import compile_diagram
from ..attacks import Sine
from ..fleet.description import Fleet
from ..fleet.network import block_name, build_diagram
from .derivation import derive
from .lyapunov import balance, gain_arguments, laplacian, saddle_point
from .optimum import team_cost

_UNDEFINED = "The plant or a cost is not defined at some states near the start."
_SPREAD = 0.02
"""How far from the start the states are drawn, unless the funnel is too narrow for that."""
_DEEP_SATURATION = 1e-6
"""The share of the limits that is left in every other sample, so that hedging is sure to be at work."""
_States: TypeAlias = dict[str, dict[str, Array]]
"""By agent, and then by name within the agent's diagram."""
_Sides: TypeAlias = tuple[Array, Array]
"""The terms of V', and those of its promised value."""


@dataclass(frozen=True, kw_only=True)
class Identity:
    """`error` is the largest relative difference between V' along the compiled equations and its designed value.

    `can_grow` says that an agent's own V was designed to grow somewhere, with no disturbance to drive it.
    """

    error: float
    can_grow: bool


def identity_error(fleet: Fleet, *, samples: int = 2, seed: int = 0) -> float:
    """The `error` of `evaluate_identity`."""
    return evaluate_identity(fleet, samples=samples, seed=seed).error


def evaluate_identity(fleet: Fleet, *, samples: int = 2, seed: int = 0) -> Identity:
    """Hold V' along the compiled equations against its designed value.

    For each stage, `samples` states are drawn around the start. Where each agent has an identity of its own, every
    agent is put under an attack. Currents are left out, and so are input limits unless the design covers them.
    """
    fleet = _covered(instance(fleet, Fleet, "The fleet"))
    probe = _Probe(fleet, np.random.default_rng(seed))
    order = max(agent.plant.order for agent in fleet.agents.values())
    errors = []
    for sample in range(samples):
        for stage in range(1, order + 1):
            for actual, promised in probe.sides(stage, saturated=sample % 2 == 1):
                errors.append(abs(actual.sum() - promised.sum()) / (np.abs(actual).sum() + np.abs(promised).sum()))
    if not np.isfinite(errors).all():
        raise ModelError(_UNDEFINED)
    return Identity(error=float(max(errors)), can_grow=probe.can_grow)


def _covered(fleet: Fleet) -> Fleet:
    """The fleet without what its design's identity leaves out, and with the attacks that it does cover."""
    design = design_of(fleet.control)
    agents = {}
    for name, agent in fleet.agents.items():
        limits = agent.plant.limits if design.covers_limits(agent.plant.dynamics) else None
        agents[name] = replace(agent, plant=replace(agent.plant, limits=limits, current=None))
    attacks = [Sine(name, size=3.0, phase=1.0) for name in agents] if design.local_guarantee else []
    return replace(fleet, agents=agents, attacks=attacks, noise=None, link=None, diagnosis=Diagnosis())


class _Probe:
    """Draws states of a fleet, and holds the rates that its compiled diagram gives there against the design."""

    def __init__(self, fleet: Fleet, random: np.random.Generator) -> None:
        self.fleet = fleet
        self.design = design_of(fleet.control)
        self.size = len(fleet.coordinates)
        self.random = random
        self.time = 0.0
        self.can_grow = False
        self.model = compile_diagram(build_diagram(fleet), "vm")
        self.known = set(self.model.variables)

    def sides(self, stage: int, *, saturated: bool) -> list[_Sides]:
        """The two sides of each identity at a new state, whose errors z_i are 0 beyond a stage."""
        self.time = self.random.uniform(0.1, 1.0)
        states = {name: self._draw(name) for name in self.fleet.names}
        self._clear_later_errors(states, stage)
        rates = self._rates(states, saturated)
        arguments = self._arguments(states)
        if self.design.local_guarantee:
            return [self._share(name, states[name], rates[name], arguments[name]) for name in states]
        network = self.design.network_balance(self._network(states, rates))
        actual, promised = list(network.actual), list(network.promised)
        for index, name in enumerate(states):
            given = {key: rows[index] for key, rows in network.given.items()}
            own_actual, own_promised = self._share(name, states[name], rates[name], arguments[name] | given)
            actual.append(own_actual)
            promised.append(own_promised)
        return [(np.concatenate(actual, axis=None), np.concatenate(promised, axis=None))]

    def _funnel(self, name: str) -> tuple[float, float]:
        """δ and δ'."""
        funnel, root = self.fleet.control_of(name).funnel, math.sqrt(self.size)
        fading = funnel.excess * math.exp(-funnel.rate * self.time) / root
        return funnel.floor / root + fading, -funnel.rate * fading

    def _draw(self, name: str) -> dict[str, Array]:
        agent = self.fleet.agents[name]
        spread = min(_SPREAD, self._funnel(name)[0] / 4)

        def near(centre: Any) -> Array:
            return np.asarray(centre + self.random.uniform(-spread, spread, np.shape(centre)))

        states = {"plant.x": near(agent.state)}
        for estimate, size in self.design.estimates(agent.plant.dynamics).items():
            states[f"inner.{estimate}"] = near(np.zeros(size))
        if "inner.theta_hat" in states:
            states["inner.theta_hat"] *= 1 + np.abs(agent.plant.theta)
        if self.design.filters_command:
            states["outer.target"] = near(np.concatenate([agent.start, np.zeros(agent.state.size - self.size)]))
        if not self.design.local_guarantee:
            states["optimizer.reference"] = near(agent.start)
            states["optimizer.multiplier"] = near(np.zeros(self.size))
        return states

    def _clear_later_errors(self, states: _States, stage: int) -> None:
        """Each stage's terms dwarf those of the one before, and would hide a slip there."""
        for name, values in self._arguments(states).items():
            law = derive(self.fleet, name)
            for i in range(stage, law.dynamics.order):
                if f"alpha_{i}" in law:
                    alpha = law.function(f"alpha_{i}")
                    values[f"x_{i + 1}"] = alpha.call([values[key] for key in alpha.name_in()])[0].full().ravel()
                    states[name]["plant.x"][i * self.size : (i + 1) * self.size] = values[f"x_{i + 1}"]

    def _rates(self, states: _States, saturated: bool) -> _States:
        named = {f"{block_name(name)}.{key}": value for name, own in states.items() for key, value in own.items()}
        if missing := sorted(named.keys() - self.known):
            raise ModelError(f"A swapped block has no variable {missing[0]}.")
        if not all(np.isfinite(value).all() for value in named.values()):
            raise ModelError(_UNDEFINED)
        parameters = self._tight_limits() if saturated else None
        found = self.model.evaluate([f"der({name})" for name in named], named, parameters=parameters, time=self.time)
        return {
            name: {key: np.ravel(found[f"der({block_name(name)}.{key})"]) for key in own}
            for name, own in states.items()
        }

    def _tight_limits(self) -> dict[str, Array]:
        values = self.model.parameters
        paths = (f"{block_name(name)}.limits" for name in self.fleet.names)
        return {path: _DEEP_SATURATION * np.asarray(values[path]) for path in paths if path in values}

    def _symbols(self, own: dict[str, Array]) -> dict[str, Any]:
        """An agent's states, or their rates, under the names of its derivation."""
        values = {f"x_{i}": x for i, x in enumerate(own["plant.x"].reshape(-1, self.size), 1)}
        if "outer.target" in own:
            values |= {f"r_{k}": r for k, r in enumerate(own["outer.target"].reshape(-1, self.size))}
        else:
            values["y_r"] = own["optimizer.reference"]
        return values | {key.removeprefix("inner."): value for key, value in own.items() if key.startswith("inner.")}

    def _arguments(self, states: _States) -> dict[str, dict[str, Any]]:
        """The symbols of each agent's derivation, worked out from the states without the compiled diagram."""
        arguments = {}
        for name, own in states.items():
            gains = gain_arguments(derive(self.fleet, name), self.fleet.control_of(name))
            arguments[name] = {**gains, **self._symbols(own), "delta": self._funnel(name)[0]}
        if not self.design.filters_command:
            couplings = laplacian(self.fleet) @ self._gathered(states, "optimizer.multiplier")
            for (name, values), coupling in zip(arguments.items(), couplings, strict=True):
                cost = self.fleet.agents[name].objective
                gradient = cost.form(self.size).gradient(values["y_r"], cost.values())
                values |= {"G": gradient, "v_tilde": coupling, "active": 1, "cost": cost.values()}
        return arguments

    def _share(self, name: str, own: dict[str, Array], rates: dict[str, Array], given: dict[str, Any]) -> _Sides:
        """One agent's terms on the two sides."""
        moving = {f"{symbol}_rate": rate for symbol, rate in self._symbols(rates).items()}
        moving["delta_rate"] = self._funnel(name)[1]
        true = {"theta": self.fleet.agents[name].plant.theta, "disturbance": self._disturbance(name, own["plant.x"])}
        law = derive(self.fleet, name)
        if self.design.filters_command:
            # V holds no r⁽ⁿ⁾, but the regressor of a body of unknown inertia does. Such a body has no limits here.
            order = law.dynamics.order
            moving[f"r_{order}"] = moving[f"r_{order - 1}_rate"]
        sides = balance(law)(**given, **moving, **true)
        if self.design.local_guarantee:
            undisturbed = balance(law)(**given, **moving, theta=true["theta"])["promised"]
            self.can_grow |= bool((undisturbed.full() > 0).any())
        return sides["actual"].full().ravel(), sides["promised"].full().ravel()

    def _disturbance(self, name: str, state: Array) -> Any:
        plant = self.fleet.agents[name].plant
        if not callable(plant.disturbance):
            return 0.0 if plant.disturbance is None else plant.disturbance
        formula = disturbance_formula(plant.disturbance, plant.order, plant.size)
        return formula(self.time, self.fleet.names.index(name) + 1, state)

    def _gathered(self, states: _States, key: str) -> Array:
        return np.array([own[key][: self.size] for own in states.values()])

    def _network(self, states: _States, rates: _States) -> NetworkState:
        fleet = self.fleet
        cost, _ = team_cost(fleet, fleet.names)
        reference = self._gathered(states, "optimizer.reference")
        return NetworkState(
            eta=fleet.control_of(fleet.names[0]).eta,
            laplacian=laplacian(fleet),
            saddle=saddle_point(fleet),
            offsets=cost.offsets,
            position=self._gathered(states, "plant.x"),
            reference=reference,
            reference_rate=self._gathered(rates, "optimizer.reference"),
            multiplier=self._gathered(states, "optimizer.multiplier"),
            multiplier_rate=self._gathered(rates, "optimizer.multiplier"),
            gradient=cost.each("gradient", reference),
            hessian=cost.each("hessian", reference),
        )
