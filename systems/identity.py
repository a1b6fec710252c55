"""The Lyapunov identity, evaluated on a fleet's compiled diagram. A slip in any law breaks it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..blocks.coordination.values import Array
from ..blocks.errors import ModelError
from ..compile import compile_diagram
from .attacks import Sine
from .derivation import derive
from .fleet import Diagnosis, Fleet
from .lyapunov import balance, gain_arguments, laplacian, saddle_point
from .network import block_name, build_diagram
from .optimum import team_cost

_ESTIMATES = ("theta_hat", "pi_hat", "mu_hat", "rho_hat")


def identity_error(fleet: Fleet, *, samples: int = 4, seed: int = 0) -> float:
    """The largest relative difference between V' along the compiled equations and its designed value.

    The states are drawn around the start. In the filtered design every agent is under an attack, and each has an
    identity of its own. Input limits and currents, which the identity does not cover, are left out.
    """
    agents = {n: replace(a, plant=replace(a.plant, limits=None, current=None)) for n, a in fleet.agents.items()}
    attacks = [Sine(name, size=3.0, phase=1.0) for name in agents] if fleet.control.filtered else []
    fleet = replace(fleet, agents=agents, attacks=attacks, noise=None, diagnosis=Diagnosis())
    model = compile_diagram(build_diagram(fleet), "vm")
    random, errors = np.random.default_rng(seed), []
    for _ in range(samples):
        time = random.uniform(0.1, 1.0)
        states = {name: _draw(fleet, name, time, random) for name in fleet.names}
        named = {f"{block_name(n)}.{key}": value for n, own in states.items() for key, value in own.items()}
        if missing := sorted({name for name in named if name not in model.variables}):
            raise ModelError(f"A swapped block has no variable {missing[0]}.")
        rates = model.evaluate([f"der({name})" for name in named], named, time=time)
        for name, own in states.items():
            own |= {f"der({key})": np.ravel(rates[f"der({block_name(name)}.{key})"]) for key in list(own)}
        sides = _filtered_sides(fleet, states, time) if fleet.control.filtered else _paper_sides(fleet, states, time)
        errors += [abs(left.sum() - right.sum()) / (np.abs(left).sum() + np.abs(right).sum()) for left, right in sides]
    if not np.isfinite(errors).all():
        raise ModelError("The plant or a cost is not defined at some states near the start.")
    return float(max(errors))


def _delta(fleet: Fleet, name: str, time: float) -> tuple[float, float]:
    """δ and δ'."""
    funnel, root = fleet.control_of(name).funnel, math.sqrt(len(fleet.coordinates))
    fading = funnel.excess * math.exp(-funnel.rate * time) / root
    return funnel.floor / root + fading, -funnel.rate * fading


def _draw(fleet: Fleet, name: str, time: float, random: np.random.Generator) -> dict[str, Array]:
    agent, size = fleet.agents[name], len(fleet.coordinates)
    # Small errors keep the terms of all stages comparable: each stage multiplies those of the one before.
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


def _share(fleet: Fleet, name: str, own: Mapping[str, Array], time: float, given: Mapping[str, Any]) -> list[Array]:
    """One agent's terms on the two sides."""
    law, size = derive(fleet, name), len(fleet.coordinates)
    values = {"theta": fleet.agents[name].plant.theta, **gain_arguments(law, fleet.control_of(name)), **given}
    values["delta"], values["delta_rate"] = _delta(fleet, name, time)
    for i, (x, rate) in enumerate(zip(*(own[k].reshape(-1, size) for k in ("plant.x", "der(plant.x)")), strict=True)):
        values |= {f"x_{i + 1}": x, f"x_{i + 1}_rate": rate}
    for estimate in (estimate for estimate in _ESTIMATES if estimate in law.symbols):
        values |= {estimate: own[f"inner.{estimate}"], f"{estimate}_rate": own[f"der(inner.{estimate})"]}
    sides = balance(law)(**values)
    return [sides[side].full().ravel() for side in ("actual", "promised")]


def _filtered_sides(fleet: Fleet, states: Mapping[str, Mapping[str, Array]], time: float) -> list[list[Array]]:
    sides = []
    for name, own in states.items():
        r, rates = (own[key].reshape(-1, len(fleet.coordinates)) for key in ("outer.target", "der(outer.target)"))
        given = {f"r_{k}": r[k] for k in range(len(r))} | {f"r_{k}_rate": rates[k] for k in range(len(r))}
        sides.append(_share(fleet, name, own, time, given))
    return sides


def _paper_sides(fleet: Fleet, states: Mapping[str, Mapping[str, Array]], time: float) -> list[list[Array]]:
    def gathered(key: str) -> Array:
        return np.array([own[key][: len(fleet.coordinates)] for own in states.values()])

    y, y_r, v = gathered("plant.x"), gathered("optimizer.reference"), gathered("optimizer.multiplier")
    y_r_rate, v_rate = gathered("der(optimizer.reference)"), gathered("der(optimizer.multiplier)")
    (optimum, v_star, pi), cost, lap = saddle_point(fleet), team_cost(fleet, fleet.names)[0], laplacian(fleet)
    eta, gradients, hessians = (
        fleet.control_of(fleet.names[0]).eta,
        cost.each("gradient", y_r),
        cost.each("hessian", y_r),
    )
    common, mismatch = y_r - cost.offsets, lap @ (y - cost.offsets)
    rows = {"y_r": y_r, "y_r_rate": y_r_rate, "G": gradients, "G_rate": np.einsum("jab,jb->ja", hessians, y_r_rate)}
    rows |= {"v_tilde": lap @ v, "v_tilde_rate": lap @ v_rate, "pi": pi}
    rows |= {"Lz": lap @ (y - y_r), "Ly": mismatch, "LLy": lap @ mismatch}

    left = [((y_r - optimum) * y_r_rate).ravel(), ((v - v_star) * v_rate).ravel()]
    right = [-((y_r - optimum) * (gradients + pi)).ravel(), -(1 + eta) * (common * (lap @ common)).ravel()]
    for index, (name, own) in enumerate(states.items()):
        # The identity holds for any constants μ and ρ.
        given = {"mu": 0.7, "rho": 1.3, "eta": eta, "active": 1, "cost": fleet.agents[name].objective.values()}
        actual, promised = _share(fleet, name, own, time, given | {key: row[index] for key, row in rows.items()})
        left.append(actual)
        right.append(promised)
    return [[np.concatenate(left), np.concatenate(right)]]
