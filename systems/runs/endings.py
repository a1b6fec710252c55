"""How a run ended, and which agent was the first to go wrong."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from ...base.chart import Array
from ...base.errors import listed
from ...blocks.coordination.funnel import funnel_radius
from ...blocks.language.symbols import time
from ..fleet.network import block_name
from ..fleet.readout import Readout, Rows
from .matching import WALL_TEST, Alarm
from .outcome import Ending, Fault, Outcome

# A solver that gives up with the error this far out in the funnel has met its wall.
_NEAR_WALL = 0.99
# The standard controller's own `Stop`.
_WALL_STOP = "funnel"
# With one of these swapped, the standard wall need not be watching the agent's true position.
_TRACKING_ROLES = {"inner", "outer", "plant"}


def swapped_roles(readout: Readout) -> dict[str, tuple[str, ...]]:
    """The roles of the blocks that the user replaced, for each agent that has any."""
    fleet = readout.fleet
    roles = {name: tuple({**fleet.blocks, **agent.blocks}) for name, agent in fleet.agents.items()}
    return {name: own for name, own in roles.items() if own}


def ending_of(readout: Readout) -> tuple[Ending, str | None]:
    """The cause of the end, and the agent that stood at its wall then."""
    result = readout.result
    if result.status == "completed":
        return "completed", None
    if result.status == "interrupted":
        return "interrupted", None
    # An agent that has left at its wall is free to be outside its funnel.
    use = {
        agent: float(np.nan_to_num(value[0], nan=0.0))
        for agent, value in readout.finals("inner.funnel_use").items()
        if not readout.number(agent, "inner.at_wall")
    }
    pressed = max(use, key=use.__getitem__, default=None)
    at_wall = pressed is not None and use[pressed] >= _NEAR_WALL
    if result.status == "stopped":
        return ("wall", pressed if at_wall else None) if result.reason == _WALL_STOP else ("stopped", None)
    if at_wall:
        return "wall", pressed
    is_out_of_steps = result.cause is not None and result.cause.kind == "max_steps"
    return ("crawl" if is_out_of_steps else "failed"), None


def first_fault(readout: Readout, rows: Rows, alarms: Sequence[Alarm], at_wall: str | None) -> Fault | None:
    """The first agent to lose its funnel: at a wall, or by its true position where its controller is swapped."""
    faults = [Fault(agent=alarm.agent, time=alarm.time) for alarm in alarms if alarm.test == WALL_TEST]
    faults += _escapes(readout, rows)
    if at_wall is not None:
        faults.append(Fault(agent=at_wall, time=readout.result.end_time))
    return min(faults, key=lambda fault: fault.time, default=None) or _breakdown(readout)


def _tracking_swapped(readout: Readout) -> list[str]:
    return [agent for agent, roles in swapped_roles(readout).items() if _TRACKING_ROLES.intersection(roles)]


def _breakdown(readout: Readout) -> Fault | None:
    """A swapped controller or plant may end the run at once, with a value that is not a number."""
    cause = readout.result.cause
    if cause is None or cause.kind != "not_finite" or not cause.names:
        return None
    for agent in _tracking_swapped(readout):
        if cause.names[0].startswith(f"{block_name(agent)}."):
            return Fault(agent=agent, time=readout.result.end_time, left_funnel=False)
    return None


def _escapes(readout: Readout, rows: Rows) -> list[Fault]:
    agents = _tracking_swapped(readout)
    t = readout.times[rows]
    states, funnels = readout.history("plant.x", rows, agents), readout.history("inner.funnel", rows, agents)
    isolated = readout.history("switch.isolated", rows, agents)
    faults = []
    for agent, target in readout.history("outer.target", rows, agents).items():
        error = np.abs(states[agent][:, : readout.size] - target[:, : readout.size]).max(axis=1)
        if agent in funnels:
            outside = ~(error < funnels[agent][:, 0])
        else:
            outside = ~(error < _promised_funnel(readout, agent, t))
            if agent in isolated and not readout.fleet.design.local_guarantee:
                # There the command jumps at an isolation, and the funnel is the controller's to widen.
                outside &= isolated[agent][:, 0] == 0
        if outside.any():
            faults.append(Fault(agent=agent, time=float(t[np.argmax(outside)])))
    return faults


def _promised_funnel(readout: Readout, agent: str, t: Array) -> Array:
    """δ from the agent's gains. Its thresholds rest on this, whatever its controller does."""
    gains = (ca.SX(readout.number(agent, f"funnel_{part}")) for part in ("excess", "floor", "rate"))
    radius = ca.Function("radius", [time], [funnel_radius(*gains)])
    return np.asarray(radius(t[None]).full().ravel() / math.sqrt(readout.size))


def ending_message(readout: Readout, outcome: Outcome, at_wall: str | None) -> str:
    """The end in a sentence. `at_wall` is what `ending_of` gave."""
    result, ending, fault = readout.result, outcome.ending, outcome.first_fault
    at = f"at t = {result.end_time:.6g} s"
    if ending == "completed":
        return f"The run completed {at}."
    if ending == "interrupted":
        return f"The run was interrupted {at}."
    if ending == "stopped":
        return f"A block stopped the run {at}: {result.reason or 'it gave no reason'}."
    first = ""
    if fault is not None and fault.left_funnel and fault.agent != at_wall:
        first = f"Agent {fault.agent} was the first to go wrong: it had lost its funnel by t = {fault.time:.6g} s. "
    if ending == "crawl":
        return f"{first}The run was given up {at}: it had slowed to a crawl, after {result.stats['steps']:,} steps."
    if ending == "failed":
        return f"{first}{result.reason}"
    if at_wall is None:
        return f"{first}The run ended {at} because a swapped block stopped it at the wall of a funnel."
    return (
        f"{first}The run ended {at} because the tracking error of agent {at_wall} reached the wall of its funnel, "
        f"where the control law asks for an unbounded input{_wall_cause(readout, outcome, at_wall)}."
    )


def _wall_cause(readout: Readout, outcome: Outcome, agent: str) -> str:
    """What is known of why an agent reached its wall, as the end of a sentence."""
    design = readout.fleet.design
    if outcome.end_time == 0:
        return ": it started outside the funnel"
    if agent in outcome.limits_hit and not design.covers_limits(readout.fleet.agents[agent].plant.dynamics):
        return "; it had run into its input limits"
    if outcome.at_large and not design.local_guarantee:
        return f": the attack on agent {listed(outcome.at_large)} drove the command faster than the plant could follow"
    return ""
