"""How many packets a fleet's links carry."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .description import Fleet
from .network import block_name
from .wiring import directions, link_name

_EVENTS_A_PACKET = 2
_TRIGGERS_A_SECOND = 1000
"""What a trigger without a period, or a quantised continuous link, is allowed before its run counts as stuck."""


def packet_counts(fleet: Fleet, final: Mapping[str, Any]) -> tuple[int, int] | None:
    """The packets that were sent and delivered by the end of a run, each direction of each edge counted on its own.

    `final` is the run's `Result.final`. It is None where no link carries packets.
    """
    if fleet.link is None:
        return None
    paths = [f"{block_name(to)}.{link_name(sender)}" for sender, to, link in directions(fleet) if link.sends_packets]
    if not paths:
        return None
    sent, delivered = (sum(int(final[f"{path}.{count}"]) for path in paths) for count in ("sent", "delivered"))
    return sent, delivered


def link_events(fleet: Fleet, duration: float) -> tuple[int, int]:
    """The most events that the links have in a run, and the most instants at which those happen."""
    if fleet.link is None:
        return 0, 0
    events, instants = 0.0, {}
    for sender, hearer, link in directions(fleet):
        if link.is_perfect:
            continue
        packets = 1 + (duration * _TRIGGERS_A_SECOND if link.period is None else duration / link.period)
        events += _EVENTS_A_PACKET * packets
        keeps_time = link.period is not None and link.trigger is None
        instants[(link.period, link.delay) if keeps_time else (sender, hearer)] = _EVENTS_A_PACKET * packets
    # On a directed graph the news of an isolation goes back along each edge.
    return int(2 * events if fleet.directed else events), int(sum(instants.values()))
