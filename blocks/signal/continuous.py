"""Linear dynamics."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import casadi as ca

from ..component import (
    NOT_ZERO,
    POSITIVE,
    is_true,
)
from ..language.equations import Eq, Set, When
from ..language.symbols import (
    Expression,
    Input,
    Variable,
    der,
)
from .bases import SISO, Limited, Matrices, Rational, Stateful, clamp


class Integrator(SISO, Stateful):
    """y' = k u. With `use_reset`, y jumps to y_start, or to the input set, each time the input reset turns true.

    Args:
        k: The gain.
        y_start: The value of y at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.
        use_reset: Whether there is the logical input reset.
        use_set: Whether there is the input set.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.
        reset: The logical input that resets. Only with `use_reset`.
        set: The value for a reset. An input. Only with `use_set`.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        k: Expression = 1.0,
        *,
        y_start: Expression = 0.0,
        initType: str = "InitialState",
        use_reset: bool = False,
        use_set: bool = False,
        size: int = 1,
    ) -> None:
        super().__init__(size)
        self.k = self._number("k", k, size=size)
        self._begin(initType, y=y_start)
        if self._flag("use_set", use_set) and not use_reset:
            raise self._error("use_set gives the value for a reset, so it needs use_reset=True.")
        if self._flag("use_reset", use_reset):
            self.reset = Input()
            if use_set:
                self.set = Input(self.y.numel())
            elif not hasattr(self, "y_start"):
                self.y_start = self._number("y_start", 0.0 if y_start is None else y_start, size=size)

    def _resets(self, kept: Callable[[Expression], Expression]) -> Iterator[When]:
        if hasattr(self, "reset"):
            yield When(is_true(self.reset), Set(self.y, kept(self._either("set", "y_start"))), name="reset")

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.y), self.k * self.u)
        yield from self._resets(lambda value: value)


class LimIntegrator(Integrator, Limited):
    """An `Integrator` that stops at outMax and outMin, for as long as u pushes it beyond them.

    Args:
        k: The gain.
        outMax: The upper limit.
        outMin: The lower limit. None makes it the negative of the upper.
        y_start: The value of y at the start.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.
        use_reset: Whether there is the logical input reset.
        use_set: Whether there is the input set.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.
        reset: The logical input that resets. Only with `use_reset`.
        set: The value for a reset. An input. Only with `use_set`.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: outMax must not be negative unless outMin
            is given; outMax must not be less than outMin; y_start must be between outMin and outMax.
    """

    def __init__(
        self,
        k: Expression = 1.0,
        outMax: Expression = 1.0,
        outMin: Expression = None,
        *,
        y_start: Expression = 0.0,
        initType: str = "InitialState",
        use_reset: bool = False,
        use_set: bool = False,
        size: int = 1,
    ) -> None:
        super().__init__(k, y_start=y_start, initType=initType, use_reset=use_reset, use_set=use_set, size=size)
        self.outMax, self.outMin = self._limits("out", outMax, outMin, size)
        if hasattr(self, "y_start"):
            self._require(
                lambda start, low, high: (start >= low) * (start <= high),
                (self.y_start, self.outMin, self.outMax),
                "y_start must be between outMin and outMax",
            )

    def equations(self) -> Iterator[Eq | When]:
        rate = self.k * self.u
        at_top = ca.logic_and(self.y >= self.outMax, rate > 0)
        at_bottom = ca.logic_and(self.y <= self.outMin, rate < 0)
        yield Eq(der(self.y), ca.if_else(ca.logic_or(at_top, at_bottom), 0, rate))
        yield from self._resets(lambda value: clamp(value, self.outMin, self.outMax, strict=True))


class Der(SISO):
    """y = u', exactly. The compiler differentiates whatever drives u.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, *, size: int = 1) -> None:
        super().__init__(size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, der(self.u))


class Derivative(SISO, Stateful):
    """y = k s / (T s + 1) u. The state x is u after the lag.

    Args:
        k: The gain.
        T: The time constant, in s.
        x_start: The value of x at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: T must be positive.
    """

    def __init__(
        self,
        k: Expression = 1.0,
        T: Expression = 0.01,
        *,
        x_start: Expression = None,
        initType: str = "InitialState",
        size: int = 1,
    ) -> None:
        super().__init__(size)
        self.k = self._number("k", k, size=size)
        self.T = self._number("T", T, "s", POSITIVE, size=size)
        self.x = Variable(size)
        self._begin(initType, x=x_start)

    def equations(self) -> Iterator[Eq | When]:
        rate = (self.u - self.x) / self.T
        yield Eq(der(self.x), rate)
        yield Eq(self.y, self.k * rate)


class FirstOrder(SISO, Stateful):
    """y = k / (T s + 1) u.

    Args:
        k: The gain.
        T: The time constant, in s.
        y_start: The value of y at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: T must not be zero.
    """

    def __init__(
        self,
        k: Expression = 1.0,
        T: Expression = 1.0,
        *,
        y_start: Expression = None,
        initType: str = "InitialState",
        size: int = 1,
    ) -> None:
        super().__init__(size)
        self.k = self._number("k", k, size=size)
        self.T = self._number("T", T, "s", NOT_ZERO, size=size)
        self._begin(initType, y=y_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.y), (self.k * self.u - self.y) / self.T)


class SecondOrder(SISO, Stateful):
    """y = k / ((s/w)² + 2 D s/w + 1) u. The state yd is y'.

    Args:
        k: The gain.
        w: The natural frequency, in rad/s.
        D: The damping ratio.
        y_start: The value of y at the start. None leaves it to the rest of the model.
        yd_start: The value of yd at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Variables:
        yd: The rate of y.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        k: Expression = 1.0,
        w: Expression = 1.0,
        D: Expression = 1.0,
        *,
        y_start: Expression = None,
        yd_start: Expression = None,
        initType: str = "InitialState",
        size: int = 1,
    ) -> None:
        super().__init__(size)
        self.k = self._number("k", k, size=size)
        self.w = self._number("w", w, "rad/s", size=size)
        self.D = self._number("D", D, size=size)
        self.yd = Variable(size)
        self._begin(initType, y=y_start, yd=yd_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.y), self.yd)
        yield Eq(der(self.yd), self.w**2 * (self.k * self.u - self.y) - 2 * self.D * self.w * self.yd)


class TransferFunction(SISO, Rational, Stateful):
    """y = b(s) / a(s) u, with coefficients from the highest power down.

    The states x are the derivatives of u / a(s), the highest first.

    Args:
        b: The coefficients of the numerator.
        a: The coefficients of the denominator.
        x_start: The value of x at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: the first coefficient of a must not be
            zero.

    Example:
        >>> from shoal.compile import compile_diagram
        >>> model = compile_diagram(TransferFunction([2], [1, 1]), inputs={"u": 1.0})
        >>> round(float(model.simulate(1.0).final["y"]), 4)  # 2 (1 - 1/e)
        1.2642
    """

    def __init__(
        self,
        b: Expression = (1.0,),
        a: Expression = (1.0, 1.0),
        *,
        x_start: Expression = None,
        initType: str = "InitialState",
    ) -> None:
        super().__init__()
        self._polynomials(b, a)
        if self.a.numel() > 1:
            self.x = Variable(self.a.numel() - 1)
            self.x_scaled = Variable(self.a.numel() - 1)
            self._begin(initType, x=x_start)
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

    def initial_equations(self) -> Iterator[Eq]:
        if self._resting:
            yield Eq(der(self.x_scaled), 0)


class StateSpace(Matrices, Stateful):
    """x' = A x + B u, y = C x + D u. Without D there is no direct path from u to y.

    Args:
        A: The matrix of the states.
        B: The matrix of the inputs.
        C: The matrix of the outputs.
        D: The matrix of the direct path. None leaves that path out.
        x_start: The value of x at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        A: Expression,
        B: Expression,
        C: Expression,
        D: Expression = None,
        *,
        x_start: Expression = None,
        initType: str = "InitialState",
    ) -> None:
        self._matrices(A, B, C, D)
        self.x = Variable(self.A.size1())
        self._begin(initType, x=x_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.x), self.A @ self.x + self.B @ self.u)
        yield Eq(self.y, self._output(self.x))
