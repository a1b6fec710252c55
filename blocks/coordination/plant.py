"""The physical plant: the only block that holds θ."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import casadi as ca

from ...base.errors import ModelError
from ...base.values import instance
from ..language.block import Block
from ..language.equations import Eq, Set, When
from ..language.symbols import Discrete, Expression, Input, Output, der, time
from .dynamics import Dynamics
from .values import closed, parameter, stages, traced

# A plant that has left the fleet has run away once its position, or any state's rate, is this many times the size
# that its state had when it left. The second catches an escape in finite time while a solver can still resolve it.
_RUNAWAY_DISTANCE = 1e3
_RUNAWAY_RATE = 1e9


class Plant(Block):
    """`dynamics` with the true `theta`. The output `x` stacks x_1 .. x_n, and the input is `u`.

    Args:
        dynamics: The form of the plant.
        theta: The true values of the unknowns.
        start: x_1 at t = 0.
        higher_states: x_2 .. x_n at t = 0, stacked.
        limits: Each entry of `u` is cut off at its entry of these.
        current: The constant velocity of the medium that a plant of order 2 moves in. Its forces then depend on
            x_2 − current. No controller knows of it.
        disturbance: What is added to x_n': numbers, or a function of (t), (t, x) or (t, i, x), where x is the list
            of the states. No controller knows of it.
        number: The i that the disturbance reads.
        may_be_lost: Whether the plant has the input `at_wall`. If it runs away after that has turned 1, it is held
            where it is, and `lost` turns 1 at `lost_time`.
        safe: Where it is sent after it has left the fleet. Going there does not count as running away.

    Raises:
        ModelError: An argument has the wrong type or size, or a plant that is not of order 2 has a current.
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
        disturbance: Callable[..., Expression] | Expression = None,
        number: Expression = 1,
        may_be_lost: bool = False,
        safe: Expression = None,
    ) -> None:
        instance(dynamics, Dynamics, "dynamics", "For a PlantModel, pass its .dynamics.")
        n, m = dynamics.order, dynamics.size
        if current is not None and n != 2:
            raise ModelError(f"A current needs a plant of order 2, with a position and a velocity, not of order {n}.")
        self.dynamics = dynamics
        self.theta = parameter(theta, dynamics.unknowns, "theta")
        self.start = parameter(start, m, "The start")
        self.higher_states = parameter(higher_states, (n - 1) * m, "higher_states") if n > 1 else None
        self.limits = None if limits is None else parameter(limits, m, "limits")
        self.current = None if current is None else parameter(current, m, "The current")
        self.formula = disturbance_formula(disturbance, n, m) if callable(disturbance) else None
        self.number = None if self.formula is None else parameter(number, 1, "number")
        is_constant = disturbance is not None and self.formula is None
        self.disturbance = parameter(disturbance, m, "The disturbance") if is_constant else None
        self.u = Input(m)
        first = self.start if self.higher_states is None else [self.start, self.higher_states]
        self.x = Output(n * m, start=first)
        self.may_be_lost = may_be_lost
        if may_be_lost:
            self.safe = None if safe is None else parameter(safe, m, "The safe point")
            self.at_wall = Input()
            self.size_at_wall = Discrete(start=0.0)
            self.lost = Discrete(start=0.0)
            self.lost_time = Discrete(start=-1.0)

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        if self.limits is not None:
            yield self.limits > 0, "limits must be greater than 0"

    def equations(self) -> Iterator[Eq | When]:
        rate = self._rate()
        if self.may_be_lost:
            yield Eq(der(self.x), ca.if_else(self.lost, 0, rate))
            yield from self._running_away(rate)
        else:
            yield Eq(der(self.x), rate)

    def _rate(self) -> ca.SX:
        size = self.dynamics.size
        applied = self.u if self.limits is None else ca.fmin(ca.fmax(self.u, -self.limits), self.limits)
        if self.current is None:
            rate = self.dynamics.rate(self.x, applied, self.theta)
        else:
            still = ca.DM.zeros(size)
            relative = self.dynamics.rate(self.x - ca.vertcat(still, self.current), applied, self.theta)
            rate = relative + ca.vertcat(self.current, still)
        if self.disturbance is not None:
            rate[-size:] += self.disturbance
        if self.formula is not None and self.number is not None:
            rate[-size:] += self.formula(time, self.number, self.x)
        return ca.SX(rate)

    def _running_away(self, rate: ca.SX) -> Iterator[When]:
        size = self.dynamics.size
        reach = self.x if self.safe is None else ca.vertcat(self.x, self.safe)
        yield When(
            ca.ne(self.at_wall, 0), Set(self.size_at_wall, ca.fmax(ca.norm_inf(reach), 1)), name="left", at_start=True
        )
        spread = ca.fmax(ca.norm_inf(self.x[:size]) / _RUNAWAY_DISTANCE, ca.norm_inf(rate) / _RUNAWAY_RATE)
        is_watched = ca.logic_and(self.size_at_wall, ca.logic_not(self.lost))
        actions = [Set(self.lost, 1), Set(self.lost_time, time)]
        if self.dynamics.order > 1:
            actions.append(Set(self.x[size:], 0))
        yield When(ca.if_else(is_watched, spread - self.size_at_wall, -1) > 0, *actions, name="lost")


def disturbance_formula(disturbance: Callable[..., Expression], order: int, size: int) -> ca.Function:
    """A user's disturbance as a function of t, i and the stacked state. Equal formulas give the same object."""
    t, number, state = ca.SX.sym("t"), ca.SX.sym("i"), ca.SX.sym("x", order * size)
    x = stages(state, size)
    arguments: dict[int, tuple[Any, ...]] = {1: (t,), 2: (t, x)}
    value = traced(disturbance, "The disturbance", *arguments.get(_needed_arguments(disturbance), (t, number, x)))
    if value.numel() not in (1, size):
        raise ModelError(f"The disturbance has {value.numel()} entries, but needs {size} (or one for all).")
    column = ca.repmat(value, size, 1) if value.is_scalar() else ca.vec(value)
    return _shared(closed("disturbance", [t, number, state], [column], "The disturbance").serialize())


@lru_cache(maxsize=256)
def _shared(serialized: str) -> ca.Function:
    return ca.Function.deserialize(serialized)


def _needed_arguments(function: Callable[..., Expression]) -> int:
    """How many arguments a function cannot do without. It is 0 where Python cannot tell."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    by_position = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(each.kind in by_position and each.default is each.empty for each in parameters)
