"""PI and PID controllers."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    NOT_ZERO,
    POSITIVE,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Output,
    Variable,
    der,
)
from .bases import SISO, Limited, Stateful, clamp

_CONTROLLERS = ("P", "PI", "PD", "PID")


class PI(SISO, Stateful):
    """y = k (1 + 1/(T s)) u. The state x is the integral of u / T.

    Args:
        k: The gain.
        T: The time constant, in s.
        x_start: The value of x at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: T must be positive.
    """

    def __init__(
        self, k: Expression = 1.0, T: Expression = 1.0, *, x_start: Expression = None, initType: str = "InitialState"
    ) -> None:
        super().__init__()
        self.k = self._number("k", k)
        self.T = self._number("T", T, "s", POSITIVE, infinite=True)
        self.x = Variable()
        self._begin(initType, x=x_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.x), self.u / self.T)
        yield Eq(self.y, self.k * (self.u + self.x))


class _Controller(Stateful):
    """The integral and derivative terms of a PID controller, with the states xi and xd."""

    def _integral(self, Ti: Expression, xi_start: Expression, initType: str) -> None:
        self.Ti = self._number("Ti", Ti, "s", POSITIVE, infinite=True)
        self.xi = Variable()
        self._begin(initType, xi=xi_start)

    def _derivative(self, Td: Expression, Nd: Expression, xd_start: Expression, initType: str) -> None:
        self.Td = self._number("Td", Td, "s", NOT_NEGATIVE)
        self.Nd = self._number("Nd", Nd, None, POSITIVE)
        self.xd = Variable()
        self._begin(initType, xd=xd_start)

    def _lag_rate(self, error: ca.SX) -> ca.SX:
        """xd', where xd follows `error` with the lag Td/Nd. At Td = 0 it stands still, which is not stiff."""
        return ca.SX(ca.if_else(self.Td != 0, self.Nd / self.Td, 0) * (error - self.xd))


class PID(SISO, _Controller):
    """y = k (1 + 1/(Ti s) + Td s / (Td/Nd s + 1)) u.

    Args:
        k: The gain.
        Ti: The time constant of the integral term, which may be infinite, in s.
        Td: The time constant of the derivative term, which may be 0, in s.
        Nd: How many times faster than Td the lag of the derivative term is.
        xi_start: The value of xi at the start. None leaves it to the rest of the model.
        xd_start: The value of xd at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.

    Ports:
        u: The input.
        y: The output.

    Variables:
        xi: The integral term, before the gain.
        xd: The lagged input of the derivative term.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ti and Nd must be positive; Td must not
            be negative.
    """

    def __init__(
        self,
        k: Expression = 1.0,
        Ti: Expression = 0.5,
        Td: Expression = 0.1,
        *,
        Nd: Expression = 10.0,
        xi_start: Expression = 0.0,
        xd_start: Expression = 0.0,
        initType: str = "InitialState",
    ) -> None:
        super().__init__()
        self.k = self._number("k", k)
        self._integral(Ti, xi_start, initType)
        self._derivative(Td, Nd, xd_start, initType)

    def equations(self) -> Iterator[Eq | When]:
        rate = self._lag_rate(self.u)
        yield Eq(der(self.xi), self.u / self.Ti)
        yield Eq(der(self.xd), rate)
        yield Eq(self.y, self.k * (self.u + self.xi + self.Td * rate))


class LimPID(_Controller, Limited):
    """A PID controller for the set point u_s and the measurement u_m, with a limited output and anti-windup.

    `wp` and `wd` weight the set point in the P and D terms. What the limit cuts off is fed back to the integrator
    with the time constant Ni Ti. `withFeedForward` adds the input u_ff, times kFF, ahead of the limit.

    Args:
        k: The gain.
        Ti: The time constant of the integral term, which may be infinite, in s.
        Td: The time constant of the derivative term, which may be 0, in s.
        yMax: The upper limit.
        yMin: The lower limit. None makes it the negative of the upper.
        controllerType: "P", "PI", "PD" or "PID". A term that is left out has no state and no parameters.
        wp: The weight of the set point in the proportional term.
        wd: The weight of the set point in the derivative term.
        Ni: The time constant of the anti-windup, over Ti.
        Nd: How many times faster than Td the lag of the derivative term is.
        withFeedForward: Whether there is the input u_ff.
        kFF: The gain of the feed-forward input.
        xi_start: The value of xi at the start. None leaves it to the rest of the model.
        xd_start: The value of xd at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.
        strict: Whether to do without events at the limits.

    Ports:
        u_s: The set point. An input.
        u_m: The measurement. An input.
        y: The output.
        u_ff: The feed-forward. An input. Only with `withFeedForward`.

    Variables:
        controlError: u_s − u_m.
        xi: The integral term, before the gain.
        xd: The lagged input of the derivative term.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: k must not be zero; yMax must not be
            negative unless yMin is given; yMax must not be less than yMin; Ti, Ni and Nd must be positive; Td must not
            be negative.
    """

    def __init__(
        self,
        k: Expression = 1.0,
        Ti: Expression = 0.5,
        Td: Expression = 0.1,
        *,
        yMax: Expression = math.inf,
        yMin: Expression = None,
        controllerType: str = "PID",
        wp: Expression = 1.0,
        wd: Expression = 0.0,
        Ni: Expression = 0.9,
        Nd: Expression = 10.0,
        withFeedForward: bool = False,
        kFF: Expression = 1.0,
        xi_start: Expression = 0.0,
        xd_start: Expression = 0.0,
        initType: str = "InitialState",
        strict: bool = False,
    ) -> None:
        self._terms = self._choice("controllerType", controllerType, _CONTROLLERS)
        self._strict = self._flag("strict", strict)
        self._feeds_forward = self._flag("withFeedForward", withFeedForward)
        self.k = self._number("k", k, None, NOT_ZERO)
        self.yMax, self.yMin = self._limits("y", yMax, yMin)
        self.wp = self._number("wp", wp)
        self.u_s = Input()
        self.u_m = Input()
        self.y = Output()
        self.controlError = Variable()
        if "I" in self._terms:
            self._integral(Ti, xi_start, initType)
            self.Ni = self._number("Ni", Ni, None, POSITIVE)
        if "D" in self._terms:
            self._derivative(Td, Nd, xd_start, initType)
            self.wd = self._number("wd", wd)
        if withFeedForward:
            self.kFF = self._number("kFF", kFF)
            self.u_ff = Input()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.controlError, self.u_s - self.u_m)
        terms = self.wp * self.u_s - self.u_m
        if "I" in self._terms:
            terms = terms + self.xi
        if "D" in self._terms:
            rate = self._lag_rate(self.wd * self.u_s - self.u_m)
            terms = terms + self.Td * rate
            yield Eq(der(self.xd), rate)
        wanted = self.k * terms + (self.kFF * self.u_ff if self._feeds_forward else 0)
        yield Eq(self.y, clamp(wanted, self.yMin, self.yMax, strict=self._strict))
        if "I" in self._terms:
            yield Eq(der(self.xi), (self.controlError + (self.y - wanted) / (self.k * self.Ni)) / self.Ti)
