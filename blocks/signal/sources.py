"""Signals of time alone. Each is `offset` until `startTime`."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ...base.errors import concerning
from ..component import (
    NOT_NEGATIVE,
    POSITIVE,
    Component,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Output,
    as_expression,
    time,
)
from .bases import clamp


class Constant(Component):
    """y = k, a number or a vector.

    Args:
        k: The value.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, k: Expression = 1.0) -> None:
        self.k = self._column("k", k)
        self.y = Output(self.k.numel())

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.k)


class RealExpression(Component):
    """y is an expression of `time`, of parameters, or of variables of other blocks in the same diagram.

    Args:
        y: The expression. A comparison gives a logical signal.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, y: Expression = 0.0) -> None:
        with concerning(self._title()):
            # Wrapped, so that a plain variable gets no second name here.
            self._value = ca.SX(as_expression(y))
        self.y = Output(self._value.numel())

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.vec(self._value))


class SignalSource(Component):
    """y = offset + shape(time − startTime) from `startTime` on."""

    def __init__(self, offset: Expression, startTime: Expression) -> None:
        self.offset = self._number("offset", offset)
        self.startTime = self._number("startTime", startTime, "s")
        self.y = Output()

    def _shape(self, elapsed: ca.SX) -> Expression:
        raise NotImplementedError

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.offset + ca.if_else(time >= self.startTime, self._shape(time - self.startTime), 0))


class ContinuousClock(SignalSource):
    """The time since `startTime`.

    Args:
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(offset, startTime)

    def _shape(self, elapsed: ca.SX) -> Expression:
        return elapsed


class Step(SignalSource):
    """A jump by `height` at `startTime`.

    Args:
        height: The size of the change.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, height: Expression = 1.0, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(offset, startTime)
        self.height = self._number("height", height)

    def _shape(self, elapsed: ca.SX) -> Expression:
        return self.height


class Ramp(SignalSource):
    """A linear rise by `height` over `duration`. A duration of 0 makes it a step.

    Args:
        height: The size of the change.
        duration: How long the change takes, in s.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: duration must not be negative.
    """

    def __init__(
        self,
        height: Expression = 1.0,
        duration: Expression = 2.0,
        *,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(offset, startTime)
        self.height = self._number("height", height)
        self.duration = self._number("duration", duration, "s", NOT_NEGATIVE)

    def _shape(self, elapsed: ca.SX) -> Expression:
        return self.height * ca.if_else(time < self.startTime + self.duration, elapsed / self.duration, 1)


class Exponentials(SignalSource):
    """An exponential rise towards outMax for `riseTime`, and then an exponential fall back.

    Args:
        outMax: The value that the rise tends to.
        riseTime: How long the rise lasts, in s.
        riseTimeConst: The time constant of the rise, in s.
        fallTimeConst: The time constant of the fall, in s. None makes it that of the rise.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: riseTime must not be negative;
            riseTimeConst and fallTimeConst must be positive.
    """

    def __init__(
        self,
        outMax: Expression = 1.0,
        *,
        riseTime: Expression = 0.5,
        riseTimeConst: Expression = 0.1,
        fallTimeConst: Expression = None,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(offset, startTime)
        self.outMax = self._number("outMax", outMax)
        self.riseTime = self._number("riseTime", riseTime, "s", NOT_NEGATIVE)
        self.riseTimeConst = self._number("riseTimeConst", riseTimeConst, "s", POSITIVE)
        falling = self.riseTimeConst if fallTimeConst is None else fallTimeConst
        self.fallTimeConst = self._number("fallTimeConst", falling, "s", POSITIVE)

    def _shape(self, elapsed: ca.SX) -> Expression:
        rose_for = ca.if_else(time < self.startTime + self.riseTime, elapsed, self.riseTime)
        risen = 1 - ca.exp(-rose_for / self.riseTimeConst)
        return self.outMax * risen * ca.exp((rose_for - elapsed) / self.fallTimeConst)


class LogFrequencySweep(Component):
    """y goes from wMin to wMax over `duration`, by equal factors in equal times: the frequency for a chirp.

    Args:
        wMin: The value at first.
        wMax: The value at the end.
        duration: How long the change takes, in s.
        startTime: When the change begins, in s.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: wMin, wMax and duration must be positive.
    """

    def __init__(
        self, wMin: Expression, wMax: Expression, duration: Expression = 1.0, *, startTime: Expression = 0.0
    ) -> None:
        self.wMin = self._number("wMin", wMin, None, POSITIVE)
        self.wMax = self._number("wMax", wMax, None, POSITIVE)
        self.duration = self._number("duration", duration, "s", POSITIVE)
        self.startTime = self._number("startTime", startTime, "s")
        self.y = Output()

    def equations(self) -> Iterator[Eq | When]:
        share = clamp((time - self.startTime) / self.duration, 0, 1, strict=False)
        yield Eq(self.y, self.wMin * (self.wMax / self.wMin) ** share)


class KinematicPTP(Component):
    """y is the acceleration of the quickest move by deltaq, from rest to rest, within qd_max and qdd_max.

    Several axes start and arrive together, along a straight line.

    Args:
        deltaq: The distance of each axis.
        qd_max: The greatest speed of each axis.
        qdd_max: The greatest acceleration of each axis.
        startTime: When the change begins, in s.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: qd_max and qdd_max must be positive.
    """

    def __init__(
        self,
        deltaq: Expression = 1.0,
        qd_max: Expression = 1.0,
        qdd_max: Expression = 1.0,
        *,
        startTime: Expression = 0.0,
    ) -> None:
        self.deltaq = self._column("deltaq", deltaq)
        size = self.deltaq.numel()
        self.qd_max = self._number("qd_max", qd_max, None, POSITIVE, size=size)
        self.qdd_max = self._number("qdd_max", qdd_max, None, POSITIVE, size=size)
        self.startTime = self._number("startTime", startTime, "s")
        self.y = Output(size)

    def equations(self) -> Iterator[Eq | When]:
        # The times that the slowest axis would take at its top speed, and the square of one at its top acceleration.
        cruise = ca.mmax(ca.fabs(self.deltaq) / self.qd_max)
        squared = ca.mmax(ca.fabs(self.deltaq) / self.qdd_max)
        braking_from = ca.fmax(cruise, ca.sqrt(squared))
        ramp = ca.if_else(squared == 0, 0, squared / braking_from)

        def during(begin: Expression) -> Expression:
            return ca.logic_and(time >= self.startTime + begin, time < self.startTime + begin + ramp)

        rate = ca.if_else(squared == 0, 0, 1 / squared)
        yield Eq(self.y, self.deltaq * rate * (during(0) - during(braking_from)))
