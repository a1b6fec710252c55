"""What to change when a run goes wrong. It follows from the typed outcome, and the design proposes the gains."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...base.chart import Array
from ...base.errors import listed, sentences
from ...blocks.coordination.control import design_of
from ...blocks.coordination.designs.records import Remedy, Symptoms
from ...blocks.language.symbols import as_expression
from ..fleet.readout import Readout
from .outcome import Outcome
from .response import Response, response

NOT_TRIED = "This was not tried."
_PRESSED = 0.9
"""The share of its funnel from which an error feels the steep part of the barrier."""
_START_LASTS = 10
"""A start is over after this many time constants of the command filter."""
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


def out_of_steps(readout: Readout) -> bool:
    return readout.result.status == "failed" and "max_steps" in str(readout.result.reason)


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
    match response(readout, agent, time):
        case Response.NONE:
            return f"The input of agent {agent} has no effect on its plant, so no gain can help. {suspect}"
        case Response.REVERSED:
            return f"The input of agent {agent} pushes its plant the wrong way, so no gain can help. {suspect}"
    for target in ("sensor", "actuator"):
        if target in targets and outcome.first_fault is not None:
            return f"Agent {agent} lost its funnel under the attack on its {target}, which no design is proved against."
    if outcome.ending == "crawl" and outcome.at_large:
        return (
            f"Nothing has stopped the attack on agent {listed(outcome.at_large)}, and following it takes very short "
            f"steps. Give the attack an end, or shorten the duration. {NOT_TRIED} To go on as it is, raise "
            "solver.max_steps."
        )
    return None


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


_FUNNEL = ("funnel_floor", "funnel_excess", "funnel_rate")


def advice(
    readout: Readout, at_wall: bool, attacked: Sequence[str], limited: Sequence[str], agent: str | None = None
) -> str | None:
    """`attacked` are under an attack and still in the network at the end, and `limited` have hit an input limit."""
    fleet, slow = readout.fleet, out_of_steps(readout)
    if limited:
        return "Raise the plant's limits, or ask less of it" + (
            " with a lower control.bandwidth." if fleet.control.filtered else ' with control.design = "filtered".'
        )
    if not (at_wall or slow) or readout.result.end_time == 0:
        return None
    go_on = " To go on as it is, raise solver.max_steps." if slow else ""
    if attacked and slow:
        return (
            f"Nothing has stopped the attack on agent {listed(attacked)}, and following it takes very short "
            f"steps. Give the attack an end, or shorten the duration.{go_on}"
        )
    if attacked and not fleet.control.filtered:
        return 'The filtered design (control.design = "filtered") keeps its funnel under an attack.'
    agent = agent or max(fleet.names, key=lambda name: np.nan_to_num(readout.number(name, "inner.funnel_use")))
    if at_wall or readout.peak(agent, "inner.funnel_use")[0] > _PRESSED:
        return (_faster_learning(readout, agent) or _more_room(readout, agent)) + go_on
    gamma = readout.number(agent, "gamma_theta")
    return f"The estimates may be ringing: lower control.gamma_theta (now {gamma:g}) a hundredfold.{go_on}"


def _faster_learning(readout: Readout, agent: str) -> str | None:
    """V never grows, so ‖z_1‖² stays below about ‖θ‖²/γ_θ. From order 3 on, such a γ_θ would ring too fast."""
    dynamics, theta = readout.fleet.agents[agent].plant.dynamics, readout.final(agent, "plant.theta")
    if theta is None or dynamics.order > 2 or dynamics.tuning:
        return None
    gamma, wanted = readout.number(agent, "gamma_theta"), float(f"{theta @ theta:.2g}")
    if wanted < 4 * gamma:
        return None
    return f"Learning is too slow for a theta this large: raise control.gamma_theta from {gamma:g} to {wanted:g}."


def _more_room(readout: Readout, agent: str) -> str:
    """The barrier atanh(z/δ) pushes with no more than 7.3 before the wall, so large forces need room or gain."""
    floor, excess, rate, c = (readout.number(agent, name) for name in (*_FUNNEL, "c"))
    radius = readout.number(agent, "inner.funnel") * readout.size**0.5
    if radius > floor + excess / 4:
        room = f"raise control.funnel.excess (now {excess:g}) tenfold"
    else:
        room = f"raise control.funnel.floor (now {floor:g}), lower control.funnel.rate (now {rate:g})"
    other = "" if readout.fleet.control.filtered else ' The filtered design (control.design = "filtered") needs less.'
    return f"The funnel is too narrow for this plant and these starts: {room}, or raise control.c (now {c:g}).{other}"
