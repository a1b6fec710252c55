"""The physical plant: the only block that holds θ."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ...base.errors import ModelError
from ..language.block import Block
from ..language.equations import Eq
from ..language.symbols import Expression, Input, Output, der
from .dynamics import Dynamics
from .values import parameter


class Plant(Block):
    """`dynamics` with the true `theta`. `x` stacks x_1 .. x_n, and starts at `start` and `higher_states`.

    Each entry of `u` is cut off at its entry of `limits`. `current` is the constant velocity of the medium that a
    plant of order 2 moves in: its forces then depend on x_2 − current. The controller knows of neither.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        theta: Expression,
        *,
        start: Expression = 0.0,
        higher_states: Expression = 0.0,
        limits: Expression = None,
        current: Expression = None,
    ) -> None:
        n, m = dynamics.order, dynamics.size
        if current is not None and n != 2:
            raise ModelError(f"A current needs a plant of order 2, with a position and a velocity, not of order {n}.")
        self.dynamics = dynamics
        self.theta = parameter(theta, dynamics.unknowns, "theta")
        self.start = parameter(start, m, "The start")
        self.higher_states = parameter(higher_states, (n - 1) * m, "higher_states") if n > 1 else None
        self.limits = None if limits is None else parameter(limits, m, "limits")
        self.current = None if current is None else parameter(current, m, "The current")
        self.u = Input(m)
        self.x = Output(
            n * m, start=self.start if self.higher_states is None else ca.vertcat(self.start, self.higher_states)
        )

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        if self.limits is not None:
            yield self.limits > 0, "limits must be greater than 0"

    def equations(self) -> Iterator[Eq]:
        applied = self.u if self.limits is None else ca.fmin(ca.fmax(self.u, -self.limits), self.limits)
        if self.current is None:
            yield Eq(der(self.x), self.dynamics.rate(self.x, applied, self.theta))
        else:
            still = ca.DM.zeros(self.dynamics.size)
            relative = self.dynamics.rate(self.x - ca.vertcat(still, self.current), applied, self.theta)
            yield Eq(der(self.x), relative + ca.vertcat(self.current, still))
