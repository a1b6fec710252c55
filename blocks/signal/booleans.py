"""Sources of logical signals."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import casadi as ca

from ..component import (
    LOGICAL,
    POSITIVE,
    Component,
)
from ..language.equations import Eq, When
from ..language.operators import sample
from ..language.symbols import (
    Expression,
    Output,
    time,
)
from .pulses import Pulse


class BooleanConstant(Component):
    """y is always true, or always false.

    Args:
        k: The value.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: k must be True or False.
    """

    def __init__(self, k: Expression = True) -> None:
        self.k = self._number("k", k, None, LOGICAL)
        self.y = Output()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.k)


class _Flipping(Component):
    def __init__(self, startValue: Expression) -> None:
        self.startValue = self._number("startValue", startValue, None, LOGICAL)
        self.y = Output()

    def _flip(self, instants: Iterable[Expression]) -> Iterator[Eq]:
        value = self.startValue
        for instant in instants:
            value = value != (time >= instant)
        yield Eq(self.y, value)


class BooleanStep(_Flipping):
    """y is startValue until `startTime`, and its opposite from then on.

    Args:
        startTime: When y flips, in s.
        startValue: What y is at first.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: startValue must be True or False.
    """

    def __init__(self, startTime: Expression = 0.0, *, startValue: Expression = False) -> None:
        super().__init__(startValue)
        self.startTime = self._number("startTime", startTime, "s")

    def equations(self) -> Iterator[Eq | When]:
        return self._flip([self.startTime])


class BooleanTable(_Flipping):
    """y starts as startValue, and flips at each of the times in `table`.

    Args:
        table: The times, in rising order, in s.
        startValue: What y is at first.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: startValue must be True or False; the
            times in table must increase.
    """

    def __init__(self, table: Expression = (0.0, 1.0), *, startValue: Expression = False) -> None:
        super().__init__(startValue)
        self.table = self._column("table", table, "s")
        if self.table.numel() > 1:
            self._require(lambda times: times[1:] > times[:-1], (self.table,), "the times in table must increase")

    def equations(self) -> Iterator[Eq | When]:
        return self._flip(ca.vertsplit(self.table))


class BooleanPulse(Pulse):
    """y is true for the first `width` percent of each period, counted from `startTime`, and false before that.

    Args:
        width: The share of each period for which it is on, in %.
        period: The period, in s.
        startTime: When the first period begins, in s.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: period must be positive; width is a
            percentage of the period, from 0 to 100.
    """

    def __init__(self, width: Expression = 50.0, period: Expression = 1.0, *, startTime: Expression = 0.0) -> None:
        super().__init__(1.0, width, period, startTime=startTime)


class SampleTrigger(Component):
    """y is true for an instant at `startTime` and every period after. That triggers blocks, but shows in no result.

    Args:
        period: The period, in s.
        startTime: The first instant, in s.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: period must be positive.
    """

    def __init__(self, period: Expression = 0.01, *, startTime: Expression = 0.0) -> None:
        self.period = self._number("period", period, "s", POSITIVE)
        self.startTime = self._number("startTime", startTime, "s")
        self.y = Output()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, sample(self.period, self.startTime))
