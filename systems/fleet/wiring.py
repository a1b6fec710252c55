"""Joins the agents' diagrams along the edges of the graph, through their links."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...base.errors import ModelError
from ...blocks.coordination.links import RANDOM_MODULUS, Carrier, ContinuousLink, Jammer, PacketLink
from ...blocks.coordination.optimizers.law import MessageLayout
from ...blocks.language.block import Block
from ...blocks.language.symbols import Input
from ...graphs.diagram import Diagram
from ..attacks.noise import random_stream
from .attackers import Attackers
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
    """One agent's diagram, and those of its blocks that the edges lead to."""

    diagram: Diagram
    blocks: Mapping[str, Block]
    attackers: Attackers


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
            for attack, jammer in station.attackers.jams:
                for edge in fleet.struck_edges(attack):
                    self.jammers.setdefault(edge, []).append(jammer)

    def connect_all(self) -> None:
        fleet = self.fleet
        outboxes = {name: self._outbox(name) for name in fleet.names}
        for name, station in self.stations.items():
            optimizer, senders = station.blocks["optimizer"], fleet.neighbours(name)
            for port, sender in zip(inputs_of(optimizer, "neighbours", len(senders), name), senders, strict=True):
                carrier = self._carrier(sender, name, fleet.layout, f"link {sender} to {name}")
                self._join(outboxes[sender][name], port, station, link_name(sender), carrier, (sender, name))
            if fleet.directed:
                self._connect_listeners(name, station)

    def _connect_listeners(self, name: str, station: Station) -> None:
        """The balance needs a sender to know which of its edges still count, so that news goes back along each."""
        hearers = self.fleet.listeners(name)
        ports = inputs_of(station.blocks["optimizer"], "listeners", len(hearers), name)
        for port, hearer in zip(ports, hearers, strict=True):
            carrier = self._carrier(name, hearer, _NEWS, f"news {hearer} to {name}")
            isolated = self.stations[hearer].blocks["switch"]["isolated"]
            self._join(isolated, port, station, f"news_from_{hearer}", carrier, (name, hearer))

    def _outbox(self, name: str) -> dict[str, Any]:
        """The output that each listener is sent."""
        station, hearers = self.stations[name], self.fleet.listeners(name)
        optimizer = station.blocks["optimizer"]
        if not hearers:
            return {}
        if self.fleet.optimizer.edge_states:
            messages = [optimizer[f"messages[{place}]"] for place in range(len(hearers))]
        else:
            messages = [optimizer["message"]] * len(hearers)
        if forger := station.blocks.get("forger"):
            for place, message in enumerate(messages):
                station.diagram.connect(message, forger[f"truth[{place}]"])
            messages = [forger[f"sent[{place}]"] for place in range(len(hearers))]
        return dict(zip(hearers, messages, strict=True))

    def _carrier(self, sender: str, hearer: str, layout: MessageLayout, stream: str) -> Carrier | None:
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

    def _join(
        self, source: Any, port: Input, station: Station, label: str, carrier: Carrier | None, edge: tuple[str, str]
    ) -> None:
        if carrier is None:
            self.network.connect(source, port)
            return
        station.diagram.add(label, carrier)
        station.diagram.connect(carrier.heard, port)
        self.network.connect(source, carrier.message)
        for jammer, jammed in zip(self.jammers.get(edge, ()), carrier.jammed, strict=True):
            self.network.connect(jammer.on, jammed)
