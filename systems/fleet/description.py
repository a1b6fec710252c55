"""The description of a fleet: who talks to whom, with which plants, costs and gains, under which attacks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from ...base.errors import ModelError, concerning, listed, nearest
from ...base.settings import Named, Table, check_settings, setting, settings_of
from ...base.values import instance
from ...blocks.coordination import Control, Design, Diagnosis, Funnel
from ...blocks.coordination.control import design_of
from ...blocks.coordination.diagnosis import DefaultTests
from ...blocks.coordination.optimizers import OPTIMIZERS, Algorithm, Task
from ...blocks.coordination.optimizers.law import Laws, MessageLayout, Shape
from ...blocks.language.block import Block
from ...graphs.networks.checks import check_strongly_connected, named_graph, parts_of_checked
from ..attacks import Attack, SensorNoise
from .default_gains import Gains
from .links import EdgeLink, Link, edge_links
from .member import ROLES, Agent, check_gains, check_makers
from .refusals import check_attack, check_combination, check_member, check_starts
from .roster import named_agents
from .tasks import task_of

__all__ = ["ROLES", "Agent", "Control", "Diagnosis", "Fleet", "Funnel"]

_MOST_NEIGHBOURS_CHECKED = 8
"""A law for more is slow to trace, and a sweep makes many fleets that it never builds."""
_PERFECT_LINK = Link()
_HOLDERS = {"measurement": "channel", "sensor": "sensor", "actuator": "actuator", "message": "forger"}


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Agents on a communication graph. It is only a description: `simulate_fleet` runs it.

    Args:
        graph: Who hears whom, with a `weight` on each edge. In a `DiGraph` the edge (a, b) means that b hears a.
        agents: An `Agent` for each node, by name, or listed in the order of the nodes. Names are kept as text.
        control: The design and its gains.
        diagnosis: The tests that raise alarms.
        attacks: The attacks.
        defence: If it is False the tests still run, and nobody acts on them.
        noise: Noise on every agent's measurement.
        blocks: For a role, such as "inner", a function that makes the block to use from an `AgentSetup`.
        optimizer: The name of an optimiser, or an `Algorithm`. The fleet keeps it as an object.
        link: How messages travel. By default the links are perfect.

    Raises:
        ModelError: An argument is faulty, or the combination has no meaning. The message says why.

    Example:
        >>> import networkx as nx
        >>> from shoal.systems import Agent, benchmark_plant
        >>> agents = [Agent(benchmark_plant(1), start) for start in (0.0, 1.0, 2.0)]
        >>> Fleet(nx.cycle_graph(3), agents, optimizer="clipped").diagnosis.tests
        ('direct',)
    """

    graph: nx.Graph[Any]
    agents: Mapping[Any, Agent]
    control: Control = field(default_factory=Control)
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    attacks: Sequence[Attack] = ()
    defence: bool = True
    noise: SensorNoise | None = None
    blocks: Mapping[str, Callable[[Any], Block]] = field(default_factory=dict)
    optimizer: Any = setting(
        Named(OPTIMIZERS), "primal-dual", label="The optimiser", help="How the agents find their optimum."
    )
    link: Link | None = setting(Table(Link), None, unset="perfect", help="How messages travel.")

    def __post_init__(self) -> None:
        instance(self.control, Control, "control")
        instance(self.diagnosis, Diagnosis, "diagnosis")
        instance(self.defence.item() if isinstance(self.defence, np.bool_) else self.defence, bool, "defence")
        if self.noise is not None:
            instance(self.noise, SensorNoise, "noise")
        check_settings(self)
        check_makers(self.blocks)
        graph = named_graph(self.graph)
        check_strongly_connected(graph)
        attacks = (self.attacks,) if isinstance(self.attacks, Attack) else instance(self.attacks, Iterable, "attacks")
        vars(self).update(
            graph=graph,
            agents=named_agents(self.agents, list(graph)),
            attacks=tuple(instance(attack, Attack, "An attack") for attack in attacks),
            optimizer=_made(self.optimizer),
        )
        if isinstance(self.diagnosis.tests, DefaultTests):
            tests = ("r", "v") if self.optimizer.is_the_papers and not self.bounded else ("direct",)
            vars(self)["diagnosis"] = replace(self.diagnosis, tests=DefaultTests(tests))
        self._check()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The agents' names, in order."""
        return tuple(self.agents)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the entries of a position."""
        return tuple(self.agents[self.names[0]].plant.coordinates)

    @cached_property
    def edges(self) -> tuple[tuple[str, str, float], ...]:
        """The two ends and the weight of each edge. On a directed graph the sender comes first."""
        return tuple(self.graph.edges(data="weight"))

    @property
    def directed(self) -> bool:
        """Whether the graph is directed."""
        return self.graph.is_directed()

    @property
    def design(self) -> Design:
        """The control design."""
        return design_of(self.control)

    @cached_property
    def bounded(self) -> bool:
        """Whether some agent has bounds."""
        return any(agent.bounds is not None for agent in self.agents.values())

    @cached_property
    def timed(self) -> bool:
        """Whether some cost reads the time, so that the optimum moves."""
        return any(agent.objective.timed for agent in self.agents.values())

    @cached_property
    def honest(self) -> tuple[str, ...]:
        """The agents that never lie, and whose sensor and actuator are never attacked."""
        corrupted = {str(attack.agent) for attack in self.attacks if attack.corrupts}
        return tuple(name for name in self.names if name not in corrupted)

    @property
    def noise_bound(self) -> float:
        """The sensor noise that the thresholds allow for."""
        if self.diagnosis.noise_bound is not None:
            return float(self.diagnosis.noise_bound)
        return self.noise.bound if self.noise else 0.0

    @property
    def alarm_tests(self) -> tuple[str, ...]:
        """What can raise an alarm, in the order in which a switch's `cause` counts."""
        return (*self.diagnosis.tests, "funnel") if self.control.leaves else tuple(self.diagnosis.tests)

    @cached_property
    def attack_paths(self) -> tuple[str, ...]:
        """For each of `attacks`, the name of its block within its agent's diagram."""
        paths, earlier = [], Counter[tuple[str, str]]()
        for attack in self.attacks:
            key = str(attack.agent), attack.target
            holder = _HOLDERS.get(attack.target)
            paths.append(f"jam{earlier[key]}" if holder is None else f"{holder}.attacks[{earlier[key]}]")
            earlier[key] += 1
        return tuple(paths)

    @cached_property
    def algorithm(self) -> Algorithm:
        """The optimiser, with every default filled in."""
        algorithm: Algorithm = self.optimizer.with_defaults(self.task)
        return algorithm

    @property
    def layout(self) -> MessageLayout:
        """Where each field is in a message."""
        return MessageLayout(tuple(self.optimizer.sends), len(self.coordinates), self.directed)

    @cached_property
    def task(self) -> Task:
        """What the optimiser is told of this fleet, for its defaults and checks."""
        return task_of(self.agents, self.graph, self.honest, agrees=self.optimizer.agrees)

    def name_of(self, agent: Hashable) -> str:
        """A node's name as text.

        Args:
            agent: A node of the graph, or its name.

        Returns:
            The name.

        Raises:
            ModelError: The fleet has no such agent.
        """
        if str(agent) not in self.agents:
            raise ModelError(f"The fleet has no agent '{agent}'. {nearest(str(agent), self.names)}")
        return str(agent)

    def number_of(self, agent: Hashable) -> int:
        """An agent's place.

        Args:
            agent: The agent.

        Returns:
            Its place among `names`, counted from 1.
        """
        return self._places[self.name_of(agent)] + 1

    def neighbours(self, agent: Hashable) -> dict[str, float]:
        """Those that an agent hears.

        Args:
            agent: The hearer.

        Returns:
            The weight of each one's edge, in the order of the agents.
        """
        edges = self.graph.pred if isinstance(self.graph, nx.DiGraph) else self.graph.adj
        return self._in_order(edges[self.name_of(agent)])

    def listeners(self, agent: Hashable) -> dict[str, float]:
        """Those that hear an agent. On an undirected graph they are its `neighbours`.

        Args:
            agent: The sender.

        Returns:
            The weight of each one's edge, in the order of the agents.
        """
        return self._in_order(self.graph[self.name_of(agent)])

    def parts(self, without: Iterable[Hashable] = ()) -> list[list[str]]:
        """The groups in which each agent's word reaches every other.

        Args:
            without: Agents that are gone.

        Returns:
            The names in each group, the largest group first.
        """
        gone = [without] if isinstance(without, str) else [str(agent) for agent in without]
        return parts_of_checked(self.graph, gone) if gone else [list(part) for part in self._parts]

    def attacks_on(self, agent: Hashable) -> list[Attack]:
        """The attacks on one agent.

        Args:
            agent: The agent.

        Returns:
            Its attacks, on any target, in the order of `attacks`.
        """
        return list(self._attacks.get(self.name_of(agent), ()))

    def field_of(self, attack: Attack) -> str | None:
        """The part of a message that an attack changes.

        Args:
            attack: One of `attacks`.

        Returns:
            The field's name, or None if the target is not "message".
        """
        instance(attack, Attack, "The attack")
        return (attack.field or self.optimizer.sends[0]) if attack.target == "message" else None

    def struck_edges(self, attack: Attack) -> list[tuple[str, str]]:
        """The edges that carry a lie, or that a jam silences.

        Args:
            attack: One of `attacks`.

        Returns:
            The sender and the hearer of each, for each direction that is struck.
        """
        name = self.name_of(instance(attack, Attack, "The attack").agent)
        edges = []
        if attack.target in ("message", "link"):
            edges += [(name, hearer) for hearer in self.listeners(name)]
        if attack.target == "link":
            edges += [(sender, name) for sender in self.neighbours(name)]
        if attack.to is None:
            return edges
        others = {self.name_of(other) for other in attack.to} - {name}
        return [edge for edge in edges if not others.isdisjoint(edge)]

    def link_of(self, sender: str, hearer: str) -> tuple[Link, EdgeLink | None]:
        """The link of one direction of an edge.

        Args:
            sender: The name of the agent that sends.
            hearer: The name of the agent that hears.

        Returns:
            Its settings, and the entry of `link.edges` that changed them, if one did.
        """
        return self._edge_links.get((sender, hearer)) or (self.link or _PERFECT_LINK, None)

    def control_of(self, agent: Hashable) -> Control:
        """An agent's gains.

        Args:
            agent: The agent.

        Returns:
            The fleet's control, with the agent's own values and every default filled in.
        """
        return self._gains.of(self.agents[self.name_of(agent)])

    def __repr__(self) -> str:
        return f"<Fleet of {len(self.names)} agents, {self.design.name} design, attacks: {len(self.attacks)}>"

    def __getstate__(self) -> dict[str, Any]:
        # One cache is keyed by identity, which means nothing in another process.
        return {f.name: getattr(self, f.name) for f in fields(self)}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # A fleet that the first release pickled names no optimiser.
        vars(self).update(state, optimizer=_made(state.get("optimizer", "primal-dual")))

    def _check(self) -> None:
        for name in self.names:
            with concerning(f"Agent '{name}'"):
                check_gains(self.agents[name].gains, self.control)
                check_member(self.agents[name], self.names[0], len(self.coordinates))
        check_starts(self.agents)
        check_combination(self)
        self._check_law()
        for name in self.names:
            with concerning(f"Agent '{name}'"):
                self.control_of(name)
        for attack in self.attacks:
            self.name_of(attack.agent)
            with concerning(f"The {attack.kind} attack on agent '{attack.agent}'"):
                check_attack(self, attack)
        self.link_of(self.names[0], self.names[0])

    def _check_law(self) -> None:
        """Trace the optimiser's law. The first agent's shape will be needed anyway, if the fleet is built."""
        name = self.names[0]
        neighbours = min(max(len(self.neighbours(name)), 1), _MOST_NEIGHBOURS_CHECKED)
        listeners = len(self.listeners(name)) if self.directed else None
        is_bounded = self.agents[name].bounds is not None
        Laws.of(self.algorithm)[Shape(len(self.coordinates), neighbours, listeners, is_bounded)]

    def _in_order(self, edges: Mapping[str, Mapping[str, Any]]) -> dict[str, float]:
        return {name: edges[name]["weight"] for name in sorted(edges, key=self._places.__getitem__)}

    @cached_property
    def _gains(self) -> Gains:
        return Gains(self)

    @cached_property
    def _parts(self) -> list[list[str]]:
        return parts_of_checked(self.graph)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def _attacks(self) -> dict[str, list[Attack]]:
        found: dict[str, list[Attack]] = {}
        for attack in self.attacks:
            found.setdefault(str(attack.agent), []).append(attack)
        return found

    @cached_property
    def _edge_links(self) -> dict[tuple[str, str], tuple[Link, EdgeLink]]:
        return edge_links(self.link or _PERFECT_LINK, self.graph, self.name_of)


def _made(optimizer: Any) -> Algorithm:
    if isinstance(optimizer, Algorithm):
        return optimizer
    kind = OPTIMIZERS.class_of(optimizer)
    if missing := [name for name, declared in settings_of(kind).items() if declared.required]:
        raise ModelError(
            f"The optimiser '{kind.kind}' needs {listed(missing)}. Pass {kind.__name__}({missing[0]}=...)."
        )
    return kind()
