"""Pins, and the bases of parts with one and two pairs of them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

from ..component import (
    Component,
)
from ..language.block import Connector
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Flow,
    Potential,
    Variable,
)
from ..thermal.ports import Heating


class Pin(Connector):
    """A potential v, and the current i that flows into the part."""

    reference = "a Ground"

    def __init__(self) -> None:
        self.v = Potential(unit="V")
        self.i = Flow(unit="A")


def branch(p: Pin, n: Pin, voltage: Expression, current: Expression) -> Iterator[Eq]:
    """The voltage from p to n, and the current that enters at p and leaves at n."""
    yield Eq(voltage, p.v - n.v)
    yield Eq(p.i, current)
    yield Eq(n.i, -current)


class Ground(Component):
    """Holds its pin at 0 V. Every circuit needs one.

    Ports:
        p: The pin.
    """

    def __init__(self) -> None:
        self.p = Pin()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.p.v, 0)


class OnePort(Component):
    """The base of parts with the pins p and n: v = p.v − n.v, and i flows through from p to n. Add one equation.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
    """

    _voltage: ClassVar[type[Variable]] = Variable
    _current: ClassVar[type[Variable]] = Variable

    def __init__(self) -> None:
        self.p = Pin()
        self.n = Pin()
        self.v = self._voltage(unit="V")
        self.i = self._current(unit="A")

    def equations(self) -> Iterator[Eq | When]:
        return branch(self.p, self.n, self.v, self.i)


class Dissipating(OnePort, Heating):
    """A part that turns LossPower into heat. With `useHeatPort` the heat leaves through heatPort."""

    def __init__(self, useHeatPort: bool) -> None:
        super().__init__()
        self.LossPower = Variable(unit="W")
        self._offer_heat(useHeatPort)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.LossPower, self.v * self.i)
        yield from self._give_off(self.LossPower)


class TwoPort(Component):
    """The base of parts with two pairs of pins: p1, n1 with v1, i1, and p2, n2 with v2, i2. Add two equations.

    Ports:
        p1: The positive pin of the first side.
        n1: The negative pin of the first side.
        p2: The positive pin of the second side.
        n2: The negative pin of the second side.

    Variables:
        v1: The voltage from p1 to n1, in V.
        v2: The voltage from p2 to n2, in V.
        i1: The current from p1 to n1, in A.
        i2: The current from p2 to n2, in A.
    """

    def __init__(self) -> None:
        self.p1, self.n1, self.p2, self.n2 = Pin(), Pin(), Pin(), Pin()
        self.v1, self.v2 = Variable(unit="V"), Variable(unit="V")
        self.i1, self.i2 = Variable(unit="A"), Variable(unit="A")

    def equations(self) -> Iterator[Eq | When]:
        yield from branch(self.p1, self.n1, self.v1, self.i1)
        yield from branch(self.p2, self.n2, self.v2, self.i2)
