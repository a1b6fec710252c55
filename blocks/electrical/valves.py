"""The ideal diode, thyristors and triacs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    POSITIVE,
    Component,
    is_true,
)
from ..language.block import Member
from ..language.equations import Eq, When
from ..language.operators import pre
from ..language.symbols import (
    Discrete,
    Expression,
    Input,
    Parameter,
    Variable,
    der,
)
from ..signal.bases import clamp
from ..thermal.ports import Heating
from .pins import Pin
from .resistors import Resistor
from .semiconductors import exponential
from .storage import Capacitor
from .switches import Switching

# The behavioural thyristor. Its control voltage blocks it below the first of these, and has it conduct from the second.
_BLOCKING, _CONDUCTING = 1.5, 5.0
_JUNCTION_DROP = 0.7
_GATE_KNEE = 0.65
# The gate starts to act at this share of IGT, and has its full gain this many amperes later.
_GATE_ONSET, _GATE_SPAN, _GATE_GAIN = 0.95, 1e-3, 10.0
# The time constants of the control voltage, over TON and over TOFF.
_RISE, _FALL = 1.87, 0.638
_HIGHEST_EXPONENT = 40.0


class _Valve(Switching):
    def __init__(
        self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, Vknee: Expression = 0.0, *, useHeatPort: bool = False
    ) -> None:
        super().__init__(Ron, Goff, useHeatPort)
        self.Vknee = self._number("Vknee", Vknee, "V", NOT_NEGATIVE)

    def _law(self, off: Expression) -> tuple[Expression, Expression]:
        voltage, current = super()._law(off)
        return voltage + self.Vknee, current + self.Goff * self.Vknee


class IdealDiode(_Valve):
    """Blocks with the conductance Goff below Vknee, and conducts with the resistance Ron above it.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        Vknee: The voltage from which it conducts, in V.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.
        off: 1 while it is off, and else 0.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron, Goff and Vknee must not be negative.
    """

    def _off(self) -> Expression:
        return self.s < 0


class _Fired(_Valve):
    def __init__(
        self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, Vknee: Expression = 0.0, *, useHeatPort: bool = False
    ) -> None:
        super().__init__(Ron, Goff, Vknee, useHeatPort=useHeatPort)
        self.fire = Input()


class IdealGTOThyristor(_Fired):
    """An `IdealDiode` that conducts only while the logical input fire is true.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        Vknee: The voltage from which it conducts, in V.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        fire: The logical input that fires it.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.
        off: 1 while it is off, and else 0.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron, Goff and Vknee must not be negative.
    """

    def _off(self) -> Expression:
        return ca.logic_or(self.s < 0, ca.logic_not(is_true(self.fire)))


class IdealThyristor(_Fired):
    """An `IdealDiode` that starts to conduct only while the logical input fire is true, and then goes on by itself.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        Vknee: The voltage from which it conducts, in V.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        fire: The logical input that fires it.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.
        off: 1 while it is off, and else 0.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron, Goff and Vknee must not be negative.
    """

    def __init__(
        self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, Vknee: Expression = 0.0, *, useHeatPort: bool = False
    ) -> None:
        super().__init__(Ron, Goff, Vknee, useHeatPort=useHeatPort)
        self.latched = Discrete(start=0.0)

    def _off(self) -> Expression:
        armed = ca.logic_or(is_true(self.fire), pre(self.latched))
        return ca.logic_or(self.s < 0, ca.logic_not(armed))

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.latched, ca.logic_not(self._off()))


class _Triac(Component):
    """Two thyristors between p and n, in opposite directions."""

    def __init__(self) -> None:
        self.p, self.n = Pin(), Pin()

    def _across(self, to_p: Iterable[Pin], to_n: Iterable[Pin]) -> Iterator[tuple[Member, Member]]:
        yield from ((self.p, pin) for pin in to_p)
        yield from ((self.n, pin) for pin in to_n)


class IdealTriac(_Triac):
    """Two opposed `IdealThyristor`s that the logical input fire1 fires, beside a snubber of Rdis and Cdis in series.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        Vknee: The voltage from which it conducts, in V.
        Rdis: The snubber's resistance, in Ohm.
        Cdis: The snubber's capacitance, in F.

    Ports:
        p: The positive pin.
        n: The negative pin.
        fire1: The logical input that fires it.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron, Goff and Vknee must not be negative;
            Rdis and Cdis must be positive.
    """

    def __init__(
        self,
        Ron: Expression = 1e-5,
        Goff: Expression = 1e-5,
        Vknee: Expression = 0.8,
        *,
        Rdis: Expression = 100.0,
        Cdis: Expression = 0.005,
    ) -> None:
        super().__init__()
        self.Ron = self._number("Ron", Ron, "Ohm", NOT_NEGATIVE)
        self.Goff = self._number("Goff", Goff, "S", NOT_NEGATIVE)
        self.Vknee = self._number("Vknee", Vknee, "V", NOT_NEGATIVE)
        self.Rdis = self._number("Rdis", Rdis, "Ohm", POSITIVE)
        self.Cdis = self._number("Cdis", Cdis, "F", POSITIVE)
        self.fire1 = Input()
        self.idealThyristor = IdealThyristor(self.Ron, self.Goff, self.Vknee)
        self.idealThyristor1 = IdealThyristor(self.Ron, self.Goff, self.Vknee)
        self.resistor = Resistor(self.Rdis)
        self.capacitor = Capacitor(self.Cdis)

    def connections(self) -> Iterator[tuple[Member, Member]]:
        backward, forward = self.idealThyristor, self.idealThyristor1
        yield from self._across((forward.p, backward.n, self.capacitor.n), (forward.n, backward.p, self.resistor.p))
        yield self.resistor.n, self.capacitor.p
        yield self.fire1, forward.fire
        yield self.fire1, backward.fire


class _Rated(Heating):
    """A part with the ratings of a thyristor's data sheet."""

    def __init__(
        self,
        *,
        VDRM: Expression = 100.0,
        VRRM: Expression = 100.0,
        VTM: Expression = 1.7,
        IH: Expression = 6e-3,
        ITM: Expression = 25.0,
        VGT: Expression = 0.7,
        IGT: Expression = 5e-3,
        TON: Expression = 1e-6,
        TOFF: Expression = 15e-6,
        Vt: Expression = 0.04,
        Nbv: Expression = 0.74,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__()
        self.VDRM = self._number("VDRM", VDRM, "V", POSITIVE)
        self.VRRM = self._number("VRRM", VRRM, "V", POSITIVE)
        self.VTM = self._number("VTM", VTM, "V")
        self.IH = self._number("IH", IH, "A", POSITIVE)
        self.ITM = self._number("ITM", ITM, "A", POSITIVE)
        self.VGT = self._number("VGT", VGT, "V")
        self.IGT = self._number("IGT", IGT, "A", POSITIVE)
        self.TON = self._number("TON", TON, "s", POSITIVE)
        self.TOFF = self._number("TOFF", TOFF, "s", POSITIVE)
        self.Vt = self._number("Vt", Vt, "V", POSITIVE)
        self.Nbv = self._number("Nbv", Nbv, None, POSITIVE)
        self._require(lambda drop: drop > _JUNCTION_DROP, (self.VTM,), f"VTM must be above {_JUNCTION_DROP} V")
        self._require(lambda drop: drop > _GATE_KNEE, (self.VGT,), f"VGT must be above {_GATE_KNEE} V")
        self.LossPower = Variable(unit="W")
        self._offer_heat(useHeatPort)
        self._build()

    def _build(self) -> None:
        """Declare the pins and what lies between them."""
        raise NotImplementedError


class Thyristor(_Rated):
    """A thyristor with switching times, from the ratings of its data sheet.

    It blocks with the resistance VDRM²/(VTM IH), and conducts with (VTM − 0.7 V)/ITM. The lagging voltage vControl
    moves it between the two. A gate current of about IGT, or a forward voltage above VDRM, fires it, and it then
    conducts until the current falls below IH. Below −VRRM it breaks down.

    Args:
        VDRM: The forward voltage that fires it without the gate, in V.
        VRRM: The reverse voltage at which it breaks down, in V.
        VTM: The voltage at ITM, in V.
        IH: The holding current, in A.
        ITM: The rated current, in A.
        VGT: The gate voltage at IGT, in V.
        IGT: The gate current that fires it, in A.
        TON: The time to switch on, in s.
        TOFF: The time to switch off, in s.
        Vt: The thermal voltage, in V.
        Nbv: The emission coefficient of the breakdown.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        Anode: The anode.
        Cathode: The cathode.
        Gate: The gate.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        LossPower: The power that turns into heat, in W.
        vAK: The voltage from Anode to Cathode, in V.
        vGK: The voltage from Gate to Cathode, in V.
        vControl: Below 1.5 V it blocks, and from 5 V it conducts, in V.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: VDRM, VRRM, IH, ITM, IGT, TON, TOFF, Vt
            and Nbv must be positive; VTM must be above 0.7 V; VGT must be above 0.65 V.
    """

    def _build(self) -> None:
        self.Anode, self.Cathode, self.Gate = Pin(), Pin(), Pin()
        self.vAK, self.vGK, self.vControl = Variable(unit="V"), Variable(unit="V"), Variable(unit="V")

    def _gate_voltage(self) -> Expression:
        """Linear up to the knee, and from there a flatter line through the trigger point."""
        current = self.Gate.i / self.IGT
        beyond = _GATE_KNEE**2 / self.VGT + (self.VGT - _GATE_KNEE) * current
        return ca.fmin(self.VGT * current, beyond)

    def _anode_current(self) -> Expression:
        blocking = self.VDRM**2 / (self.VTM * self.IH)
        conducting = (self.VTM - _JUNCTION_DROP) / self.ITM
        way = clamp((self.vControl - _BLOCKING) / (_CONDUCTING - _BLOCKING), 0, 1, strict=True)
        # A smooth step, on a logarithmic scale.
        resistance = blocking * (conducting / blocking) ** (way**2 * (3 - 2 * way))
        avalanche = exponential(-(self.vAK + self.VRRM) / (self.Nbv * self.Vt), _HIGHEST_EXPONENT)
        return ca.if_else(self.vAK < -self.VRRM, -self.VRRM / blocking * avalanche, self.vAK / resistance)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.vAK, self.Anode.v - self.Cathode.v)
        yield Eq(self.vGK, self.Gate.v - self.Cathode.v)
        yield Eq(self.Anode.i + self.Gate.i + self.Cathode.i, 0)
        yield Eq(self.vGK, self._gate_voltage())
        yield Eq(self.Anode.i, self._anode_current())

        firing = clamp((self.Gate.i - _GATE_ONSET * self.IGT) / _GATE_SPAN, 0, 1, strict=True)
        holds = ca.logic_or(self.Anode.i > self.IH, self.vAK > self.VDRM)
        lag = _GATE_GAIN * firing * self.vAK + ca.if_else(holds, _CONDUCTING, 0) - self.vControl
        yield Eq(der(self.vControl), ca.fmax(lag, 0) / (_RISE * self.TON) + ca.fmin(lag, 0) / (_FALL * self.TOFF))
        yield Eq(self.LossPower, self.vAK * self.Anode.i + self.vGK * self.Gate.i)
        yield from self._give_off(self.LossPower)


class SimpleTriac(_Rated, _Triac):
    """Two opposed `Thyristor`s between p and n, whose gates are fed from the pin g through ideal diodes.

    Args:
        VDRM: The forward voltage that fires it without the gate, in V.
        VRRM: The reverse voltage at which it breaks down, in V.
        VTM: The voltage at ITM, in V.
        IH: The holding current, in A.
        ITM: The rated current, in A.
        VGT: The gate voltage at IGT, in V.
        IGT: The gate current that fires it, in A.
        TON: The time to switch on, in s.
        TOFF: The time to switch off, in s.
        Vt: The thermal voltage, in V.
        Nbv: The emission coefficient of the breakdown.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        g: The gate.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: VDRM, VRRM, IH, ITM, IGT, TON, TOFF, Vt
            and Nbv must be positive; VTM must be above 0.7 V; VGT must be above 0.65 V.
    """

    def _build(self) -> None:
        ratings: dict[str, Any] = {
            name: member for name, member in self.members().items() if isinstance(member, Parameter)
        }
        self.g = Pin()
        self.thyristor, self.thyristor1 = Thyristor(**ratings), Thyristor(**ratings)
        self.idealDiode, self.idealDiode1 = IdealDiode(), IdealDiode()

    def connections(self) -> Iterator[tuple[Member, Member]]:
        backward, forward = self.thyristor, self.thyristor1
        yield from self._across((forward.Anode, backward.Cathode), (forward.Cathode, backward.Anode))
        for diode, thyristor in ((self.idealDiode, backward), (self.idealDiode1, forward)):
            yield self.g, diode.p
            yield diode.n, thyristor.Gate

    def equations(self) -> Iterator[Eq | When]:
        inner = (self.thyristor, self.thyristor1, self.idealDiode, self.idealDiode1)
        yield Eq(self.LossPower, sum(part.LossPower for part in inner))
        yield from self._give_off(self.LossPower)
