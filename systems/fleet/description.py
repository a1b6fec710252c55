"""The description of a fleet: who talks to whom, with which plants, costs and gains, under which attacks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from ...base.errors import ModelError, listed, nearest
from ...blocks.coordination import Control, Cost, Diagnosis, Funnel
from ...blocks.coordination.control import one_of
from ...blocks.coordination.values import numbers, vector
from ...blocks.language.block import Block
from ...blocks.language.symbols import Expression
from ...graphs.networks.checks import check_graph
from ..attacks.kinds import Attack, SensorNoise, formula_of
from .costs import quadratic
from .default_gains import Tuning
from .plants import PlantModel

__all__ = ["Agent", "Control", "Diagnosis", "Fleet", "Funnel"]

ROLES = ("plant", "channel", "optimizer", "monitor", "threshold", "switch", "outer", "inner")
_OWN_GAINS = [f.name for f in fields(Control) if f.name not in ("design", "damping", "eta")]


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Put whose fault it is in front of an error."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{subject}: {error}") from None


def _expect(value: object, kind: type, what: str, remedy: str = "") -> None:
    if not isinstance(value, kind):
        raise ModelError(f"{what} must be of type {kind.__name__}, not {value!r}. {remedy}".strip())


def _check_factories(blocks: Mapping[str, Callable[[Any], Block]]) -> None:
    for role, factory in blocks.items():
        one_of(role, ROLES, "A key of blocks")
        if not callable(factory):
            raise ModelError(f"blocks['{role}'] must make a new block for each agent: lambda setup: MyBlock(...).")


@dataclass(frozen=True, eq=False)
class Agent:
    """One member of a fleet.

    `cost` is a function of the agent's own position, and ‖s − start‖² by default. It parks at `safe` once isolated,
    and keeps `offset` from the common point. `higher_states` is x_2 .. x_n and `reference` is y_r, both at t = 0.
    `gains` overrides fields of the fleet's `Control`, and `blocks` swaps blocks as in `Fleet`.
    """

    plant: PlantModel
    start: Expression
    cost: Cost | None = None
    safe: Expression = None
    offset: Expression = None
    higher_states: Expression = None
    reference: Expression = None
    gains: Mapping[str, Any] = field(default_factory=dict)
    blocks: Mapping[str, Callable[[Any], Block]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _expect(self.plant, PlantModel, "The plant", "Make one with strict_feedback(...) or vehicle(...).")
        n, m = self.plant.order, self.plant.size
        sizes = {"start": m, "safe": m, "offset": m, "reference": m, "higher_states": (n - 1) * m}
        for name, size in sizes.items():
            if getattr(self, name) is not None or name == "start":
                object.__setattr__(self, name, vector(getattr(self, name), size, name))
        if self.cost is not None:
            _expect(self.cost, Cost, "The cost", "Wrap a function as Cost(lambda s: ...).")
        for name in self.gains:
            one_of(name, _OWN_GAINS, "A gain of one agent (design, damping and eta belong to the fleet)")
        _check_factories(self.blocks)

    @cached_property
    def objective(self) -> Cost:
        """`cost`, or its default."""
        return self.cost or quadratic(self.start)

    @property
    def state(self) -> Expression:
        """x_1 .. x_n at t = 0, stacked."""
        rest = np.zeros((self.plant.order - 1) * self.plant.size) if self.higher_states is None else self.higher_states
        return np.concatenate([self.start, rest])


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Agents on a communication graph. It is only a description: `simulate_fleet` runs it.

    `agents` maps the graph's nodes to agents, or lists them in the order of the nodes. Names are kept as text.
    With `defence` off the monitors run, and nobody acts on them. `blocks` maps a role, such as "inner", to a function
    that takes an `AgentSetup` and makes the block to use in its place.
    """

    graph: nx.Graph[Any]
    agents: Mapping[Any, Agent]
    control: Control = field(default_factory=Control)
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    attacks: Sequence[Attack] = ()
    defence: bool = True
    noise: SensorNoise | None = None
    blocks: Mapping[str, Callable[[Any], Block]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _expect(self.control, Control, "control")
        _expect(self.diagnosis, Diagnosis, "diagnosis")
        _expect(self.defence.item() if isinstance(self.defence, np.bool_) else self.defence, bool, "defence")
        if self.noise is not None:
            _expect(self.noise, SensorNoise, "noise")
        _check_factories(self.blocks)
        graph = nx.relabel_nodes(check_graph(self.graph), str)
        object.__setattr__(self, "graph", graph)
        object.__setattr__(self, "agents", _named(self.agents, list(graph)))
        attacks = (self.attacks,) if isinstance(self.attacks, Attack) else tuple(self.attacks)
        object.__setattr__(self, "attacks", attacks)
        for name in self.names:
            with concerning(f"Agent '{name}'"):
                self._check_agent(name)
        for name in self.names:
            with concerning(f"Agent '{name}'"):
                self.control_of(name)
        for attack in self.attacks:
            _expect(attack, Attack, "An attack")
            dynamics = self.agents[self.name_of(attack.agent)].plant.dynamics
            if not attack.sources(""):
                with concerning(f"The {attack.kind} attack on agent '{attack.agent}'"):
                    formula_of(attack.block(dynamics, {}))
        self._check_energy_test()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.agents)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(self.agents[self.names[0]].plant.coordinates)

    @cached_property
    def edges(self) -> tuple[tuple[str, str, float], ...]:
        return tuple(self.graph.edges(data="weight"))

    @property
    def noise_bound(self) -> float:
        """The sensor noise that the thresholds allow for."""
        if self.diagnosis.noise_bound is not None:
            return float(self.diagnosis.noise_bound)
        return self.noise.bound if self.noise else 0.0

    def name_of(self, agent: Hashable) -> str:
        """A node's name as text. Refuses one that is not in the fleet."""
        if str(agent) not in self.agents:
            raise ModelError(f"The fleet has no agent '{agent}'. {nearest(str(agent), self.names)}")
        return str(agent)

    def neighbours(self, agent: Hashable) -> dict[str, float]:
        """An agent's neighbours with their weights, in the order of the agents."""
        adjacent = self.graph[self.name_of(agent)]
        return {name: adjacent[name]["weight"] for name in sorted(adjacent, key=self._places.__getitem__)}

    def attacks_on(self, agent: Hashable) -> list[Attack]:
        return list(self._attacks.get(self.name_of(agent), ()))

    def control_of(self, agent: Hashable) -> Control:
        """An agent's gains, with its own overrides and every default filled in."""
        member = self.agents[self.name_of(agent)]
        key = (id(member.plant.dynamics), id(member.gains) if member.gains else None)
        if key not in self._controls:
            own = replace(self.control, **member.gains)
            control = replace(own, eta=self._eta, funnel=own.funnel.over(self.control.funnel))
            control = self._tuning.resolved(control, member.plant.dynamics)
            self._controls[key] = _one_gain_a_stage(control, member.plant.order)
        return self._controls[key]

    def __repr__(self) -> str:
        return f"<Fleet of {len(self.names)} agents, {self.control.design} design, attacks: {len(self.attacks)}>"

    def __getstate__(self) -> dict[str, Any]:
        # One cache is keyed by identity, which means nothing in another process.
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @cached_property
    def _controls(self) -> dict[Hashable, Control]:
        return {}

    @cached_property
    def _tuning(self) -> Tuning:
        return Tuning(self, self._eta)

    @cached_property
    def _eta(self) -> Expression:
        """η is one number for the fleet, so its default follows the highest order."""
        highest = max((agent.plant for agent in self.agents.values()), key=lambda plant: plant.order)
        return self.control.resolved(highest.dynamics).eta

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def _attacks(self) -> dict[str, list[Attack]]:
        found: dict[str, list[Attack]] = {}
        for attack in self.attacks:
            found.setdefault(str(attack.agent), []).append(attack)
        return found

    def _check_agent(self, name: str) -> None:
        agent, size = self.agents[name], len(self.coordinates)
        if agent.plant.size != size:
            raise ModelError(
                f"its plant has size {agent.plant.size}, but that of agent '{self.names[0]}' has size {size}. "
                "Agents agree on one point, so orders may differ but sizes may not."
            )
        agent.objective.form(size)
        if agent.plant.dynamics.is_singular(agent.state):
            raise ModelError(
                f"beta is singular at its start {agent.state.tolist()}, and the controller inverts beta. "
                "Start elsewhere, or correct beta."
            )

    def _check_energy_test(self) -> None:
        if "energy" not in self.diagnosis.tests:
            return
        if self.diagnosis.theta_bound is None:
            raise ModelError("The energy test needs theta_bound, a number that the norm of theta does not exceed.")
        if not self.control.filtered and self.control.damping == "scalar":
            raise ModelError("The energy test has no known bound under scalar damping. Use the matrix damping.")


def _one_gain_a_stage(control: Control, order: int) -> Control:
    c = numbers(control.c, "c")
    if c.ndim and c.size != order:
        raise ModelError(f"c has {c.size} entries, but the plant has {order} stages. Give one number, or one a stage.")
    return replace(control, c=vector(c, order, "c"))


def _named(agents: Any, nodes: list[str]) -> dict[str, Agent]:
    if isinstance(agents, Agent):
        raise ModelError("agents must hold one Agent for each node of the graph, as a dict or a list.")
    if isinstance(agents, Mapping):
        named = {str(name): agent for name, agent in agents.items()}
        if len(named) < len(agents):
            raise ModelError("Two agents have names that read the same as text, such as 1 and '1'. Rename one.")
    else:
        agents = list(agents)
        if len(agents) != len(nodes):
            raise ModelError(f"The graph has {len(nodes)} nodes, but there are {len(agents)} agents. Give one a node.")
        named = dict(zip(nodes, agents, strict=True))
    if strangers := sorted(named.keys() - set(nodes)):
        raise ModelError(f"The graph has no node for agent {listed(strangers)}. {nearest(strangers[0], nodes)}")
    if empty := [node for node in nodes if node not in named]:
        raise ModelError(f"The graph's node {listed(empty)} has no agent. Add one, or remove the node.")
    for name, agent in named.items():
        _expect(agent, Agent, f"Agent '{name}'")
    return named
