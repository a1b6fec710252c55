"""Drive trains, with the names of Modelica.Mechanics.Rotational. A relative angle is flange_b's minus flange_a's."""

from __future__ import annotations

from collections.abc import Iterator

from .component import NOT_NEGATIVE, NOT_ZERO, POSITIVE, Component
from .language.equations import Eq, When
from .language.symbols import Expression, Input, Output, Variable
from .mechanics import parts, signals
from .mechanics.parts import ROTATION, IdealGearR2T, IdealRollingWheel, Rotating
from .mechanics.parts import RotationalFlange as Flange

__all__ = ["Flange", "IdealGearR2T", "IdealRollingWheel"]


class Fixed(Rotating, parts.Fixed):
    """Holds its flange at the angle phi0."""

    def __init__(self, phi0: Expression = 0.0) -> None:
        super().__init__(phi0)


class Inertia(Rotating, parts.Body):
    """A rigid shaft: J a = flange_a.tau + flange_b.tau, with angle phi, speed w and acceleration a."""

    phi: Variable
    w: Variable
    a: Variable

    def __init__(self, J: Expression = 1.0, *, phi_start: Expression = None, w_start: Expression = None) -> None:
        super().__init__(phi_start, w_start)
        self.J = self._number("J", J, "kg.m2", NOT_NEGATIVE)

    def equations(self) -> Iterator[Eq | When]:
        return self._motion(self.J)


class PartialCompliant(Rotating, parts.Compliant):
    """The base of parts without inertia that carry the torque tau across the twist phi_rel. Add one equation."""

    phi_rel: Variable
    tau: Variable


class Spring(PartialCompliant, parts.SpringDamper):
    """tau = c (phi_rel − phi_rel0)."""

    def __init__(self, c: Expression = 1.0, *, phi_rel0: Expression = 0.0) -> None:
        super().__init__()
        self._spring(c, phi_rel0)


class Damper(PartialCompliant, parts.SpringDamper):
    """tau = d w_rel. With `useHeatPort`, its lossPower leaves through heatPort."""

    w_rel: Variable

    def __init__(self, d: Expression = 1.0, *, useHeatPort: bool = False) -> None:
        super().__init__()
        self._damper(d, useHeatPort)


class SpringDamper(Damper):
    """A spring and a damper side by side: tau = c (phi_rel − phi_rel0) + d w_rel."""

    def __init__(
        self, c: Expression = 1.0, d: Expression = 1.0, *, phi_rel0: Expression = 0.0, useHeatPort: bool = False
    ) -> None:
        super().__init__(d, useHeatPort=useHeatPort)
        self._spring(c, phi_rel0)


class IdealGear(Rotating, parts.TwoFlanges, parts.Supported):
    """A gear without loss or inertia: flange_a turns `ratio` times as far as flange_b."""

    def __init__(self, ratio: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__()
        self._housing(ROTATION, "support", useSupport)
        self.ratio = self._number("ratio", ratio, None, NOT_ZERO)

    def equations(self) -> Iterator[Eq | When]:
        a, b = self.flange_a, self.flange_b
        yield Eq(self._travel(ROTATION, a), self.ratio * self._travel(ROTATION, b))
        yield Eq(ROTATION.load(b), -self.ratio * ROTATION.load(a))
        yield from self._reaction(ROTATION, a, b)


class IdealPlanetary(Component):
    """A planetary gear without loss or inertia. `ratio` is the ring's number of teeth over the sun's."""

    def __init__(self, ratio: Expression = 2.0) -> None:
        self.ratio = self._number("ratio", ratio, None, POSITIVE)
        self.sun = Flange()
        self.carrier = Flange()
        self.ring = Flange()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.sun.phi - self.carrier.phi, self.ratio * (self.carrier.phi - self.ring.phi))
        yield Eq(self.ring.tau, self.ratio * self.sun.tau)
        yield Eq(self.sun.tau + self.carrier.tau + self.ring.tau, 0)


class Torque(Rotating, signals.Load):
    """Drives its flange with the input tau."""

    tau: Input


class Torque2(Rotating, signals.LoadBetween):
    """The input tau drives what is at flange_b forwards, and what is at flange_a backwards."""

    tau: Input


class ConstantTorque(Rotating, signals.ConstantLoad):
    """Drives its flange with tau_constant."""

    def __init__(self, tau_constant: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(tau_constant, useSupport)


class TorqueStep(Rotating, signals.LoadStep):
    """Drives its flange with offsetTorque, plus stepTorque from `startTime` on."""

    def __init__(
        self,
        stepTorque: Expression = 1.0,
        *,
        offsetTorque: Expression = 0.0,
        startTime: Expression = 0.0,
        useSupport: bool = False,
    ) -> None:
        super().__init__(startTime, useSupport)
        self.stepTorque = self._number("stepTorque", stepTorque, "N.m")
        self.offsetTorque = self._number("offsetTorque", offsetTorque, "N.m")

    def equations(self) -> Iterator[Eq | When]:
        return self._step(self.stepTorque, self.offsetTorque)


class ConstantSpeed(Rotating, signals.ConstantSpeed):
    """Turns its flange at w_fixed."""

    def __init__(self, w_fixed: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(w_fixed, useSupport)


class Position(Rotating, signals.Position):
    """Turns its flange to the input phi_ref: through a second-order low-pass at f_crit, unless `exact`."""

    phi_ref: Input


class Speed(Rotating, signals.Speed):
    """Turns its flange at the input w_ref: through a first-order low-pass at f_crit, unless `exact`."""

    w_ref: Input


class Accelerate(Rotating, signals.Accelerate):
    """Accelerates its flange by the input a_ref."""

    a_ref: Input


class AngleSensor(Rotating, signals.AbsoluteSensor):
    """Gives its flange's angle as phi."""

    _order = 0
    phi: Output


class SpeedSensor(Rotating, signals.AbsoluteSensor):
    """Gives its flange's speed as w."""

    _order = 1
    w: Output


class AccSensor(Rotating, signals.AbsoluteSensor):
    """Gives its flange's acceleration as a."""

    _order = 2
    a: Output


class RelAngleSensor(Rotating, signals.RelativeSensor):
    """Gives the angle of flange_b relative to flange_a as phi_rel."""

    _order = 0
    phi_rel: Output


class RelSpeedSensor(Rotating, signals.RelativeSensor):
    """Gives the speed of flange_b relative to flange_a as w_rel."""

    _order = 1
    w_rel: Output


class TorqueSensor(Rotating, signals.LoadSensor):
    """A rigid link that gives the torque it passes from flange_a to flange_b as tau."""

    tau: Output


class PowerSensor(Rotating, signals.PowerSensor):
    """A rigid link that gives the power it passes from flange_a to flange_b as power."""
