"""Operational amplifiers."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    POSITIVE,
    Component,
    required,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
)
from ..signal.bases import clamp
from .pins import Pin, TwoPort

_STARTS = ("NoHomotopy", "Linear", "UpperLimit", "LowerLimit")


class IdealOpAmp(TwoPort):
    """An amplifier of infinite gain, for negative feedback: v1 = i1 = 0, and the output p2, n2 does what that takes.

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

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v1, 0)
        yield Eq(self.i1, 0)


class _ThreePins(Component):
    def __init__(self) -> None:
        self.in_p, self.in_n, self.out = Pin(), Pin(), Pin()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.in_p.i, 0)
        yield Eq(self.in_n.i, 0)


class IdealOpAmp3Pin(_ThreePins):
    """An amplifier of infinite gain, for negative feedback: out does what makes in_p.v equal to in_n.v.

    Ports:
        in_p: The positive input.
        in_n: The negative input.
        out: The output.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.in_p.v, self.in_n.v)


class IdealizedOpAmpLimited(_ThreePins):
    """out.v = V0 (in_p.v − in_n.v), kept between the supplies.

    Those are Vns and Vps, or with `useSupply` the pins s_n and s_p, which then deliver the output's power.

    Args:
        V0: The gain.
        Vps: The positive supply, in V.
        Vns: The negative supply, in V.
        useSupply: Whether the supplies are the pins s_p and s_n.
        strict: Whether to do without events at the limits.
        homotopyType: "UpperLimit" or "LowerLimit" starts the output at that supply, where positive feedback leaves a
            choice. "NoHomotopy" and "Linear" prefer neither.

    Ports:
        in_p: The positive input.
        in_n: The negative input.
        out: The output.
        s_p: The positive supply. Only with `useSupply`.
        s_n: The negative supply. Only with `useSupply`.

    Variables:
        v_in: The voltage from in_p to in_n, in V.
        v_out: The output's potential, in V.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: V0 must be positive; Vps must be greater
            than Vns.
    """

    def __init__(
        self,
        V0: Expression = 15000.0,
        *,
        Vps: Expression = 15.0,
        Vns: Expression = -15.0,
        useSupply: bool = False,
        strict: bool = False,
        homotopyType: str = "NoHomotopy",
    ) -> None:
        super().__init__()
        self.V0 = self._number("V0", V0, None, POSITIVE)
        self.Vps = self._number("Vps", Vps, "V")
        self.Vns = self._number("Vns", Vns, "V")
        self._require(lambda high, low: high > low, (self.Vps, self.Vns), "Vps must be greater than Vns")
        self._strict = self._flag("strict", strict)
        self._supplied = self._flag("useSupply", useSupply)
        if useSupply:
            self.s_p, self.s_n = required(Pin()), required(Pin())
        limits = {"UpperLimit": self.Vps, "LowerLimit": self.Vns}
        self.v_in = Variable(unit="V")
        self.v_out = Variable(guess=limits.get(self._choice("homotopyType", homotopyType, _STARTS)), unit="V")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        low, high = (self.s_n.v, self.s_p.v) if self._supplied else (self.Vns, self.Vps)
        yield Eq(self.v_in, self.in_p.v - self.in_n.v)
        yield Eq(self.v_out, self.out.v)
        yield Eq(self.v_out, clamp(self.V0 * self.v_in, low, high, strict=self._strict))
        if self._supplied:
            # A supply that is switched on during the run starts without a voltage, and so without power.
            yield Eq(self.s_p.i, ca.if_else(high == low, 0, -self.v_out * self.out.i / (high - low)))
            yield Eq(self.s_n.i, -self.s_p.i)


class _Railed(_ThreePins):
    """An amplifier whose output stays between the pins VMin and VMax, which draw no current."""

    def __init__(self) -> None:
        super().__init__()
        self.VMax, self.VMin = required(Pin()), required(Pin())
        self.vin = Variable(unit="V")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.VMax.i, 0)
        yield Eq(self.VMin.i, 0)
        yield Eq(self.vin, self.in_p.v - self.in_n.v)


class IdealOpAmpLimited(_Railed):
    """An amplifier of infinite gain: vin is 0 while out is between VMin and VMax, and else holds it at one of them.

    Ports:
        in_p: The positive input.
        in_n: The negative input.
        out: The output.
        VMax: The positive supply.
        VMin: The negative supply.

    Variables:
        vin: The voltage from in_p to in_n, in V.
    """

    def __init__(self) -> None:
        super().__init__()
        self.s = Variable(unit="V")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.out.v, clamp(self.s, self.VMin.v, self.VMax.v, strict=False))
        yield Eq(self.vin, self.s - self.out.v)


class OpAmp(_Railed):
    """An amplifier that saturates smoothly: out.v is x/(1 + |x|/h) above the middle of the rails.

    Here x = Slope vin, and h is half the voltage between VMin and VMax.

    Args:
        Slope: The gain for small inputs.

    Ports:
        in_p: The positive input.
        in_n: The negative input.
        out: The output.
        VMax: The positive supply.
        VMin: The negative supply.

    Variables:
        vin: The voltage from in_p to in_n, in V.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Slope must be positive.
    """

    def __init__(self, Slope: Expression = 10000.0) -> None:
        super().__init__()
        self.Slope = self._number("Slope", Slope, None, POSITIVE)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        middle, half = (self.VMax.v + self.VMin.v) / 2, (self.VMax.v - self.VMin.v) / 2
        wanted = self.Slope * self.vin
        yield Eq(self.out.v, middle + wanted / (1 + ca.fabs(wanted / half)))
