"""Where signals meet one-dimensional mechanics: sources and sensors, for both rotation and translation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import ClassVar

from ..component import POSITIVE
from ..language.equations import Eq, When
from ..language.symbols import Expression, Input, Output, Variable, der, time
from .parts import Mechanical, OneFlange, Supported, TwoFlanges

# The second-order Bessel low-pass is 1 / (1 + a s + b s²), with s relative to its −3 dB frequency.
_BESSEL_A, _BESSEL_B = 1.3617, 0.6180


class Source(OneFlange, Supported):
    """Drives its flange against the housing. Its position is that of the flange relative to the housing."""

    def __init__(self, *, useSupport: bool = False) -> None:
        super().__init__()
        self._housing(self._axis, "support", useSupport)
        self._declare("{x}", "x")

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self._get("{x}"), self._travel(self._axis, self.flange))
        yield from self._reaction(self._axis, self.flange)

    def _push(self, load: Expression) -> Eq:
        """A positive load accelerates what is connected in the positive direction."""
        return Eq(self._axis.load(self.flange), -load)


class Load(Source):
    def __init__(self, *, useSupport: bool = False) -> None:
        super().__init__(useSupport=useSupport)
        self._declare("{f}", "f", Input)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield self._push(self._get("{f}"))


class ConstantLoad(Source):
    def __init__(self, load: Expression, useSupport: bool) -> None:
        super().__init__(useSupport=useSupport)
        self._constant("{f}_constant", "f", load)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield self._push(self._get("{f}_constant"))


class LoadStep(Source):
    def __init__(self, startTime: Expression, useSupport: bool) -> None:
        super().__init__(useSupport=useSupport)
        self.startTime = self._number("startTime", startTime, "s")

    def _step(self, height: Expression, offset: Expression) -> Iterator[Eq | When]:
        yield from super().equations()
        yield self._push(offset + height * (time >= self.startTime))


class LoadBetween(TwoFlanges):
    def __init__(self) -> None:
        super().__init__()
        self._declare("{f}", "f", Input)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self._axis.load(self.flange_a), self._get("{f}"))
        yield Eq(self._axis.load(self.flange_b), -self._get("{f}"))


class Motion(Source):
    """A source that imposes a motion, with whatever load that takes."""

    def __init__(self, *, useSupport: bool = False) -> None:
        super().__init__(useSupport=useSupport)
        self._declare("{v}", "v")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self._get("{v}"), der(self._get("{x}")))


class ConstantSpeed(Motion):
    def __init__(self, speed: Expression, useSupport: bool) -> None:
        super().__init__(useSupport=useSupport)
        self._constant("{v}_fixed", "v", speed)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self._get("{v}"), self._get("{v}_fixed"))


class Accelerate(Motion):
    def __init__(self, *, useSupport: bool = False) -> None:
        super().__init__(useSupport=useSupport)
        self._declare("a_ref", "a", Input)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(der(self._get("{v}")), self._get("a_ref"))


class _Follower(Motion):
    """Makes one quantity follow an input: exactly, or through a low-pass, from a start on the input."""

    _follows: ClassVar[str]

    def __init__(self, *, exact: bool = False, f_crit: Expression = 50.0, useSupport: bool = False) -> None:
        super().__init__(useSupport=useSupport)
        self._exact = self._flag("exact", exact)
        self._declare(f"{{{self._follows}}}_ref", self._follows, Input)
        if not exact:
            self.f_crit = self._number("f_crit", f_crit, "Hz", POSITIVE)

    def _lag(self) -> Expression:
        return self._get(f"{{{self._follows}}}_ref") - self._get(f"{{{self._follows}}}")

    def _acceleration(self, corner: Expression) -> Expression:
        raise NotImplementedError

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        if self._exact:
            yield Eq(self._lag(), 0)
        else:
            yield Eq(der(self._get("{v}")), self._acceleration(2 * math.pi * self.f_crit))

    def initial_equations(self) -> Iterator[Eq]:
        if not self._exact:
            yield Eq(self._lag(), 0)


class Position(_Follower):
    _follows = "x"

    def _acceleration(self, corner: Expression) -> Expression:
        return corner * (corner * self._lag() - _BESSEL_A * self._get("{v}")) / _BESSEL_B


class Speed(_Follower):
    _follows = "v"

    def _acceleration(self, corner: Expression) -> Expression:
        return corner * self._lag()


class Sensor(Mechanical):
    """Gives a position, or its first or second derivative, as an output."""

    _order: ClassVar[int]

    def _output(self, suffix: str) -> None:
        """Declare the output and, since each derivative needs a variable, the quantities below it."""
        for order in range(self._order + 1):
            self._declare(self._pattern(order, suffix), "xva"[order], Output if order == self._order else Variable)

    def _pattern(self, order: int, suffix: str) -> str:
        return ("{x}", "{v}", "a")[order] + suffix

    def _derivatives(self, suffix: str) -> Iterator[Eq]:
        for order in range(self._order):
            yield Eq(self._get(self._pattern(order + 1, suffix)), der(self._get(self._pattern(order, suffix))))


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
