"""Brakes, guides and stops: dry friction that sticks."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
)
from ..language.equations import Eq, Set, When
from ..language.symbols import (
    Discrete,
    Expression,
    Variable,
)
from ..mechanics import friction
from ..mechanics.parts import Sliding
from .parts import Mass

_STICTION = 1.001
"""What a mass at rest holds, over the force under which it starts to slide."""
_ROUNDING = 1e-9


class Brake(Sliding, friction.OnHousing, friction.Pressed):
    """A brake between a rigid link and the housing, pressed with the force fn = fn_max f_normalized.

    It slides under f = cgeo mu(v) fn, sticks when v reaches 0, and then holds up to peak cgeo mu(0) fn.

    Args:
        fn_max: The normal force at f_normalized = 1, in N.
        mu_pos: Rows of a speed and the coefficient of friction mu, linear between them and beyond.
        peak: What it holds at rest, over the load under which it starts to slide.
        cgeo: The load for each newton of friction force: in a clutch, the mean radius times the number of faces.
        v_small: The speed above which a stuck contact is torn loose, as by an impact, in m/s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        f_normalized: The share of fn_max that presses. At 0 or less nothing does. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        a: The acceleration, in m/s2.
        f: The load that opposes the motion, in N.
        mode: 1 or −1 while it slides forwards or backwards, 0 while it is stuck, and 2 while it can hold nothing.
        lossPower: The power that turns into heat, in W.
        fn: The normal force, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: v_small must be positive; mu_pos must not
            hold negative numbers; peak must be at least 1; cgeo and fn_max must not be negative.
    """

    def __init__(
        self,
        fn_max: Expression = 1.0,
        *,
        mu_pos: Expression = ((0.0, 0.5),),
        peak: Expression = 1.0,
        cgeo: Expression = 1.0,
        v_small: Expression = 1e-6,
        useSupport: bool = False,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(v_small, useSupport, useHeatPort)
        self._linings(mu_pos, peak, cgeo, fn_max)


class SupportFriction(Sliding, friction.Bearing):
    """Dry friction between a rigid link and the housing.

    It slides under the force that f_pos gives for the speed, sticks when v reaches 0, and then holds up to peak
    times the force at no speed.

    Args:
        f_pos: Rows of a speed (m/s) and the force of sliding (N), linear between them and beyond.
        peak: What it holds at rest, over the load under which it starts to slide.
        v_small: The speed above which a stuck contact is torn loose, as by an impact, in m/s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        support: The housing, which takes the reaction. Only with `useSupport`.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        a: The acceleration, in m/s2.
        f: The load that opposes the motion, in N.
        mode: 1 or −1 while it slides forwards or backwards, 0 while it is stuck, and 2 while it can hold nothing.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: v_small must be positive; f_pos must not
            hold negative numbers; peak must be at least 1.
    """

    def __init__(
        self,
        f_pos: Expression = ((0.0, 1.0),),
        *,
        peak: Expression = 1.0,
        v_small: Expression = 1e-6,
        useSupport: bool = False,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(v_small, useSupport, useHeatPort)
        self._law(f_pos, peak)


class MassWithStopAndFriction(Mass, friction.Friction):
    """A mass that rubs on the ground, between two hard stops.

    It slides under f = F_prop |v| + F_Coulomb + F_Stribeck exp(−fexp |v|), sticks when v reaches 0, and then holds up
    to 1.001 (F_Coulomb + F_Stribeck). When an end meets a stop, v becomes 0 without a bounce. The energy of that
    impact is counted in impactLoss, and does not pass through heatPort.

    Args:
        m: The mass, in kg.
        L: The length, in m.
        smax: Where the stop for flange_b is, in m.
        smin: Where the stop for flange_a is, in m.
        F_prop: The viscous friction, in N.s/m.
        F_Coulomb: The friction that does not depend on the speed, in N.
        F_Stribeck: The further friction at no speed, in N.
        fexp: How fast F_Stribeck fades with the speed, in s/m.
        s_start: The value of s at the start, in m. None leaves it to the rest of the model.
        v_start: The value of v at the start, in m/s. None leaves it to the rest of the model.
        v_small: The speed above which a stuck contact is torn loose, as by an impact, in m/s.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        a: The acceleration, in m/s2.
        f: The load that opposes the motion, in N.
        stopped: 1 at smax, −1 at smin, and else 0.
        impactLoss: The energy that the stops have taken, in J.
        mode: 1 or −1 while it slides forwards or backwards, 0 while it is stuck, and 2 while it can hold nothing.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: m, F_prop, F_Coulomb, F_Stribeck and fexp
            must not be negative; smax and smin must be more than L apart; v_small must be positive.
    """

    def __init__(
        self,
        m: Expression = 1.0,
        *,
        L: Expression = 0.0,
        smax: Expression = 25.0,
        smin: Expression = -25.0,
        F_prop: Expression = 1.0,
        F_Coulomb: Expression = 5.0,
        F_Stribeck: Expression = 10.0,
        fexp: Expression = 2.0,
        s_start: Expression = None,
        v_start: Expression = None,
        v_small: Expression = 1e-6,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(m, L=L, s_start=s_start, v_start=v_start)
        self.smax = self._number("smax", smax, "m")
        self.smin = self._number("smin", smin, "m")
        self._require(
            lambda high, low, length: high - low > length,
            (self.smax, self.smin, self.L),
            "smax and smin must be more than L apart",
        )
        self.F_prop = self._number("F_prop", F_prop, "N.s/m", NOT_NEGATIVE)
        self.F_Coulomb = self._number("F_Coulomb", F_Coulomb, "N", NOT_NEGATIVE)
        self.F_Stribeck = self._number("F_Stribeck", F_Stribeck, "N", NOT_NEGATIVE)
        self.fexp = self._number("fexp", fexp, "s/m", NOT_NEGATIVE)
        self.f = Variable(unit="N")
        self.stopped = Discrete(start=0.0)
        self.impactLoss = Discrete(start=0.0, unit="J")
        self.s_initial = Discrete(unit="m")
        self._contact(v_small, useHeatPort)

    def _sliding(self, direction: Expression, speed: Expression) -> Expression:
        return self.F_prop * speed + self.F_Coulomb + self.F_Stribeck * ca.exp(-self.fexp * speed)

    def _holding(self, direction: Expression) -> Expression:
        return _STICTION * self._sliding(direction, 0)

    def _closed(self) -> Expression:
        return ca.logic_or(super()._closed(), self.stopped != 0)

    def _can_slip(self, direction: int) -> Expression:
        return self.stopped != direction

    def equations(self) -> Iterator[Eq | When]:
        yield from self._motion(self.m, self.L / 2, self.f)
        yield from self._rub(self.v, self.a, self.f)
        moving = self.state != friction.HELD
        between = ca.logic_and(moving, self.stopped == 0)
        for side, end in ((1, self.smax - self.L / 2), (-1, self.smin + self.L / 2)):
            hits = friction.positive_while(between, ca.fmin(side * (self.s - end), side * self.v))
            halt = [Set(self.s, end), Set(self.v, 0), Set(self.stopped, side)]
            loss = Set(self.impactLoss, self.impactLoss + self.m * self.v**2 / 2)
            yield When(hits, *halt, loss, *self._enter(friction.HELD, 0), name="stop")
        yield When(ca.logic_and(moving, self.stopped != 0), Set(self.stopped, 0), name="leave")

    def assertions(self) -> Iterator[tuple[ca.SX, str]]:
        yield from super().assertions()
        # In motion the mass passes a stop until that is found, so only its start is judged.
        room = (self.smax - self.smin - self.L) / 2
        beyond = ca.fabs(self.s_initial - (self.smax + self.smin) / 2) - room
        yield beyond <= _ROUNDING * room, "the mass must start with both ends between smin and smax"

    def initial_equations(self) -> Iterator[Eq]:
        yield Eq(self.s_initial, self.s)
