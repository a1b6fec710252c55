"""Sources that repeat a shape."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    POSITIVE,
    Bound,
)
from ..language.equations import Eq, Set, When
from ..language.symbols import (
    Discrete,
    Expression,
    time,
)
from .sources import SignalSource

_PERCENT = Bound(lambda value: (value >= 0) * (value <= 100), "is a percentage of the period, from 0 to 100")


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
        self.count = Discrete()

    def initial_equations(self) -> Iterator[Eq]:
        yield Eq(self.count, ca.fmax(ca.floor((time - self.startTime) / self.period), 0))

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
        due = ca.logic_and(self._running(self.count), self._over())
        yield When(due, Set(self.count, self.count + 1), name="period", at_start=True)


class Pulse(_Periodic):
    """`amplitude` for the first `width` percent of each period.

    Args:
        amplitude: The amplitude.
        width: The share of each period for which it is on, in %.
        period: The period, in s.
        nperiod: How many periods there are. A negative number repeats for ever.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: period must be positive; width is a
            percentage of the period, from 0 to 100.
    """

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
    """A linear rise to `amplitude` in each period.

    Args:
        amplitude: The amplitude.
        period: The period, in s.
        nperiod: How many periods there are. A negative number repeats for ever.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: period must be positive.
    """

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
    """In each period a rise, a plateau and a fall, which last `rising`, `width` and `falling` seconds.

    Args:
        amplitude: The amplitude.
        rising: How long the rise takes, in s.
        width: How long the plateau lasts, in s.
        falling: How long the fall takes, in s.
        period: The period, in s.
        nperiod: How many periods there are. A negative number repeats for ever.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: period must be positive; rising, width
            and falling must not be negative; rising, width and falling must fit into the period.
    """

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
