"""Signals of time alone. Each is `offset` until `startTime`."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca

from ..component import NOT_NEGATIVE, POSITIVE, Bound, Component
from ..language.equations import Eq, Set, When
from ..language.symbols import Discrete, Expression, Output, time

_PERCENT = Bound(lambda value: (value >= 0) * (value <= 100), "is a percentage of the period, from 0 to 100")


class Constant(Component):
    """y = k, a number or a vector."""

    def __init__(self, k: Expression = 1.0) -> None:
        self.k = self._array("k", k)
        if not self.k.is_column():
            raise self._error("k must be a number or a flat list, not a matrix.")
        self.y = Output(self.k.numel())

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.k)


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
    """The time since `startTime`."""

    def __init__(self, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(offset, startTime)

    def _shape(self, elapsed: ca.SX) -> Expression:
        return elapsed


class Step(SignalSource):
    """A jump by `height` at `startTime`."""

    def __init__(self, height: Expression = 1.0, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(offset, startTime)
        self.height = self._number("height", height)

    def _shape(self, elapsed: ca.SX) -> Expression:
        return self.height


class Ramp(SignalSource):
    """A linear rise by `height` over `duration`. A duration of 0 makes it a step."""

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


class Sine(SignalSource):
    """amplitude · sin(2π f t + phase), with t counted from `startTime`."""

    def __init__(
        self,
        amplitude: Expression = 1.0,
        f: Expression = 1.0,
        *,
        phase: Expression = 0.0,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(offset, startTime)
        self.amplitude = self._number("amplitude", amplitude)
        self.f = self._number("f", f, "Hz")
        self.phase = self._number("phase", phase, "rad")

    def _shape(self, elapsed: ca.SX) -> Expression:
        return self.amplitude * ca.sin(2 * math.pi * self.f * elapsed + self.phase)


class Cosine(Sine):
    """amplitude · cos(2π f t + phase), with t counted from `startTime`."""

    def _shape(self, elapsed: ca.SX) -> Expression:
        return self.amplitude * ca.cos(2 * math.pi * self.f * elapsed + self.phase)


class _Periodic(SignalSource):
    """One shape, repeated `nperiod` times, or for ever if that is negative."""

    def __init__(
        self, amplitude: Expression, period: Expression, nperiod: Expression, offset: Expression, startTime: Expression
    ) -> None:
        super().__init__(offset, startTime)
        self.amplitude = self._number("amplitude", amplitude)
        self.period = self._number("period", period, "s", POSITIVE)
        self.nperiod = self._number("nperiod", nperiod)
        # Counted, not floor(time / period): that would make events before the first period and after the last.
        self.count = Discrete(start=ca.fmax(ca.floor(-self.startTime / self.period), 0))

    def _cycle(self, begin: ca.SX) -> Expression:
        """The shape, from 0 to 1, in the period that began at the time `begin`."""
        raise NotImplementedError

    def _running(self, count: Expression) -> Expression:
        return ca.logic_or(self.nperiod < 0, count < self.nperiod)

    def _over(self) -> Expression:
        return time >= self.startTime + (self.count + 1) * self.period

    def _shape(self, elapsed: ca.SX) -> Expression:
        # The next period holds from the moment this one is over. Waiting for the count would show events a dip.
        count = self.count + self._over()
        return ca.if_else(self._running(count), self.amplitude * self._cycle(self.startTime + count * self.period), 0)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield When(
            ca.logic_and(self._running(self.count), self._over()), Set(self.count, self.count + 1), name="period"
        )


class Pulse(_Periodic):
    """`amplitude` for the first `width` percent of each period."""

    def __init__(
        self,
        amplitude: Expression = 1.0,
        width: Expression = 50.0,
        period: Expression = 1.0,
        *,
        nperiod: Expression = -1,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(amplitude, period, nperiod, offset, startTime)
        self.width = self._number("width", width, "%", _PERCENT)

    def _cycle(self, begin: ca.SX) -> Expression:
        return time < begin + self.period * self.width / 100


class SawTooth(_Periodic):
    """A linear rise to `amplitude` in each period."""

    def __init__(
        self,
        amplitude: Expression = 1.0,
        period: Expression = 1.0,
        *,
        nperiod: Expression = -1,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(amplitude, period, nperiod, offset, startTime)

    def _cycle(self, begin: ca.SX) -> Expression:
        return (time - begin) / self.period


class Trapezoid(_Periodic):
    """In each period a rise, a plateau and a fall, which last `rising`, `width` and `falling` seconds."""

    def __init__(
        self,
        amplitude: Expression = 1.0,
        *,
        rising: Expression = 0.0,
        width: Expression = 0.5,
        falling: Expression = 0.0,
        period: Expression = 1.0,
        nperiod: Expression = -1,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(amplitude, period, nperiod, offset, startTime)
        self.rising = self._number("rising", rising, "s", NOT_NEGATIVE)
        self.width = self._number("width", width, "s", NOT_NEGATIVE)
        self.falling = self._number("falling", falling, "s", NOT_NEGATIVE)
        self._require(
            lambda rise, top, fall, whole: rise + top + fall <= whole * (1 + 1e-12),
            (self.rising, self.width, self.falling, self.period),
            "rising, width and falling must fit into the period",
        )

    def _cycle(self, begin: ca.SX) -> Expression:
        top = begin + self.rising
        end = top + self.width + self.falling
        fall = ca.if_else(time < end, (end - time) / self.falling, 0)
        return ca.if_else(time < top, (time - begin) / self.rising, ca.if_else(time < top + self.width, 1, fall))
