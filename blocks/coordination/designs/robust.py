"""The robust design: the filtered one, for plants that are unstable, disturbed, moving or short of thrust."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import casadi as ca

from ....base.errors import listed
from ....base.settings import Number, setting
from ...language.equations import Eq
from ...language.symbols import Expression, Input, Output
from ..cost import Cost
from ..dynamics import Dynamics, RigidBody
from ..gains import Gains
from ..values import parameter
from .design import DESIGNS, Loop
from .filtered import FilteredDesign
from .records import Finding, Member


@DESIGNS.built_in
@dataclass(frozen=True)
class RobustDesign(FilteredDesign):
    """The filtered design with a steep barrier, nonlinear damping, hedging of input limits and a moving start.

    Under any limits, with a disturbance d on x_n':

        V_p' = −Σ c_i ‖z_i‖² − z_1ᵀ b(z_1/δ) − κ_d Σ ‖ω_iᵀ z_i‖² + z_nᵀ d

    Args:
        nonlinear_damping: κ_d. Each α_i gains −κ_d ω_i ω_iᵀ z_i.

    Raises:
        ModelError: `nonlinear_damping` is negative.
    """

    name = "robust"
    wall = 0.999
    default_on_wall = "leave"

    nonlinear_damping: Expression = setting(
        Number(least=0, symbol=True),
        0.01,
        help="κ_d of the robust design: extra feedback where the unknown terms are large. Too much makes a run crawl.",
    )

    # The law

    def barrier(self, share: ca.SX) -> Expression:
        """It pushes with 500 at the wall, where atanh has only 7.3."""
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
        """Where x = (r, r', ..) and all estimates are 0, α_i is r⁽ⁱ⁾. So this start makes every z_i zero."""
        return start if dynamics.order == 1 else [start, higher_states]

    def correction(self, loop: Loop) -> Expression:
        """Hedging: the filter falls short by just as much as the plant does, so z_n' never notices the limits."""
        return loop.shortfall

    def declare_inner(self, loop: Loop, *, cost: Cost | None) -> None:
        super().declare_inner(loop, cost=cost)
        loop.shortfall = Output(loop.derivation.dynamics.size)

    def inner_equations(self, loop: Loop) -> Iterator[Eq]:
        if loop.limits is None:
            yield Eq(loop.shortfall, 0)
            return
        missing = ca.fmin(ca.fmax(loop.u, -loop.limits), loop.limits) - loop.u
        # Past its wall an agent has no funnel to protect, and its plant may be held, which the filter cannot follow.
        yield Eq(loop.shortfall, loop.until_wall(_input_gain(loop) @ missing, 0))

    # Defaults

    def searched(self, dynamics: Dynamics) -> tuple[str, ...]:
        return (*super().searched(dynamics), "nonlinear_damping")

    def trials(self, dynamics: Dynamics) -> Iterable[Mapping[str, float]]:
        yield {"c": 15.0, "gamma_theta": 1e-3, "gamma_pi": 110.0, "nonlinear_damping": 1e-4, "funnel.floor": 0.5}
        yield {"c": 40.0, "gamma_theta": 1e-5, "gamma_pi": 800.0, "nonlinear_damping": 1e-5, "funnel.floor": 0.5}
        yield {"c": 15.0, "gamma_theta": 0.1, "gamma_pi": 110.0, "nonlinear_damping": 1e-3, "funnel.floor": 1.0}
        yield {"c": 2.0, "gamma_theta": 1e-3, "gamma_pi": 4.0, "nonlinear_damping": 1e-2, "funnel.floor": 0.1}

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


def _input_gain(loop: Loop) -> Expression:
    """β(x). Where the inertia is unknown, k stands in for it."""
    dynamics = loop.derivation.dynamics
    if isinstance(dynamics, RigidBody):
        return dynamics.rotation(loop.x[: dynamics.size]) / loop.inertia_gain
    return dynamics.terms(loop.x)[-2]
