"""Bipolar transistors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    POSITIVE,
    known,
    required,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Parameter,
    Variable,
    der,
)
from .pins import Pin
from .semiconductors import NOMINAL_TEMPERATURE, Semiconductor, exponential


class _Bipolar(Semiconductor):
    """The transport model of Ebers and Moll, with the Early effect and the charges of both junctions."""

    _polarity: ClassVar[int]

    def __init__(
        self,
        *,
        Bf: Expression = 50.0,
        Br: Expression = 0.1,
        Is: Expression = 1e-16,
        Vak: Expression = 0.02,
        Tauf: Expression = 0.12e-9,
        Taur: Expression = 5e-9,
        Ccs: Expression = 1e-12,
        Cje: Expression = 0.4e-12,
        Cjc: Expression = 0.5e-12,
        Phie: Expression = 0.8,
        Me: Expression = 0.4,
        Phic: Expression = 0.8,
        Mc: Expression = 0.333,
        Gbc: Expression = 1e-15,
        Gbe: Expression = 1e-15,
        EMin: Expression = -100.0,
        EMax: Expression = 40.0,
        Vt: Expression = 0.02585,
        NF: Expression = 1.0,
        NR: Expression = 1.0,
        Tnom: Expression = NOMINAL_TEMPERATURE,
        XTI: Expression = 3.0,
        XTB: Expression = 0.0,
        EG: Expression = 1.11,
        IC: Expression = 0.0,
        UIC: bool = False,
        useSubstrate: bool = False,
        useTemperatureDependency: bool = False,
        T: Expression = None,
        useHeatPort: bool = False,
    ) -> None:
        self._crystal(useTemperatureDependency, T, useHeatPort)
        self.Bf = self._number("Bf", Bf, None, POSITIVE)
        self.Br = self._number("Br", Br, None, POSITIVE)
        self.Is = self._number("Is", Is, "A", POSITIVE)
        self.Vak = self._number("Vak", Vak, "1/V")
        self.Tauf = self._number("Tauf", Tauf, "s", NOT_NEGATIVE)
        self.Taur = self._number("Taur", Taur, "s", NOT_NEGATIVE)
        self.Ccs = self._number("Ccs", Ccs, "F", NOT_NEGATIVE)
        self.Cje = self._number("Cje", Cje, "F", NOT_NEGATIVE)
        self.Cjc = self._number("Cjc", Cjc, "F", NOT_NEGATIVE)
        self.Phie = self._number("Phie", Phie, "V", POSITIVE)
        self.Me = self._number("Me", Me)
        self.Phic = self._number("Phic", Phic, "V", POSITIVE)
        self.Mc = self._number("Mc", Mc)
        self.Gbc = self._number("Gbc", Gbc, "S", NOT_NEGATIVE)
        self.Gbe = self._number("Gbe", Gbe, "S", NOT_NEGATIVE)
        self.EMin = self._number("EMin", EMin)
        self.EMax = self._number("EMax", EMax)
        self.NF = self._number("NF", NF, None, POSITIVE)
        self.NR = self._number("NR", NR, None, POSITIVE)
        if self._warms:
            self.Tnom = self._number("Tnom", Tnom, "K", POSITIVE)
            self.XTI = self._number("XTI", XTI)
            self.XTB = self._number("XTB", XTB)
            self.EG = self._number("EG", EG, "V")
        else:
            self.Vt = self._number("Vt", Vt, "V", POSITIVE)
        self._emitter_stores = self._stores("Tauf and Cje", self.Tauf, self.Cje)
        self._collector_stores = self._stores("Taur and Cjc", self.Taur, self.Cjc)
        self._substrate_stores = self._stores("Ccs", self.Ccs)
        self.C, self.B, self.E = Pin(), Pin(), Pin()
        self._has_substrate = self._flag("useSubstrate", useSubstrate)
        if useSubstrate:
            self.S = required(Pin())
        self.vbe, self.vbc, self.vcs = Variable(unit="V"), Variable(unit="V"), Variable(unit="V")
        self.LossPower = Variable(unit="W")
        if self._flag("UIC", UIC):
            self._start(self.vcs, "IC", IC)

    def _stores(self, names: str, *parameters: Parameter) -> bool:
        """Whether these give a junction any charge. If not, its voltage is no state, and a run cannot make it one."""
        if any(value is None or value.any() for value in map(known, parameters)):
            return True
        text = f"{names} must stay 0, as the part was made without that charge"
        self._require(lambda *values: sum(values) == 0, parameters, text)
        return False

    def _at_temperature(self) -> tuple[Expression, Expression, Expression]:
        """The thermal voltage, the saturation current, and the factor of both gains."""
        if not self._warms:
            return self.Vt, self.Is, 1
        ratio, unit = self._temperature() / self.Tnom, self._thermal_voltage()
        carriers = exponential((ratio - 1) * self.EG / unit, self.EMax, self.EMin)
        return unit, self.Is * ratio**self.XTI * carriers, ratio**self.XTB

    def _junction(self, forward: Expression, emission: Expression) -> tuple[Expression, Expression]:
        """A junction's current at a forward voltage, and the conductance that its stored charge follows."""
        unit, saturation, _ = self._at_temperature()
        growth = exponential(forward / (emission * unit), self.EMax, self.EMin)
        return saturation * (growth - 1), saturation * growth / (emission * unit)

    def equations(self) -> Iterator[Eq | When]:
        sign = self._polarity
        yield Eq(self.vbe, self.B.v - self.E.v)
        yield Eq(self.vbc, self.B.v - self.C.v)
        yield Eq(self.vcs, self.C.v - (self.S.v if self._has_substrate else 0))

        forward, emitter_slope = self._junction(sign * self.vbe, self.NF)
        reverse, collector_slope = self._junction(sign * self.vbc, self.NR)
        forward = sign * forward + self.Gbe * self.vbe
        reverse = sign * reverse + self.Gbc * self.vbc
        warming = self._at_temperature()[2]
        transport = (forward - reverse) * (1 - self.Vak * sign * self.vbc)
        to_emitter = forward / (self.Bf * warming)
        to_collector = reverse / (self.Br * warming)
        yield Eq(self.LossPower, to_emitter * self.vbe + to_collector * self.vbc + transport * (self.C.v - self.E.v))
        yield from self._give_off(self.LossPower)

        if self._emitter_stores:
            capacitance = self.Tauf * emitter_slope + self.Cje * _depletion(sign * self.vbe / self.Phie, self.Me)
            to_emitter = to_emitter + capacitance * der(self.vbe)
        if self._collector_stores:
            capacitance = self.Taur * collector_slope + self.Cjc * _depletion(sign * self.vbc / self.Phic, self.Mc)
            to_collector = to_collector + capacitance * der(self.vbc)
        to_substrate = self.Ccs * der(self.vcs) if self._substrate_stores else 0
        yield Eq(self.B.i, to_emitter + to_collector)
        yield Eq(self.C.i, transport - to_collector + to_substrate)
        yield Eq(self.E.i, -transport - to_emitter)
        if self._has_substrate:
            yield Eq(self.S.i, -to_substrate)


def _depletion(bias: Expression, grading: Expression) -> Expression:
    """A junction's capacitance over that without bias. Under forward bias it follows its tangent, and has no pole."""
    reverse = ca.fmin(bias, 0)
    return (1 - reverse) ** -grading + grading * (bias - reverse)


class NPN(_Bipolar):
    """A bipolar transistor, by the transport model of Ebers and Moll.

    Each junction carries I = Is (exp(v/(N Vt)) − 1) + G v. The base takes Ibe/Bf + Ibc/Br, and (Ibe − Ibc)(1 − Vak vbc)
    passes from the collector to the emitter. Each junction stores charge by diffusion and by depletion. With
    `useTemperatureDependency`, Vt is k T/q, and Is, Bf and Br follow the temperature.

    Args:
        Bf: The forward current gain.
        Br: The reverse current gain.
        Is: The saturation current, in A.
        Vak: The inverse of the Early voltage, in 1/V.
        Tauf: The forward transit time, in s.
        Taur: The reverse transit time, in s.
        Ccs: The capacitance from the collector to the substrate, in F.
        Cje: The emitter junction's capacitance without bias, in F.
        Cjc: The collector junction's capacitance without bias, in F.
        Phie: The built-in voltage of the emitter junction, in V.
        Me: The grading exponent of the emitter junction.
        Phic: The built-in voltage of the collector junction, in V.
        Mc: The grading exponent of the collector junction.
        Gbc: The conductance beside the collector junction, in S.
        Gbe: The conductance beside the emitter junction, in S.
        EMin: The exponent below which the exponential goes on as a straight line.
        EMax: The exponent above which the exponential goes on as a straight line.
        Vt: The thermal voltage, in V.
        NF: The forward emission coefficient.
        NR: The reverse emission coefficient.
        Tnom: The temperature at which the other parameters hold, in K.
        XTI: The exponent of the temperature in the saturation current.
        XTB: The exponent of the temperature in the gains.
        EG: The band gap, in V.
        IC: The voltage from C to the substrate at the start, in V.
        UIC: Whether that start is fixed.
        useSubstrate: Whether the substrate is the pin S. Otherwise it is at 0 V.
        useTemperatureDependency: Whether the law depends on the temperature. Unless T is given, this adds heatPort.
        T: A fixed temperature, in place of the heat port's, in K.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        C: The collector.
        B: The base.
        E: The emitter.
        S: The substrate. Only with `useSubstrate`.
        heatPort: Gives off the losses. Only with `useTemperatureDependency`.

    Variables:
        vbe: The voltage from B to E, in V.
        vbc: The voltage from B to C, in V.
        vcs: The voltage from C to the substrate, in V.
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Bf, Br, Is, Phie, Phic, NF, NR, Vt and
            Tnom must be positive; Tauf, Taur, Ccs, Cje, Cjc, Gbc and Gbe must not be negative; T is in kelvin and must
            not be negative.
    """

    _polarity = 1


class PNP(_Bipolar):
    """A bipolar transistor: an `NPN` with every voltage and current reversed.

    Args:
        Bf: The forward current gain.
        Br: The reverse current gain.
        Is: The saturation current, in A.
        Vak: The inverse of the Early voltage, in 1/V.
        Tauf: The forward transit time, in s.
        Taur: The reverse transit time, in s.
        Ccs: The capacitance from the collector to the substrate, in F.
        Cje: The emitter junction's capacitance without bias, in F.
        Cjc: The collector junction's capacitance without bias, in F.
        Phie: The built-in voltage of the emitter junction, in V.
        Me: The grading exponent of the emitter junction.
        Phic: The built-in voltage of the collector junction, in V.
        Mc: The grading exponent of the collector junction.
        Gbc: The conductance beside the collector junction, in S.
        Gbe: The conductance beside the emitter junction, in S.
        EMin: The exponent below which the exponential goes on as a straight line.
        EMax: The exponent above which the exponential goes on as a straight line.
        Vt: The thermal voltage, in V.
        NF: The forward emission coefficient.
        NR: The reverse emission coefficient.
        Tnom: The temperature at which the other parameters hold, in K.
        XTI: The exponent of the temperature in the saturation current.
        XTB: The exponent of the temperature in the gains.
        EG: The band gap, in V.
        IC: The voltage from C to the substrate at the start, in V.
        UIC: Whether that start is fixed.
        useSubstrate: Whether the substrate is the pin S. Otherwise it is at 0 V.
        useTemperatureDependency: Whether the law depends on the temperature. Unless T is given, this adds heatPort.
        T: A fixed temperature, in place of the heat port's, in K.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        C: The collector.
        B: The base.
        E: The emitter.
        S: The substrate. Only with `useSubstrate`.
        heatPort: Gives off the losses. Only with `useTemperatureDependency`.

    Variables:
        vbe: The voltage from B to E, in V.
        vbc: The voltage from B to C, in V.
        vcs: The voltage from C to the substrate, in V.
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Bf, Br, Is, Phie, Phic, NF, NR, Vt and
            Tnom must be positive; Tauf, Taur, Ccs, Cje, Cjc, Gbc and Gbe must not be negative; T is in kelvin and must
            not be negative.
    """

    _polarity = -1
