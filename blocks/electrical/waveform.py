"""The base of voltage and current sources that follow a signal source."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar

from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
)
from ..signal.sources import SignalSource
from ..signal.tables import TimeTable
from .pins import OnePort

_UNITS = {"f": "Hz", "phase": "rad", "damping": "1/s", "nperiod": None}
_HEIGHTS = ("V", "I", "vMax", "iMax", "offset")


class Waveform(OnePort):
    """A source that follows the signal block signalSource, whose parameters are tied to the source's own."""

    _imposes: ClassVar[str]

    def __init__(self, kind: Callable[..., SignalSource | TimeTable], **arguments: Expression) -> None:
        """The first of the arguments is the height or the table, which each signal block has under its own name."""
        super().__init__()
        for name, value in arguments.items():
            if name != "table" and not (name == "fallTimeConst" and value is None):
                arguments[name] = self._number(name, value, self._unit_of(name, arguments))
                setattr(self, name, arguments[name])
        first = arguments.pop(next(iter(arguments)))
        with self._speaking_for_inner_parts():
            self.signalSource = kind(first, **arguments)

    def _unit_of(self, name: str, arguments: Iterable[str]) -> str | None:
        if name in _HEIGHTS:
            return self._imposed().unit
        # A trapezoid's width is a time, and a pulse's a share of the period.
        if name == "width" and "rising" not in arguments:
            return "%"
        return _UNITS.get(name, "s")

    def _imposed(self) -> Variable:
        return self.v if self._imposes == "v" else self.i

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self._imposed(), self.signalSource.y)
