"""The fleets that have no meaning, or no proof that anything holds. Each refusal gives the cause and the remedy."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from ...base.errors import ModelError, listed, nearest
from ...blocks.coordination.diagnosis import RESIDUAL_TESTS
from ...blocks.coordination.dynamics import Dynamics, singular_at
from ..attacks import Attack, formula_of
from .member import Agent

Described: TypeAlias = Any
"""A `Fleet` under construction, which cannot be imported here."""


def check_member(agent: Agent, first: str, size: int) -> None:
    """Refuse an agent that does not fit the fleet's `first` agent, or whose cost cannot be evaluated."""
    if agent.plant.size != size:
        raise ModelError(
            f"its plant has size {agent.plant.size}, but that of agent '{first}' has size {size}. "
            "Agents agree on one point, so orders may differ but sizes may not."
        )
    agent.objective.form(size)


def check_starts(agents: Mapping[str, Agent]) -> None:
    """Refuse the first agent whose plant cannot be driven where it starts."""
    users: dict[Dynamics, list[str]] = {}
    for name, agent in agents.items():
        users.setdefault(agent.plant.dynamics, []).append(name)
    stuck: set[str] = set()
    for dynamics, names in users.items():
        stuck.update(compress(names, singular_at(dynamics, np.array([agents[name].state for name in names]))))
    if stuck:
        first = next(name for name in agents if name in stuck)
        raise ModelError(
            f"Agent '{first}': beta is singular at its start {agents[first].state.tolist()}, and the controller "
            "inverts beta. Start elsewhere, or correct beta."
        )


def check_combination(fleet: Described) -> None:
    """Refuse a design, an optimiser, a graph and tests that do not go together."""
    _check_design(fleet)
    _check_optimizer(fleet)
    _check_tests(fleet)


def _check_design(fleet: Described) -> None:
    beyond = {
        f"the optimiser '{fleet.optimizer.kind}'": not fleet.optimizer.is_the_papers,
        "a directed graph": fleet.directed,
        "bounds": fleet.bounded,
        "a cost that reads t": fleet.timed,
    }
    asked = [what for what, is_asked in beyond.items() if is_asked]
    if asked and not fleet.design.any_network:
        raise ModelError(
            f"The {fleet.design.name} design is proved only for the primal-dual flow on an undirected graph, with "
            f'fixed costs and no bounds, so it cannot take {listed(asked)}. Use design = "filtered" or "robust".'
        )


def _check_optimizer(fleet: Described) -> None:
    optimizer = fleet.optimizer
    subject = f"The optimiser '{optimizer.kind}'"
    demanding = [name for name, agent in fleet.agents.items() if agent.demand is not None]
    if demanding and optimizer.agrees:
        raise ModelError(
            f"Agent '{demanding[0]}' has a demand, which the optimiser '{optimizer.kind}' does not read. "
            'To share it out, take the optimiser "allocation".'
        )
    if not demanding and not optimizer.agrees:
        raise ModelError(f"{subject} shares out the agents' demand, but none has one. Give each agent a demand.")
    if optimizer.edge_states and fleet.directed:
        raise ModelError(
            f"{subject} needs both ends of each edge to hear each other, so it cannot run on a directed graph. "
            'Make the graph undirected, or take the optimiser "trimmed".'
        )
    if reason := optimizer.refusal(fleet.task):
        raise ModelError(f"{subject}: {reason}")
    if fleet.bounded:
        for part in fleet.parts():
            if reason := fleet.task.problem.part(part).infeasibility():
                raise ModelError(reason)


def _check_tests(fleet: Described) -> None:
    diagnosis, design = fleet.diagnosis, fleet.design
    if diagnosis.needs_monitor and not fleet.optimizer.monitored:
        tests = listed(f'"{test}"' for test in diagnosis.tests if test in RESIDUAL_TESTS)
        raise ModelError(
            f"The tests {tests} read a monitor of the primal-dual flow, which cannot follow the optimiser "
            f"'{fleet.optimizer.kind}'. Leave diagnosis.tests out, or set it to [\"direct\"]."
        )
    if "direct" in diagnosis.tests and not design.filters_command:
        raise ModelError(
            f"The direct test compares y with the filtered command r, which the {design.name} design does not have. "
            'Take the tests "r" and "v", or design = "filtered".'
        )
    if diagnosis.detectability and (not diagnosis.needs_monitor or fleet.bounded):
        raise ModelError(
            'detectability evaluates a lemma on the tests "r" and "v", for the primal-dual flow without bounds. '
            "Turn it off, or use those."
        )
    if "energy" in diagnosis.tests:
        _check_energy_test(fleet)
    if reason := design.refusal(fleet.control, diagnosis.tests):
        raise ModelError(reason)


def _check_energy_test(fleet: Described) -> None:
    if fleet.diagnosis.theta_bound is None:
        raise ModelError("The energy test needs theta_bound, a number that the norm of theta does not exceed.")
    if disturbed := [name for name, agent in fleet.agents.items() if agent.plant.disturbance is not None]:
        raise ModelError(
            f"The disturbance of agent '{disturbed[0]}' voids the energy test: it feeds the tracking error without "
            'end, so the test would accuse healthy agents. Take "energy" out of diagnosis.tests.'
        )
    if fleet.directed:
        raise ModelError(
            "The energy test has no known bound on a directed graph, where the weights change as they balance. "
            'Take "energy" out of diagnosis.tests.'
        )


def check_attack(fleet: Described, attack: Attack) -> None:
    """Refuse an attack that strikes nothing, or whose signal cannot be evaluated."""
    name = fleet.name_of(attack.agent)
    field, sends = fleet.field_of(attack), fleet.optimizer.sends
    if field is not None and field not in sends:
        raise ModelError(f"the optimiser '{fleet.optimizer.kind}' sends no '{field}'. {nearest(field, sends)}")
    if attack.target in ("message", "link"):
        others = {end for edge in fleet.struck_edges(attack) for end in edge} - {name}
        if strangers := [other for other in attack.to or () if fleet.name_of(other) not in others]:
            relation = "does not hear it" if attack.target == "message" else "has no edge with it"
            raise ModelError(f"to names agent '{strangers[0]}', which {relation}. Name only its neighbours.")
        if not others:
            raise ModelError("the agent has no neighbours, so nobody hears it. Give it an edge, or drop the attack.")
    if attack.target != "link" and not attack.sources(""):
        formula_of(attack.block(fleet.agents[name].plant.dynamics, {}))
