"""Gears, without and with losses."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    NOT_ZERO,
    POSITIVE,
    Component,
)
from ..language.block import Member
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
    der,
)
from ..mechanics import friction, parts
from ..mechanics.parts import ROTATION, Rotating
from ..mechanics.parts import RotationalFlange as Flange
from ..thermal.ports import Heating
from .parts import ElastoBacklash

_LOSSLESS = ((0.0, 1.0, 1.0, 0.0, 0.0),)


class IdealGear(Rotating, parts.TwoFlanges, parts.Supported):
    """A gear without loss or inertia: flange_a turns `ratio` times as far as flange_b.

    Args:
        ratio: The ratio.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: ratio must not be zero.
    """

    def __init__(self, ratio: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__()
        self._housing(ROTATION, "support", useSupport)
        self.ratio = self._number("ratio", ratio, None, NOT_ZERO)

    def equations(self) -> Iterator[Eq | When]:
        return self._transmit(0)

    def _transmit(self, loss: Expression) -> Iterator[Eq]:
        """The gear's law, where the torque `loss` is taken from that at flange_a."""
        a, b = self.flange_a, self.flange_b
        yield Eq(self._travel(ROTATION, a), self.ratio * self._travel(ROTATION, b))
        yield Eq(ROTATION.load(b), -self.ratio * (ROTATION.load(a) - loss))
        yield from self._reaction(ROTATION, a, b)


class IdealPlanetary(Component):
    """A planetary gear without loss or inertia. `ratio` is the ring's number of teeth over the sun's.

    Args:
        ratio: The ratio.

    Ports:
        sun: The sun wheel.
        carrier: The planets' carrier.
        ring: The ring wheel.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: ratio must be positive.
    """

    def __init__(self, ratio: Expression = 2.0) -> None:
        self.ratio = self._number("ratio", ratio, None, POSITIVE)
        self.sun = Flange()
        self.carrier = Flange()
        self.ring = Flange()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.sun.phi - self.carrier.phi, self.ratio * (self.carrier.phi - self.ring.phi))
        yield Eq(self.ring.tau, self.ratio * self.sun.tau)
        yield Eq(self.sun.tau + self.carrier.tau + self.ring.tau, 0)


class LossyGear(IdealGear, friction.Friction):
    """A gear with friction in its teeth and bearings, which can stick. flange_a turns `ratio` times as far as flange_b.

    Of the torque A at flange_a, ratio (A − tauLoss) drives what is at flange_b. While turning forwards, tauLoss is
    (1 − eta_mf1) A + tau_bf1 if flange_a drives, and (1 − 1/eta_mf2) A + tau_bf2 if flange_b does. Turning backwards,
    the bearing torques change sign. At rest the gear holds whatever lies between those two losses.

    Args:
        ratio: The ratio.
        lossTable: Rows of the speed of flange_a (rad/s), the efficiencies eta_mf1 and eta_mf2, and the bearing torques
            tau_bf1 and tau_bf2 (N.m), linear between them and beyond.
        w_small: The speed above which a stuck contact is torn loose, as by an impact, in rad/s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        support: The housing, which takes the reaction. Only with `useSupport`.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        phi_a: The angle of flange_a against the housing, in rad.
        w_a: Its speed, in rad/s.
        a_a: Its acceleration, in rad/s2.
        tauLoss: The torque that is lost, seen from flange_a, in N.m.
        mode: 1 or −1 while it slides forwards or backwards, 0 while it is stuck, and 2 while it can hold nothing.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: ratio must not be zero; lossTable must
            not hold negative numbers; the efficiencies in lossTable must be above 0 and at most 1; w_small must be
            positive.
    """

    def __init__(
        self,
        ratio: Expression = 1.0,
        *,
        lossTable: Expression = _LOSSLESS,
        w_small: Expression = 1e-6,
        useSupport: bool = False,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(ratio, useSupport=useSupport)
        self.lossTable = self._table("lossTable", lossTable, columns=5)
        self._require(
            lambda table: (table[:, 1:3] > 0) * (table[:, 1:3] <= 1),
            (self.lossTable,),
            "the efficiencies in lossTable must be above 0 and at most 1",
        )
        self.phi_a = Variable(unit="rad")
        self.w_a = Variable(unit="rad/s")
        self.a_a = Variable(unit="rad/s2")
        self.tauLoss = Variable(unit="N.m")
        self._contact(w_small, useHeatPort)

    def _sliding(self, direction: Expression, speed: Expression) -> Expression:
        _, eta1, eta2, bearing1, bearing2 = ca.horzsplit(friction.interpolate(self.lossTable, speed))
        torque = direction * ROTATION.load(self.flange_a)
        # flange_a drives once its torque exceeds the friction of its own bearing, where the two laws meet.
        mesh = 1 / eta2 - eta1
        own_bearing = ca.if_else(mesh == 0, 0, (bearing2 - bearing1) / mesh)
        return ca.if_else(torque > own_bearing, (1 - eta1) * torque + bearing1, (1 - 1 / eta2) * torque + bearing2)

    def _holding(self, direction: Expression) -> Expression:
        return self._sliding(direction, 0)

    def _closed(self) -> Expression:
        at_rest = friction.interpolate(self.lossTable, 0)
        return ca.norm_1(at_rest - ca.DM(_LOSSLESS)) != 0

    def equations(self) -> Iterator[Eq | When]:
        yield from self._transmit(self.tauLoss)
        yield Eq(self.phi_a, self._travel(ROTATION, self.flange_a))
        yield Eq(self.w_a, der(self.phi_a))
        yield Eq(self.a_a, der(self.w_a))
        yield from self._rub(self.w_a, self.a_a, self.tauLoss)


class Gearbox(Rotating, parts.TwoFlanges, parts.Supported, Heating):
    """A `LossyGear` at flange_a, followed by an `ElastoBacklash` to flange_b.

    Args:
        ratio: The ratio.
        lossTable: Rows of the speed of flange_a (rad/s), the efficiencies eta_mf1 and eta_mf2, and the bearing torques
            tau_bf1 and tau_bf2 (N.m), linear between them and beyond.
        c: The stiffness, in N.m/rad.
        d: The damping, in N.m.s/rad.
        b: The whole play, in rad.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        support: The housing, which takes the reaction. Only with `useSupport`.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: ratio must not be zero; c must be
            positive; d and b must not be negative.
    """

    def __init__(
        self,
        ratio: Expression = 1.0,
        *,
        lossTable: Expression = _LOSSLESS,
        c: Expression = 1e5,
        d: Expression = 0.0,
        b: Expression = 0.0,
        useSupport: bool = False,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__()
        self._housing(ROTATION, "support", useSupport)
        self._offer_heat(useHeatPort)
        self.ratio = self._number("ratio", ratio, None, NOT_ZERO)
        self.lossTable = self._array("lossTable", lossTable)
        self.c = self._number("c", c, "N.m/rad", POSITIVE)
        self.d = self._number("d", d, "N.m.s/rad", NOT_NEGATIVE)
        self.b = self._number("b", b, "rad", NOT_NEGATIVE)
        with self._speaking_for_inner_parts():
            self.lossyGear = LossyGear(self.ratio, lossTable=self.lossTable, useSupport=useSupport)
        self.elastoBacklash = ElastoBacklash(self.c, self.d, b=self.b)

    def connections(self) -> Iterator[tuple[Member, Member]]:
        yield self.flange_a, self.lossyGear.flange_a
        yield self.lossyGear.flange_b, self.elastoBacklash.flange_a
        yield self.elastoBacklash.flange_b, self.flange_b
        if hasattr(self, "support"):
            yield self.support, self.lossyGear["support"]

    def equations(self) -> Iterator[Eq | When]:
        return self._give_off(self.lossyGear.lossPower + self.elastoBacklash.lossPower)
