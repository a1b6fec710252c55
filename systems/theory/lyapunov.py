"""The Lyapunov function V, the rate that the design promises for it, and the bound on V(0) of the energy test."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import casadi as ca
import networkx as nx
import numpy as np
from scipy.sparse.linalg import lsqr

from ...base.errors import ModelError
from ...blocks.coordination import Control
from ...blocks.coordination.backstepping import Derivation, derivation
from ...blocks.coordination.dynamics import RigidBody
from ...blocks.coordination.values import Array
from ...blocks.language.symbols import Expression
from ...graphs.networks.checks import parts
from ..fleet.description import Fleet
from .optimum import team_cost

if TYPE_CHECKING:
    from ..fleet.agent import AgentSetup


def _errors(law: Derivation) -> list[ca.SX]:
    """z_1 .. z_n, with s in the place of z_2 where the inertia is unknown."""
    return [law["z_1"], law["s"]] if "s" in law else [law[f"z_{i}"] for i in range(1, law.dynamics.order + 1)]


@lru_cache(maxsize=64)
def balance(law: Derivation) -> ca.Function:
    """One agent's share of V', and of what the design says that it equals.

    The inputs are the derivation's symbols, "SYMBOL_rate" for those that move, the true `theta`, and for the paper
    design `mu`, `rho`, `pi`, `eta`, and the agent's entries `Lz`, `Ly` and `LLy` of L z_1, L y and L² y. The outputs
    are the terms of the two sides, so that the size of their rounding errors is known.
    """
    s, size, z = law.symbols, law.dynamics.size, _errors(law)
    given = {
        "theta": law.dynamics.unknowns,
        "mu": 1,
        "rho": 1,
        "eta": 1,
        "pi": size,
        "Lz": size,
        "Ly": size,
        "LLy": size,
    }
    true = {name: ca.SX.sym(name, count) for name, count in given.items()}
    rigid = isinstance(law.dynamics, RigidBody)
    scale = s["k"] if rigid else 1
    weight = law.dynamics.inertia(true["theta"]) / scale if isinstance(law.dynamics, RigidBody) else ca.SX.eye(size)

    storage = [ca.sumsqr(z[0]), *(ca.bilin(weight, error, error) for error in z[1:])]
    storage.append(ca.sumsqr(true["theta"] - s["theta_hat"]) / s["gamma_theta"] / scale)
    storage.append(ca.sumsqr((true["pi"] if law.design == "paper" else 0) - s["pi_hat"]) / s["gamma_pi"])
    promised = [-s["c"][i] * ca.sumsqr(error) for i, error in enumerate(z)]
    promised.append(-ca.dot(z[0], ca.atanh(z[0] / s["delta"])))
    if law.design == "paper":
        storage += [(true[name] - s[f"{name}_hat"]) ** 2 / s[f"gamma_{name}"] for name in ("mu", "rho")]
        promised += [(1 + true["eta"]) * ca.dot(z[0], true["Lz"]), -true["rho"] * ca.sumsqr(z[0])]
        for i, error in enumerate(z[1:], 1):
            a, b = law[f"dalpha_{i}/dy_r"], law[f"dalpha_{i}/dv_tilde"]
            untold = (1 + true["eta"]) * a @ true["Ly"] - b @ true["LLy"]
            if isinstance(law.dynamics, RigidBody):
                untold = weight @ law.dynamics.rotation(s["x_1"]).T @ untold
                damped = (ca.sumsqr(a) + ca.sumsqr(b)) * ca.sumsqr(error)
            else:
                damped = ca.sumsqr(a.T @ error) + ca.sumsqr(b.T @ error)
            promised += [ca.dot(error, untold), -true["mu"] * (ca.sumsqr(error) if law.damping == "scalar" else damped)]

    fixed = ("c", "k", "k_b", "kappa", "active", "cost", f"r_{law.dynamics.order}")
    moving = {name: symbol for name, symbol in s.items() if name not in fixed and not name.startswith("gamma")}
    rates = {f"{name}_rate": ca.SX.sym(f"{name}_rate", symbol.numel()) for name, symbol in moving.items()}
    halves = ca.vcat(storage) / 2
    actual = [ca.jtimes(halves, symbol, rate) for symbol, rate in zip(moving.values(), rates.values(), strict=True)]
    inputs = {**s, **rates, **true}
    outputs = [ca.vcat(actual), ca.vcat(promised)]
    return ca.Function("balance", list(inputs.values()), outputs, list(inputs), ["actual", "promised"])


@lru_cache(maxsize=64)
def _initial_storage(law: Derivation) -> ca.Function:
    """½ Σ ‖z_i‖² and the share of θ in V, at the most, when nothing has been learnt yet."""
    s, z, bound = law.symbols, _errors(law), ca.SX.sym("theta_bound")
    if isinstance(law.dynamics, RigidBody):
        # The entries of M are among those of θ, so the bound on θ bounds M too.
        twice = ca.sumsqr(z[0]) + (bound * ca.sumsqr(z[1]) + bound**2 / s["gamma_theta"]) / s["k"]
    else:
        twice = ca.sumsqr(ca.vcat(z)) + bound**2 / s["gamma_theta"]
    return ca.Function("storage", [*s.values(), bound], [twice / 2], [*s, "theta_bound"], ["storage"])


def gain_arguments(law: Derivation, control: Control) -> dict[str, Expression]:
    """The values of the symbols of a derivation that are gains."""
    values = {**vars(control), "k": control.inertia_gain, "kappa": control.funnel.rate, "k_b": control.funnel.floor}
    return {name: values[name] for name in law.symbols if name in values}


def _at_start(law: Derivation, control: Control, state: Expression, command: Mapping[str, Expression]) -> Expression:
    """`_initial_storage` for one agent. Inputs that are not given, the estimates, are 0."""
    size = law.dynamics.size
    values = {f"x_{i + 1}": state[i * size : (i + 1) * size] for i in range(law.dynamics.order)}
    values["delta"] = (control.funnel.floor + control.funnel.excess) / math.sqrt(size)
    return _initial_storage(law)(**values, **gain_arguments(law, control), **command)["storage"]


def energy_bound(setup: AgentSetup, theta_bound: Expression, network: Expression) -> ca.SX:
    """w(0) Ω̄/c_1, as an expression of the agent's parameters. `network` is Ω̄ of the paper design."""
    storage: Expression = network
    if setup.control.filtered:
        law, state = derivation(setup.dynamics, setup.control, None), ca.vertcat(setup.start, setup.higher_states)
        storage = _at_start(law, setup.control, state, {"r_0": setup.start, "theta_bound": theta_bound})
    return ca.SX(ca.sum1(ca.vertcat(0, setup.weights)) * storage / setup.control.c[0])


def saddle_point(fleet: Fleet) -> tuple[Array, Array, Array]:
    """y*, v* and π = L v* = −∇g(y*), one row an agent. Each connected part has its own optimum."""
    place = {name: index for index, name in enumerate(fleet.names)}
    optimum, pi = np.zeros((2, len(place), len(fleet.coordinates)))
    for part in parts(fleet.graph):
        cost, guess = team_cost(fleet, part)
        rows = [place[name] for name in part]
        optimum[rows] = cost.minimiser(guess) + cost.offsets
        pi[rows] = -cost.each("gradient", optimum[rows])
    matrix = laplacian(fleet)
    multiplier = np.column_stack(
        [lsqr(matrix, column, atol=0, btol=0, conlim=0, iter_lim=100_000)[0] for column in pi.T]
    )
    return optimum, multiplier, pi


def laplacian(fleet: Fleet) -> Expression:
    return nx.laplacian_matrix(fleet.graph, nodelist=list(fleet.names)).astype(float)


def network_storage(fleet: Fleet) -> float | None:
    """Ω̄ ≥ V(0) of a whole fleet in the paper design, where its energy test needs that."""
    if fleet.control.filtered or "energy" not in fleet.diagnosis.tests:
        return None
    optimum, multiplier, pi = saddle_point(fleet)
    # Larger constants only make V larger, so twice the largest degree may stand for ‖L‖.
    norm, bound = 2 * laplacian(fleet).diagonal().max(), fleet.diagnosis.theta_bound or 0.0
    order = max(agent.plant.order for agent in fleet.agents.values())
    total = float(np.sum(multiplier**2)) / 2
    for index, (name, agent) in enumerate(fleet.agents.items()):
        control, cost = fleet.control_of(name), agent.objective
        law = derivation(agent.plant.dynamics, control, cost)
        reference = agent.start if agent.reference is None else agent.reference
        gradient = cost.form(agent.plant.size).gradient(reference, cost.values())
        command = {"y_r": reference, "G": gradient, "active": 1, "cost": cost.values(), "theta_bound": bound}
        mu, rho = max((1 + control.eta) ** 2 * norm, norm**3) / 2, (2 * order - 1 + control.eta) * norm
        if isinstance(agent.plant.dynamics, RigidBody):
            mu *= (bound / control.inertia_gain) ** 2
        squares = np.sum((reference - optimum[index]) ** 2) + np.sum(pi[index] ** 2) / control.gamma_pi
        squares += (mu**2 / control.gamma_mu if agent.plant.order > 1 else 0) + rho**2 / control.gamma_rho
        total += float(_at_start(law, control, agent.state, command)) + squares / 2
        if not math.isfinite(total):
            raise ModelError(
                f"The energy test has no bound, as the control law of agent {name} is not defined at its start. "
                "Is its reference outside the funnel? Then raise the funnel's excess."
            )
    return total
