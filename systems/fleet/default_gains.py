"""Default gains that follow the size of a fleet's task. They rest on what a designer knows, and never on θ."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from ...blocks.coordination import Control, Dynamics
from ...blocks.coordination.values import Array

if TYPE_CHECKING:
    from .description import Fleet

_LAG = 0.2
"""Seconds. In the paper design, y_r runs ahead at its first speed for less than this before the plant follows."""
_ORDINARY_REGRESSOR = 3.0
"""The largest entry of φ for which the table of defaults was made."""


class Tuning:
    """Fills in a fleet's gains: the plant's defaults, adjusted where the starts are too far out for them."""

    def __init__(self, fleet: Fleet, eta: float) -> None:
        self.speed = 0.0 if fleet.control.filtered else _first_speed(fleet, eta)
        self.starts = np.array([agent.start for agent in fleet.agents.values()])

    def resolved(self, given: Control, dynamics: Dynamics) -> Control:
        control = given.resolved(dynamics)
        excess, gamma = control.funnel.excess, control.gamma_theta
        if not given.filtered:
            excess = max(excess, _rounded(_LAG * self.speed * math.sqrt(dynamics.size) - control.funnel.floor))
        elif dynamics.order >= 3:
            # The estimates ring at about √γ_θ ‖ω‖, and ω grows with φ. Learning more slowly then needs more room.
            scale = max(1.0, _rounded(_largest_regressor(dynamics, self.starts) / _ORDINARY_REGRESSOR))
            if given.gamma_theta is None:
                gamma, excess = gamma / scale**2, excess * scale
        funnel = control.funnel if given.funnel.excess is not None else replace(control.funnel, excess=excess)
        return replace(control, gamma_theta=gamma, funnel=funnel)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _largest(values: object) -> float:
    """Where a formula is not defined, the checks and the run say so. It has no bearing on a gain."""
    sizes = np.abs(np.asarray(values, dtype=float))
    return float(sizes[sizes < 1e100].max(initial=0.0))


def _first_speed(fleet: Fleet, eta: float) -> float:
    """The largest entry of any y_r' = −∇g − (1+η) d at t = 0."""
    places = {name: a.start if a.offset is None else a.start - a.offset for name, a in fleet.agents.items()}
    rates = []
    for name, agent in fleet.agents.items():
        pull = sum(weight * (places[name] - places[other]) for other, weight in fleet.neighbours(name).items())
        slope = agent.objective.form(agent.plant.size).gradient(agent.start, agent.objective.values())
        rates.append(slope.full().ravel() + (1 + eta) * pull)
    return _largest(rates)


def _largest_regressor(dynamics: Dynamics, starts: Array) -> float:
    """The largest entry of any φ_i at the fleet's starts, with higher states of 1."""
    states = np.hstack([starts, np.ones((len(starts), (dynamics.order - 1) * dynamics.size))])
    *phi, _, _ = dynamics.terms.map(len(states)).call([ca.DM(states.T)])
    return _largest(ca.vcat(phi).full())
