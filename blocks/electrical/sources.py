"""Voltage and current sources. A voltage is that of p over n; a current flows through the source from p to n."""

# The Modelica Standard Library calls a current I.
# ruff: noqa: E741

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import ClassVar

from ...base.errors import ModelError
from ..language.equations import Eq, When
from ..language.symbols import Expression, Input, Variable
from ..signal.sources import Pulse, Ramp, Sine, Step
from ..signal.tables import TimeTable
from .basic import OnePort

_UNITS = {"V": "V", "I": "A", "f": "Hz", "phase": "rad", "width": "%", "duration": "s", "period": "s", "startTime": "s"}


class SignalVoltage(OnePort):
    """Its voltage is the input v."""

    _voltage = Input


class SignalCurrent(OnePort):
    """Its current is the input i."""

    _current = Input


class ConstantVoltage(OnePort):
    """v = V."""

    def __init__(self, V: Expression = 1.0) -> None:
        super().__init__()
        self.V = self._number("V", V, "V")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, self.V)


class ConstantCurrent(OnePort):
    """i = I."""

    def __init__(self, I: Expression = 1.0) -> None:
        super().__init__()
        self.I = self._number("I", I, "A")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, self.I)


class _Waveform(OnePort):
    """A source that follows the signal block signalSource, whose parameters are tied to the source's own."""

    _imposes: ClassVar[str]

    def __init__(self, kind: Callable[..., Pulse | Ramp | Sine | Step | TimeTable], **arguments: Expression) -> None:
        """The first of the arguments is the height or the table, which each signal block has under its own name."""
        super().__init__()
        for name, value in arguments.items():
            if name != "table":
                arguments[name] = self._number(
                    name, value, self._imposed().unit if name == "offset" else _UNITS.get(name)
                )
                setattr(self, name, arguments[name])
        first = arguments.pop(next(iter(arguments)))
        try:
            self.signalSource = kind(first, **arguments)
        except ModelError as error:
            error.args = (str(error).replace(f"{kind.__name__}:", f"{type(self).__name__}:", 1),)
            raise

    def _imposed(self) -> Variable:
        return self.v if self._imposes == "v" else self.i

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self._imposed(), self.signalSource.y)


class _Voltage(_Waveform):
    _imposes = "v"


class _Current(_Waveform):
    _imposes = "i"


class StepVoltage(_Voltage):
    """A jump by V at `startTime`."""

    def __init__(self, V: Expression = 1.0, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(Step, V=V, offset=offset, startTime=startTime)


class StepCurrent(_Current):
    """A jump by I at `startTime`."""

    def __init__(self, I: Expression = 1.0, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(Step, I=I, offset=offset, startTime=startTime)


class RampVoltage(_Voltage):
    """A linear rise by V over `duration`."""

    def __init__(
        self, V: Expression = 1.0, duration: Expression = 2.0, *, offset: Expression = 0.0, startTime: Expression = 0.0
    ) -> None:
        super().__init__(Ramp, V=V, duration=duration, offset=offset, startTime=startTime)


class RampCurrent(_Current):
    """A linear rise by I over `duration`."""

    def __init__(
        self, I: Expression = 1.0, duration: Expression = 2.0, *, offset: Expression = 0.0, startTime: Expression = 0.0
    ) -> None:
        super().__init__(Ramp, I=I, duration=duration, offset=offset, startTime=startTime)


class SineVoltage(_Voltage):
    """V sin(2π f t + phase), with t counted from `startTime`."""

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


class SineCurrent(_Current):
    """I sin(2π f t + phase), with t counted from `startTime`."""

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


class PulseVoltage(_Voltage):
    """V for the first `width` percent of each period."""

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


class PulseCurrent(_Current):
    """I for the first `width` percent of each period."""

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


class TableVoltage(_Voltage):
    """Linear between the rows (time, voltage) of a table or a file."""

    def __init__(self, table: Expression, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(TimeTable, table=table, offset=offset, startTime=startTime)


class TableCurrent(_Current):
    """Linear between the rows (time, current) of a table or a file."""

    def __init__(self, table: Expression, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(TimeTable, table=table, offset=offset, startTime=startTime)
