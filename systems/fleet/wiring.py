"""Joins the agents' diagrams along the edges of the graph, through their links."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...base.errors import ModelError
from ...blocks.coordination import Injection
from ...blocks.coordination.links import RANDOM_MODULUS, Carrier, ContinuousLink, Jammer, PacketLink
from ...blocks.coordination.optimizers.law import MessageLayout
from ...blocks.language.block import Block
from ...blocks.language.symbols import Input
from ...graphs.diagram import Diagram
from ..attacks import Attack
from ..attacks.noise import random_stream
from .description import Fleet
from .links import Link

_NEWS = MessageLayout((), 0)
"""A message that only says whether its sender is isolated."""
_SPARE_NUMBERS = 1500
"""The queues of a small fleet are made longer than they need be, until they hold so many numbers in all. A sweep of the
delay or the period then runs on one model."""
_MOST_SPARE_ROOM = 16


@dataclass(frozen=True)
class Station:
    """One agent's diagram, with its blocks and those of the attacks on it. A copy lists none, as they are not made."""

    name: str
    """That of the diagram within the fleet's."""
    diagram: Diagram
    blocks: Mapping[str, Block] = field(default_factory=dict)
    injections: Sequence[tuple[Attack, Injection]] = ()
    jams: Sequence[tuple[Attack, Jammer]] = ()


class _End(NamedTuple):
    """A port, by its name within an agent's diagram."""

    station: Station
    name: str


def link_name(sender: str) -> str:
    """The name of a link's block, within the diagram of its hearer."""
    return f"link_from_{sender}"


def directions(fleet: Fleet) -> Iterator[tuple[str, str, Link]]:
    """The sender, the hearer and the link of each direction of each edge."""
    for hearer in fleet.names:
        for sender in fleet.neighbours(hearer):
            yield sender, hearer, fleet.link_of(sender, hearer)[0]


def queue_room(fleet: Fleet) -> dict[tuple[str, str], int]:
    """For each direction that carries packets, how many can be under way in this fleet's diagram."""
    if fleet.link is None:
        return {}
    links = {(sender, hearer): link for sender, hearer, link in directions(fleet) if link.sends_packets}
    spare = min(_SPARE_NUMBERS // max(len(links) * fleet.layout.width, 1), _MOST_SPARE_ROOM)
    return {edge: 1 if link.period is None else max(link.under_way, spare) for edge, link in links.items()}


def with_link_blocks(fleet: Fleet) -> set[str]:
    """The agents whose diagrams may get the block of a link."""
    if fleet.link is not None and (fleet.link.edges or not fleet.link.is_perfect):
        return set(fleet.names)
    jams = (attack for attack in fleet.attacks if attack.target == "link")
    return {name for attack in jams for edge in fleet.struck_edges(attack) for name in edge}


def inputs_of(optimizer: Block, label: str, count: int, name: str) -> Sequence[Input]:
    """The list of inputs that an optimiser has for its edges."""
    ports = getattr(optimizer, label, None)
    if not isinstance(ports, list | tuple) or len(ports) != count:
        raise ModelError(f"The optimizer of agent '{name}' needs `{label}`, a list of {count} Inputs for messages.")
    return ports


class Wiring:
    """Lays the wires. A perfect link that nobody jams is a plain wire, and any other is a block of its hearer."""

    def __init__(self, fleet: Fleet, network: Diagram, stations: Mapping[str, Station]) -> None:
        self.fleet, self.network, self.stations = fleet, network, stations
        self.room = queue_room(fleet)
        self.jammers: dict[tuple[str, str], list[Jammer]] = {}
        for station in stations.values():
            for attack, jammer in station.jams:
                for edge in fleet.struck_edges(attack):
                    self.jammers.setdefault(edge, []).append(jammer)

    def connect_all(self) -> None:
        fleet, layout = self.fleet, self.fleet.layout
        outboxes = {name: self._outbox(name) for name in fleet.names}
        for name in self.stations:
            senders = fleet.neighbours(name)
            for port, sender in zip(self._inputs(name, "neighbours", len(senders)), senders, strict=True):
                carrier = self._carrier(sender, name, layout, f"link {sender} to {name}")
                self._join(outboxes[sender][name], port, link_name(sender), carrier, (sender, name))
            if fleet.directed:
                self._connect_listeners(name)

    def _inputs(self, name: str, label: str, count: int) -> list[_End]:
        station = self.stations[name]
        if station.blocks:
            inputs_of(station.blocks["optimizer"], label, count, name)
        return [_End(station, f"optimizer.{label}[{place}]") for place in range(count)]

    def _connect_listeners(self, name: str) -> None:
        """The balance needs a sender to know which of its edges still count, so that news goes back along each."""
        hearers = self.fleet.listeners(name)
        for port, hearer in zip(self._inputs(name, "listeners", len(hearers)), hearers, strict=True):
            carrier = self._carrier(name, hearer, _NEWS, f"news {hearer} to {name}")
            isolated = _End(self.stations[hearer], "switch.isolated")
            self._join(isolated, port, f"news_from_{hearer}", carrier, (name, hearer))

    def _outbox(self, name: str) -> dict[str, _End]:
        """The output that each listener is sent."""
        station, hearers = self.stations[name], self.fleet.listeners(name)
        if self.fleet.optimizer.edge_states:
            messages = [f"optimizer.messages[{place}]" for place in range(len(hearers))]
        else:
            messages = ["optimizer.message"] * len(hearers)
        if "forger" in station.blocks:
            for place, message in enumerate(messages):
                station.diagram.connect(message, f"forger.truth[{place}]")
            messages = [f"forger.sent[{place}]" for place in range(len(hearers))]
        return {hearer: _End(station, message) for hearer, message in zip(hearers, messages, strict=True)}

    def _carrier(self, sender: str, hearer: str, layout: MessageLayout, stream: str) -> Carrier | None:
        if self.fleet.link is None and not self.jammers:
            return None
        link, edge = self.fleet.link_of(sender, hearer)
        jams = len(self.jammers.get((sender, hearer), ()))
        up = edge.schedule() if edge else None
        shared: dict[str, Any] = {"delay": link.delay, "quantum": link.quantum, "jams": jams, "up": up}
        shared["drops"] = link.on_silence == "drop"
        if link.sends_packets:
            return PacketLink(
                layout,
                period=link.period,
                trigger=link.trigger,
                loss=link.loss,
                seed=int(random_stream(link.seed, stream).integers(1, RANDOM_MODULUS)),
                room=self.room[sender, hearer],
                **shared,
            )
        if link.is_perfect and not jams and up is None:
            return None
        return ContinuousLink(layout, **shared)

    def _join(self, source: _End, sink: _End, label: str, carrier: Carrier | None, edge: tuple[str, str]) -> None:
        if carrier is not None:
            sink.station.diagram.add(label, carrier)
            sink.station.diagram.connect(carrier.heard, sink.name)
            sink = _End(sink.station, f"{label}.message")
        if source.station.blocks and sink.station.blocks:
            self.network.connect(source.station.diagram[source.name], sink.station.diagram[sink.name])
        else:
            # Asking a copy for its port would make its blocks. The compiler checks this wire like any other.
            self.network.graph.add_edge(source.station.name, sink.station.name, ports=(source.name, sink.name))
        if carrier is not None:
            for jammer, jammed in zip(self.jammers.get(edge, ()), carrier.jammed, strict=True):
                self.network.connect(jammer.on, jammed)
