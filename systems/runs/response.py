"""Whether a plant answered its controller's input, as measured from a run."""

from __future__ import annotations

import math
from enum import Enum

import numpy as np

from ...base.chart import Array
from ...blocks.coordination.plant import disturbance_formula
from ..fleet.network import block_name
from ..fleet.readout import Readout, Rows

_ROWS = 5
"""How many samples, from the time of the fault on, are looked at."""
_NO_EFFECT = 0.01
"""The share of the effect that the plant's own model promises, below which the input counts as having none."""


class Response(Enum):
    ORDINARY = "ordinary"
    NONE = "none"
    REVERSED = "reversed"


def response(readout: Readout, agent: str, time: float, duration: float) -> Response:
    """How the last stage of an agent's plant took the input that its controller asked for, at about `time`."""
    if _limits_let_nothing_through(readout, agent, duration):
        return Response.NONE
    lost_time = readout.number(agent, "plant.lost_time", -1.0)
    moving = np.flatnonzero(readout.times < (lost_time if lost_time >= 0 else np.inf))
    rows = moving[readout.times[moving] >= time][:_ROWS]
    if not len(rows):
        # The plant was lost before the next sample.
        rows = moving[-1:]
    share = _share_of_effect(readout, agent, rows) if len(rows) else np.nan
    if abs(share) < _NO_EFFECT:
        return Response.NONE
    return Response.REVERSED if share < 0 else Response.ORDINARY


def _limits_let_nothing_through(readout: Readout, agent: str, duration: float) -> bool:
    """Whether the full input, held for the whole duration, would move the plant by next to nothing."""
    limits, member = readout.final(agent, "plant.limits"), readout.fleet.agents[agent]
    if limits is None:
        return False
    push = (np.abs(member.plant.dynamics.input_gain(member.state)) @ limits).max()
    reach = push * duration**member.plant.order / math.factorial(member.plant.order)
    return bool(reach < _NO_EFFECT * readout.number(agent, "funnel_floor"))


@np.errstate(all="ignore")
def _share_of_effect(readout: Readout, agent: str, rows: Rows) -> float:
    """The effect that the input had on x', as a multiple of that in the plant's model. NaN where it cannot be told."""
    plant, size = readout.fleet.agents[agent].plant, readout.size
    path = f"der({block_name(agent)}.plant.x)"
    asked = readout.history("inner.u", rows, [agent]).get(agent)
    if asked is None or path not in readout.result:
        return np.nan
    limits, theta = readout.final(agent, "plant.limits"), readout.final(agent, "plant.theta")
    if limits is not None:
        asked = np.clip(asked, -limits, limits)
    if theta is None or theta.size != plant.dynamics.unknowns:
        theta = plant.theta
    states = readout.history("plant.x", rows, [agent])[agent]
    rate = plant.dynamics.rate.map(len(rows))
    free = rate(states.T, 0, theta).full().T[:, -size:]
    promised = rate(states.T, asked.T, theta).full().T[:, -size:] - free
    # What the model cannot account for must be small beside the input's effect, or it would be taken for that.
    if plant.current is not None and np.abs(promised).max() * _NO_EFFECT < np.abs(free).max():
        return np.nan
    on_grid = readout.result.select([path])[path].reshape(len(readout.result.t), -1)
    actual = np.vstack([on_grid, np.ravel(readout.result.final[path])])[rows, -size:]
    effect = actual - free - _disturbance(readout, agent, readout.times[rows], states)
    return float(np.sum(effect * promised) / np.sum(promised**2))


def _disturbance(readout: Readout, agent: str, times: Array, states: Array) -> Array:
    plant = readout.fleet.agents[agent].plant
    if not callable(plant.disturbance):
        return readout.vector(agent, "plant.disturbance")
    formula = disturbance_formula(plant.disturbance, plant.order, plant.size).map(len(times))
    return np.asarray(formula(times[None, :], readout.number(agent, "plant.number"), states.T).full().T)
