"""The couplings between circuits and mechanics."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
    der,
)
from ..mechanics.parts import Rotating, Sliding
from ..mechanics.sources import Source
from .pins import Pin, branch


class _EMF(Source):
    """A lossless converter: the voltage is k times the flange's speed, and the current drives it with k i."""

    _speed: ClassVar[str]

    def __init__(self, k: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(useSupport=useSupport)
        self.k = self._number("k", k, self._axis.units["f"] + "/A")
        self.p, self.n = Pin(), Pin()
        self.v, self.i = Variable(unit="V"), Variable(unit="A")
        self._declare(self._speed, "v")
        self._declare("{f}", "f")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield from branch(self.p, self.n, self.v, self.i)
        yield Eq(self._get(self._speed), der(self._get("{x}")))
        yield Eq(self.v, self.k * self._get(self._speed))
        yield Eq(self._get("{f}"), self._axis.load(self.flange))
        yield self._push(self.k * self.i)


class RotationalEMF(Rotating, _EMF):
    """The heart of a DC machine: v = k w, and the current drives the flange with the torque k i.

    Args:
        k: The machine constant, in N.m/A.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: What it drives.
        p: The positive pin.
        n: The negative pin.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle against the housing, in rad.
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        w: The speed against the housing, in rad/s.
        tau: The torque on the flange from outside, in N.m.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    _speed = "w"


class TranslationalEMF(Sliding, _EMF):
    """The heart of a voice coil: v = k vel, and the current drives the flange with the force k i.

    Args:
        k: The machine constant, in N/A.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: What it drives.
        p: The positive pin.
        n: The negative pin.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position against the housing, in m.
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        vel: The speed against the housing, in m/s.
        f: The force on the flange from outside, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    _speed = "vel"
