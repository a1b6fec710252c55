"""Resistors and conductors."""

from __future__ import annotations

from collections.abc import Iterator

from ..component import (
    FRACTION,
    KELVIN,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Variable,
)
from ..signal.bases import clamp
from ..thermal.ports import ROOM, Heating
from .pins import Dissipating, Pin

_T_REF = 300.15


class _Resistive(Heating):
    """With `alpha`, the resistance grows by 1 + alpha (T − T_ref), where T is a parameter or the heat port's."""

    def _warming(self, alpha: Expression, T_ref: Expression, T: Expression) -> None:
        self._warms = self._heats or alpha is not None or T is not None
        if self._warms:
            self.alpha = self._number("alpha", 0.0 if alpha is None else alpha, "1/K")
            self.T_ref = self._number("T_ref", T_ref, "K", KELVIN)
            self._feel_heat(T, T_ref)

    def _warmed(self, value: Expression) -> Expression:
        if not self._warms:
            return value
        return value * (1 + self.alpha * (self._temperature() - self.T_ref))


class Resistor(Dissipating, _Resistive):
    """v = R i. With `alpha`, R grows by the factor 1 + alpha (T − T_ref), at T or at the temperature of heatPort.

    Args:
        R: The resistance, in Ohm.
        alpha: The temperature coefficient, in 1/K. None leaves out the dependence.
        T_ref: The temperature at which `alpha` has no effect, in K.
        T: The temperature where there is no heat port, in K.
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
        ModelError: An argument is of the wrong kind or size, or out of range: T_ref is in kelvin and must not be
            negative; T is in kelvin and must not be negative.
    """

    def __init__(
        self,
        R: Expression = 1.0,
        *,
        alpha: Expression = None,
        T_ref: Expression = _T_REF,
        T: Expression = None,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(useHeatPort)
        self._warming(alpha, T_ref, T)
        self.R = self._number("R", R, "Ohm")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, self._warmed(self.R) * self.i)


class HeatingResistor(Dissipating, _Resistive):
    """A resistor with a heat port: v = R i, where R = R_ref (1 + alpha (heatPort.T − T_ref)).

    Args:
        R_ref: The resistance at T_ref, in Ohm.
        alpha: The temperature coefficient, in 1/K. None leaves out the dependence.
        T_ref: The temperature at which `alpha` has no effect, in K.

    Ports:
        p: The positive pin.
        n: The negative pin.
        heatPort: Gives off the losses.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.
        R: The resistance, in Ohm.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: T_ref is in kelvin and must not be
            negative.
    """

    def __init__(self, R_ref: Expression = 1.0, *, alpha: Expression = 0.0, T_ref: Expression = _T_REF) -> None:
        super().__init__(useHeatPort=True)
        self._warming(alpha, T_ref, None)
        self.R_ref = self._number("R_ref", R_ref, "Ohm")
        self.R = Variable(unit="Ohm")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.R, self._warmed(self.R_ref))
        yield Eq(self.v, self.R * self.i)


class VariableResistor(Dissipating, _Resistive):
    """v = R i, where R is an input. With `alpha` it warms as a `Resistor` does.

    Args:
        alpha: The temperature coefficient, in 1/K. None leaves out the dependence.
        T_ref: The temperature at which `alpha` has no effect, in K.
        T: The temperature where there is no heat port, in K.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        R: The resistance, in Ohm. An input.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: T_ref is in kelvin and must not be
            negative; T is in kelvin and must not be negative.
    """

    def __init__(
        self, *, alpha: Expression = None, T_ref: Expression = _T_REF, T: Expression = None, useHeatPort: bool = False
    ) -> None:
        super().__init__(useHeatPort)
        self._warming(alpha, T_ref, T)
        self.R = Input(unit="Ohm")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, self._warmed(self.R) * self.i)


class _Conductive(Dissipating, _Resistive):
    G: Expression

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, self.G / self._warmed(1) * self.v)


class Conductor(_Conductive):
    """i = G v. With `alpha`, G shrinks by the factor 1 + alpha (T − T_ref).

    Args:
        G: The conductance, in S.
        alpha: The temperature coefficient, in 1/K. None leaves out the dependence.
        T_ref: The temperature at which `alpha` has no effect, in K.
        T: The temperature where there is no heat port, in K.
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
        ModelError: An argument is of the wrong kind or size, or out of range: T_ref is in kelvin and must not be
            negative; T is in kelvin and must not be negative.
    """

    def __init__(
        self,
        G: Expression = 1.0,
        *,
        alpha: Expression = None,
        T_ref: Expression = _T_REF,
        T: Expression = None,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(useHeatPort)
        self._warming(alpha, T_ref, T)
        self.G = self._number("G", G, "S")


class VariableConductor(_Conductive):
    """i = G v, where G is an input. With `alpha` it warms as a `Conductor` does.

    Args:
        alpha: The temperature coefficient, in 1/K. None leaves out the dependence.
        T_ref: The temperature at which `alpha` has no effect, in K.
        T: The temperature where there is no heat port, in K.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        G: The conductance, in S. An input.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: T_ref is in kelvin and must not be
            negative; T is in kelvin and must not be negative.
    """

    def __init__(
        self, *, alpha: Expression = None, T_ref: Expression = _T_REF, T: Expression = None, useHeatPort: bool = False
    ) -> None:
        super().__init__(useHeatPort)
        self._warming(alpha, T_ref, T)
        self.G = Input(unit="S")


class Potentiometer(_Resistive):
    """A resistor from pin_p to pin_n, with a wiper at contact. The share r of it lies between contact and pin_n.

    Args:
        R: The resistance, in Ohm.
        rConstant: The wiper's position, where it is no input.
        useRinput: Whether the wiper's position is the input r.
        alpha: The temperature coefficient, in 1/K. None leaves out the dependence.
        T_ref: The temperature at which `alpha` has no effect, in K.
        T: The temperature where there is no heat port, in K.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        pin_p: The end at r = 1.
        contact: The wiper.
        pin_n: The end at r = 0.
        r: The wiper's position, from 0 to 1. An input. Only with `useRinput`.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: rConstant must be from 0 to 1; T_ref is
            in kelvin and must not be negative; T is in kelvin and must not be negative.
    """

    def __init__(
        self,
        R: Expression = 1.0,
        *,
        rConstant: Expression = 0.5,
        useRinput: bool = False,
        alpha: Expression = None,
        T_ref: Expression = ROOM,
        T: Expression = None,
        useHeatPort: bool = False,
    ) -> None:
        self._offer_heat(useHeatPort)
        self._warming(alpha, T_ref, T)
        self.R = self._number("R", R, "Ohm")
        self._signal("r", None, self._flag("useRinput", useRinput), "rConstant", rConstant, FRACTION)
        self.pin_p, self.contact, self.pin_n = Pin(), Pin(), Pin()
        self.LossPower = Variable(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        share = clamp(self._either("r", "rConstant"), 0, 1, strict=True)
        upper, lower = self.pin_p.v - self.contact.v, self.pin_n.v - self.contact.v
        yield Eq(upper, self._warmed(self.R) * (1 - share) * self.pin_p.i)
        yield Eq(lower, self._warmed(self.R) * share * self.pin_n.i)
        yield Eq(self.pin_p.i + self.contact.i + self.pin_n.i, 0)
        yield Eq(self.LossPower, upper * self.pin_p.i + lower * self.pin_n.i)
        yield from self._give_off(self.LossPower)
