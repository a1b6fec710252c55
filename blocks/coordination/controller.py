"""The two loops that drive a plant. They see its state and the command, and nothing of θ or of any neighbour."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import casadi as ca

from ...base.errors import ModelError
from ...base.settings import numbers_of
from ...base.values import instance
from ..language.block import Block
from ..language.equations import Eq, Set, Stop, When
from ..language.symbols import Discrete, Expression, Input, Output, Variable, der, time
from .backstepping import GAIN_SYMBOLS, derivation
from .control import Control, design_of
from .cost import Cost
from .dynamics import Dynamics
from .funnel import funnel_radius
from .values import parameter, stages

_NO_FUNNEL = 1e12
"""A δ so wide that the barrier and all its derivatives vanish beside the other terms."""
_ESCAPED = 1e12
"""An estimate this large is on its way to infinity. Held there, it would only make the input overflow."""


def _resolved(dynamics: Dynamics, control: Control) -> Control:
    instance(dynamics, Dynamics, "dynamics", "For a PlantModel, pass its .dynamics.")
    return instance(control, Control, "control").resolved(dynamics)


class OuterLoop(Block):
    """The part of the control that depends on the command (y_r, G, ṽ) alone.

    In the paper design `target` is the command, and `feedforward` is α_{n,O}. In the filtered and robust designs y_r
    passes through (b/(s+b))ⁿ: `r` is the output, `target` holds it and its derivatives below the n-th, and
    `feedforward` is the n-th. The robust design has the input `shortfall`, for the inner loop's output of that name.

    Args:
        dynamics: The plant, as far as the controller knows it.
        control: The design and its gains.
        start: x_1 at t = 0, where the filter starts.
        higher_states: x_2 .. x_n at t = 0, stacked. The robust design starts the filter's derivatives there.
        cost: The agent's cost, which the paper design needs.

    Raises:
        ModelError: An argument has the wrong type or size, or the design needs a cost and has none.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        control: Control,
        *,
        start: Expression = 0.0,
        higher_states: Expression = 0.0,
        cost: Cost | None = None,
    ) -> None:
        control = _resolved(dynamics, control)
        self.derivation = derivation(dynamics, control, cost)
        self.command = Input(3 * dynamics.size)
        self.feedforward = Output(dynamics.size)
        design_of(control).declare_outer(self, control, start=start, higher_states=higher_states, cost=cost)

    def assertions(self) -> Iterable[tuple[Expression, str]]:
        return self.derivation.rules.outer_assertions(self)

    def equations(self) -> Iterator[Eq | When]:
        yield from self.derivation.rules.outer_equations(self)


class InnerLoop(Block):
    """The design's law, which keeps z_1 = x_1 − target inside the funnel. `u` includes the outer loop's part.

    If z_1 reaches the wall, the run stops with the reason "funnel". With `on_wall="leave"` it goes on: `at_wall` turns
    1 at `wall_time`, the law drops its barrier, and the estimates are held.

    Args:
        dynamics: The plant, as far as the controller knows it.
        control: The design and its gains.
        cost: The agent's cost, which the paper design needs.
        limits: The plant's bound on each entry of u, for a design that hedges. `u` itself is not cut off.

    Raises:
        ModelError: An argument has the wrong type or size, or the design needs a cost and has none.
    """

    target: Input
    c: ca.SX
    funnel_excess: ca.SX
    funnel_floor: ca.SX
    funnel_rate: ca.SX

    def __init__(
        self, dynamics: Dynamics, control: Control, *, cost: Cost | None = None, limits: Expression = None
    ) -> None:
        control = _resolved(dynamics, control)
        design = design_of(control)
        order, size = dynamics.order, dynamics.size
        self.derivation = derivation(dynamics, control, cost)
        self.x = Input(order * size)
        self.feedforward = Input(size)
        self.u = Output(size)
        self.tracking_error = Output(size)
        self.funnel = Output()
        self.funnel_use = Variable()
        for name, entries in design.estimates(dynamics).items():
            setattr(self, name, Variable(entries, start=0.0))
        for name, value in control.numbers(dynamics).items():
            if name == "funnel_excess" or GAIN_SYMBOLS.get(name, name) in self.derivation.symbols:
                if hasattr(self, name):
                    raise ModelError(f"The {design.name} design has a key '{name}', which the inner loop uses itself.")
                setattr(self, name, parameter(value, order if name == "c" else None, name))
        knows_limits = limits is not None and design.knows_limits(dynamics)
        self.limits = parameter(limits, size, "limits") if knows_limits else None
        self.at_wall = Discrete(start=0.0) if control.leaves else None
        self.wall_time = Discrete(start=-1.0) if control.leaves else None
        design.declare_inner(self, cost=cost)

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        design = self.derivation.rules
        gains = [vars(self)[name] for name in design.gain_names(self.derivation.dynamics) if name in vars(self)]
        are_positive = ca.mmin(ca.vertcat(*gains, self.funnel_floor)) > 0
        funnel_narrows = ca.fmin(self.funnel_excess, self.funnel_rate) >= 0
        yield (
            ca.logic_and(are_positive, funnel_narrows),
            "c, every gamma and funnel_floor must be greater than 0, and funnel_excess and funnel_rate at least 0",
        )

    def equations(self) -> Iterator[Eq | When]:
        design, size = self.derivation.rules, self.derivation.dynamics.size
        error = self.x[:size] - self.target[:size]
        largest = ca.norm_inf(error)
        funnel = funnel_radius(self.funnel_excess, self.funnel_floor, self.funnel_rate) / math.sqrt(size)
        extra_room, events = design.extra_room(self, largest)
        yield from events
        yield Eq(self.tracking_error, error)
        yield Eq(self.funnel, funnel + extra_room)
        yield Eq(self.funnel_use, largest / self.funnel)
        yield self._wall()
        if self.at_wall is not None and "theta_hat" in vars(self):
            yield self._escape(vars(self)["theta_hat"])

        law, values = self.derivation.law, self.arguments()
        results = law.call([values[name] for name in law.name_in()])
        for name, value in zip(law.name_out(), results, strict=True):
            if name == "u":
                yield Eq(self.u, value)
            else:
                yield Eq(der(getattr(self, name.removesuffix("_rate"))), self.until_wall(value, 0))
        yield from design.inner_equations(self)

    def arguments(self) -> dict[str, ca.SX]:
        """What this block puts in for each symbol of its derivation."""
        design, symbols = self.derivation.rules, self.derivation.symbols
        values = {f"x_{i}": x for i, x in enumerate(stages(self.x, self.derivation.dynamics.size), 1)}
        values |= design.command_arguments(self)
        values |= {symbol: getattr(self, gain) for gain, symbol in GAIN_SYMBOLS.items() if symbol in symbols}
        values["feedforward"] = self.feedforward
        values["delta"] = self.until_wall(self.funnel, _NO_FUNNEL)
        values |= {name: getattr(self, name) for name in symbols if name not in values}
        # The law cancels the rates of the estimates, so it must know when they are held.
        for name in symbols.keys() - numbers_of(design):
            if name.startswith("gamma_"):
                values[name] = self.until_wall(values[name], 0)
        return values

    def until_wall(self, inside: ca.SX, afterwards: Expression) -> ca.SX:
        """An expression that changes when this agent reaches its wall and leaves the fleet.

        Args:
            inside: Its value until then.
            afterwards: Its value from then on.

        Returns:
            The expression. It is `inside` itself under `on_wall="stop"`.
        """
        if self.at_wall is None:
            return inside
        # An error that jumps past the wall must not meet the barrier from its far side, even for an instant.
        return ca.SX(ca.if_else(ca.logic_or(self.at_wall, self._is_at_wall()), afterwards, inside))

    def _is_at_wall(self) -> ca.SX:
        if self.at_wall is None:
            return ca.SX(self.funnel_use >= self.derivation.rules.wall)
        # Once it has fired the guard falls silent, as the error may cross the old wall again and again.
        return ca.SX(ca.if_else(self.at_wall, 0, self.funnel_use) >= self.derivation.rules.wall)

    def _wall(self) -> When:
        if self.at_wall is None:
            return When(self._is_at_wall(), Stop("funnel"), name="wall", at_start=True)
        return When(self._is_at_wall(), *self.leaving(), name="wall", at_start=True)

    def _escape(self, estimate: ca.SX) -> When:
        """Behind a stuck actuator the estimate can feed on itself and overflow before the error gets to the wall."""
        # A θ that is large by its units is learnt with a γ_θ of about its square.
        scale = ca.sqrt(ca.fmax(vars(self).get("gamma_theta", 1), 1))
        has_escaped = ca.norm_inf(estimate) > _ESCAPED * scale
        return When(has_escaped, *self.leaving(), Set(estimate, 0), name="escape")

    def leaving(self) -> tuple[Set, Set]:
        """The actions by which this agent gives up its funnel, under `on_wall="leave"`."""
        return Set(self.at_wall, 1), Set(self.wall_time, time)
