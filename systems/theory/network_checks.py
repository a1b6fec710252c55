"""What a user should know of a fleet's optimiser, links and attacks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np

from ...base.errors import listed
from ...blocks.coordination.designs import Finding
from ...blocks.coordination.optimizers.bounds import UNBOUNDED
from ...blocks.coordination.optimizers.law import Laws, Shape
from ...blocks.coordination.values import Array
from ...graphs.networks.balance import balancing_weights
from ...graphs.networks.checks import parts
from ..fleet.description import Fleet
from ..fleet.wiring import directions
from .optimum import NoOptimum

_REST_TOLERANCE = 1e-6
"""Relative to the gradients. The central solve is about this good at a bound that it only just touches."""
_MOST_AGENTS_AT_REST = 1000
_SCHEDULE_SAMPLES = 2000


def network_findings(fleet: Fleet) -> Iterator[Finding]:
    """These are quick enough to precede every run."""
    if len(fleet.parts()) == 1:
        # Where there is no optimum, the check of the costs says so.
        with suppress(NoOptimum):
            yield from fleet.algorithm.findings(fleet.task, fleet.control_of(fleet.names[0]).eta)
    if fleet.diagnosis.needs_monitor and (fleet.bounded or not fleet.optimizer.is_the_papers):
        message = "The residuals' thresholds are proved only for the primal-dual flow without bounds."
        yield Finding("tests", "warning", f"{message} Healthy agents may raise alarms. Use the direct test.")
    yield from _links(fleet)
    yield from _attacks(fleet)


def _links(fleet: Fleet) -> Iterator[Finding]:
    is_jammed = any(attack.target == "link" for attack in fleet.attacks)
    if fleet.link is None and not is_jammed:
        return
    links = {(sender, hearer): link for sender, hearer, link in directions(fleet)}
    switches = fleet.link is not None and any(edge.up is not None for edge in fleet.link.edges)
    is_perfect = all(link.is_perfect for link in links.values()) and not is_jammed and not switches
    if not fleet.design.local_guarantee and not is_perfect:
        message = f"The {fleet.design.name} design is proved only on perfect links, and may run into its funnel's wall."
        yield Finding("links", "warning", f'{message} The design "filtered" keeps its funnel on any link.')
    if dead := [f"{sender} to {hearer}" for (sender, hearer), link in links.items() if link.loss == 1]:
        yield Finding("links", "warning", f"With a loss of 1 no packet ever comes through (from {listed(dead, 4)}).")
    if any(link.trigger and link.period is None and (link.loss or is_jammed) for link in links.values()):
        message = "A link with a trigger and no period does not repeat a lost packet, even the news of an isolation."
        yield Finding("links", "warning", f"{message} Give it a period.")


def schedule_finding(fleet: Fleet, duration: float) -> Finding | None:
    """Whether the edges that are up at some time in the second half of a run still hold the fleet together."""
    if fleet.link is None:
        return None
    times = np.random.default_rng(0).uniform(duration / 2, duration, _SCHEDULE_SAMPLES)
    gone = []
    for edge in fleet.link.edges:
        schedule = edge.schedule()
        if schedule is not None and not (schedule.map(len(times))(times).full() > 0).any():
            first, second = edge.between
            gone.append((str(first), str(second)))
    if not gone:
        return None
    graph = fleet.graph.copy()
    graph.remove_edges_from(gone)
    count = len(parts(graph))
    if count <= len(fleet.parts()):
        return None
    message = (
        f"From {duration / 2:g} s on, up was false at all {len(times):,} sampled times between "
        f"{listed(' and '.join(ends) for ends in gone)}. That leaves {count} parts, which cannot agree on one optimum."
    )
    return Finding("links", "warning", message)


def _attacks(fleet: Fleet) -> Iterator[Finding]:
    liars = {str(attack.agent) for attack in fleet.attacks if attack.target == "message"}
    exposed = [str(attack.agent) for attack in fleet.attacks if attack.seen != "no" and str(attack.agent) in liars]
    if exposed and fleet.defence:
        message = f"Agent {listed(exposed)} lies, and is under an attack that can get it isolated."
        yield Finding("lies", "warning", f"{message} Nobody hears an isolated agent, so its lie ends there.")
    if fleet.task.dishonest and not fleet.design.local_guarantee:
        message = f"The {fleet.design.name} design is proved only against attacks on the measurement."
        yield Finding("attacks", "warning", f"{message} Honest agents may run into their funnel's wall.")


def rest_finding(fleet: Fleet) -> Finding | None:
    """The optimiser's identity: whether its law, as it is compiled, stands still at the central optimum."""
    is_as_published = fleet.optimizer.is_the_papers and not fleet.directed and not fleet.bounded
    if is_as_published or len(fleet.names) > _MOST_AGENTS_AT_REST or len(fleet.parts()) > 1:
        return None
    try:
        problem = fleet.task.problem
        states = None if problem.optimum.kinked else fleet.algorithm.rest(fleet.task)
    except NoOptimum:
        return None
    if states is None:
        return None
    gradients = problem.cost.each("gradient", problem.optimum.positions)
    error = np.abs(_rates_at_rest(fleet, states, gradients)).max()
    error /= max(np.abs(gradients).max(), np.abs(problem.optimum.positions).max()) or 1.0
    subject = f"The optimiser '{fleet.optimizer.kind}'"
    if error <= _REST_TOLERANCE:
        return Finding("optimizer", "ok", f"{subject} is at rest at the central optimum, to a relative {error:.1e}.")
    return Finding("optimizer", "failed", f"{subject} is not at rest at the central optimum: it is off by {error:.1e}.")


def _rates_at_rest(fleet: Fleet, states: Mapping[str, Any], gradients: Array) -> Array:
    algorithm, problem = fleet.algorithm, fleet.task.problem
    balance = balancing_weights(fleet.graph)
    laws, inputs = {}, {}
    for row, name in enumerate(fleet.names):
        senders, hearers = fleet.neighbours(name), fleet.listeners(name)
        shape = Shape(problem.cost.size, len(senders), len(hearers) if fleet.directed else None, bounded=True)
        laws[name] = Laws.of(algorithm)[shape]
        position = problem.optimum.positions[row]
        inputs[name] = {
            "y": position,
            "reference": position,
            "gradient": gradients[row],
            "offset": problem.cost.offsets[row],
            "demand": 0 if problem.demand is None else problem.demand[row],
            "low": np.maximum(problem.low[row], -UNBOUNDED),
            "high": np.minimum(problem.high[row], UNBOUNDED),
            "eta": fleet.control_of(name).eta,
            "balance": balance[name],
            "weights": list(senders.values()),
            "out_weights": list(hearers.values()) if fleet.directed else [],
            "numbers": ca.veccat(*map(ca.DM, algorithm.numbers().values())),
            **{state: states[state][row] for state in algorithm.states},
            **{state: np.array([states[state][name, other] for other in senders]).T for state in algorithm.edge_states},
        }
    sent = {name: np.array(law.call(inputs[name])["sent"]) for name, law in laws.items()}
    rates = []
    for name, law in laws.items():
        heard = []
        for sender in fleet.neighbours(name):
            heard.append(sent[sender][:, list(fleet.listeners(sender)).index(name) if algorithm.edge_states else 0])
        results = law.call({**inputs[name], "heard": np.array(heard).T})
        rates += [np.array(value).ravel() for label, value in results.items() if label.endswith("_rate")]
    return np.concatenate(rates)
