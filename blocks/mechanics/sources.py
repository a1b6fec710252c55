"""Sources of load and of motion, for both rotation and translation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import ClassVar

import casadi as ca

from ..component import (
    KELVIN,
    NOT_NEGATIVE,
    POSITIVE,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Variable,
    der,
    time,
)
from ..signal.bases import clamp
from ..thermal.ports import ROOM, Heating
from .parts import OneFlange, Supported, TwoFlanges

# The second-order Bessel low-pass is 1 / (1 + a s + b s²), with s relative to its −3 dB frequency.
_BESSEL_A, _BESSEL_B = 1.3617, 0.6180


def _within_one(x: ca.SX) -> ca.SX:
    return clamp(x, -1, 1, strict=False)


# Ways to round off a sign, as functions of the speed over the width that it is rounded in.
ROUNDED_SIGNS: dict[str, Callable[[ca.SX], Expression]] = {
    "Exp": lambda x: ca.tanh(50 * x),
    "Sine": lambda x: ca.sin(math.pi / 2 * _within_one(x)),
    "Linear": _within_one,
    "CoSine": lambda x: ca.sign(x) * (1 - ca.cos(math.pi / 2 * _within_one(x))),
}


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
        yield self._push(offset + ca.if_else(time >= self.startTime, height, 0))


class LoadBetween(TwoFlanges):
    def __init__(self) -> None:
        super().__init__()
        self._declare("{f}", "f", Input)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self._axis.load(self.flange_a), self._get("{f}"))
        yield Eq(self._axis.load(self.flange_b), -self._get("{f}"))


class Motion(Source):
    """A source that knows its speed."""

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
    """The pattern of the variable that follows."""
    _quantity: ClassVar[str]

    def __init__(self, *, exact: bool = False, f_crit: Expression = 50.0, useSupport: bool = False) -> None:
        super().__init__(useSupport=useSupport)
        self._exact = self._flag("exact", exact)
        self._declare(self._follows + "_ref", self._quantity, Input)
        if not exact:
            self.f_crit = self._number("f_crit", f_crit, "Hz", POSITIVE)

    def _lag(self) -> Expression:
        return self._get(self._follows + "_ref") - self._get(self._follows)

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
    _follows, _quantity = "{x}", "x"

    def _acceleration(self, corner: Expression) -> Expression:
        return corner * (corner * self._lag() - _BESSEL_A * self._get("{v}")) / _BESSEL_B


class Speed(_Follower):
    _follows, _quantity = "{v}", "v"

    def _acceleration(self, corner: Expression) -> Expression:
        return corner * self._lag()


class SpeedDependent(Motion):
    """A load that is a function of the speed."""

    def __init__(self, useSupport: bool) -> None:
        super().__init__(useSupport=useSupport)
        self._declare("{f}", "f")

    def _nominal(self, load: Expression, speed: Expression) -> None:
        self._constant("{f}_nominal", "f", load)
        self._constant("{v}_nominal", "v", speed, POSITIVE)

    def _relative_speed(self) -> Expression:
        return self._get("{v}") / self._get("{v}_nominal")

    def _load(self) -> Expression:
        """What drives the flange forwards."""
        raise NotImplementedError

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self._get("{f}"), self._load())
        yield self._push(self._get("{f}"))


class PowerLaw(SpeedDependent):
    """A load that grows with the speed or with its square, and either keeps its direction or turns with the motion."""

    _squared: ClassVar[bool]
    _one_way: bool

    def _load(self) -> Expression:
        speed = self._relative_speed()
        turning = speed * ca.fabs(speed) if self._squared else speed
        return self._get("{f}_nominal") * (ca.fabs(turning) if self._one_way else turning)


class RoundedSign(SpeedDependent):
    """A load that turns with the motion, smoothly, within a small speed."""

    def __init__(self, reg: str, width: Expression, useSupport: bool) -> None:
        super().__init__(useSupport)
        self._rounding = self._choice("reg", reg, ROUNDED_SIGNS)
        self._constant("{v}0", "v", width, POSITIVE)

    def _sign(self) -> Expression:
        return ROUNDED_SIGNS[self._rounding](self._get("{v}") / self._get("{v}0"))

    def _load(self) -> Expression:
        return self._get("{f}_nominal") * self._sign()


class EddyCurrent(Motion, Heating):
    """A brake with Kloss's characteristic, whose peak moves to higher speeds as the disc's resistance grows."""

    def _disc(self, load: Expression, speed: Expression, TRef: Expression, alpha20: Expression) -> None:
        self._constant("{f}_nominal", "f", load, NOT_NEGATIVE)
        self._constant("{v}_nominal", "v", speed, POSITIVE)
        self.TRef = self._number("TRef", TRef, "K", KELVIN)
        self.alpha20 = self._number("alpha20", alpha20, "1/K")
        self._declare("{f}", "f")
        self.lossPower = Variable(unit="W")

    def _resistance(self, temperature: Expression) -> Expression:
        """Relative to that at 20 degrees Celsius."""
        return 1 + self.alpha20 * (temperature - ROOM)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        load, speed = self._get("{f}"), self._get("{v}")
        warming = self._resistance(self._temperature()) / self._resistance(self.TRef)
        slip = speed / (self._get("{v}_nominal") * warming)
        yield Eq(load, self._get("{f}_nominal") * 2 * slip / (1 + slip**2))
        yield self._push(-load)
        yield Eq(self.lossPower, load * speed)
        yield from self._give_off(self.lossPower)
