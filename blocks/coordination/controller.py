"""The two loops that drive a plant. They see its state and the command, and nothing of θ or of any neighbour."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import casadi as ca

from ..language.block import Block
from ..language.equations import Eq, Set, Stop, When
from ..language.symbols import Discrete, Expression, Input, Output, Variable, der, time
from .backstepping import derivation
from .control import Control, funnel_radius
from .cost import Cost, stacked
from .dynamics import Dynamics, RigidBody
from .values import parameter, stages

FUNNEL_WALL = 1 - 1e-6
"""The share of the funnel at which a run ends: beyond it atanh is too steep for any solver."""


class OuterLoop(Block):
    """The part of the control that depends on the command (y_r, G, ṽ) alone.

    Paper design: `target` is the command, and `feedforward` is α_{n,O}.
    Filtered design: y_r passes through (b/(s+b))ⁿ, at rest at `start`. `r` is the output, `target` holds it and its
    derivatives below the n-th, and `feedforward` is the n-th.
    """

    def __init__(
        self, dynamics: Dynamics, control: Control, *, start: Expression = 0.0, cost: Cost | None = None
    ) -> None:
        control, n, m = control.resolved(dynamics), dynamics.order, dynamics.size
        self.derivation = derivation(dynamics, control, cost)
        self.command = Input(3 * m)
        self.feedforward = Output(m)
        if control.filtered:
            self.start = parameter(start, m, "The start")
            self.bandwidth = parameter(control.bandwidth)
            self.target = Output(n * m, start=ca.vertcat(self.start, ca.DM.zeros((n - 1) * m)))
            self.r = Output(m)
        else:
            self.cost = cost.block_parameters() if cost else {}
            self.isolated = Input()
            self.target = Output(3 * m)

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        if self.derivation.design == "filtered":
            yield self.bandwidth > 0, "the bandwidth must be greater than 0"

    def equations(self) -> Iterator[Eq]:
        n, m = self.derivation.dynamics.order, self.derivation.dynamics.size
        if self.derivation.design == "filtered":
            highest, rate, r = _command_filter(n, m)(self.target, self.command, self.bandwidth)
            yield Eq(der(self.target), rate)
            yield Eq(self.feedforward, highest)
            yield Eq(self.r, r)
        else:
            yield Eq(self.target, self.command)
            yield Eq(self.feedforward, self.derivation.outer_law(self.command, 1 - self.isolated, stacked(self.cost)))


class InnerLoop(Block):
    """Adaptive backstepping that keeps z_1 = x_1 − target inside the funnel. `u` includes the outer loop's part.

    The run stops with the reason "funnel" if z_1 reaches the wall. In the paper design the command jumps when the
    agent is isolated, and the funnel is then raised by twice the largest entry of z_1.
    """

    def __init__(self, dynamics: Dynamics, control: Control, *, cost: Cost | None = None) -> None:
        control, n, m = control.resolved(dynamics), dynamics.order, dynamics.size
        self.derivation = derivation(dynamics, control, cost)
        self.x = Input(n * m)
        self.target = Input((n if control.filtered else 3) * m)
        self.feedforward = Input(m)
        self.u = Output(m)
        self.tracking_error = Output(m)
        self.funnel = Output()
        self.funnel_use = Variable()
        self.theta_hat = Variable(dynamics.unknowns, start=0.0)
        self.pi_hat = Variable(m, start=0.0)
        self.c = parameter(control.c, n, "c")
        self.gamma_theta = parameter(control.gamma_theta)
        self.gamma_pi = parameter(control.gamma_pi)
        self.funnel_excess = parameter(control.funnel.excess)
        self.funnel_floor = parameter(control.funnel.floor)
        self.funnel_rate = parameter(control.funnel.rate)
        if isinstance(dynamics, RigidBody):
            self.inertia_gain = parameter(control.inertia_gain)
        if not control.filtered:
            self.isolated = Input()
            self.cost = cost.block_parameters() if cost else {}
            self.mu_hat = Variable(start=0.0)
            self.rho_hat = Variable(start=0.0)
            self.gamma_mu = parameter(control.gamma_mu)
            self.gamma_rho = parameter(control.gamma_rho)
            self.widened = Discrete(start=0.0)
            self.widening = Discrete(start=0.0)
            self.widened_at = Discrete(start=0.0)

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        gains = [value for name, value in vars(self).items() if name in ("c", "inertia_gain") or "gamma" in name]
        sound = ca.logic_and(
            ca.mmin(ca.vertcat(*gains, self.funnel_floor)) > 0, ca.fmin(self.funnel_excess, self.funnel_rate) >= 0
        )
        yield (
            sound,
            "c, every gamma and funnel_floor must be greater than 0, and funnel_excess and funnel_rate at least 0",
        )

    def equations(self) -> Iterator[Eq | When]:
        m = self.derivation.dynamics.size
        error = self.x[:m] - self.target[:m]
        largest = ca.norm_inf(error)
        funnel = funnel_radius(self.funnel_excess, self.funnel_floor, self.funnel_rate) / math.sqrt(m)
        if self.derivation.design == "paper":
            # The wider funnel must hold from the very instant of the jump, before the event has stored it.
            pending = ca.ne(self.isolated, self.widened)
            fading = self.widening * ca.exp(-self.funnel_rate * (time - self.widened_at))
            funnel += ca.if_else(pending, 2 * largest, fading)
            stored = Set(self.widened, self.isolated), Set(self.widening, 2 * largest), Set(self.widened_at, time)
            yield When(pending, *stored, name="widen", at_start=True)
        yield Eq(self.tracking_error, error)
        yield Eq(self.funnel, funnel)
        yield Eq(self.funnel_use, largest / self.funnel)
        yield When(self.funnel_use >= FUNNEL_WALL, Stop("funnel"), name="wall", at_start=True)

        law, values = self.derivation.law, self.arguments()
        results = law.call([values[name] for name in law.name_in()])
        for name, value in zip(law.name_out(), results, strict=True):
            yield Eq(self.u if name == "u" else der(getattr(self, name.removesuffix("_rate"))), value)

    def arguments(self) -> dict[str, ca.SX]:
        """What this block puts in for each symbol of its derivation."""
        m = self.derivation.dynamics.size
        values = {f"x_{i}": x for i, x in enumerate(stages(self.x, m), 1)}
        values |= {"delta": self.funnel, "kappa": self.funnel_rate, "k_b": self.funnel_floor}
        values["feedforward"] = self.feedforward
        if self.derivation.design == "filtered":
            values |= {f"r_{k}": r for k, r in enumerate([*stages(self.target, m), self.feedforward])}
        else:
            values |= dict(zip(("y_r", "G", "v_tilde"), stages(self.target, m), strict=True))
            values |= {"active": 1 - self.isolated, "cost": stacked(self.cost)}
        if "k" in self.derivation.symbols:
            values["k"] = self.inertia_gain
        return values | {name: getattr(self, name) for name in self.derivation.symbols if name not in values}


@lru_cache(maxsize=64)
def _command_filter(order: int, size: int) -> ca.Function:
    """(s + b)ⁿ r = bⁿ y_r, with r and its derivatives as the states. Gives r⁽ⁿ⁾, the states' rates and r."""
    state, command, b = ca.SX.sym("state", order * size), ca.SX.sym("command", 3 * size), ca.SX.sym("b")
    r = stages(state, size)
    highest = b * (command[:size] - r[0])
    for k in range(1, order):
        highest = b * (highest - math.comb(order, k) * r[k])
    return ca.Function("command_filter", [state, command, b], [highest, ca.vertcat(*r[1:], highest), r[0]])
