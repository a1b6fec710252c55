"""Sampling, holding, and linear systems in discrete time."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..language.equations import Eq, Set, When
from ..language.symbols import (
    Discrete,
    Expression,
    Output,
    time,
)
from .bases import SISO, Clocked, Matrices, Rational


class ZeroOrderHold(SISO, Clocked):
    """Reads u every `samplePeriod` from `startTime` on, and holds it. y is 0 before that.

    y changes only after u has been read, so a loop through this block is not algebraic.

    Args:
        samplePeriod: The time between samples, in s.
        startTime: The first instant, in s.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Variables:
        ySample: The last sample.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod must be positive.
    """

    def __init__(self, samplePeriod: Expression = 0.1, *, startTime: Expression = 0.0, size: int = 1) -> None:
        super().__init__(size)
        self._clock(samplePeriod, startTime)
        self.ySample = Discrete(self.u.numel(), start=0.0)
        self.count = Discrete(start=0.0)

    def _output(self) -> Expression:
        return self.ySample

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self._output())
        yield When(self._first_round(), Set(self.count, self.count + 1), name="tick")
        yield When(self._second_round(), Set(self.ySample, self.u), name="sample")


class Sampler(ZeroOrderHold):
    """Reads u every `samplePeriod` from `startTime` on, and holds it. y is 0 before that.

    u passes through at that instant, so any block that acts then gets the new value.

    Args:
        samplePeriod: The time between samples, in s.
        startTime: The first instant, in s.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Variables:
        ySample: The last sample.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod must be positive.
    """

    def _output(self) -> Expression:
        reading = ca.logic_or(self._first_round(), self._second_round())
        return ca.if_else(reading, self.u, self.ySample)


class FirstOrderHold(SISO, Clocked):
    """Reads u every `samplePeriod`, and follows the line through the last two samples. y is 0 before the first.

    Args:
        samplePeriod: The time between samples, in s.
        startTime: The first instant, in s.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Variables:
        ySample: The last sample.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod must be positive.
    """

    def __init__(self, samplePeriod: Expression = 0.1, *, startTime: Expression = 0.0, size: int = 1) -> None:
        super().__init__(size)
        self._clock(samplePeriod, startTime)
        self.ySample = Discrete(self.u.numel(), start=0.0)
        self.slope = Discrete(self.u.numel(), start=0.0)
        self.tSample = Discrete(start=0.0, unit="s")
        self.started = Discrete(start=0.0)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.ySample + self.slope * (time - self.tSample))
        slope = ca.if_else(self.started, (self.u - self.ySample) / self.samplePeriod, 0)
        line = [Set(self.ySample, self.u), Set(self.slope, slope), Set(self.tSample, time)]
        yield When(self._second_round(), *line, Set(self.started, 1), name="sample")


class _Recurrence(Clocked):
    """A block that gives an output and takes a step at each instant. The output is held in between."""

    y: Output

    def _memory(self, states: int, y_start: Expression = 0.0) -> None:
        self.held = Discrete(self.y.numel(), start=y_start)
        if states:
            self.x = Discrete(states, start=0.0)

    def _step(self, output: Expression, *update: Set) -> Iterator[Eq | When]:
        yield Eq(self.y, self.held)
        yield When(self._first_round(), Eq(self.held, output), name="tick")
        yield When(self._second_round(), Eq(self.held, output), *update, name="sample")


class UnitDelay(SISO, _Recurrence):
    """y = u/z: at each sampling instant, y takes the value that u had at the one before.

    Args:
        samplePeriod: The time between samples, in s.
        startTime: The first instant, in s.
        y_start: The output until the second sampling instant.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod must be positive.
    """

    def __init__(
        self, samplePeriod: Expression = 0.1, *, startTime: Expression = 0.0, y_start: Expression = 0.0, size: int = 1
    ) -> None:
        super().__init__(size)
        self._clock(samplePeriod, startTime)
        self.y_start = self._number("y_start", y_start, size=size)
        self._memory(self.u.numel(), self.y_start)
        self.x.start = self.y_start

    def equations(self) -> Iterator[Eq | When]:
        return self._step(self.x, Set(self.x, self.u))


class DiscreteTransferFunction(SISO, Rational, _Recurrence):
    """y = b(z)/a(z) u at each sampling instant, with coefficients from the highest power down.

    The states x are the last values of zⁿ u/a(z), the latest first. If b is shorter than a, y does not depend on the
    same instant's u.

    Args:
        b: The coefficients of the numerator.
        a: The coefficients of the denominator.
        samplePeriod: The time between samples, in s.
        startTime: The first instant, in s.
        x_start: The states at the start. None makes them 0.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: the first coefficient of a must not be
            zero; samplePeriod must be positive.

    Example:
        >>> from shoal.compile import compile_diagram
        >>> model = compile_diagram(DiscreteTransferFunction([1], [1, -0.5], samplePeriod=1), inputs={"u": 1.0})
        >>> model.simulate(3.0, times=[0, 1, 2, 3])["y"].tolist()
        [0.0, 1.0, 1.5, 1.75]
    """

    def __init__(
        self,
        b: Expression = (1.0,),
        a: Expression = (1.0,),
        samplePeriod: Expression = 0.1,
        *,
        startTime: Expression = 0.0,
        x_start: Expression = None,
    ) -> None:
        super().__init__()
        self._polynomials(b, a)
        self._clock(samplePeriod, startTime)
        self._memory(self.a.numel() - 1)
        if self.a.numel() > 1:
            self._start(self.x, "x_start", x_start)
        elif x_start is not None:
            raise self._error("x_start is given, but with one coefficient in a there are no states.")

    def equations(self) -> Iterator[Eq | When]:
        if self.a.numel() == 1:
            return self._step(self.b / self.a * self.u)
        latest = (self.u - ca.dot(self.a[1:], self.x)) / self.a[0]
        chain = ca.vertcat(latest, self.x)
        return self._step(ca.dot(self.b, chain[-self.b.numel() :]), Set(self.x, chain[:-1]))


class DiscreteStateSpace(Matrices, _Recurrence):
    """At each sampling instant y = C x + D u, and then x becomes A x + B u. Without D there is no direct path.

    Args:
        A: The matrix of the states.
        B: The matrix of the inputs.
        C: The matrix of the outputs.
        D: The matrix of the direct path. None leaves that path out.
        samplePeriod: The time between samples, in s.
        startTime: The first instant, in s.
        x_start: The states at the start. None makes them 0.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod must be positive.
    """

    def __init__(
        self,
        A: Expression,
        B: Expression,
        C: Expression,
        D: Expression = None,
        samplePeriod: Expression = 0.1,
        *,
        startTime: Expression = 0.0,
        x_start: Expression = None,
    ) -> None:
        self._matrices(A, B, C, D)
        self._clock(samplePeriod, startTime)
        self._memory(self.A.size1())
        self._start(self.x, "x_start", x_start)

    def equations(self) -> Iterator[Eq | When]:
        return self._step(self._output(self.x), Set(self.x, self.A @ self.x + self.B @ self.u))
