"""Diodes with an exponential law, and what all semiconductors share."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    POSITIVE,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
)
from ..thermal.ports import Heating
from .pins import Dissipating

NOMINAL_TEMPERATURE = 300.15
_BOLTZMANN_OVER_CHARGE = 1.380649e-23 / 1.602176634e-19


def exponential(x: Expression, highest: Expression, lowest: Expression = None) -> Expression:
    """exp(x), continued by its tangents beyond the limits, so that an iteration cannot overflow."""
    kept = ca.fmin(x, highest)
    if lowest is not None:
        kept = ca.fmax(kept, lowest)
    return ca.exp(kept) * (1 + x - kept)


class Semiconductor(Heating):
    """A part whose law can depend on its temperature: that of heatPort, unless the parameter T is given."""

    def _crystal(self, useTemperatureDependency: bool, T: Expression, useHeatPort: bool) -> None:
        self._warms = self._flag("useTemperatureDependency", useTemperatureDependency)
        self._offer_heat(self._flag("useHeatPort", useHeatPort) or (self._warms and T is None))
        if self._warms:
            self._feel_heat(T)
        elif T is not None:
            raise self._error("T is given, but has no effect without useTemperatureDependency=True.")

    def _thermal_voltage(self) -> Expression:
        return _BOLTZMANN_OVER_CHARGE * self._temperature()


class Diode(Dissipating, Semiconductor):
    """i = Ids (exp(v/Vt) − 1) + v/R. Beyond v/Vt = Maxexp the exponential goes on as a straight line.

    With `useTemperatureDependency`, Vt is N k T/q, and Ids grows by r^(XTI/N) exp((r − 1) EG/Vt), where r = T/TNOM.

    Args:
        Ids: The saturation current, in A.
        Vt: The thermal voltage, in V.
        Maxexp: The exponent above which the exponential goes on as a straight line.
        R: The resistance beside the junction, in Ohm.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.
        useTemperatureDependency: Whether the law depends on the temperature. Unless T is given, this adds heatPort.
        EG: The band gap, in V.
        N: The emission coefficient.
        TNOM: The temperature at which the other parameters hold, in K.
        XTI: The exponent of the temperature in the saturation current.
        T: A fixed temperature, in place of the heat port's, in K.

    Ports:
        p: The positive pin.
        n: The negative pin.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ids, Maxexp, R, Vt, N and TNOM must be
            positive; T is in kelvin and must not be negative.
    """

    def __init__(
        self,
        Ids: Expression = 1e-6,
        Vt: Expression = 0.04,
        *,
        Maxexp: Expression = 15.0,
        R: Expression = 1e8,
        useHeatPort: bool = False,
        useTemperatureDependency: bool = False,
        EG: Expression = 1.11,
        N: Expression = 1.0,
        TNOM: Expression = NOMINAL_TEMPERATURE,
        XTI: Expression = 3.0,
        T: Expression = None,
    ) -> None:
        super().__init__(useHeatPort=False)
        self._crystal(useTemperatureDependency, T, useHeatPort)
        self.Ids = self._number("Ids", Ids, "A", POSITIVE)
        self.Maxexp = self._number("Maxexp", Maxexp, None, POSITIVE)
        self.R = self._number("R", R, "Ohm", POSITIVE, infinite=True)
        if self._warms:
            self.EG = self._number("EG", EG, "V")
            self.N = self._number("N", N, None, POSITIVE)
            self.TNOM = self._number("TNOM", TNOM, "K", POSITIVE)
            self.XTI = self._number("XTI", XTI)
        else:
            self.Vt = self._number("Vt", Vt, "V", POSITIVE)

    def _current_law(self) -> Expression:
        if self._warms:
            ratio = self._temperature() / self.TNOM
            unit = self.N * self._thermal_voltage()
            saturation = self.Ids * ratio ** (self.XTI / self.N) * ca.exp((ratio - 1) * self.EG / unit)
        else:
            unit, saturation = self.Vt, self.Ids
        return saturation * (exponential(self.v / unit, self.Maxexp) - 1) + self.v / self.R

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, self._current_law())


class ZDiode(Diode):
    """A Zener diode: the current of a `Diode`, less Ibv exp(−(v + Bv)/(Nbv Vt)) for the breakdown at v = −Bv.

    Args:
        Ids: The saturation current, in A.
        Vt: The thermal voltage, in V.
        Maxexp: The exponent above which the exponential goes on as a straight line.
        R: The resistance beside the junction, in Ohm.
        Bv: The breakdown voltage, in V.
        Ibv: The current at the breakdown voltage, in A.
        Nbv: The emission coefficient of the breakdown.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ids, Maxexp, R, Vt, Bv, Ibv and Nbv must
            be positive.
    """

    def __init__(
        self,
        Ids: Expression = 1e-6,
        Vt: Expression = 0.04,
        *,
        Maxexp: Expression = 30.0,
        R: Expression = 1e8,
        Bv: Expression = 5.1,
        Ibv: Expression = 0.7,
        Nbv: Expression = 0.74,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(Ids, Vt, Maxexp=Maxexp, R=R, useHeatPort=useHeatPort)
        self.Bv = self._number("Bv", Bv, "V", POSITIVE)
        self.Ibv = self._number("Ibv", Ibv, "A", POSITIVE)
        self.Nbv = self._number("Nbv", Nbv, None, POSITIVE)

    def _current_law(self) -> Expression:
        beyond = -(self.v + self.Bv) / (self.Nbv * self.Vt)
        return super()._current_law() - self.Ibv * exponential(beyond, self.Maxexp)
