"""From a fleet to its diagram."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.errors import ModelError
from ...blocks.coordination import Injection
from ...blocks.language.block import Block, Part
from ...blocks.language.equations import Eq
from ...blocks.language.symbols import Discrete, Input, Output, Parameter, Symbol
from ...compile.pipeline import collector_paused
from ...graphs.diagram import Diagram
from ..attacks.kinds import Attack, formula_of
from ..theory.detectability import add_detectability
from ..theory.lyapunov import network_storage
from .agent import CONTROLLER, DECISION, declare, populate, readers, shared_numbers, standard_numbers
from .description import ROLES, Agent, Fleet, concerning


def block_name(agent: Hashable) -> str:
    """The name of an agent's diagram: "agent4" for 4, and "agent_alice" for "alice"."""
    name = str(agent)
    return f"agent{name}" if name[:1].isdigit() else f"agent_{name}"


@collector_paused()
def build_diagram(fleet: Fleet) -> Diagram:
    """The fleet as a diagram that holds one diagram for each agent, wired along the edges of its graph."""
    if not isinstance(fleet, Fleet):
        raise ModelError(f"Expected a Fleet, not {fleet!r}. A Scenario gives one with to_fleet().")
    network, storage = Diagram(), network_storage(fleet)
    sizes = _tap_sizes(fleet)
    optimizers, listening = {}, []
    for name, agent in fleet.agents.items():
        diagram, dynamics = network.add(block_name(name), Diagram()), agent.plant.dynamics
        attacks = fleet.attacks_on(name)
        injections = [_injection(fleet, attack, sizes) for attack in attacks]
        setup = declare(diagram, fleet, name, storage)
        setup = replace(setup, attacks=injections, noise=fleet.noise.block(dynamics, name) if fleet.noise else None)
        optimizers[name] = populate(diagram, fleet, setup, ROLES)["optimizer"]
        listening += [(name, attack, block) for attack, block in zip(attacks, injections, strict=True) if block.taps]
        if fleet.diagnosis.detectability and injections:
            add_detectability(diagram, setup, injections)
    for name, optimizer in optimizers.items():
        for port, neighbour in zip(_inbox(optimizer, fleet, name), fleet.neighbours(name), strict=True):
            network.connect(optimizers[neighbour]["message"], port)
    for number, (name, attack, block) in enumerate(listening):
        for label, source in attack.sources(block_name(name)).items():
            _tap(network, f"tap{number}_{label}", network[source], block.taps[label])
    return network


def parameter_values(fleet: Fleet) -> dict[str, Any]:
    """Every parameter of the fleet's diagram that has a value of its own, mostly without building that diagram."""
    if fleet.blocks or any(agent.blocks for agent in fleet.agents.values()):
        return dict(numbers_in(build_diagram(fleet), ""))
    storage, sizes, values = network_storage(fleet), _tap_sizes(fleet), {}
    for name, agent in fleet.agents.items():
        own = shared_numbers(fleet, name, storage) | standard_numbers(fleet, name)
        for place, attack in enumerate(attacks := fleet.attacks_on(name)):
            own.update(numbers_in(_injection(fleet, attack, sizes), f"channel.attacks[{place}]."))
        if fleet.noise:
            own.update(numbers_in(fleet.noise.block(agent.plant.dynamics, name), "channel.noise."))
        if fleet.diagnosis.detectability and attacks:
            own["detectability.tolerance"] = fleet.diagnosis.tolerance
        values.update({f"{block_name(name)}.{label}": value for label, value in own.items()})
    return values


def numbers_in(part: Part, prefix: str) -> Iterator[tuple[str, Any]]:
    """Every parameter below a block that has a value of its own."""
    for label, member in part.members().items():
        if isinstance(member, Part):
            yield from numbers_in(member, f"{prefix}{label}.")
        elif isinstance(member, Parameter) and isinstance(member.value, np.ndarray):
            yield prefix + label, member.value[:, 0] if member.value.shape[1] == 1 else member.value


def controller_diagram(fleet: Fleet, agent: Hashable) -> Diagram:
    """One agent's outer and inner loop, standing alone.

    Its inputs are `x` and `command`, and `isolated` in the paper design. Its outputs are `u`, and `r` in the filtered
    design.
    """
    outputs = {"u": "inner.u"} | ({"r": "outer.r"} if fleet.control.filtered else {})
    return _group(fleet, fleet.name_of(agent), CONTROLLER, outputs)


def decision_diagram(fleet: Fleet, agent: Hashable) -> Diagram:
    """One agent's optimiser, monitor, threshold and switch, standing alone.

    Its inputs are `y`, `r` in the filtered design, and the list `neighbours` in the order of `fleet.neighbours`. Its
    outputs are `command`, `isolated` and `message`.
    """
    outputs = {"command": "switch.command", "isolated": "switch.isolated", "message": "optimizer.message"}
    diagram = _group(fleet, fleet.name_of(agent), DECISION, outputs)
    inbox = _inbox(diagram["optimizer"], fleet, str(agent))
    diagram.neighbours = ports = [Input(port.numel()) for port in inbox]
    for own, inner in zip(ports, inbox, strict=True):
        diagram.connect(own, inner)
    return diagram


def structure(fleet: Fleet) -> Hashable:
    """Equal for two fleets whose diagrams differ only in the values of parameters."""
    control, diagnosis, sizes = fleet.control, fleet.diagnosis, _tap_sizes(fleet)
    agents = [
        (
            name,
            tuple(fleet.neighbours(name)),
            agent.plant.dynamics,
            agent.objective.form(agent.plant.size),
            tuple(agent.objective.parameters),
            tuple(value is None for value in (agent.offset, agent.reference, agent.plant.limits, agent.plant.current)),
            _swaps(fleet, agent),
            tuple((a.structure(), formula_of(_injection(fleet, a, sizes))) for a in fleet.attacks_on(name)),
        )
        for name, agent in fleet.agents.items()
    ]
    return control.design, control.damping, diagnosis.tests, diagnosis.detectability, fleet.noise is None, *agents


def _swaps(fleet: Fleet, agent: Agent) -> Hashable:
    """A swapped block may have built the plain numbers of its setup into its equations, so those count too."""
    makers = {**fleet.blocks, **agent.blocks}
    if not makers:
        return None
    plain = [np.ravel(value).tolist() for value in (agent.plant.theta, agent.plant.limits, agent.plant.current)]
    return frozenset(makers.items()), repr((plain, fleet.defence, fleet.diagnosis))


class _Tap(Block):
    """Offers a variable that is not a port, for an attacker to read."""

    def __init__(self, source: Symbol) -> None:
        self.source = source
        self.value = Output(source.numel())

    def equations(self) -> Iterator[Eq]:
        yield Eq(self.value, self.source[:])


def _tap(network: Diagram, name: str, source: Symbol, reader: Input) -> None:
    network.connect(source if isinstance(source, (Output, Discrete)) else network.add(name, _Tap(source)).value, reader)


def _tap_sizes(fleet: Fleet) -> dict[str, int]:
    """The size of every signal that an attack reads, from a spare copy of each agent concerned."""
    wanted = {path: attack for attack in fleet.attacks for path in attack.sources(block_name(attack.agent)).values()}
    if not wanted:
        return {}
    prefixes = {path[:cut] for path in wanted for cut, letter in enumerate(path) if letter == "."}
    spare = Diagram()
    for name in [name for name in fleet.names if block_name(name) in prefixes] or fleet.names[:1]:
        diagram = spare.add(block_name(name), Diagram())
        populate(diagram, fleet, declare(diagram, fleet, name, 0.0), ROLES)
    sizes = {}
    for path, attack in wanted.items():
        with concerning(f"The {attack.kind} attack on agent '{attack.agent}'"):
            if isinstance(found := spare[path], Part):
                raise ModelError(f"'{path}' is a block. A tap names one of its variables.")
            sizes[path] = found.numel()
    return sizes


def _injection(fleet: Fleet, attack: Attack, sizes: Mapping[str, int]) -> Injection:
    taps = {label: sizes[path] for label, path in attack.sources(block_name(attack.agent)).items()}
    with concerning(f"The {attack.kind} attack on agent '{attack.agent}'"):
        block = attack.block(fleet.agents[str(attack.agent)].plant.dynamics, taps)
        if taps:
            formula_of(block)
    return block


def _inbox(optimizer: Block, fleet: Fleet, name: str) -> Sequence[Input]:
    ports, count = getattr(optimizer, "neighbours", None), fleet.graph.degree[name]
    if not isinstance(ports, (list, tuple)) or len(ports) != count:
        raise ModelError(f"The optimizer of agent '{name}' needs `neighbours`, a list of {count} Inputs for messages.")
    return ports


def _group(fleet: Fleet, name: str, roles: Sequence[str], outputs: Mapping[str, str]) -> Diagram:
    diagram = Diagram()
    blocks = populate(diagram, fleet, declare(diagram, fleet, name, network_storage(fleet)), roles)
    inputs: dict[str, Input] = {}
    for source, reader in readers(blocks):
        role, _, label = source.partition(".")
        if role not in blocks:
            if label not in inputs:
                inputs[label] = Input(reader.numel())
                setattr(diagram, label, inputs[label])
            diagram.connect(inputs[label], reader)
    for label, source in outputs.items():
        setattr(diagram, label, Output(diagram[source].numel()))
        diagram.connect(source, label)
    return diagram
