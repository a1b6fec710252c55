"""What to change when a run ends early, in the terms of the fleet and its gains."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.errors import listed
from ..fleet.readout import Readout

_FUNNEL = ("funnel_floor", "funnel_excess", "funnel_rate")
_PRESSED = 0.9
"""The share of its funnel from which an error feels the steep part of the barrier."""


def step_budget(duration: float, max_step: object = None) -> int:
    """A fleet's default `max_steps`. Sound runs take a few thousand steps, or a few dozen a second under noise."""
    forced = 2 / max_step if isinstance(max_step, (int, float)) and max_step > 0 else 0
    return int(min(1e6 + (200 + forced) * duration, 1e15))


def out_of_steps(readout: Readout) -> bool:
    return readout.result.status == "failed" and "max_steps" in str(readout.result.reason)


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
