"""Whether a plant answered its controller's input, as measured from a run."""

from __future__ import annotations

from enum import Enum

import numpy as np

from ...base.chart import Array
from ...blocks.coordination.plant import disturbance_formula
from ..fleet.network import block_name
from ..fleet.readout import Readout

_ROWS = 5
"""How many samples, from the time of the fault on, are looked at."""
_NO_EFFECT = 0.01
"""The share of the effect that the plant's own model promises, below which the input counts as having none."""
_NEGLIGIBLE_LIMIT = 1e-4
"""The share of the input that was usually asked for, below which a limit lets nothing through to speak of."""


class Response(Enum):
    ORDINARY = "ordinary"
    NONE = "none"
    REVERSED = "reversed"


def response(readout: Readout, agent: str, time: float) -> Response:
    """How the last stage of an agent's plant took the input that its controller asked for, from `time` on."""
    lost_time = readout.number(agent, "plant.lost_time", -1.0)
    moving = readout.times < lost_time if lost_time >= 0 else np.ones(len(readout.times), dtype=bool)
    if _limits_let_nothing_through(readout, agent, np.flatnonzero(moving)):
        return Response.NONE
    rows = np.flatnonzero(moving & (readout.times >= time))[:_ROWS]
    share = _share_of_effect(readout, agent, rows) if len(rows) else np.nan
    if abs(share) < _NO_EFFECT:
        return Response.NONE
    return Response.REVERSED if share < 0 else Response.ORDINARY


def _limits_let_nothing_through(readout: Readout, agent: str, rows: np.ndarray) -> bool:
    limits = readout.final(agent, "plant.limits")
    asked = readout.history("inner.u", rows, [agent]).get(agent)
    # The last sample is left out, since at the wall any law asks for an input without bound.
    if limits is None or asked is None or len(asked) < 2:
        return False
    usual = np.quantile(np.abs(asked[:-1]), 0.5, axis=0)
    return bool((limits < _NEGLIGIBLE_LIMIT * usual).any() and limits.max() < _NEGLIGIBLE_LIMIT)


@np.errstate(all="ignore")
def _share_of_effect(readout: Readout, agent: str, rows: np.ndarray) -> float:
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
