"""A design's Lyapunov function V as CasADi functions: its rate, and the bound on V(0) of the energy test."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Protocol

import casadi as ca
import networkx as nx
import numpy as np

from ...base.errors import ModelError
from ...blocks.coordination.backstepping import GAIN_SYMBOLS, Derivation, derivation
from ...blocks.coordination.control import Control, design_of
from ...blocks.coordination.cost import Cost
from ...blocks.coordination.designs.records import Member, Saddle
from ...blocks.coordination.dynamics import Dynamics
from ...blocks.coordination.values import stages
from ...blocks.language.symbols import Expression, as_expression
from ...graphs.networks.checks import parts
from ..fleet.description import Fleet
from .optimum import team_cost


class Setup(Protocol):
    """What the energy test reads of an `AgentSetup`."""

    @property
    def dynamics(self) -> Dynamics: ...
    @property
    def control(self) -> Control: ...
    @property
    def cost(self) -> Cost: ...
    @property
    def start(self) -> Expression: ...
    @property
    def higher_states(self) -> Expression: ...
    @property
    def weights(self) -> Expression: ...


@lru_cache(maxsize=64)
def balance(law: Derivation) -> ca.Function:
    """One agent's share of V', and of what the design says that it equals.

    The inputs are the derivation's symbols, "SYMBOL_rate" for each of them, and the design's `identity_constants`.
    One that is not given is 0. The outputs are the terms of the two sides, so that the size of their rounding errors
    is known.
    """
    design = law.rules
    design.check_identity(law)
    true = {name: ca.SX.sym(name, size) for name, size in design.identity_constants(law.dynamics).items()}
    halves = ca.vcat(design.storage(law, true)) / 2
    command = design.command_symbols(law.dynamics, law.symbols["cost"].numel() if design.reads_cost else 0)
    moving = [*(f"x_{i}" for i in range(1, law.dynamics.order + 1)), *command, *design.estimates(law.dynamics), "delta"]
    rates = {name: ca.SX.sym(f"{name}_rate", law.symbols[name].numel()) for name in moving}
    actual = [ca.jtimes(halves, law.symbols[name], rate) for name, rate in rates.items() if rate.numel()]
    inputs = {**law.symbols, **{f"{name}_rate": rate for name, rate in rates.items()}, **true}
    outputs = [ca.vcat(actual), ca.vcat(design.promised_rate(law, true))]
    return ca.Function("balance", list(inputs.values()), outputs, list(inputs), ["actual", "promised"])


@lru_cache(maxsize=64)
def _initial_storage(law: Derivation) -> ca.Function:
    """The most that the errors and θ can add to V when nothing has been learnt yet."""
    law.rules.check_identity(law)
    bound = ca.SX.sym("theta_bound")
    storage = law.rules.largest_storage(law, bound) / 2
    return ca.Function("storage", [*law.symbols.values(), bound], [storage], [*law.symbols, "theta_bound"], ["storage"])


def gain_arguments(law: Derivation, control: Control) -> dict[str, Expression]:
    """The values of the symbols of a derivation that are gains."""
    values = {GAIN_SYMBOLS.get(name, name): value for name, value in control.numbers(law.dynamics).items()}
    return {name: values[name] for name in law.symbols if name in values}


def _at_start(law: Derivation, control: Control, state: Expression, command: Mapping[str, Expression]) -> Expression:
    """`_initial_storage` for one agent. Inputs that are not given, the estimates, are 0."""
    size = law.dynamics.size
    values = {f"x_{i + 1}": state[i * size : (i + 1) * size] for i in range(law.dynamics.order)}
    values["delta"] = (control.funnel.floor + control.funnel.excess) / math.sqrt(size)
    return _initial_storage(law)(**values, **gain_arguments(law, control), **command)["storage"]


def energy_bound(setup: Setup, theta_bound: Expression, network: Expression) -> ca.SX:
    """w(0) Ω̄/c_1, as an expression of the agent's parameters. `network` is Ω̄ where the design has no local one."""
    storage: Expression = network
    design = design_of(setup.control)
    if design.local_guarantee:
        law = derivation(setup.dynamics, setup.control, setup.cost)
        state = ca.vertcat(setup.start, setup.higher_states)
        target = as_expression(design.first_target(setup.dynamics, setup.start, setup.higher_states))
        command = {f"r_{k}": r for k, r in enumerate(stages(target, setup.dynamics.size))}
        storage = _at_start(law, setup.control, state, {**command, "theta_bound": theta_bound})
    return ca.SX(ca.sum1(ca.vertcat(0, setup.weights)) * storage / setup.control.c[0])


def member_of(fleet: Fleet, name: str) -> Member:
    """One agent, as its design sees it."""
    agent = fleet.agents[name]
    return Member(
        name=name,
        dynamics=agent.plant.dynamics,
        gains=fleet.control_of(name),
        start=agent.start,
        reference=agent.reference,
        has_limits=agent.plant.limits is not None,
    )


def saddle_point(fleet: Fleet) -> Saddle:
    """Where the optimisers come to rest. Each connected part has its own optimum."""
    from scipy.sparse.linalg import lsqr

    place = {name: index for index, name in enumerate(fleet.names)}
    optimum, pi = np.zeros((2, len(place), len(fleet.coordinates)))
    for part in parts(fleet.graph):
        cost, guess = team_cost(fleet, part)
        rows = [place[name] for name in part]
        optimum[rows] = cost.minimiser(guess) + cost.offsets
        pi[rows] = -cost.each("gradient", optimum[rows])
    matrix = laplacian(fleet)
    columns = [lsqr(matrix, column, atol=0, btol=0, conlim=0, iter_lim=100_000)[0] for column in pi.T]
    return Saddle(optimum=optimum, multiplier=np.column_stack(columns), pi=pi)


def laplacian(fleet: Fleet) -> Expression:
    return nx.laplacian_matrix(fleet.graph, nodelist=list(fleet.names)).astype(float)


def network_storage(fleet: Fleet) -> float | None:
    """Ω̄ ≥ V(0) of a whole fleet, where its energy test needs that."""
    design = design_of(fleet.control)
    if design.local_guarantee or "energy" not in fleet.diagnosis.tests:
        return None
    saddle = saddle_point(fleet)
    # Larger constants only make V larger, so twice the largest degree may stand for ‖L‖.
    norm = 2 * laplacian(fleet).diagonal().max()
    bound = fleet.diagnosis.theta_bound or 0.0
    order = max(agent.plant.order for agent in fleet.agents.values())
    total = float(np.sum(saddle.multiplier**2)) / 2
    for index, (name, agent) in enumerate(fleet.agents.items()):
        control, cost = fleet.control_of(name), agent.objective
        law = derivation(agent.plant.dynamics, control, cost)
        reference = agent.start if agent.reference is None else agent.reference
        gradient = cost.form(agent.plant.size).gradient(reference, cost.values())
        command = {"y_r": reference, "G": gradient, "active": 1, "cost": cost.values(), "theta_bound": bound}
        own = design.network_storage(
            member_of(fleet, name), saddle.pi[index], order=order, norm=norm, theta_bound=bound
        )
        total += float(_at_start(law, control, agent.state, command))
        total += (np.sum((reference - saddle.optimum[index]) ** 2) + own) / 2
        if not math.isfinite(total):
            raise ModelError(
                f"The energy test has no bound, as the control law of agent {name} is not defined at its start. "
                "Is its reference outside the funnel? Then raise the funnel's excess."
            )
    return total
