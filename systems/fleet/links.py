"""The description of the links over which messages travel."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import networkx as nx

from ...base.errors import ModelError, concerning, sentences
from ...base.settings import AgentName, Choice, Formula, Number, Settings, Several, Table, Whole, setting
from ...blocks.coordination.values import closed, traced
from ...blocks.language.symbols import Expression

MOST_UNDER_WAY = 1000
_PER_EDGE = ("period", "trigger", "delay", "loss", "quantum", "on_silence")
_SILENCE = Choice("hold", "drop")


@dataclass(frozen=True)
class EdgeLink(Settings):
    """What differs from the fleet's `Link` on one edge. What is left at None is the fleet's.

    Args:
        between: The two agents. On a directed graph the second hears the first. Otherwise it holds for both directions.
        period: As for `Link`. 0 takes the fleet's period away.
        trigger: As for `Link`. 0 takes the fleet's trigger away.
        delay: As for `Link`.
        loss: As for `Link`.
        quantum: As for `Link`.
        on_silence: As for `Link`.
        up: A function of the time. The edge is part of the graph while it is true, or greater than 0.

    Raises:
        ModelError: A value is out of range, or `up` cannot be evaluated.

    Example:
        >>> import casadi as ca
        >>> blinking = EdgeLink((1, 2), up=lambda t: ca.sin(t) > 0)
    """

    between: Sequence[Hashable] = setting(
        Several(AgentName(), 2), help="The two agents. On a directed graph the second hears the first."
    )
    period: float | None = setting(Number(least=0), None, unit="s", unset="the link's", help="0 takes it away.")
    trigger: float | None = setting(Number(least=0), None, unset="the link's", help="0 takes it away.")
    delay: float | None = setting(Number(least=0), None, unit="s", unset="the link's", help="The latency.")
    loss: float | None = setting(Number(least=0, most=1), None, unset="the link's", help="The chance of a loss.")
    quantum: float | None = setting(Number(least=0), None, unset="the link's", help="The step of the rounding.")
    on_silence: str | None = setting(_SILENCE, None, unset="the link's", help="What a hearer does while jammed.")
    up: Callable[[ca.SX], Expression] | Expression = setting(
        Formula("t"), None, unset="always", help="The edge is part of the graph while this is true, or above 0."
    )

    def __post_init__(self) -> None:
        if isinstance(self.up, bool):
            object.__setattr__(self, "up", float(self.up))
        super().__post_init__()
        self.schedule()

    def schedule(self) -> ca.Function | None:
        """`up` as a function of the time, or None."""
        if self.up is None:
            return None
        t = ca.SX.sym("t")
        value = traced(self.up if callable(self.up) else lambda _: self.up, "up", t)
        if value.numel() != 1:
            raise ModelError(f"up has {value.numel()} entries, but needs one: whether the edge is there.")
        return closed("up", [t], [value], "up")


@dataclass(frozen=True)
class Link(Settings):
    """How messages travel. By default they arrive at once, whole, and at all times.

    Args:
        period: Seconds between packets. The hearer holds the last that came, and leaves the edge out until one has.
        trigger: A packet is sent when the message has moved this far, in the Euclidean norm, from the last one sent,
            and no sooner than `period`.
        delay: The latency, in seconds.
        loss: The chance that a packet is lost, for each direction of each edge on its own.
        quantum: The step to which a message is rounded.
        on_silence: While a link is jammed, its hearer can "hold" the last message, or "drop" the edge.
        seed: Equal seeds lose the same packets.
        edges: What differs on single edges.

    Raises:
        ModelError: A value is out of range, or there is a loss but there are no packets.

    Example:
        >>> radio = Link(period=0.1, delay=0.05, loss=0.2, edges=[EdgeLink((1, 2), loss=0.9)])
        >>> radio.changed_by(radio.edges[0]).loss
        0.9
    """

    period: float | None = setting(
        Number(above=0),
        None,
        unit="s",
        unset="continuous",
        help="A packet is sent this often, and the hearer holds the last that came.",
    )
    trigger: float | None = setting(
        Number(above=0),
        None,
        unset="none",
        help="A packet is sent when the message has moved this far from the last one sent, and no sooner than period.",
    )
    delay: float = setting(Number(least=0), 0.0, unit="s", help="The latency.")
    loss: float = setting(Number(least=0, most=1), 0.0, help="The chance that a packet is lost.")
    quantum: float = setting(Number(least=0), 0.0, help="The step to which a message is rounded.")
    on_silence: str = setting(_SILENCE, "hold", help='While jammed, "hold" the last message, or "drop" the edge.')
    seed: int = setting(Whole(least=0), 0, help="Equal seeds lose the same packets.")
    edges: Sequence[EdgeLink] = setting(Several(Table(EdgeLink)), (), key="edge", help="What differs on one edge.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loss and not self.sends_packets:
            raise ModelError("A continuous link has no packets to lose. Give it a period or a trigger, or no loss.")
        if self.under_way > MOST_UNDER_WAY:
            raise ModelError(
                f"With a delay of {self.delay:g} s and a period of {self.period:g} s, more than {MOST_UNDER_WAY} "
                "packets are under way at once. Lengthen the period, or shorten the delay."
            )

    @property
    def sends_packets(self) -> bool:
        """Whether it has a period or a trigger."""
        return self.period is not None or self.trigger is not None

    @property
    def is_perfect(self) -> bool:
        """Whether a message that is not jammed arrives at once and whole."""
        return not (self.sends_packets or self.delay or self.quantum)

    @property
    def under_way(self) -> int:
        """The most packets that are between the sender and the hearer at one time."""
        return 1 if self.period is None else math.floor(self.delay / self.period * (1 + 1e-9)) + 1

    def changed_by(self, edge: EdgeLink) -> Link:
        """The link of one edge.

        Args:
            edge: What differs there.

        Returns:
            A link without `edges`.
        """
        changes: dict[str, Any] = {name: getattr(edge, name) for name in _PER_EDGE if getattr(edge, name) is not None}
        changes |= {name: None for name in ("period", "trigger") if changes.get(name) == 0}
        return replace(self, edges=(), **changes)


def edge_links(
    link: Link, graph: nx.Graph[str], name_of: Callable[[Hashable], str]
) -> dict[tuple[str, str], tuple[Link, EdgeLink]]:
    """By sender and hearer: the settings of each direction that `link.edges` changes, and the entry that does so."""
    found: dict[tuple[str, str], tuple[Link, EdgeLink]] = {}
    for edge in link.edges:
        with concerning(f"The link between '{edge.between[0]}' and '{edge.between[1]}'"):
            first, second = (name_of(end) for end in edge.between)
            if not graph.has_edge(first, second):
                reverse = "It has the reverse: [a, b] means that b hears a."
                hint = reverse if graph.has_edge(second, first) else ""
                raise ModelError(sentences("the graph has no such edge.", hint))
            if (first, second) in found:
                raise ModelError("it is given twice. Put all its settings in one place.")
            found[first, second] = link.changed_by(edge), edge
            if not graph.is_directed():
                found[second, first] = found[first, second]
    return found
