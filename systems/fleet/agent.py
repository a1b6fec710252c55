"""One agent as a diagram: its parameters, its eight blocks, and the wires between them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from ...base.errors import ModelError, concerning
from ...blocks.coordination import (
    Algorithm,
    AttackChannel,
    Control,
    Cost,
    Diagnosis,
    Dynamics,
    InnerLoop,
    Monitor,
    Optimizer,
    OuterLoop,
    SecureSwitch,
    Threshold,
)
from ...blocks.coordination.kinds import holding
from ...blocks.coordination.optimizers.bounds import UNBOUNDED
from ...blocks.coordination.optimizers.law import Laws
from ...blocks.language.block import Block
from ...blocks.language.equations import Eq
from ...blocks.language.symbols import Expression, Input, Output, Parameter
from ...graphs.diagram import Diagram
from ..theory.lyapunov import energy_bound
from .description import Fleet
from .plants import PlantModel

CONTROLLER = ("outer", "inner")
DECISION = ("optimizer", "monitor", "threshold", "switch")

# Each source with its readers. A wire is laid wherever the reader has that input, so this table is all that any
# block can know.
WIRES = {
    "plant.x": ("channel.x", "inner.x", "sensor.x", "sensor.clean", "actuator.x", "forger.x"),
    "channel.y": ("optimizer.y", "threshold.y"),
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
    "outer.r": ("optimizer.r", "threshold.r"),
    "outer.target": ("inner.target",),
    "outer.feedforward": ("inner.feedforward",),
    "inner.u": ("plant.u", "actuator.clean"),
    "inner.shortfall": ("outer.shortfall",),
    "inner.at_wall": ("plant.at_wall", "switch.at_wall"),
}
_INTERCEPTED = {"channel.x": "sensor", "inner.x": "sensor", "plant.u": "actuator"}
"""The readers that get their signal through an attacker's block, where there is one."""
_OPTIONAL = ("inner.shortfall", "inner.at_wall")
"""A swapped block need not have these. Their readers then read 0."""


@dataclass(frozen=True, eq=False)
class AgentSetup:
    """What a function in `blocks` gets to make its block from.

    The numbers are `Parameter`s of the agent's diagram, also those inside `control`, `cost` and `algorithm`.

    Args:
        name: The agent's name.
        plant: Its plant.
        control: Its gains.
        diagnosis: The fleet's tests.
        cost: Its cost.
        start: x_1 at t = 0.
        higher_states: x_2 .. x_n at t = 0.
        reference: y_r at t = 0.
        safe: Where it parks.
        offset: Its place in a formation, or None.
        weights: The weight of the edge from each neighbour.
        defence: Whether an alarm isolates it.
        energy_bound: The bound of the energy test, or None.
        attacks: The blocks of the attacks on its measurement, for the channel to hold.
        noise: The block of its sensor noise, for the channel to hold, or None.
        algorithm: The optimiser.
        bounds: Its least and greatest position, or None.
        demand: Its demand, or None.
        out_weights: On a directed graph the weight of the edge to each listener, and else None.
        limits: The plant's input limits if the design is told them, and else None.
        number: Its place among the agents, from 1.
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
    algorithm: Algorithm | None = None
    bounds: tuple[Expression, Expression] | None = None
    demand: Expression = None
    out_weights: Expression = None
    limits: Expression = None
    number: int = 1

    @property
    def dynamics(self) -> Dynamics:
        """What the controller knows of the plant."""
        return self.plant.dynamics

    @property
    def size(self) -> int:
        """m, the number of coordinates."""
        return self.plant.size


_STANDARD: dict[str, Callable[[AgentSetup], Block]] = {
    "plant": lambda s: s.plant.block(
        start=s.start,
        higher_states=s.higher_states,
        limits=s.limits,
        number=s.number,
        may_be_lost=s.control.leaves,
        safe=s.safe,
    ),
    "channel": lambda s: AttackChannel(s.dynamics, s.attacks, noise=s.noise),
    "optimizer": lambda s: Optimizer(
        s.cost,
        s.control,
        weights=s.weights,
        start=s.reference,
        offset=s.offset,
        algorithm=s.algorithm,
        bounds=s.bounds,
        demand=s.demand,
        out_weights=s.out_weights,
    ),
    "monitor": lambda s: Monitor(s.cost, s.control, start=s.reference, algorithm=s.algorithm, bounds=s.bounds),
    "threshold": lambda s: Threshold(s.size, s.control, s.diagnosis, energy_bound=s.energy_bound),
    "switch": lambda s: SecureSwitch(
        s.size, safe=s.safe, tests=len(s.diagnosis.tests), defence=s.defence, wall=s.control.leaves
    ),
    "outer": lambda s: OuterLoop(s.dynamics, s.control, start=s.start, higher_states=s.higher_states, cost=s.cost),
    "inner": lambda s: InnerLoop(s.dynamics, s.control, cost=s.cost, limits=s.limits),
}


class _Zero(Block):
    """Stands in for an optional output that a swapped block lacks."""

    def __init__(self, size: int) -> None:
        self.y = Output(size)

    def equations(self) -> Iterator[Eq]:
        yield Eq(self.y, 0)


def shared_numbers(fleet: Fleet, name: str, network_storage: float | None) -> dict[str, Any]:
    agent, design = fleet.agents[name], fleet.design
    size, dynamics = agent.plant.size, agent.plant.dynamics
    values = {
        **fleet.control_of(name).numbers(dynamics),
        "noise_bound": fleet.noise_bound,
        "start": agent.start,
        "higher_states": agent.state[size:] if agent.plant.order > 1 else None,
        "reference": agent.reference,
        "safe": np.zeros(size) if agent.safe is None else agent.safe,
        "offset": agent.offset,
        "weights": list(fleet.neighbours(name).values()) or None,
    }
    if fleet.directed:
        values["out_weights"] = list(fleet.listeners(name).values()) or None
    if design.knows_limits(dynamics):
        values["limits"] = agent.plant.limits
    if agent.bounds is not None:
        values["low"], values["high"] = np.clip(agent.bounds.arrays(size), -UNBOUNDED, UNBOUNDED)
    if not fleet.optimizer.agrees:
        values["demand"] = np.zeros(size) if agent.demand is None else agent.demand
    if "energy" in fleet.diagnosis.tests:
        values["theta_bound"] = fleet.diagnosis.theta_bound if design.local_guarantee else None
        values["network_storage"] = network_storage
    return {label: value for label, value in values.items() if value is not None}


def declare(diagram: Diagram, fleet: Fleet, name: str, network_storage: float | None) -> AgentSetup:
    """Give a diagram the parameters that an agent's blocks share, so that each number has one name."""
    agent = fleet.agents[name]
    held = {label: Parameter(value) for label, value in shared_numbers(fleet, name, network_storage).items()}
    for label, symbol in held.items():
        setattr(diagram, label, symbol)
    diagram.cost = cost = agent.objective.block_parameters()
    diagram.law = law = {label: Parameter(value) for label, value in fleet.algorithm.numbers().items()}
    Laws.of(fleet.algorithm)
    setup = AgentSetup(
        name=name,
        plant=agent.plant,
        control=fleet.control_of(name).with_numbers(held),
        diagnosis=holding(fleet.diagnosis, {"noise_bound": held["noise_bound"]}),
        cost=agent.objective.with_values(**cost),
        start=held["start"],
        higher_states=held.get("higher_states", ca.SX(0, 1)),
        reference=held.get("reference", held["start"]),
        safe=held["safe"],
        offset=held.get("offset"),
        weights=held.get("weights", []),
        defence=bool(fleet.defence),
        algorithm=holding(fleet.algorithm, law) if law else fleet.algorithm,
        bounds=None if agent.bounds is None else (held["low"], held["high"]),
        demand=held.get("demand"),
        out_weights=held.get("out_weights", []) if fleet.directed else None,
        limits=held.get("limits"),
        number=fleet.number_of(name),
    )
    if "energy" not in fleet.diagnosis.tests:
        return setup
    return replace(setup, energy_bound=energy_bound(setup, held.get("theta_bound"), held.get("network_storage")))


def populate(
    diagram: Diagram,
    fleet: Fleet,
    setup: AgentSetup,
    roles: Iterable[str],
    attackers: Mapping[str, Block] | None = None,
) -> dict[str, Block]:
    """Add the blocks of some roles and those of the attackers, and lay the wires among them."""
    swapped = {**fleet.blocks, **fleet.agents[setup.name].blocks}
    makers = {**_STANDARD, **swapped}
    has_monitor = fleet.diagnosis.needs_monitor or "monitor" in swapped
    with concerning(f"Agent '{setup.name}'"):
        blocks = {role: makers[role](setup) for role in roles if role != "monitor" or has_monitor}
        blocks.update(attackers or {})
        for role, block in blocks.items():
            diagram.add(role, block)
        for source, reader in readers(blocks):
            role, _, port = source.partition(".")
            if role not in blocks:
                continue
            output = getattr(blocks[role], port, None)
            if output is None and source in _OPTIONAL:
                if f"no_{port}" not in diagram.graph:
                    diagram.add(f"no_{port}", _Zero(reader.numel()))
                output = diagram[f"no_{port}.y"]
            if output is None:
                raise ModelError(f"its {role} block needs an Output named '{port}', which other blocks read.")
            diagram.connect(output, reader)
    return blocks


def readers(blocks: Mapping[str, Block]) -> Iterator[tuple[str, Input]]:
    """Every input of these blocks that the table serves, with the name of its source."""
    for source, sinks in WIRES.items():
        for sink in sinks:
            role, _, name = sink.partition(".")
            port = getattr(blocks.get(role), name, None)
            if isinstance(port, Input):
                attacker = _INTERCEPTED.get(sink)
                yield (f"{attacker}.y" if attacker in blocks else source), port
