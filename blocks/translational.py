"""Motion along a line, with the names of Modelica.Mechanics.Translational.

A relative position is flange_b's minus flange_a's.
"""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from .component import NOT_NEGATIVE
from .language.equations import Eq, When
from .language.symbols import Expression, Input, Output, Parameter, Variable
from .mechanics import parts, signals
from .mechanics.parts import IdealGearR2T, IdealRollingWheel, Sliding
from .mechanics.parts import TranslationalFlange as Flange

__all__ = ["Flange", "IdealGearR2T", "IdealRollingWheel"]


class Fixed(Sliding, parts.Fixed):
    """Holds its flange at the position s0."""

    def __init__(self, s0: Expression = 0.0) -> None:
        super().__init__(s0)


class Mass(Sliding, parts.Body):
    """A rigid body of length L: m a = flange_a.f + flange_b.f, with centre s, speed v and acceleration a."""

    s: Variable
    v: Variable
    a: Variable

    def __init__(
        self, m: Expression = 1.0, *, L: Expression = 0.0, s_start: Expression = None, v_start: Expression = None
    ) -> None:
        super().__init__(s_start, v_start)
        self.m = self._number("m", m, "kg", NOT_NEGATIVE)
        self.L = self._number("L", L, "m")

    def equations(self) -> Iterator[Eq | When]:
        return self._motion(self.m, self.L / 2)


class PartialCompliant(Sliding, parts.Compliant):
    """The base of parts without mass that carry the tension f across the distance s_rel. Add one equation."""

    s_rel: Variable
    f: Variable


class Rod(PartialCompliant):
    """A rigid link of length L, without mass."""

    def __init__(self, L: Expression = 0.0) -> None:
        super().__init__()
        self.L = self._number("L", L, "m")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.s_rel, self.L)


class Spring(PartialCompliant, parts.SpringDamper):
    """f = c (s_rel − s_rel0)."""

    def __init__(self, c: Expression = 1.0, *, s_rel0: Expression = 0.0) -> None:
        super().__init__()
        self._spring(c, s_rel0)


class Damper(PartialCompliant, parts.SpringDamper):
    """f = d v_rel. With `useHeatPort`, its lossPower leaves through heatPort."""

    v_rel: Variable

    def __init__(self, d: Expression = 1.0, *, useHeatPort: bool = False) -> None:
        super().__init__()
        self._damper(d, useHeatPort)


class SpringDamper(Damper):
    """A spring and a damper side by side: f = c (s_rel − s_rel0) + d v_rel."""

    s_rel0: Parameter

    def __init__(
        self, c: Expression = 1.0, d: Expression = 1.0, *, s_rel0: Expression = 0.0, useHeatPort: bool = False
    ) -> None:
        super().__init__(d, useHeatPort=useHeatPort)
        self._spring(c, s_rel0)


class ElastoGap(SpringDamper):
    """A stop: a spring and a damper that act only while s_rel < s_rel0.

    The damper's force is limited to the spring's, so the contact never pulls and the force does not jump.
    """

    def _loads(self, elastic: Expression, viscous: Expression) -> tuple[Expression, Expression]:
        push = ca.if_else(self.s_rel < self.s_rel0, elastic, 0)
        return push, ca.fmin(ca.fmax(viscous, push), -push)


class Force(Sliding, signals.Load):
    """Drives its flange with the input f."""

    f: Input


class Force2(Sliding, signals.LoadBetween):
    """The input f drives what is at flange_b forwards, and what is at flange_a backwards."""

    f: Input


class ConstantForce(Sliding, signals.ConstantLoad):
    """Drives its flange with f_constant."""

    def __init__(self, f_constant: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(f_constant, useSupport)


class ForceStep(Sliding, signals.LoadStep):
    """Drives its flange with offsetForce, plus stepForce from `startTime` on."""

    def __init__(
        self,
        stepForce: Expression = 1.0,
        *,
        offsetForce: Expression = 0.0,
        startTime: Expression = 0.0,
        useSupport: bool = False,
    ) -> None:
        super().__init__(startTime, useSupport)
        self.stepForce = self._number("stepForce", stepForce, "N")
        self.offsetForce = self._number("offsetForce", offsetForce, "N")

    def equations(self) -> Iterator[Eq | When]:
        return self._step(self.stepForce, self.offsetForce)


class ConstantSpeed(Sliding, signals.ConstantSpeed):
    """Moves its flange at v_fixed."""

    def __init__(self, v_fixed: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(v_fixed, useSupport)


class Position(Sliding, signals.Position):
    """Moves its flange to the input s_ref: through a second-order low-pass at f_crit, unless `exact`."""

    s_ref: Input


class Speed(Sliding, signals.Speed):
    """Moves its flange at the input v_ref: through a first-order low-pass at f_crit, unless `exact`."""

    v_ref: Input


class Accelerate(Sliding, signals.Accelerate):
    """Accelerates its flange by the input a_ref."""

    a_ref: Input


class PositionSensor(Sliding, signals.AbsoluteSensor):
    """Gives its flange's position as s."""

    _order = 0
    s: Output


class SpeedSensor(Sliding, signals.AbsoluteSensor):
    """Gives its flange's speed as v."""

    _order = 1
    v: Output


class AccSensor(Sliding, signals.AbsoluteSensor):
    """Gives its flange's acceleration as a."""

    _order = 2
    a: Output


class RelPositionSensor(Sliding, signals.RelativeSensor):
    """Gives the position of flange_b relative to flange_a as s_rel."""

    _order = 0
    s_rel: Output


class RelSpeedSensor(Sliding, signals.RelativeSensor):
    """Gives the speed of flange_b relative to flange_a as v_rel."""

    _order = 1
    v_rel: Output


class ForceSensor(Sliding, signals.LoadSensor):
    """A rigid link that gives the force it passes from flange_a to flange_b as f."""

    f: Output


class PowerSensor(Sliding, signals.PowerSensor):
    """A rigid link that gives the power it passes from flange_a to flange_b as power."""
