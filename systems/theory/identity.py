"""The Lyapunov identity, evaluated on a fleet's compiled diagram. A slip in any law breaks it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...base.errors import ModelError
from ...blocks.coordination.values import Array
from ...compile import compile_diagram
from ..attacks.kinds import Sine
from ..fleet.description import Diagnosis, Fleet
from ..fleet.network import block_name, build_diagram
from .derivation import derive
from .lyapunov import balance, gain_arguments, laplacian, saddle_point
from .optimum import team_cost

_ESTIMATES = ("theta_hat", "pi_hat", "mu_hat", "rho_hat")
_UNDEFINED = "The plant or a cost is not defined at some states near the start."
_States: TypeAlias = dict[str, dict[str, Array]]
"""By agent, and then by name within the agent's diagram."""


def identity_error(fleet: Fleet, *, samples: int = 2, seed: int = 0) -> float:
    """The largest relative difference between V' along the compiled equations and its designed value.

    For each stage, `samples` states are drawn around the start. In the filtered design every agent is under an attack,
    and has an identity of its own. Input limits and currents, which the identity does not cover, are left out.
    """
    agents = {n: replace(a, plant=replace(a.plant, limits=None, current=None)) for n, a in fleet.agents.items()}
    attacks = [Sine(name, size=3.0, phase=1.0) for name in agents] if fleet.control.filtered else []
    fleet = replace(fleet, agents=agents, attacks=attacks, noise=None, diagnosis=Diagnosis())
    model = compile_diagram(build_diagram(fleet), "vm")
    random, known, errors = np.random.default_rng(seed), set(model.variables), []
    for stage in [*range(1, max(agent.plant.order for agent in agents.values()) + 1)] * samples:
        time = random.uniform(0.1, 1.0)
        states = {name: _draw(fleet, name, time, random) for name in fleet.names}
        _clear_later_errors(fleet, states, time, stage)
        named = {f"{block_name(n)}.{key}": value for n, own in states.items() for key, value in own.items()}
        if missing := sorted(named.keys() - known):
            raise ModelError(f"A swapped block has no variable {missing[0]}.")
        if not all(np.isfinite(value).all() for value in named.values()):
            raise ModelError(_UNDEFINED)
        found = model.evaluate([f"der({name})" for name in named], named, time=time)
        rates = {n: {key: np.ravel(found[f"der({block_name(n)}.{key})"]) for key in own} for n, own in states.items()}
        sides = (_filtered_sides if fleet.control.filtered else _paper_sides)(fleet, states, rates, time)
        errors += [abs(left.sum() - right.sum()) / (np.abs(left).sum() + np.abs(right).sum()) for left, right in sides]
    if not np.isfinite(errors).all():
        raise ModelError(_UNDEFINED)
    return float(max(errors))


def _delta(fleet: Fleet, name: str, time: float) -> tuple[float, float]:
    """δ and δ'."""
    funnel, root = fleet.control_of(name).funnel, math.sqrt(len(fleet.coordinates))
    fading = funnel.excess * math.exp(-funnel.rate * time) / root
    return funnel.floor / root + fading, -funnel.rate * fading


def _draw(fleet: Fleet, name: str, time: float, random: np.random.Generator) -> dict[str, Array]:
    agent, size = fleet.agents[name], len(fleet.coordinates)
    spread = min(0.02, _delta(fleet, name, time)[0] / 4)

    def near(centre: Any) -> Array:
        return np.asarray(centre + random.uniform(-spread, spread, np.shape(centre)))

    states = {
        "plant.x": near(agent.state),
        "optimizer.reference": near(agent.start),
        "optimizer.multiplier": near(np.zeros(size)),
        "inner.theta_hat": near(0 * agent.plant.theta) * (1 + np.abs(agent.plant.theta)),
        "inner.pi_hat": near(np.zeros(size)),
    }
    if fleet.control.filtered:
        return states | {"outer.target": near(np.concatenate([agent.start, 0 * agent.state[size:]]))}
    return states | {"inner.mu_hat": near(np.zeros(1)), "inner.rho_hat": near(np.zeros(1))}


def _clear_later_errors(fleet: Fleet, states: _States, time: float, stage: int) -> None:
    """Make z_i = 0 beyond a stage. Each stage's terms dwarf those of the one before, and would hide a slip there."""
    size = len(fleet.coordinates)
    for name, values in _arguments(fleet, states, time).items():
        for i in range(stage, fleet.agents[name].plant.order):
            alpha = derive(fleet, name).function(f"alpha_{i}")
            values[f"x_{i + 1}"] = alpha.call([values[key] for key in alpha.name_in()])[0].full().ravel()
            states[name]["plant.x"][i * size : (i + 1) * size] = values[f"x_{i + 1}"]


def _gathered(fleet: Fleet, states: _States, key: str) -> Array:
    return np.array([own[key][: len(fleet.coordinates)] for own in states.values()])


def _symbols(fleet: Fleet, own: dict[str, Array]) -> dict[str, Any]:
    """An agent's states, or their rates, under the names of its derivation."""
    size = len(fleet.coordinates)
    values = {f"x_{i}": x for i, x in enumerate(own["plant.x"].reshape(-1, size), 1)}
    if fleet.control.filtered:
        values |= {f"r_{k}": r for k, r in enumerate(own["outer.target"].reshape(-1, size))}
    else:
        values["y_r"] = own["optimizer.reference"]
    return values | {estimate: own[f"inner.{estimate}"] for estimate in _ESTIMATES if f"inner.{estimate}" in own}


def _arguments(fleet: Fleet, states: _States, time: float) -> dict[str, dict[str, Any]]:
    """The symbols of each agent's derivation, worked out from the states without the compiled diagram."""
    arguments = {}
    coupling = laplacian(fleet) @ _gathered(fleet, states, "optimizer.multiplier")
    for (name, own), v_tilde in zip(states.items(), coupling, strict=True):
        values = gain_arguments(derive(fleet, name), fleet.control_of(name)) | _symbols(fleet, own)
        values["delta"] = _delta(fleet, name, time)[0]
        if not fleet.control.filtered:
            cost = fleet.agents[name].objective
            gradient = cost.form(v_tilde.size).gradient(values["y_r"], cost.values())
            values |= {"G": gradient, "v_tilde": v_tilde, "active": 1, "cost": cost.values()}
        arguments[name] = values
    return arguments


def _share(fleet: Fleet, name: str, rates: dict[str, Array], time: float, given: dict[str, Any]) -> list[Array]:
    """One agent's terms on the two sides."""
    moving = {f"{symbol}_rate": rate for symbol, rate in _symbols(fleet, rates).items()}
    true = {"theta": fleet.agents[name].plant.theta, "delta_rate": _delta(fleet, name, time)[1]}
    sides = balance(derive(fleet, name))(**given, **moving, **true)
    return [sides[side].full().ravel() for side in ("actual", "promised")]


def _filtered_sides(fleet: Fleet, states: _States, rates: _States, time: float) -> list[list[Array]]:
    return [_share(fleet, name, rates[name], time, given) for name, given in _arguments(fleet, states, time).items()]


def _paper_sides(fleet: Fleet, states: _States, rates: _States, time: float) -> list[list[Array]]:
    keys = ("optimizer.reference", "optimizer.multiplier")
    y, y_r, v = (_gathered(fleet, states, key) for key in ("plant.x", *keys))
    y_r_rate, v_rate = (_gathered(fleet, rates, key) for key in keys)
    (optimum, v_star, pi), cost, lap = saddle_point(fleet), team_cost(fleet, fleet.names)[0], laplacian(fleet)
    eta, common, mismatch = fleet.control_of(fleet.names[0]).eta, y_r - cost.offsets, lap @ (y - cost.offsets)
    rows = {"G_rate": np.einsum("jab,jb->ja", cost.each("hessian", y_r), y_r_rate), "v_tilde_rate": lap @ v_rate}
    rows |= {"pi": pi, "Lz": lap @ (y - y_r), "Ly": mismatch, "LLy": lap @ mismatch}

    left = [(y_r - optimum) * y_r_rate, (v - v_star) * v_rate]
    right = [-(y_r - optimum) * (cost.each("gradient", y_r) + pi), -(1 + eta) * common * (lap @ common)]
    for index, (name, given) in enumerate(_arguments(fleet, states, time).items()):
        # The identity holds for any constants μ and ρ.
        given |= {"mu": 0.7, "rho": 1.3, "eta": eta} | {key: row[index] for key, row in rows.items()}
        actual, promised = _share(fleet, name, rates[name], time, given)
        left.append(actual)
        right.append(promised)
    return [[np.concatenate(left, axis=None), np.concatenate(right, axis=None)]]
