"""Ideal switches, which a logical signal or a voltage works."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import ClassVar

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    Component,
    is_true,
    required,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Variable,
)
from ..thermal.ports import Heating
from .pins import Dissipating, OnePort, Pin


class Short(OnePort):
    """v = 0.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, 0)


class Idle(OnePort):
    """i = 0.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, 0)


class _Contacts(Heating):
    """The resistance Ron or the conductance Goff, either of which may be 0.

    Neither v nor i is then a function of the other, so both are functions of s, which runs along the characteristic:
    it is the voltage while the contact is off, and the current while it is on.
    """

    def _contacts(self, Ron: Expression, Goff: Expression) -> None:
        self.Ron = self._number("Ron", Ron, "Ohm", NOT_NEGATIVE)
        self.Goff = self._number("Goff", Goff, "S", NOT_NEGATIVE)

    def _along(self, s: Variable, off: Expression) -> tuple[Expression, Expression]:
        """The voltage and the current."""
        return ca.if_else(off, 1, self.Ron) * s, ca.if_else(off, self.Goff, 1) * s


class Switching(Dissipating, _Contacts):
    """One contact between p and n."""

    def __init__(self, Ron: Expression, Goff: Expression, useHeatPort: bool) -> None:
        super().__init__(useHeatPort)
        self._contacts(Ron, Goff)
        self.s = Variable()
        self.off = Variable()

    def _off(self) -> Expression:
        raise NotImplementedError

    def _law(self, off: Expression) -> tuple[Expression, Expression]:
        """The voltage and the current."""
        return self._along(self.s, off)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        off = self._off()
        voltage, current = self._law(off)
        yield Eq(self.off, off)
        yield Eq(self.v, voltage)
        yield Eq(self.i, current)


class ByLogic(Component):
    """A switch that the logical input control works."""

    _opens: ClassVar[bool]

    def _handle(self) -> None:
        self.control = Input()

    def _off(self) -> Expression:
        worked = is_true(self.control)
        return worked if self._opens else ca.logic_not(worked)


class ByVoltage(Component):
    """A switch that the potential of the pin control works."""

    _opens: ClassVar[bool]

    def _handle(self, level: Expression) -> None:
        self.level = self._number("level", level, "V")
        self.control = required(Pin())

    def _off(self) -> Expression:
        return self.control.v > self.level if self._opens else self.control.v < self.level

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.control.i, 0)


class _Switch(ByLogic, Switching):
    def __init__(self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, *, useHeatPort: bool = False) -> None:
        super().__init__(Ron, Goff, useHeatPort)
        self._handle()


class IdealOpeningSwitch(_Switch):
    """Open (conductance Goff) while the logical input control is true, else closed (resistance Ron).

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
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
        ModelError: An argument is of the wrong kind or size, or out of range: Ron and Goff must not be negative.
    """

    _opens = True


class IdealClosingSwitch(_Switch):
    """Closed (resistance Ron) while the logical input control is true, else open (conductance Goff).

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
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
        ModelError: An argument is of the wrong kind or size, or out of range: Ron and Goff must not be negative.
    """

    _opens = False


class _ControlledSwitch(ByVoltage, Switching):
    def __init__(
        self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, *, level: Expression = 0.5, useHeatPort: bool = False
    ) -> None:
        super().__init__(Ron, Goff, useHeatPort)
        self._handle(level)


class ControlledIdealOpeningSwitch(_ControlledSwitch):
    """Open (conductance Goff) while the pin control is above `level`, else closed (resistance Ron).

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        level: The potential at which it switches, in V.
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
        ModelError: An argument is of the wrong kind or size, or out of range: Ron and Goff must not be negative.
    """

    _opens = True


class ControlledIdealClosingSwitch(_ControlledSwitch):
    """Open (conductance Goff) while the pin control is below `level`, else closed (resistance Ron).

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        level: The potential at which it switches, in V.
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
        ModelError: An argument is of the wrong kind or size, or out of range: Ron and Goff must not be negative.
    """

    _opens = False


class _TwoWays(_Contacts):
    """Two contacts from p: one to n1 that opens, and one to n2 that closes then."""

    _opens = True
    _off: Callable[[], Expression]

    def __init__(self, Ron: Expression, Goff: Expression, useHeatPort: bool) -> None:
        self._contacts(Ron, Goff)
        self._offer_heat(useHeatPort)
        self.p, self.n1, self.n2 = Pin(), Pin(), Pin()
        self.s1, self.s2 = Variable(), Variable()
        self.LossPower = Variable(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        v1, i1 = self._along(self.s1, self._off())
        v2, i2 = self._along(self.s2, ca.logic_not(self._off()))
        yield Eq(self.p.v - self.n1.v, v1)
        yield Eq(self.p.v - self.n2.v, v2)
        yield Eq(self.n1.i, -i1)
        yield Eq(self.n2.i, -i2)
        yield Eq(self.p.i + self.n1.i + self.n2.i, 0)
        yield Eq(self.LossPower, v1 * i1 + v2 * i2)
        yield from self._give_off(self.LossPower)


class IdealTwoWaySwitch(ByLogic, _TwoWays):
    """Joins p to n2 while the logical input control is true, and else to n1.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The common pin.
        n1: The pin that is joined at rest.
        n2: The pin that is joined while it is worked.
        control: Works the switch. An input.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron and Goff must not be negative.
    """

    def __init__(self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, *, useHeatPort: bool = False) -> None:
        super().__init__(Ron, Goff, useHeatPort)
        self._handle()


class ControlledIdealTwoWaySwitch(ByVoltage, _TwoWays):
    """Joins p to n2 while the pin control is above `level`, and else to n1.

    Args:
        Ron: The resistance while on, in Ohm.
        Goff: The conductance while off, in S.
        level: The potential at which it switches, in V.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        p: The common pin.
        n1: The pin that is joined at rest.
        n2: The pin that is joined while it is worked.
        control: Works the switch.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Ron and Goff must not be negative.
    """

    def __init__(
        self, Ron: Expression = 1e-5, Goff: Expression = 1e-5, *, level: Expression = 0.5, useHeatPort: bool = False
    ) -> None:
        super().__init__(Ron, Goff, useHeatPort)
        self._handle(level)
