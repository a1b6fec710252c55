"""Functions of one or more signals, and conversions between numbers and logical signals."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import casadi as ca

from ..component import (
    Component,
    is_true,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Output,
    as_expression,
)
from .bases import SI2SO, SISO


class Function(Component):
    """y = function(u), for any function made of CasADi operations, such as `casadi.tanh`.

    Args:
        function: Takes the input as a CasADi expression, and gives the output.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, function: Callable[[ca.SX], Expression], *, size: int = 1) -> None:
        if not callable(function):
            raise self._error(f"function must be callable, as in Function(lambda u: u**2), not {function!r}.")
        self.u = Input(self._count("size", size))
        # Wrapped, so that a function which returns u itself gives it no second name.
        self._value = ca.SX(as_expression(function(self.u)))
        self.y = Output(self._value.numel())

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.vec(self._value))


class Abs(SISO):
    """y = |u|.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.fabs(self.u))


class Sign(SISO):
    """y is 1, 0 or −1 as u is positive, zero or negative. A loop through it may slide.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.sign(self.u))


class Sqrt(SISO):
    """y = √u.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.sqrt(self.u))


class Max(SI2SO):
    """y is the greater of u1 and u2.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.fmax(self.u1, self.u2))


class Min(SI2SO):
    """y is the lesser of u1 and u2.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.fmin(self.u1, self.u2))


class MinMax(Component):
    """yMin and yMax are the least and the greatest of the inputs u[0], u[1], ...

    Args:
        nu: The number of inputs.

    Ports:
        u: The inputs, a list.
        yMin: The least input.
        yMax: The greatest input.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, nu: int = 2) -> None:
        self.u = [Input() for _ in range(self._count("nu", nu))]
        self.yMin, self.yMax = Output(), Output()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.yMin, ca.mmin(ca.vcat(self.u)))
        yield Eq(self.yMax, ca.mmax(ca.vcat(self.u)))


class WrapAngle(SISO):
    """y is the angle u, brought by whole turns into (−π, π], or with `positiveRange` into [0, 2π).

    Args:
        positiveRange: Whether the range begins at 0.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, *, positiveRange: bool = False, size: int = 1) -> None:
        super().__init__(size)
        self._positive = self._flag("positiveRange", positiveRange)

    def equations(self) -> Iterator[Eq | When]:
        turns = self.u / math.tau
        whole = ca.floor(turns) if self._positive else ca.ceil(turns - 0.5)
        yield Eq(self.y, self.u - math.tau * whole)


class RealToInteger(SISO):
    """y is the whole number nearest to u. A half is rounded away from zero.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.if_else(self.u > 0, ca.floor(self.u + 0.5), ca.ceil(self.u - 0.5)))


class RealToBoolean(SISO):
    """y is true while u ≥ threshold.

    Args:
        threshold: The threshold.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, threshold: Expression = 0.5) -> None:
        super().__init__()
        self.threshold = self._number("threshold", threshold)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u >= self.threshold)


class BooleanToReal(SISO):
    """y is realTrue while the logical input u is true, and else realFalse.

    Args:
        realTrue: The output for true.
        realFalse: The output for false.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, realTrue: Expression = 1.0, realFalse: Expression = 0.0) -> None:
        super().__init__()
        self.realTrue = self._number("realTrue", realTrue)
        self.realFalse = self._number("realFalse", realFalse)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.if_else(is_true(self.u), self.realTrue, self.realFalse))
