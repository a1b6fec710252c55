"""Clutches, brakes and bearings: dry friction that sticks."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
    der,
)
from ..mechanics import friction
from ..mechanics.parts import Rotating
from .parts import PartialCompliant

_IDLE_HOLD = 1e-4
"""What a freewheel holds while it is not pressed, as a share of its full torque, so that noise does not free it."""
_BACKWARDS = 100
"""In units of w_small: a backward speed that no error of integration explains."""


class Clutch(PartialCompliant, friction.Pressed):
    """A friction clutch between flange_a and flange_b, pressed with the force fn = fn_max f_normalized.

    It slips under tau = cgeo mu(w_rel) fn, locks when w_rel reaches 0, and then holds up to peak cgeo mu(0) fn.

    Args:
        fn_max: The normal force at f_normalized = 1, in N.
        mu_pos: Rows of a speed and the coefficient of friction mu, linear between them and beyond.
        peak: What it holds at rest, over the load under which it starts to slide.
        cgeo: The load for each newton of friction force: in a clutch, the mean radius times the number of faces.
        w_small: The speed above which a stuck contact is torn loose, as by an impact, in rad/s.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        f_normalized: The share of fn_max that presses. At 0 or less nothing does. An input.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        tau: The torque that pulls flange_b back and flange_a forwards, in N.m.
        w_rel: The relative speed, in rad/s.
        a_rel: The relative acceleration, in rad/s2.
        fn: The normal force, in N.
        mode: 1 or −1 while it slides forwards or backwards, 0 while it is stuck, and 2 while it can hold nothing.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: mu_pos must not hold negative numbers;
            peak must be at least 1; cgeo and fn_max must not be negative; w_small must be positive.

    Example:
        >>> from shoal.compile import compile_diagram
        >>> from shoal.blocks.rotational import Inertia
        >>> from shoal.blocks.signal import Constant
        >>> from shoal.graphs import Diagram
        >>> train = Diagram()
        >>> clutch = train.add("clutch", Clutch(fn_max=4))
        >>> train.connect(train.add("engine", Inertia(J=1, w_start=6)).flange_b, clutch.flange_a)
        >>> train.connect(train.add("load", Inertia(J=2, w_start=0)).flange_a, clutch.flange_b)
        >>> train.connect(train.add("pedal", Constant(1)).y, clutch.f_normalized)
        >>> compile_diagram(train).simulate(3.0, times=[1.0, 3.0])["load.w"].round(6).tolist()
        [1.0, 2.0]
    """

    def __init__(
        self,
        fn_max: Expression = 1.0,
        *,
        mu_pos: Expression = ((0.0, 0.5),),
        peak: Expression = 1.0,
        cgeo: Expression = 1.0,
        w_small: Expression = 1e-6,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__()
        self.w_rel = Variable(unit="rad/s")
        self.a_rel = Variable(unit="rad/s2")
        self._linings(mu_pos, peak, cgeo, fn_max)
        self._contact(w_small, useHeatPort)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.w_rel, der(self.phi_rel))
        yield Eq(self.a_rel, der(self.w_rel))
        yield from self._rub(self.w_rel, self.a_rel, self.tau)


class OneWayClutch(Clutch):
    """A freewheel beside a `Clutch`: flange_b may overrun flange_a, but w_rel never falls below 0.

    While it is not pressed, it comes free at 1e-4 of the torque under which it slips when fully pressed.

    Args:
        fn_max: The normal force at f_normalized = 1, in N.
        mu_pos: Rows of a speed and the coefficient of friction mu, linear between them and beyond.
        peak: What it holds at rest, over the load under which it starts to slide.
        cgeo: The load for each newton of friction force: in a clutch, the mean radius times the number of faces.
        w_small: The speed above which a stuck contact is torn loose, as by an impact, in rad/s.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        f_normalized: The share of fn_max that presses. At 0 or less nothing does. An input.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        tau: The torque that pulls flange_b back and flange_a forwards, in N.m.
        w_rel: The relative speed, in rad/s.
        a_rel: The relative acceleration, in rad/s2.
        fn: The normal force, in N.
        mode: 1 or −1 while it slides forwards or backwards, 0 while it is stuck, and 2 while it can hold nothing.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: mu_pos must not hold negative numbers;
            peak must be at least 1; cgeo and fn_max must not be negative; w_small must be positive.
    """

    def _closed(self) -> Expression:
        return True

    def _can_slip(self, direction: int) -> Expression:
        return direction > 0

    def _holding(self, direction: Expression) -> Expression:
        return self._grip(0) * ca.if_else(self.fn > 0, self.peak * self.fn, _IDLE_HOLD * self.fn_max)

    def assertions(self) -> Iterator[tuple[ca.SX, str]]:
        yield from super().assertions()
        text = "w_rel must not be negative. Let flange_b start at least as fast as flange_a, or swap the two flanges"
        yield self.w_rel > -_BACKWARDS * self["w_small"], text


class Brake(Rotating, friction.OnHousing, friction.Pressed):
    """A brake between a rigid link and the housing, pressed with the force fn = fn_max f_normalized.

    It slides under tau = cgeo mu(w) fn, sticks when w reaches 0, and then holds up to peak cgeo mu(0) fn.

    Args:
        fn_max: The normal force at f_normalized = 1, in N.
        mu_pos: Rows of a speed and the coefficient of friction mu, linear between them and beyond.
        peak: What it holds at rest, over the load under which it starts to slide.
        cgeo: The load for each newton of friction force: in a clutch, the mean radius times the number of faces.
        w_small: The speed above which a stuck contact is torn loose, as by an impact, in rad/s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        f_normalized: The share of fn_max that presses. At 0 or less nothing does. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.
        a: The acceleration, in rad/s2.
        tau: The load that opposes the motion, in N.m.
        mode: 1 or −1 while it slides forwards or backwards, 0 while it is stuck, and 2 while it can hold nothing.
        lossPower: The power that turns into heat, in W.
        fn: The normal force, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: w_small must be positive; mu_pos must not
            hold negative numbers; peak must be at least 1; cgeo and fn_max must not be negative.
    """

    def __init__(
        self,
        fn_max: Expression = 1.0,
        *,
        mu_pos: Expression = ((0.0, 0.5),),
        peak: Expression = 1.0,
        cgeo: Expression = 1.0,
        w_small: Expression = 1e-6,
        useSupport: bool = False,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(w_small, useSupport, useHeatPort)
        self._linings(mu_pos, peak, cgeo, fn_max)


class BearingFriction(Rotating, friction.Bearing):
    """Dry friction between a rigid link and the housing.

    It slides under the torque that tau_pos gives for the speed, sticks when w reaches 0, and then holds up to peak
    times the torque at no speed.

    Args:
        tau_pos: Rows of a speed (rad/s) and the torque of sliding (N.m), linear between them and beyond.
        peak: What it holds at rest, over the load under which it starts to slide.
        w_small: The speed above which a stuck contact is torn loose, as by an impact, in rad/s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        support: The housing, which takes the reaction. Only with `useSupport`.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.
        a: The acceleration, in rad/s2.
        tau: The load that opposes the motion, in N.m.
        mode: 1 or −1 while it slides forwards or backwards, 0 while it is stuck, and 2 while it can hold nothing.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: w_small must be positive; tau_pos must
            not hold negative numbers; peak must be at least 1.
    """

    def __init__(
        self,
        tau_pos: Expression = ((0.0, 1.0),),
        *,
        peak: Expression = 1.0,
        w_small: Expression = 1e-6,
        useSupport: bool = False,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(w_small, useSupport, useHeatPort)
        self._law(tau_pos, peak)
