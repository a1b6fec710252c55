"""Diodes, switches, amplifiers and controlled sources."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import NOT_NEGATIVE, POSITIVE, Component, is_true
from ..language.equations import Eq, When
from ..language.symbols import Expression, Input, Variable
from ..signal.arithmetic import clamp
from .basic import Dissipating, Pin, TwoPort


class Diode(Dissipating):
    """i = Ids (exp(v/Vt) − 1) + v/R. Beyond v/Vt = Maxexp the exponential goes on as a straight line."""

    def __init__(
        self,
        Ids: Expression = 1e-6,
        Vt: Expression = 0.04,
        *,
        Maxexp: Expression = 15.0,
        R: Expression = 1e8,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(useHeatPort)
        self.Ids = self._number("Ids", Ids, "A", POSITIVE)
        self.Vt = self._number("Vt", Vt, "V", POSITIVE)
        self.Maxexp = self._number("Maxexp", Maxexp, None, POSITIVE)
        self.R = self._number("R", R, "Ohm", POSITIVE, infinite=True)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        exponent = self.v / self.Vt
        capped = ca.fmin(exponent, self.Maxexp)
        yield Eq(self.i, self.Ids * (ca.exp(capped) * (1 + exponent - capped) - 1) + self.v / self.R)


class _Switching(Dissipating):
    """The resistance Ron or the conductance Goff, either of which may be 0.

    Neither v nor i is then a function of the other, so both are functions of s, which runs along the characteristic:
    it is the voltage while the part is off, and the current while it is on.
    """

    def __init__(self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, *, useHeatPort: bool = False) -> None:
        super().__init__(useHeatPort)
        self.Ron = self._number("Ron", Ron, "Ohm", NOT_NEGATIVE)
        self.Goff = self._number("Goff", Goff, "S", NOT_NEGATIVE)
        self.s = Variable()
        self.off = Variable()

    def _characteristic(self, off: ca.SX, knee: Expression = 0) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.off, off)
        yield Eq(self.v, ca.if_else(off, 1, self.Ron) * self.s + knee)
        yield Eq(self.i, ca.if_else(off, self.Goff, 1) * self.s + self.Goff * knee)


class IdealDiode(_Switching):
    """Blocks with the conductance Goff below Vknee, and conducts with the resistance Ron above it."""

    def __init__(
        self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, Vknee: Expression = 0.0, *, useHeatPort: bool = False
    ) -> None:
        super().__init__(Ron, Goff, useHeatPort=useHeatPort)
        self.Vknee = self._number("Vknee", Vknee, "V", NOT_NEGATIVE)

    def equations(self) -> Iterator[Eq | When]:
        return self._characteristic(self.s < 0, self.Vknee)


class _Controlled(_Switching):
    def __init__(self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, *, useHeatPort: bool = False) -> None:
        super().__init__(Ron, Goff, useHeatPort=useHeatPort)
        self.control = Input()


class IdealOpeningSwitch(_Controlled):
    """Open (conductance Goff) while the logical input control is true, else closed (resistance Ron)."""

    def equations(self) -> Iterator[Eq | When]:
        return self._characteristic(is_true(self.control))


class IdealClosingSwitch(_Controlled):
    """Closed (resistance Ron) while the logical input control is true, else open (conductance Goff)."""

    def equations(self) -> Iterator[Eq | When]:
        return self._characteristic(ca.SX(ca.logic_not(is_true(self.control))))


class IdealOpAmp(TwoPort):
    """An amplifier of infinite gain, for negative feedback: v1 = i1 = 0, and the output p2, n2 does what that takes."""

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
    """An amplifier of infinite gain, for negative feedback: out does what makes in_p.v equal to in_n.v."""

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.in_p.v, self.in_n.v)


class IdealizedOpAmpLimited(_ThreePins):
    """out.v = V0 (in_p.v − in_n.v), kept between the supplies Vns and Vps."""

    def __init__(self, V0: Expression = 15000.0, *, Vps: Expression = 15.0, Vns: Expression = -15.0) -> None:
        super().__init__()
        self.V0 = self._number("V0", V0, None, POSITIVE)
        self.Vps = self._number("Vps", Vps, "V")
        self.Vns = self._number("Vns", Vns, "V")
        self._require(lambda high, low: high > low, (self.Vps, self.Vns), "Vps must be greater than Vns")
        self.v_in, self.v_out = Variable(unit="V"), Variable(unit="V")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v_in, self.in_p.v - self.in_n.v)
        yield Eq(self.v_out, self.out.v)
        yield Eq(self.v_out, clamp(self.V0 * self.v_in, self.Vns, self.Vps, strict=False))


class _Dependent(TwoPort):
    def _control(self, output: Variable, value: Expression, unloaded: Variable) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(output, value)
        yield Eq(unloaded, 0)


class _Amplifier(_Dependent):
    def __init__(self, gain: Expression = 1.0) -> None:
        super().__init__()
        self.gain = self._number("gain", gain)


class VCV(_Amplifier):
    """A voltage-controlled voltage source: v2 = gain v1, i1 = 0."""

    def equations(self) -> Iterator[Eq | When]:
        return self._control(self.v2, self.gain * self.v1, self.i1)


class CCC(_Amplifier):
    """A current-controlled current source: i2 = gain i1, v1 = 0."""

    def equations(self) -> Iterator[Eq | When]:
        return self._control(self.i2, self.gain * self.i1, self.v1)


class VCC(_Dependent):
    """A voltage-controlled current source: i2 = transConductance v1, i1 = 0."""

    def __init__(self, transConductance: Expression = 1.0) -> None:
        super().__init__()
        self.transConductance = self._number("transConductance", transConductance, "S")

    def equations(self) -> Iterator[Eq | When]:
        return self._control(self.i2, self.transConductance * self.v1, self.i1)


class CCV(_Dependent):
    """A current-controlled voltage source: v2 = transResistance i1, v1 = 0."""

    def __init__(self, transResistance: Expression = 1.0) -> None:
        super().__init__()
        self.transResistance = self._number("transResistance", transResistance, "Ohm")

    def equations(self) -> Iterator[Eq | When]:
        return self._control(self.v2, self.transResistance * self.i1, self.v1)
