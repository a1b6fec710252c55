"""Currents with a shape in time. The current flows through the source from p to n."""

# The Modelica Standard Library calls a current I.
# ruff: noqa: E741

from __future__ import annotations

from ..language.symbols import (
    Expression,
)
from ..signal.pulses import Pulse, SawTooth, Trapezoid
from ..signal.sources import Exponentials, Ramp, Step
from ..signal.tables import TimeTable
from ..signal.waves import Cosine, ExpSine, Sine
from .waveform import Waveform


class _Current(Waveform):
    _imposes = "i"


class StepCurrent(_Current):
    """A jump by I at `startTime`.

    Args:
        I: The current, or the height of its shape, in A.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, I: Expression = 1.0, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(Step, I=I, offset=offset, startTime=startTime)


class RampCurrent(_Current):
    """A linear rise by I over `duration`.

    Args:
        I: The current, or the height of its shape, in A.
        duration: How long the change takes, in s.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self, I: Expression = 1.0, duration: Expression = 2.0, *, offset: Expression = 0.0, startTime: Expression = 0.0
    ) -> None:
        super().__init__(Ramp, I=I, duration=duration, offset=offset, startTime=startTime)


class SineCurrent(_Current):
    """I sin(2π f t + phase), with t counted from `startTime`.

    Args:
        I: The current, or the height of its shape, in A.
        f: The frequency, in Hz.
        phase: The phase at `startTime`, in rad.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        I: Expression = 1.0,
        f: Expression = 1.0,
        *,
        phase: Expression = 0.0,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(Sine, I=I, f=f, phase=phase, offset=offset, startTime=startTime)


class PulseCurrent(_Current):
    """I for the first `width` percent of each period.

    Args:
        I: The current, or the height of its shape, in A.
        width: The share of each period for which it is on, in %.
        period: The period, in s.
        nperiod: How many periods there are. A negative number repeats for ever.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        I: Expression = 1.0,
        width: Expression = 50.0,
        period: Expression = 1.0,
        *,
        nperiod: Expression = -1,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(Pulse, I=I, width=width, period=period, nperiod=nperiod, offset=offset, startTime=startTime)


class TableCurrent(_Current):
    """Linear between the rows (time, current) of a table or a file.

    Args:
        table: Rows of numbers, or the path of a text file. The first column must not decrease, and a value given twice
            there is a jump.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, table: Expression, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(TimeTable, table=table, offset=offset, startTime=startTime)


class CosineCurrent(_Current):
    """I cos(2π f t + phase), with t counted from `startTime`.

    Args:
        I: The current, or the height of its shape, in A.
        f: The frequency, in Hz.
        phase: The phase at `startTime`, in rad.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        I: Expression = 1.0,
        f: Expression = 1.0,
        *,
        phase: Expression = 0.0,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(Cosine, I=I, f=f, phase=phase, offset=offset, startTime=startTime)


class ExpSineCurrent(_Current):
    """I exp(−damping t) sin(2π f t + phase), with t counted from `startTime`.

    Args:
        I: The current, or the height of its shape, in A.
        f: The frequency, in Hz.
        phase: The phase at `startTime`, in rad.
        damping: The rate of decay, in 1/s.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        I: Expression = 1.0,
        f: Expression = 2.0,
        *,
        phase: Expression = 0.0,
        damping: Expression = 1.0,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(ExpSine, I=I, f=f, phase=phase, damping=damping, offset=offset, startTime=startTime)


class ExponentialsCurrent(_Current):
    """An exponential rise towards iMax for `riseTime`, and then an exponential fall.

    Args:
        iMax: The current that the rise tends to, in A.
        riseTime: How long the rise lasts, in s.
        riseTimeConst: The time constant of the rise, in s.
        fallTimeConst: The time constant of the fall, in s. None makes it that of the rise.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        iMax: Expression = 1.0,
        *,
        riseTime: Expression = 0.5,
        riseTimeConst: Expression = 0.1,
        fallTimeConst: Expression = None,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(
            Exponentials,
            iMax=iMax,
            riseTime=riseTime,
            riseTimeConst=riseTimeConst,
            fallTimeConst=fallTimeConst,
            offset=offset,
            startTime=startTime,
        )


class SawToothCurrent(_Current):
    """A linear rise to I in each period.

    Args:
        I: The current, or the height of its shape, in A.
        period: The period, in s.
        nperiod: How many periods there are. A negative number repeats for ever.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        I: Expression = 1.0,
        period: Expression = 1.0,
        *,
        nperiod: Expression = -1,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(SawTooth, I=I, period=period, nperiod=nperiod, offset=offset, startTime=startTime)


class TrapezoidCurrent(_Current):
    """In each period a rise to I, a plateau and a fall, which last `rising`, `width` and `falling` seconds.

    Args:
        I: The current, or the height of its shape, in A.
        rising: How long the rise takes, in s.
        width: How long the plateau lasts, in s.
        falling: How long the fall takes, in s.
        period: The period, in s.
        nperiod: How many periods there are. A negative number repeats for ever.
        offset: What is added to the shape, in A.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        I: Expression = 1.0,
        *,
        rising: Expression = 0.0,
        width: Expression = 0.5,
        falling: Expression = 0.0,
        period: Expression = 1.0,
        nperiod: Expression = -1,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(
            Trapezoid,
            I=I,
            rising=rising,
            width=width,
            falling=falling,
            period=period,
            nperiod=nperiod,
            offset=offset,
            startTime=startTime,
        )
