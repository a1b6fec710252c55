"""Voltages with a shape in time. The voltage is that of p over n."""

from __future__ import annotations

from ..language.symbols import (
    Expression,
)
from ..signal.pulses import Pulse, SawTooth, Trapezoid
from ..signal.sources import Exponentials, Ramp, Step
from ..signal.tables import TimeTable
from ..signal.waves import Cosine, ExpSine, Sine
from .waveform import Waveform


class _Voltage(Waveform):
    _imposes = "v"


class StepVoltage(_Voltage):
    """A jump by V at `startTime`.

    Args:
        V: The voltage, or the height of its shape, in V.
        offset: What is added to the shape, in V.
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

    def __init__(self, V: Expression = 1.0, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(Step, V=V, offset=offset, startTime=startTime)


class RampVoltage(_Voltage):
    """A linear rise by V over `duration`.

    Args:
        V: The voltage, or the height of its shape, in V.
        duration: How long the change takes, in s.
        offset: What is added to the shape, in V.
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
        self, V: Expression = 1.0, duration: Expression = 2.0, *, offset: Expression = 0.0, startTime: Expression = 0.0
    ) -> None:
        super().__init__(Ramp, V=V, duration=duration, offset=offset, startTime=startTime)


class SineVoltage(_Voltage):
    """V sin(2π f t + phase), with t counted from `startTime`.

    Args:
        V: The voltage, or the height of its shape, in V.
        f: The frequency, in Hz.
        phase: The phase at `startTime`, in rad.
        offset: What is added to the shape, in V.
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
        V: Expression = 1.0,
        f: Expression = 1.0,
        *,
        phase: Expression = 0.0,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(Sine, V=V, f=f, phase=phase, offset=offset, startTime=startTime)


class PulseVoltage(_Voltage):
    """V for the first `width` percent of each period.

    Args:
        V: The voltage, or the height of its shape, in V.
        width: The share of each period for which it is on, in %.
        period: The period, in s.
        nperiod: How many periods there are. A negative number repeats for ever.
        offset: What is added to the shape, in V.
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
        V: Expression = 1.0,
        width: Expression = 50.0,
        period: Expression = 1.0,
        *,
        nperiod: Expression = -1,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(Pulse, V=V, width=width, period=period, nperiod=nperiod, offset=offset, startTime=startTime)


class TableVoltage(_Voltage):
    """Linear between the rows (time, voltage) of a table or a file.

    Args:
        table: Rows of numbers, or the path of a text file. The first column must not decrease, and a value given twice
            there is a jump.
        offset: What is added to the shape, in V.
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


class CosineVoltage(_Voltage):
    """V cos(2π f t + phase), with t counted from `startTime`.

    Args:
        V: The voltage, or the height of its shape, in V.
        f: The frequency, in Hz.
        phase: The phase at `startTime`, in rad.
        offset: What is added to the shape, in V.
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
        V: Expression = 1.0,
        f: Expression = 1.0,
        *,
        phase: Expression = 0.0,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(Cosine, V=V, f=f, phase=phase, offset=offset, startTime=startTime)


class ExpSineVoltage(_Voltage):
    """V exp(−damping t) sin(2π f t + phase), with t counted from `startTime`.

    Args:
        V: The voltage, or the height of its shape, in V.
        f: The frequency, in Hz.
        phase: The phase at `startTime`, in rad.
        damping: The rate of decay, in 1/s.
        offset: What is added to the shape, in V.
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
        V: Expression = 1.0,
        f: Expression = 2.0,
        *,
        phase: Expression = 0.0,
        damping: Expression = 1.0,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(ExpSine, V=V, f=f, phase=phase, damping=damping, offset=offset, startTime=startTime)


class ExponentialsVoltage(_Voltage):
    """An exponential rise towards vMax for `riseTime`, and then an exponential fall.

    Args:
        vMax: The voltage that the rise tends to, in V.
        riseTime: How long the rise lasts, in s.
        riseTimeConst: The time constant of the rise, in s.
        fallTimeConst: The time constant of the fall, in s. None makes it that of the rise.
        offset: What is added to the shape, in V.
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
        vMax: Expression = 1.0,
        *,
        riseTime: Expression = 0.5,
        riseTimeConst: Expression = 0.1,
        fallTimeConst: Expression = None,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(
            Exponentials,
            vMax=vMax,
            riseTime=riseTime,
            riseTimeConst=riseTimeConst,
            fallTimeConst=fallTimeConst,
            offset=offset,
            startTime=startTime,
        )


class SawToothVoltage(_Voltage):
    """A linear rise to V in each period.

    Args:
        V: The voltage, or the height of its shape, in V.
        period: The period, in s.
        nperiod: How many periods there are. A negative number repeats for ever.
        offset: What is added to the shape, in V.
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
        V: Expression = 1.0,
        period: Expression = 1.0,
        *,
        nperiod: Expression = -1,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(SawTooth, V=V, period=period, nperiod=nperiod, offset=offset, startTime=startTime)


class TrapezoidVoltage(_Voltage):
    """In each period a rise to V, a plateau and a fall, which last `rising`, `width` and `falling` seconds.

    Args:
        V: The voltage, or the height of its shape, in V.
        rising: How long the rise takes, in s.
        width: How long the plateau lasts, in s.
        falling: How long the fall takes, in s.
        period: The period, in s.
        nperiod: How many periods there are. A negative number repeats for ever.
        offset: What is added to the shape, in V.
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
        V: Expression = 1.0,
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
            V=V,
            rising=rising,
            width=width,
            falling=falling,
            period=period,
            nperiod=nperiod,
            offset=offset,
            startTime=startTime,
        )
