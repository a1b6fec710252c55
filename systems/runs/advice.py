"""What to change when a run goes wrong. It follows from the typed outcome, and the design proposes the gains."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...base.chart import Array
from ...base.errors import listed, sentences
from ...blocks.coordination.control import design_of
from ...blocks.coordination.designs.records import Remedy, Symptoms
from ...blocks.coordination.designs.robust import RUNAWAY
from ...blocks.language.symbols import as_expression
from ..fleet.readout import Readout
from .outcome import Outcome
from .response import Response, response

NOT_TRIED = "This was not tried."
_PRESSED = 0.9
"""The share of its funnel from which an error feels the steep part of the barrier."""
_START_LASTS = 10
"""A start is over after this many time constants of the command filter."""
_LEAST_HORIZON = 100.0
"""Seconds. An input that could move nothing in this time, or in the whole run, has no effect."""
_CONTROL_ROLES = {"inner", "outer", "plant"}


@dataclass(frozen=True)
class Advice:
    """`words` are for the user. `remedies` are changes of `[control]` that can be tried, the likeliest first."""

    words: str | None = None
    remedies: tuple[Remedy, ...] = ()


def step_budget(duration: float, max_step: object = None) -> int:
    """A fleet's default `max_steps`. Sound runs take a few thousand steps, or a few dozen a second under noise."""
    forced = 2 / max_step if isinstance(max_step, (int, float)) and max_step > 0 else 0
    return int(min(1e6 + (200 + forced) * duration, 1e15))


def advise(readout: Readout, outcome: Outcome) -> Advice:
    """Advice for a run that ended early, or in which an agent lost its funnel. Nothing in it has been tried."""
    if outcome.ending not in ("wall", "crawl", "failed") and outcome.first_fault is None:
        return Advice()
    agent, time = _culprit(readout, outcome)
    if cause := _beyond_gains(readout, outcome, agent, time):
        return Advice(cause)
    if time == 0 or _CONTROL_ROLES.intersection(outcome.swapped.get(agent, ())):
        return Advice()
    symptoms = _symptoms(readout, outcome, agent, time)
    has_bad_gains = symptoms.pressed or symptoms.limited or outcome.ending == "crawl"
    remedies = tuple(design_of(readout.fleet.control).remedies(symptoms)) if has_bad_gains else ()
    if not remedies:
        return Advice()
    go_on = "To go on as it is, raise solver.max_steps." if outcome.ending == "crawl" else ""
    return Advice(sentences(remedies[0].words, NOT_TRIED, "shoal tune searches the gains.", go_on), remedies)


def _culprit(readout: Readout, outcome: Outcome) -> tuple[str, float]:
    """The first agent to lose its funnel, or else the one that came nearest, and when."""
    if outcome.first_fault is not None:
        return outcome.first_fault.agent, outcome.first_fault.time
    agent = max(readout.fleet.names, key=lambda name: np.nan_to_num(readout.number(name, "inner.funnel_use")))
    return agent, outcome.end_time


def _beyond_gains(readout: Readout, outcome: Outcome, agent: str, time: float) -> str | None:
    """A cause that no gain can mend."""
    targets = {attack.target for attack in outcome.attacks if attack.agent == agent and attack.is_on(time)}
    suspect = "Its actuator is under attack." if "actuator" in targets else "Check its actuator, beta and limits."
    match response(readout, agent, time, max(outcome.end_time, _LEAST_HORIZON)):
        case Response.NONE:
            return f"The input of agent {agent} has no effect on its plant, so no gain can help. {suspect}"
        case Response.REVERSED:
            return f"The input of agent {agent} pushes its plant the wrong way, so no gain can help. {suspect}"
    for target in ("sensor", "actuator"):
        if target in targets and outcome.first_fault is not None:
            return f"Agent {agent} lost its funnel under the attack on its {target}, which no design is proved against."
    if _outran_its_limits(readout, outcome, agent):
        return (
            f"Agent {agent} ran away at its input limits, as its plant's own forces are greater. Raise plant.limits, "
            f"or keep it nearer to where they can hold it. {NOT_TRIED}"
        )
    if outcome.ending == "crawl" and outcome.at_large:
        return (
            f"Nothing has stopped the attack on agent {listed(outcome.at_large)}, and following it takes very short "
            f"steps. Give the attack an end, or shorten the duration. {NOT_TRIED} To go on as it is, raise "
            "solver.max_steps."
        )
    return None


def _outran_its_limits(readout: Readout, outcome: Outcome, agent: str) -> bool:
    """Under hedging such a plant keeps its funnel, since the command goes with it."""
    dynamics = readout.fleet.agents[agent].plant.dynamics
    if agent not in outcome.limits_hit or not design_of(readout.fleet.control).knows_limits(dynamics):
        return False
    states = readout.history("plant.x", np.array([0, len(readout.times) - 1]), [agent])[agent]
    return bool(np.abs(states[-1]).max() > RUNAWAY * max(np.abs(states[0]).max(), 1))


def _symptoms(readout: Readout, outcome: Outcome, agent: str, time: float) -> Symptoms:
    fleet = readout.fleet
    dynamics = fleet.agents[agent].plant.dynamics
    gains = {}
    for label, planned in fleet.control_of(agent).numbers(dynamics).items():
        used = readout.final(agent, label)
        gains[label] = float(np.max(planned if used is None else used))
    is_early = time * gains.get("bandwidth", 1.0) < _START_LASTS and not outcome.at_large
    return Symptoms(
        agent=agent,
        dynamics=dynamics,
        gains=gains,
        theta=readout.final(agent, "plant.theta"),
        pressed=outcome.first_fault is not None or readout.peak(agent, "inner.funnel_use")[0] > _PRESSED,
        funnel_radius=gains["funnel_floor"] + gains["funnel_excess"] * math.exp(-gains["funnel_rate"] * time),
        limited=agent in outcome.limits_hit,
        attacked=bool(outcome.at_large),
        moving_start=_moving_start(readout, agent, gains["funnel_floor"] + gains["funnel_excess"])
        if is_early
        else None,
    )


def _moving_start(readout: Readout, agent: str, funnel_radius: float) -> Array | None:
    """The higher states at t = 0, if the command starts so far from them that this alone can break the funnel."""
    higher_states = readout.final(agent, "higher_states")
    if higher_states is None:
        return None
    dynamics = readout.fleet.agents[agent].plant.dynamics
    target = design_of(readout.fleet.control).first_target(dynamics, ca.DM(dynamics.size, 1), ca.DM(higher_states))
    commanded = ca.evalf(as_expression(target)).full().ravel()[dynamics.size :]
    return higher_states if np.linalg.norm(higher_states - commanded) > funnel_radius else None
