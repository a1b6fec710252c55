"""Sensors of motion, load and power, for both rotation and translation."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import ClassVar

from ..language.equations import Eq, When
from ..language.symbols import (
    Output,
    Variable,
    der,
)
from .parts import Mechanical, OneFlange, TwoFlanges

# The name and the quantity of a position and of its derivatives.
_DERIVATIVES = (("{x}", "x"), ("{v}", "v"), ("a", "a"))


class Sensor(Mechanical):
    """Gives a position, or its first or second derivative, as an output."""

    _order: ClassVar[int]

    def _output(self, suffix: str) -> None:
        """Declare the output and, since each derivative needs a variable, the quantities below it."""
        for order, (name, quantity) in enumerate(_DERIVATIVES[: self._order + 1]):
            self._declare(name + suffix, quantity, Output if order == self._order else Variable)

    def _derivatives(self, suffix: str) -> Iterator[Eq]:
        chain = [self._get(name + suffix) for name, _ in _DERIVATIVES[: self._order + 1]]
        for lower, higher in pairwise(chain):
            yield Eq(higher, der(lower))


class AbsoluteSensor(OneFlange, Sensor):
    def __init__(self) -> None:
        super().__init__()
        self._output("")

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self._get("{x}"), self._axis.position(self.flange))
        yield Eq(self._axis.load(self.flange), 0)
        yield from self._derivatives("")


class RelativeSensor(TwoFlanges, Sensor):
    def __init__(self) -> None:
        super().__init__()
        self._output("_rel")

    def equations(self) -> Iterator[Eq | When]:
        yield from self._between(self._get("{x}_rel"), 0)
        yield from self._derivatives("_rel")


class LoadSensor(TwoFlanges):
    def __init__(self) -> None:
        super().__init__()
        self._declare("{f}", "f", Output)

    def equations(self) -> Iterator[Eq | When]:
        return self._between(0, -self._get("{f}"))


class PowerSensor(TwoFlanges):
    def __init__(self) -> None:
        super().__init__()
        self._declare("{f}", "f")
        self.power = Output(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        yield from self._between(0, -self._get("{f}"))
        yield Eq(self.power, self._get("{f}") * der(self._axis.position(self.flange_a)))


class MultiSensor(TwoFlanges):
    def __init__(self) -> None:
        super().__init__()
        self._declare("{f}", "f", Output)
        self._declare("{v}", "v", Output)
        self.power = Output(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        yield from self._between(0, -self._get("{f}"))
        yield Eq(self._get("{v}"), der(self._axis.position(self.flange_a)))
        yield Eq(self.power, self._get("{f}") * self._get("{v}"))
