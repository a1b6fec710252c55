"""From a fleet to its diagram."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

from ...base.collector import collector_paused
from ...base.errors import ModelError, concerning
from ...base.progress import tracked
from ...base.values import instance
from ...blocks.language.block import Block, Part
from ...blocks.language.equations import Eq
from ...blocks.language.symbols import Discrete, Input, Output, Symbol
from ...graphs.diagram import Diagram
from ..theory.detectability import add_detectability
from ..theory.lyapunov import network_storage
from .agent import CONTROLLER, DECISION, declare, populate, readers
from .attackers import Attackers
from .description import Fleet
from .kinds import copied_agents
from .member import ROLES
from .wiring import Station, Wiring, inputs_of, with_link_blocks


def block_name(agent: Hashable) -> str:
    """The name of an agent's diagram: "agent4" for 4, and "agent_alice" for "alice"."""
    name = str(agent)
    return f"agent{name}" if name[:1].isdigit() else f"agent_{name}"


def build_diagram(fleet: Fleet) -> Diagram:
    """The fleet as an ordinary diagram.

    Args:
        fleet: The fleet.

    Returns:
        A diagram that holds one diagram for each agent, wired along the edges of the graph.

    Raises:
        ModelError: A swapped block lacks a port, or an attack reads a signal that does not exist.

    Example:
        >>> from shoal.systems import Scenario
        >>> diagram = build_diagram(Scenario.load("rov-filtered").to_fleet())
        >>> diagram["agent4.plant.x"].numel()
        8
    """
    return assemble(fleet)[0]


@collector_paused()
def assemble(fleet: Fleet) -> tuple[Diagram, dict[str, Station]]:
    """The fleet's diagram, and each agent's part of it."""
    instance(fleet, Fleet, "The fleet", "A Scenario gives a Fleet with to_fleet().")
    network, storage, tap_sizes = Diagram(), network_storage(fleet), _tap_sizes(fleet)

    def fill(name: str, diagram: Diagram) -> Station:
        attackers = Attackers(fleet, name, block_name(name), tap_sizes)
        noise = fleet.noise.block(fleet.agents[name].plant.dynamics, name) if fleet.noise else None
        setup = replace(declare(diagram, fleet, name, storage), attacks=attackers.on_measurement, noise=noise)
        blocks = populate(diagram, fleet, setup, ROLES, attackers.blocks)
        if fleet.diagnosis.detectability and attackers.on_measurement:
            add_detectability(diagram, setup, attackers.on_measurement)
        return Station(block_name(name), diagram, blocks, attackers.injections, attackers.jams)

    copies = copied_agents(fleet, storage, with_link_blocks(fleet), fill)
    stations = {}
    for name in tracked(fleet.names, "building the agents"):
        diagram = network.add(block_name(name), copies[name] if name in copies else Diagram())
        stations[name] = Station(block_name(name), diagram) if name in copies else fill(name, diagram)
    Wiring(fleet, network, stations).connect_all()
    _connect_taps(network, stations)
    return network, stations


def controller_diagram(fleet: Fleet, agent: Hashable) -> Diagram:
    """One agent's outer and inner loop, standing alone.

    Its inputs are `x` and `command`, and `isolated` in the paper design. Its outputs are `u`, `r` where the command is
    filtered, and `at_wall` where an agent leaves at the wall.
    """
    outputs = {"u": "inner.u", "r": "outer.r", "at_wall": "inner.at_wall"}
    return _group(fleet, fleet.name_of(agent), CONTROLLER, outputs)


def decision_diagram(fleet: Fleet, agent: Hashable) -> Diagram:
    """One agent's optimiser, monitor, threshold and switch, standing alone.

    Its inputs are `y`, the controller's `r` and `at_wall` where it has them, the list `neighbours` in the order of
    `fleet.neighbours`, and on a directed graph the list `listeners`. Its outputs are `command`, `isolated`, and
    `message` or the list `messages`.
    """
    name = fleet.name_of(agent)
    outputs = {"command": "switch.command", "isolated": "switch.isolated", "message": "optimizer.message"}
    diagram = _group(fleet, name, DECISION, outputs)
    optimizer = diagram["optimizer"]
    inner = {"neighbours": inputs_of(optimizer, "neighbours", len(fleet.neighbours(name)), name)}
    if fleet.directed:
        inner["listeners"] = inputs_of(optimizer, "listeners", len(fleet.listeners(name)), name)
    if fleet.optimizer.edge_states:
        inner["messages"] = optimizer.messages
    for label, ports in inner.items():
        own_ports = [type(port)(port.numel()) for port in ports]
        setattr(diagram, label, own_ports)
        for own, port in zip(own_ports, ports, strict=True):
            diagram.connect(own, port)
    return diagram


class _Tap(Block):
    """Offers a variable that is not a port, for an attacker to read."""

    def __init__(self, source: Symbol) -> None:
        self.source = source
        self.value = Output(source.numel())

    def equations(self) -> Iterator[Eq]:
        yield Eq(self.value, self.source[:])


def _connect_taps(network: Diagram, stations: Mapping[str, Station]) -> None:
    listening = [
        (attack.sources(block_name(name)), block)
        for name, station in stations.items()
        for attack, block in station.injections
        if block.taps
    ]
    for number, (sources, block) in enumerate(listening):
        for label, path in sources.items():
            source = network[path]
            if not isinstance(source, Output | Discrete):
                source = network.add(f"tap{number}_{label}", _Tap(source)).value
            network.connect(source, block.taps[label])


def _tap_sizes(fleet: Fleet) -> dict[str, int]:
    """The size of every signal that an attack reads, from a spare copy of each agent concerned."""
    wanted = {}
    for attack in fleet.attacks:
        for path in attack.against(fleet.diagnosis).sources(block_name(attack.agent)).values():
            wanted[path] = attack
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


def _group(fleet: Fleet, name: str, roles: Sequence[str], outputs: Mapping[str, str]) -> Diagram:
    """Some of an agent's blocks, with an input for each wire from the others, and those `outputs` that they have."""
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
        role, _, port = source.partition(".")
        if (output := getattr(blocks[role], port, None)) is not None:
            setattr(diagram, label, Output(output.numel()))
            diagram.connect(source, label)
    return diagram
