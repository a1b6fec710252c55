"""The robust design: the filtered one, for plants that are unstable, disturbed, moving or short of thrust."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ....base.errors import listed
from ....base.settings import Number, setting
from ...language.equations import Eq, When
from ...language.symbols import Expression, Input, Output
from ..cost import Cost
from ..dynamics import Dynamics, RigidBody
from ..gains import Gains
from ..values import parameter
from .design import DESIGNS, Loop
from .filtered import FilteredDesign
from .records import Finding, Member, Task

# From order 1 on. The campaign in benchmarks/designs arrives most often with far more feedback than the filtered
# design's, but each stage multiplies ω by about c, so the high orders can bear neither that nor much of κ_d ω ωᵀ.
_FEEDBACK = (5.0, 5.0, 10.0, 4.0, 3.0, 2.0, 2.0)
_DAMPING = (0.01, 0.01, 0.01, 0.01, 1e-5, 1e-6, 1e-8)
_FIRST_ORDER_ADAPTATION = 10.0
_LEAST_INTEGRAL_GAIN = 4.0
RUNAWAY = 1e3
"""A hedged command that is this large, and accelerates this many times faster than the input could make it, is lost."""


@DESIGNS.built_in
@dataclass(frozen=True)
class RobustDesign(FilteredDesign):
    """The filtered design with a steep barrier, nonlinear damping, hedging of input limits and a moving start.

    Under any limits, with a disturbance d on x_n':

        V_p' = −Σ c_i ‖z_i‖² − z_1ᵀ b(z_1/δ) − κ_d Σ ‖ω_iᵀ z_i‖² + z_nᵀ d

    Args:
        nonlinear_damping: κ_d. Each α_i gains −κ_d ω_i ω_iᵀ z_i. It is 0.01 by default, and less from order 5 on.

    Raises:
        ModelError: `nonlinear_damping` is negative.
    """

    name = "robust"
    wall = 0.999
    default_on_wall = "leave"

    nonlinear_damping: Expression = setting(
        Number(least=0, symbol=True),
        None,
        unset="0.01 up to order 4",
        help="κ_d of the robust design: extra feedback where the unknown terms are large. Too much makes a run crawl.",
    )

    # The law

    def barrier(self, share: ca.SX) -> Expression:
        # It pushes with 500 at the wall, where atanh has only 7.3.
        return share / (1 - share**2)

    def extra_damping(self, error: ca.SX, omega: ca.SX) -> Expression:
        return self.nonlinear_damping * (omega @ (omega.T @ error))

    def knows_limits(self, dynamics: Dynamics) -> bool:
        return True

    def covers_limits(self, dynamics: Dynamics) -> bool:
        return not isinstance(dynamics, RigidBody)

    # The two blocks

    def declare_outer(
        self, loop: Loop, gains: Gains, *, start: Expression, higher_states: Expression, cost: Cost | None
    ) -> None:
        dynamics = loop.derivation.dynamics
        if dynamics.order > 1:
            higher_states = parameter(higher_states, (dynamics.order - 1) * dynamics.size, "higher_states")
            loop.higher_states = higher_states
        super().declare_outer(loop, gains, start=start, higher_states=higher_states, cost=cost)
        loop.shortfall = Input(dynamics.size)

    def first_target(self, dynamics: Dynamics, start: Expression, higher_states: Expression) -> Expression:
        # Where x = (r, r', ..) and all estimates are 0, α_i is r⁽ⁱ⁾. So this start makes every z_i zero.
        return start if dynamics.order == 1 else [start, higher_states]

    def correction(self, loop: Loop) -> Expression:
        # Hedging: the filter falls short by just as much as the plant does, so z_n' never notices the limits.
        return loop.shortfall

    def declare_inner(self, loop: Loop, *, cost: Cost | None) -> None:
        super().declare_inner(loop, cost=cost)
        loop.shortfall = Output(loop.derivation.dynamics.size)

    def inner_equations(self, loop: Loop) -> Iterator[Eq | When]:
        if loop.limits is None:
            yield Eq(loop.shortfall, 0)
            return
        missing = ca.fmin(ca.fmax(loop.u, -loop.limits), loop.limits) - loop.u
        # Past its wall an agent has no funnel to protect, and its plant may be held, which the filter cannot follow.
        yield Eq(loop.shortfall, loop.until_wall(_input_gain(loop) @ missing, 0))
        if loop.at_wall is not None:
            yield When(ca.if_else(loop.at_wall, 0, _overpowered(loop)) > RUNAWAY, *loop.leaving(), name="runaway")

    # Defaults

    def defaults(self, dynamics: Dynamics) -> dict[str, Any]:
        row = min(dynamics.order, len(_FEEDBACK)) - 1
        gains = super().defaults(dynamics)
        gains |= {"c": _FEEDBACK[row], "gamma_pi": _integral_gain(_FEEDBACK[row]), "nonlinear_damping": _DAMPING[row]}
        if dynamics.order == 1:
            gains["gamma_theta"] = _FIRST_ORDER_ADAPTATION
        return gains

    def fitted(self, given: Gains, defaults: Gains, dynamics: Dynamics, task: Task) -> dict[str, Any]:
        changes = super().fitted(given, defaults, dynamics, task)
        if given.c is not None and given.gamma_pi is None and not dynamics.tuning:
            changes["gamma_pi"] = _integral_gain(given.c)
        return changes

    def searched(self, dynamics: Dynamics) -> tuple[str, ...]:
        return (*super().searched(dynamics), "nonlinear_damping")

    def trials(self, dynamics: Dynamics) -> Iterable[Mapping[str, float]]:
        if dynamics.tuning:
            return
        yield {"c": 40.0, "gamma_theta": 1e-5, "nonlinear_damping": 1e-5, "funnel.floor": 0.5}
        yield {"c": 15.0, "gamma_theta": 0.1, "nonlinear_damping": 1e-3, "funnel.floor": 1.0}
        yield {"c": 15.0, "gamma_theta": 1e-3, "nonlinear_damping": 1e-4, "funnel.floor": 0.5}
        yield {"c": 150.0, "gamma_theta": 1e-7, "nonlinear_damping": 1e-8, "funnel.floor": 0.5}
        yield {"c": 2.0, "gamma_theta": 1e-3, "nonlinear_damping": 1e-2, "funnel.floor": 0.1}

    # Checks

    def findings(self, members: Sequence[Member]) -> Iterator[Finding]:
        yield from super().findings(members)
        inexact = [member.name for member in members if member.has_limits and not self.covers_limits(member.dynamics)]
        if inexact:
            message = (
                f"Hedging needs the inertia, which is unknown (agents: {listed(inexact)}). It takes inertia_gain for "
                "the mass instead, and no guarantee holds once a limit is hit."
            )
            yield Finding("hedging", "warning", message)


def _integral_gain(c: Expression) -> float:
    """π̂ settles at the rate γ_π/(c_1 + 1/δ), so it must keep up with the feedback."""
    return max(_LEAST_INTEGRAL_GAIN, float(np.ravel(c)[0]) ** 2 / 2)


def _overpowered(loop: Loop) -> Expression:
    """A plant that its input cannot hold takes the hedged command along, and would never reach its wall."""
    full_push = ca.norm_inf(ca.fabs(_input_gain(loop)) @ loop.limits)
    return ca.fmin(ca.norm_inf(loop.target), ca.norm_inf(loop.feedforward + loop.shortfall) / full_push)


def _input_gain(loop: Loop) -> Expression:
    """β(x). Where the inertia is unknown, k stands in for it."""
    dynamics = loop.derivation.dynamics
    if isinstance(dynamics, RigidBody):
        return dynamics.rotation(loop.x[: dynamics.size]) / loop.inertia_gain
    return dynamics.terms(loop.x)[-2]
