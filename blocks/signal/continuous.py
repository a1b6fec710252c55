"""Linear dynamics and controllers."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca

from ...base.errors import nearest
from ..component import NOT_NEGATIVE, NOT_ZERO, POSITIVE, Component, known
from ..language.equations import Eq, When
from ..language.symbols import Expression, Input, Output, Variable, der
from .arithmetic import SISO, Limited, clamp

_CONTROLLERS = ("P", "PI", "PD", "PID")


class Integrator(SISO):
    """y' = k u. `y_start=None` leaves the start to the rest of the model."""

    def __init__(self, k: Expression = 1.0, *, y_start: Expression = 0.0, size: int = 1) -> None:
        super().__init__(size)
        self.k = self._number("k", k, size=size)
        self._start(self.y, "y_start", y_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.y), self.k * self.u)


class Der(SISO):
    """y = u', exactly. The compiler differentiates whatever drives u."""

    def __init__(self, *, size: int = 1) -> None:
        super().__init__(size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, der(self.u))


class Derivative(SISO):
    """y = k s / (T s + 1) u. The state x is u after the lag."""

    def __init__(self, k: Expression = 1.0, T: Expression = 0.01, *, x_start: Expression = None, size: int = 1) -> None:
        super().__init__(size)
        self.k = self._number("k", k, size=size)
        self.T = self._number("T", T, "s", POSITIVE, size=size)
        self.x = Variable(size)
        self._start(self.x, "x_start", x_start)

    def equations(self) -> Iterator[Eq | When]:
        rate = (self.u - self.x) / self.T
        yield Eq(der(self.x), rate)
        yield Eq(self.y, self.k * rate)


class FirstOrder(SISO):
    """y = k / (T s + 1) u."""

    def __init__(self, k: Expression = 1.0, T: Expression = 1.0, *, y_start: Expression = None, size: int = 1) -> None:
        super().__init__(size)
        self.k = self._number("k", k, size=size)
        self.T = self._number("T", T, "s", NOT_ZERO, size=size)
        self._start(self.y, "y_start", y_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.y), (self.k * self.u - self.y) / self.T)


class SecondOrder(SISO):
    """y = k / ((s/w)² + 2 D s/w + 1) u. The state yd is y'."""

    def __init__(
        self,
        k: Expression = 1.0,
        w: Expression = 1.0,
        D: Expression = 1.0,
        *,
        y_start: Expression = None,
        yd_start: Expression = None,
        size: int = 1,
    ) -> None:
        super().__init__(size)
        self.k = self._number("k", k, size=size)
        self.w = self._number("w", w, "rad/s", size=size)
        self.D = self._number("D", D, size=size)
        self.yd = Variable(size)
        self._start(self.y, "y_start", y_start)
        self._start(self.yd, "yd_start", yd_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.y), self.yd)
        yield Eq(der(self.yd), self.w**2 * (self.k * self.u - self.y) - 2 * self.D * self.w * self.yd)


class TransferFunction(SISO):
    """y = b(s) / a(s) u, with coefficients from the highest power down.

    The states x are the derivatives of u / a(s), the highest first.
    """

    def __init__(self, b: Expression = (1.0,), a: Expression = (1.0, 1.0), *, x_start: Expression = None) -> None:
        super().__init__()
        self.b = self._array("b", b)
        self.a = self._array("a", a)
        if not (self.a.is_column() and self.b.is_column()):
            raise self._error(
                "b and a must be flat lists of coefficients. Use StateSpace for several inputs or outputs."
            )
        if self.b.numel() > self.a.numel():
            raise self._error(
                f"b has {self.b.numel()} coefficients and a only {self.a.numel()}, so the function is not proper. "
                "The numerator b comes first; to differentiate, add a fast pole or use Der."
            )
        self._require(lambda a: a[0] != 0, (self.a,), "the first coefficient of a must not be zero")
        if self.a.numel() > 1:
            self.x = Variable(self.a.numel() - 1)
            self.x_scaled = Variable(self.a.numel() - 1)
            self._start(self.x, "x_start", x_start)
        elif x_start is not None:
            raise self._error("x_start is given, but with one coefficient in a there are no states.")

    def equations(self) -> Iterator[Eq | When]:
        order = self.a.numel() - 1
        if not order:
            yield Eq(self.y, self.b / self.a * self.u)
            return
        # In a fast or a slow filter x lies far below the absolute tolerance. So what is integrated is x times factors
        # that bring it to the size of u: a[-1], and for each derivative the mean time constant.
        a, static = self.a, self.a[-1] != 0
        lag = ca.if_else(static, ca.fabs(a[0] / a[-1]) ** (1 / order), 1)
        factors = ca.if_else(static, a[-1], a[0]) * ca.vcat([lag**k for k in reversed(range(order))])
        x = self.x_scaled / factors
        chain = ca.vertcat((self.u - ca.dot(a[1:], x)) / a[0], x)
        yield Eq(der(self.x_scaled), factors * chain[:order])
        yield Eq(self.y, ca.dot(self.b, chain[-self.b.numel() :]))
        yield Eq(self.x, x)


class StateSpace(Component):
    """x' = A x + B u, y = C x + D u. Without D there is no direct path from u to y."""

    def __init__(
        self, A: Expression, B: Expression, C: Expression, D: Expression = None, *, x_start: Expression = None
    ) -> None:
        self.A = self._array("A", A)
        self.B = self._array("B", B)
        output = self._array("C", C)
        states = self.A.size1()
        # A flat list is a column, and as C it can only mean one row.
        if states > 1 and output.shape == (states, 1):
            output = self._array("C", output.value.T)
        self.C = output
        outputs, inputs = self.C.size1(), self.B.size2()
        shapes = {"A": (states, states), "B": (states, inputs), "C": (outputs, states)}
        if D is not None:
            direct = self._array("D", D)
            value = known(direct)
            plain_zero = value is not None and value.shape == (1, 1) and not value.any()
            self.D = self._array("D", ca.DM.zeros(outputs, inputs)) if plain_zero else direct
            shapes["D"] = (outputs, inputs)
        for name, (rows, columns) in shapes.items():
            found = self[name].shape
            if found != (rows, columns):
                raise self._error(
                    f"{name} is {found[0]}x{found[1]}, but must be {rows}x{columns} for {states} states "
                    f"(the rows of A), {inputs} inputs (the columns of B) and {outputs} outputs (the rows of C)."
                )
        self._direct = D is not None
        self.u = Input(inputs)
        self.y = Output(outputs)
        self.x = Variable(states)
        self._start(self.x, "x_start", x_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.x), self.A @ self.x + self.B @ self.u)
        yield Eq(self.y, self.C @ self.x + (self.D @ self.u if self._direct else 0))


class PI(SISO):
    """y = k (1 + 1/(T s)) u. The state x is the integral of u / T."""

    def __init__(self, k: Expression = 1.0, T: Expression = 1.0, *, x_start: Expression = None) -> None:
        super().__init__()
        self.k = self._number("k", k)
        self.T = self._number("T", T, "s", POSITIVE, infinite=True)
        self.x = Variable()
        self._start(self.x, "x_start", x_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.x), self.u / self.T)
        yield Eq(self.y, self.k * (self.u + self.x))


class _Controller(Component):
    """The integral and derivative terms of a PID controller, with the states xi and xd."""

    def _integral(self, Ti: Expression, xi_start: Expression) -> None:
        self.Ti = self._number("Ti", Ti, "s", POSITIVE, infinite=True)
        self.xi = Variable()
        self._start(self.xi, "xi_start", xi_start)

    def _derivative(self, Td: Expression, Nd: Expression, xd_start: Expression) -> None:
        self.Td = self._number("Td", Td, "s", NOT_NEGATIVE)
        self.Nd = self._number("Nd", Nd, None, POSITIVE)
        self.xd = Variable()
        self._start(self.xd, "xd_start", xd_start)

    def _lag_rate(self, error: ca.SX) -> ca.SX:
        """xd', where xd follows `error` with the lag Td/Nd. At Td = 0 it stands still, which is not stiff."""
        return ca.SX(ca.if_else(self.Td != 0, self.Nd / self.Td, 0) * (error - self.xd))


class PID(SISO, _Controller):
    """y = k (1 + 1/(Ti s) + Td s / (Td/Nd s + 1)) u."""

    def __init__(
        self,
        k: Expression = 1.0,
        Ti: Expression = 0.5,
        Td: Expression = 0.1,
        *,
        Nd: Expression = 10.0,
        xi_start: Expression = 0.0,
        xd_start: Expression = 0.0,
    ) -> None:
        super().__init__()
        self.k = self._number("k", k)
        self._integral(Ti, xi_start)
        self._derivative(Td, Nd, xd_start)

    def equations(self) -> Iterator[Eq | When]:
        rate = self._lag_rate(self.u)
        yield Eq(der(self.xi), self.u / self.Ti)
        yield Eq(der(self.xd), rate)
        yield Eq(self.y, self.k * (self.u + self.xi + self.Td * rate))


class LimPID(_Controller, Limited):
    """A PID controller for the set point u_s and the measurement u_m, with a limited output and anti-windup.

    `wp` and `wd` weight the set point in the P and D terms. What the limit cuts off is fed back to the integrator
    with the time constant Ni Ti. `withFeedForward` adds the input u_ff, times kFF, ahead of the limit.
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
        strict: bool = False,
    ) -> None:
        if controllerType not in _CONTROLLERS:
            hint = nearest(str(controllerType).upper(), _CONTROLLERS)
            raise self._error(f"controllerType cannot be {controllerType!r}. {hint}")
        self._terms = controllerType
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
            self._integral(Ti, xi_start)
            self.Ni = self._number("Ni", Ni, None, POSITIVE)
        if "D" in self._terms:
            self._derivative(Td, Nd, xd_start)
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
