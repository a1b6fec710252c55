"""Logical signals, which are 1 or 0, and sampling."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import NOT_NEGATIVE, POSITIVE, Bound, Component, is_true
from ..language.equations import Eq, Set, When
from ..language.symbols import Discrete, Expression, Input, Output, time
from .arithmetic import SISO

_LOGICAL = Bound(lambda value: value * (1 - value) == 0, "must be True or False")


class GreaterThreshold(SISO):
    """y is true while u > threshold."""

    def __init__(self, threshold: Expression = 0.0) -> None:
        super().__init__()
        self.threshold = self._number("threshold", threshold)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u > self.threshold)


class _Comparison(Component):
    def __init__(self) -> None:
        self.u1 = Input()
        self.u2 = Input()
        self.y = Output()


class Greater(_Comparison):
    """y is true while u1 > u2."""

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 > self.u2)


class And(_Comparison):
    """y is true while both u1 and u2 are."""

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.logic_and(is_true(self.u1), is_true(self.u2)))


class Or(_Comparison):
    """y is true while u1 or u2 is."""

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.logic_or(is_true(self.u1), is_true(self.u2)))


class Not(SISO):
    """y is true while u is not."""

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, 1 - is_true(self.u))


class _Relay(SISO):
    """An output that one condition turns on and another off. It starts at `pre_y_start` if neither holds."""

    def __init__(self, pre_y_start: Expression) -> None:
        super().__init__()
        self.pre_y_start = self._number("pre_y_start", pre_y_start, None, _LOGICAL)
        self.on = Discrete(start=self.pre_y_start)

    def _switch(self, on: ca.SX, off: ca.SX) -> Iterator[Eq | When]:
        yield Eq(self.y, self.on)
        yield When(ca.logic_and(self.on == 0, on), Set(self.on, 1), name="on", at_start=True)
        yield When(ca.logic_and(self.on == 1, off), Set(self.on, 0), name="off", at_start=True)


class Hysteresis(_Relay):
    """y turns true when u rises above uHigh, and false when it falls below uLow."""

    def __init__(self, uLow: Expression = 0.0, uHigh: Expression = 1.0, *, pre_y_start: Expression = False) -> None:
        super().__init__(pre_y_start)
        self.uLow = self._number("uLow", uLow)
        self.uHigh = self._number("uHigh", uHigh)
        self._require(lambda low, high: low < high, (self.uLow, self.uHigh), "uLow must be less than uHigh")

    def equations(self) -> Iterator[Eq | When]:
        return self._switch(self.u > self.uHigh, self.u < self.uLow)


class OnOffController(_Relay):
    """y turns true when u falls below reference − bandwidth/2, and false when it reaches reference + bandwidth/2."""

    def __init__(self, bandwidth: Expression = 0.1, *, pre_y_start: Expression = False) -> None:
        super().__init__(pre_y_start)
        self.bandwidth = self._number("bandwidth", bandwidth, None, NOT_NEGATIVE)
        self.reference = Input()

    def equations(self) -> Iterator[Eq | When]:
        half = self.bandwidth / 2
        return self._switch(self.u < self.reference - half, self.u >= self.reference + half)


class ZeroOrderHold(SISO):
    """Reads u every `samplePeriod` from `startTime` on, and holds it. y is 0 before that.

    y changes only after u has been read, so a loop through this block is not algebraic.
    """

    def __init__(self, samplePeriod: Expression = 0.1, *, startTime: Expression = 0.0, size: int = 1) -> None:
        super().__init__(size)
        self.samplePeriod = self._number("samplePeriod", samplePeriod, "s", POSITIVE)
        self.startTime = self._number("startTime", startTime, "s", NOT_NEGATIVE)
        self.ySample = Discrete(size, start=0.0)
        self.count = Discrete(start=0.0)
        self.sampleTrigger = Discrete(start=0.0)

    def _output(self) -> Expression:
        return self.ySample

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self._output())
        # Two stages, because Set reads the values from before its event, and u may jump at this very instant.
        due = time >= self.startTime + self.count * self.samplePeriod
        yield When(due, Set(self.count, self.count + 1), Set(self.sampleTrigger, 1), name="tick", at_start=True)
        yield When(self.sampleTrigger == 1, Set(self.ySample, self.u), Set(self.sampleTrigger, 0), name="sample")


class Sampler(ZeroOrderHold):
    """Reads u every `samplePeriod` from `startTime` on, and holds it. y is 0 before that.

    u passes through while it is read, so a later block that samples at the same instant gets the new value.
    """

    def _output(self) -> Expression:
        return ca.if_else(self.sampleTrigger, self.u, self.ySample)
