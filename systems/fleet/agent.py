"""One agent as a diagram: its parameters, its eight blocks, and the wires between them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca

from ...base.errors import ModelError
from ...blocks.coordination import (
    AttackChannel,
    Control,
    Cost,
    Diagnosis,
    Dynamics,
    Funnel,
    InnerLoop,
    Monitor,
    Optimizer,
    OuterLoop,
    Plant,
    SecureSwitch,
    Threshold,
)
from ...blocks.coordination.dynamics import RigidBody
from ...blocks.language.block import Block
from ...blocks.language.symbols import Expression, Input, Parameter
from ...graphs.diagram import Diagram
from ..theory.lyapunov import energy_bound
from .description import Fleet, concerning
from .plants import PlantModel

CONTROLLER = ("outer", "inner")
DECISION = ("optimizer", "monitor", "threshold", "switch")

# Each source with its readers. A wire is laid wherever the reader has that input, so this table is all that any
# block can know.
WIRES = {
    "plant.x": ("channel.x", "inner.x"),
    "channel.y": ("optimizer.y",),
    "optimizer.reference": ("monitor.reference", "switch.reference"),
    "optimizer.multiplier": ("monitor.multiplier",),
    "optimizer.gradient": ("switch.gradient",),
    "optimizer.coupling": ("monitor.coupling", "switch.coupling"),
    "optimizer.degree": ("monitor.degree", "threshold.degree"),
    "optimizer.neighbour_sum": ("monitor.neighbour_sum",),
    "monitor.residual_r": ("threshold.residual_r",),
    "monitor.residual_v": ("threshold.residual_v",),
    "threshold.excess": ("switch.excess",),
    "switch.isolated": ("optimizer.isolated", "monitor.isolated", "outer.isolated", "inner.isolated"),
    "switch.command": ("outer.command",),
    "outer.r": ("optimizer.r",),
    "outer.target": ("inner.target",),
    "outer.feedforward": ("inner.feedforward",),
    "inner.u": ("plant.u",),
}


@dataclass(frozen=True, eq=False)
class AgentSetup:
    """What a function in `blocks` gets to make its block from.

    The numbers are `Parameter`s of the agent's diagram, also those inside `control` and `cost`. `attacks` and `noise`
    are the blocks for the channel to hold.
    """

    name: str
    plant: PlantModel
    control: Control
    diagnosis: Diagnosis
    cost: Cost
    start: Expression
    higher_states: Expression
    reference: Expression
    safe: Expression
    offset: Expression
    weights: Expression
    defence: bool
    energy_bound: Expression = None
    attacks: Sequence[Block] = ()
    noise: Block | None = None

    @property
    def dynamics(self) -> Dynamics:
        return self.plant.dynamics

    @property
    def size(self) -> int:
        return self.plant.size


_STANDARD: dict[str, Callable[[AgentSetup], Block]] = {
    "plant": lambda s: Plant(
        s.dynamics,
        s.plant.theta,
        start=s.start,
        higher_states=s.higher_states,
        limits=s.plant.limits,
        current=s.plant.current,
    ),
    "channel": lambda s: AttackChannel(s.dynamics, s.attacks, noise=s.noise),
    "optimizer": lambda s: Optimizer(s.cost, s.control, weights=s.weights, start=s.reference, offset=s.offset),
    "monitor": lambda s: Monitor(s.cost, s.control, start=s.reference),
    "threshold": lambda s: Threshold(s.size, s.control, s.diagnosis, energy_bound=s.energy_bound),
    "switch": lambda s: SecureSwitch(s.size, safe=s.safe, tests=len(s.diagnosis.tests), defence=s.defence),
    "outer": lambda s: OuterLoop(s.dynamics, s.control, start=s.start, cost=s.cost),
    "inner": lambda s: InnerLoop(s.dynamics, s.control, cost=s.cost),
}


def shared_numbers(fleet: Fleet, name: str, network_storage: float | None) -> dict[str, Any]:
    """The values of the parameters of an agent's diagram, but for those of its cost."""
    agent, control = fleet.agents[name], fleet.control_of(name)
    gains = ["c", "eta", "gamma_theta", "gamma_pi", *(["bandwidth"] if control.filtered else ["gamma_mu", "gamma_rho"])]
    gains += ["inertia_gain"] if isinstance(agent.plant.dynamics, RigidBody) else []
    energy = "energy" in fleet.diagnosis.tests
    values = {
        **{f"funnel_{part}": value for part, value in vars(control.funnel).items()},
        **{gain: getattr(control, gain) for gain in gains},
        "noise_bound": fleet.noise_bound,
        "start": agent.start,
        "higher_states": agent.state[agent.plant.size :] if agent.plant.order > 1 else None,
        "reference": agent.reference,
        "safe": 0 * agent.start if agent.safe is None else agent.safe,
        "offset": agent.offset,
        "weights": list(fleet.neighbours(name).values()) or None,
        "theta_bound": fleet.diagnosis.theta_bound if energy and control.filtered else None,
        "network_storage": network_storage if energy else None,
    }
    return {label: value for label, value in values.items() if value is not None}


def standard_numbers(fleet: Fleet, name: str) -> dict[str, Any]:
    """The parameters that the standard blocks hold themselves, and those of the cost."""
    agent = fleet.agents[name]
    values = {f"plant.{label}": getattr(agent.plant, label) for label in ("theta", "limits", "current")}
    values |= {"switch.defence": float(fleet.defence), "threshold.tolerance": fleet.diagnosis.tolerance}
    values |= {f"cost[{label}]": value for label, value in agent.objective.parameters.items()}
    return {label: value for label, value in values.items() if value is not None}


def declare(diagram: Diagram, fleet: Fleet, name: str, network_storage: float | None) -> AgentSetup:
    """Give a diagram the parameters that an agent's blocks share, so that each number has one name."""
    agent, control = fleet.agents[name], fleet.control_of(name)
    held: dict[str, Any] = {
        label: Parameter(value) for label, value in shared_numbers(fleet, name, network_storage).items()
    }
    for label, symbol in held.items():
        setattr(diagram, label, symbol)
    funnel = Funnel(**{part: held[f"funnel_{part}"] for part in vars(control.funnel)})
    diagram.cost = cost = agent.objective.block_parameters()
    setup = AgentSetup(
        name=name,
        plant=agent.plant,
        control=replace(control, funnel=funnel, **{gain: held[gain] for gain in held.keys() & vars(control)}),
        diagnosis=replace(fleet.diagnosis, noise_bound=held["noise_bound"]),
        cost=agent.objective.with_values(**cost),
        start=held["start"],
        higher_states=held.get("higher_states", ca.SX(0, 1)),
        reference=held.get("reference", held["start"]),
        safe=held["safe"],
        offset=held.get("offset"),
        weights=held.get("weights", []),
        defence=bool(fleet.defence),
    )
    if "energy" not in fleet.diagnosis.tests:
        return setup
    return replace(setup, energy_bound=energy_bound(setup, held.get("theta_bound"), held.get("network_storage")))


def populate(diagram: Diagram, fleet: Fleet, setup: AgentSetup, roles: Iterable[str]) -> dict[str, Block]:
    """Add the blocks of some roles, and lay the wires among them."""
    makers = {**_STANDARD, **fleet.blocks, **fleet.agents[setup.name].blocks}
    with concerning(f"Agent '{setup.name}'"):
        blocks = {role: diagram.add(role, makers[role](setup)) for role in roles}
        for source, reader in readers(blocks):
            role, _, port = source.partition(".")
            if role in blocks:
                if getattr(blocks[role], port, None) is None:
                    raise ModelError(f"its {role} block needs an Output named '{port}', which other blocks read.")
                diagram.connect(getattr(blocks[role], port), reader)
    return blocks


def readers(blocks: dict[str, Block]) -> Iterator[tuple[str, Input]]:
    """Every input of these blocks that the table serves, with the name of its source."""
    for source, sinks in WIRES.items():
        for sink in sinks:
            role, _, name = sink.partition(".")
            port = getattr(blocks.get(role), name, None)
            if isinstance(port, Input):
                yield source, port
