"""Switches that draw an arc when they break a current."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    POSITIVE,
)
from ..language.equations import Eq, Set, When
from ..language.symbols import (
    Discrete,
    Expression,
    time,
)
from .switches import ByLogic, ByVoltage, Switching

_OPEN, _CLOSED, _BURNING = 0, 1, 2


class _Arcing(Switching):
    def _arc(self, V0: Expression, dVdt: Expression, Vmax: Expression) -> None:
        self.V0 = self._number("V0", V0, "V", NOT_NEGATIVE)
        self.dVdt = self._number("dVdt", dVdt, "V/s", NOT_NEGATIVE)
        self.Vmax = self._number("Vmax", Vmax, "V", POSITIVE)
        self.state = Discrete(start=_OPEN)
        self.polarity = Discrete(start=0.0)
        self.tSwitch = Discrete(start=0.0, unit="s")

    def _arc_voltage(self) -> Expression:
        grown = self.V0 + self.dVdt * (time - self.tSwitch)
        capped = ca.if_else(self.state == _BURNING, grown, 0) > self.Vmax
        return ca.if_else(capped, self.Vmax, grown)

    def _law(self, off: Expression) -> tuple[Expression, Expression]:
        # The contacts part only with the event "break", which so reads the current that flowed until then.
        voltage, current = self._along(self.s, ca.logic_and(off, self.state == _OPEN))
        burning = ca.logic_and(off, self.state == _BURNING)
        return ca.if_else(burning, self.polarity * self._arc_voltage(), voltage), current

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        off = self._off()
        strike = [Set(self.state, _BURNING), Set(self.polarity, ca.sign(self.i)), Set(self.tSwitch, time)]
        yield When(ca.logic_not(off), Set(self.state, _CLOSED), name="make", at_start=True)
        yield When(ca.logic_and(off, self.state == _CLOSED), *strike, name="break")
        burning = ca.logic_and(off, self.state == _BURNING)
        excess = self.polarity * self.i - self.Goff * self._arc_voltage()
        yield When(ca.if_else(burning, excess, 1) <= 0, Set(self.state, _OPEN), name="quench")


class _Breaker(ByLogic, _Arcing):
    def __init__(
        self,
        Ron: Expression = 1e-5,
        Goff: Expression = 1e-5,
        *,
        V0: Expression = 30.0,
        dVdt: Expression = 10e3,
        Vmax: Expression = 60.0,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(Ron, Goff, useHeatPort)
        self._handle()
        self._arc(V0, dVdt, Vmax)


class OpenerWithArc(_Breaker):
    """An `IdealOpeningSwitch` that draws an arc.

    From the moment it opens, the voltage grows from V0 at the rate dVdt up to Vmax, against the current. The arc goes
    out when the current has fallen to what the open switch would leak.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        V0: The arc's first voltage, in V.
        dVdt: The growth of the arc's voltage, in V/s.
        Vmax: The arc's greatest voltage, in V.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        control: Works the switch. An input.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.
        off: 1 while it is off, and else 0.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron, Goff, V0 and dVdt must not be
            negative; Vmax must be positive.
    """

    _opens = True


class CloserWithArc(_Breaker):
    """An `IdealClosingSwitch` that draws an arc when it opens, as an `OpenerWithArc` does.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        V0: The arc's first voltage, in V.
        dVdt: The growth of the arc's voltage, in V/s.
        Vmax: The arc's greatest voltage, in V.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        control: Works the switch. An input.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.
        off: 1 while it is off, and else 0.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron, Goff, V0 and dVdt must not be
            negative; Vmax must be positive.
    """

    _opens = False


class _ControlledBreaker(ByVoltage, _Arcing):
    def __init__(
        self,
        Ron: Expression = 1e-5,
        Goff: Expression = 1e-5,
        *,
        level: Expression = 0.5,
        V0: Expression = 30.0,
        dVdt: Expression = 10e3,
        Vmax: Expression = 60.0,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(Ron, Goff, useHeatPort)
        self._handle(level)
        self._arc(V0, dVdt, Vmax)


class ControlledOpenerWithArc(_ControlledBreaker):
    """A `ControlledIdealOpeningSwitch` that draws an arc when it opens, as an `OpenerWithArc` does.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        level: The potential at which it switches, in V.
        V0: The arc's first voltage, in V.
        dVdt: The growth of the arc's voltage, in V/s.
        Vmax: The arc's greatest voltage, in V.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        control: Works the switch.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.
        off: 1 while it is off, and else 0.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron, Goff, V0 and dVdt must not be
            negative; Vmax must be positive.
    """

    _opens = True


class ControlledCloserWithArc(_ControlledBreaker):
    """A `ControlledIdealClosingSwitch` that draws an arc when it opens, as an `OpenerWithArc` does.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        level: The potential at which it switches, in V.
        V0: The arc's first voltage, in V.
        dVdt: The growth of the arc's voltage, in V/s.
        Vmax: The arc's greatest voltage, in V.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The positive pin.
        n: The negative pin.
        control: Works the switch.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        LossPower: The power that turns into heat, in W.
        off: 1 while it is off, and else 0.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron, Goff, V0 and dVdt must not be
            negative; Vmax must be positive.
    """

    _opens = False
