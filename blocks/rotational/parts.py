"""Shafts, springs, dampers and backlash."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
)
from ..mechanics import parts
from ..mechanics.parts import Rotating
from ..signal.bases import clamp


class Fixed(Rotating, parts.Fixed):
    """Holds its flange at the angle phi0.

    Args:
        phi0: The angle, in rad.

    Ports:
        flange: The flange.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, phi0: Expression = 0.0) -> None:
        super().__init__(phi0)


class Inertia(Rotating, parts.Body):
    """A rigid shaft: J a = flange_a.tau + flange_b.tau, with angle phi, speed w and acceleration a.

    Args:
        J: The moment of inertia, in kg.m2.
        phi_start: The value of phi at the start, in rad. None leaves it to the rest of the model.
        w_start: The value of w at the start, in rad/s. None leaves it to the rest of the model.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.
        a: The acceleration, in rad/s2.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: J must not be negative.
    """

    phi: Variable
    w: Variable
    a: Variable

    def __init__(self, J: Expression = 1.0, *, phi_start: Expression = None, w_start: Expression = None) -> None:
        super().__init__(phi_start, w_start)
        self.J = self._number("J", J, "kg.m2", NOT_NEGATIVE)

    def equations(self) -> Iterator[Eq | When]:
        return self._motion(self.J)


class PartialCompliant(Rotating, parts.Compliant):
    """The base of parts without inertia that carry the torque tau across the twist phi_rel. Add one equation.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        tau: The torque that pulls flange_b back and flange_a forwards, in N.m.
    """

    phi_rel: Variable
    tau: Variable


class Spring(PartialCompliant, parts.SpringDamper):
    """tau = c (phi_rel − phi_rel0).

    Args:
        c: The stiffness, in N.m/rad.
        phi_rel0: The twist without torque, in rad.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        tau: The torque that pulls flange_b back and flange_a forwards, in N.m.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: c must not be negative.
    """

    def __init__(self, c: Expression = 1.0, *, phi_rel0: Expression = 0.0) -> None:
        super().__init__()
        self._spring(c, phi_rel0)


class Damper(PartialCompliant, parts.SpringDamper):
    """tau = d w_rel. With `useHeatPort`, its lossPower leaves through heatPort.

    Args:
        d: The damping, in N.m.s/rad.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        tau: The torque that pulls flange_b back and flange_a forwards, in N.m.
        w_rel: The relative speed, in rad/s.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: d must not be negative.
    """

    w_rel: Variable

    def __init__(self, d: Expression = 1.0, *, useHeatPort: bool = False) -> None:
        super().__init__()
        self._damper(d, useHeatPort)


class SpringDamper(Damper):
    """A spring and a damper side by side: tau = c (phi_rel − phi_rel0) + d w_rel.

    Args:
        c: The stiffness, in N.m/rad.
        d: The damping, in N.m.s/rad.
        phi_rel0: The twist without torque, in rad.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        tau: The torque that pulls flange_b back and flange_a forwards, in N.m.
        w_rel: The relative speed, in rad/s.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: d and c must not be negative.
    """

    def __init__(
        self, c: Expression = 1.0, d: Expression = 1.0, *, phi_rel0: Expression = 0.0, useHeatPort: bool = False
    ) -> None:
        super().__init__(d, useHeatPort=useHeatPort)
        self._spring(c, phi_rel0)


class Disc(PartialCompliant):
    """A rigid link without inertia, which sets flange_b ahead of flange_a by deltaPhi.

    Args:
        deltaPhi: The angle, in rad.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        tau: The torque that pulls flange_b back and flange_a forwards, in N.m.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, deltaPhi: Expression = 0.0) -> None:
        super().__init__()
        self.deltaPhi = self._number("deltaPhi", deltaPhi, "rad")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.phi_rel, self.deltaPhi)


class ElastoBacklash(SpringDamper):
    """A spring and a damper behind the play b. Within b/2 either side of phi_rel0 there is no torque.

    At the depth x beyond that, the flank pushes with c x + d x', where the damper's share is kept within ±c x. So it
    never pulls, and the torque does not jump at the contact. With b = 0 this is a `SpringDamper`.

    Args:
        c: The stiffness, in N.m/rad.
        d: The damping, in N.m.s/rad.
        b: The whole play, in rad.
        phi_rel0: The twist without torque, in rad.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        tau: The torque that pulls flange_b back and flange_a forwards, in N.m.
        w_rel: The relative speed, in rad/s.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: d, c and b must not be negative.
    """

    def __init__(
        self,
        c: Expression = 1e5,
        d: Expression = 0.0,
        *,
        b: Expression = 0.0,
        phi_rel0: Expression = 0.0,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(c, d, phi_rel0=phi_rel0, useHeatPort=useHeatPort)
        self.b = self._number("b", b, "rad", NOT_NEGATIVE)

    def _damping(self, push: Expression, viscous: Expression) -> Expression:
        """The damper's share, where the spring's is `push` and both count into the flank."""
        return clamp(viscous, -push, push, strict=True)

    def _loads(self, stretch: Expression, speed: Expression) -> tuple[Expression, Expression]:
        # Without play nothing is watched, since the twist may pass through zero very often.
        twist = ca.if_else(self.b == 0, 0, stretch)
        flank = (twist > self.b / 2) - (twist < -self.b / 2)
        elastic, viscous = super()._loads(stretch - flank * self.b / 2, speed)
        damping = flank * self._damping(flank * elastic, flank * viscous)
        touching = ca.logic_or(self.b == 0, flank != 0)
        return ca.if_else(touching, elastic, 0), ca.if_else(self.b == 0, viscous, damping)


class ElastoBacklash2(ElastoBacklash):
    """As `ElastoBacklash`, with the damper's whole share while it pushes. So the torque jumps at the contact.

    Args:
        c: The stiffness, in N.m/rad.
        d: The damping, in N.m.s/rad.
        b: The whole play, in rad.
        phi_rel0: The twist without torque, in rad.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        tau: The torque that pulls flange_b back and flange_a forwards, in N.m.
        w_rel: The relative speed, in rad/s.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: d, c and b must not be negative.
    """

    def _damping(self, push: Expression, viscous: Expression) -> Expression:
        return ca.fmax(viscous, -push)
