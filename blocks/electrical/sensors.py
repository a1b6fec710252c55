"""Sensors of voltage, current and power."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

from ..component import (
    Component,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Output,
    Variable,
)
from .pins import OnePort, Pin, branch


class VoltageSensor(OnePort):
    """Gives p.v − n.v as v, and draws no current.

    Ports:
        p: The positive pin.
        n: The negative pin.
        v: The voltage from p to n, in V. An output.

    Variables:
        i: The current from p to n, in A.
    """

    _voltage = Output

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, 0)


class CurrentSensor(OnePort):
    """A short circuit that gives the current from p to n as i.

    Ports:
        p: The positive pin.
        n: The negative pin.
        i: The current from p to n, in A. An output.

    Variables:
        v: The voltage from p to n, in V.
    """

    _current = Output

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, 0)


class PotentialSensor(Component):
    """Gives its pin's potential as phi.

    Ports:
        p: The pin.
        phi: The potential, in V. An output.
    """

    def __init__(self) -> None:
        self.p = Pin()
        self.phi = Output(unit="V")

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.phi, self.p.v)
        yield Eq(self.p.i, 0)


class PowerSensor(Component):
    """A wattmeter: power is the current from pc to nc times the voltage from pv to nv.

    Ports:
        pc: Where the current enters.
        nc: Where it leaves.
        pv: The positive pin for the voltage.
        nv: The negative pin for the voltage.
        power: The power, in W. An output.

    Variables:
        v: The voltage from pv to nv, in V.
        i: The current from pc to nc, in A.
    """

    _reading: ClassVar[type[Variable]] = Variable

    def __init__(self) -> None:
        self.pc, self.nc, self.pv, self.nv = Pin(), Pin(), Pin(), Pin()
        self.v, self.i = self._reading(unit="V"), self._reading(unit="A")
        self.power = Output(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        yield from branch(self.pc, self.nc, 0, self.i)
        yield from branch(self.pv, self.nv, self.v, 0)
        yield Eq(self.power, self.v * self.i)


class MultiSensor(PowerSensor):
    """A `PowerSensor` that also gives the current from pc to nc as i, and the voltage from pv to nv as v.

    Ports:
        pc: Where the current enters.
        nc: Where it leaves.
        pv: The positive pin for the voltage.
        nv: The negative pin for the voltage.
        v: The voltage from pv to nv, in V. An output.
        i: The current from pc to nc, in A. An output.
        power: The power, in W. An output.
    """

    _reading = Output
