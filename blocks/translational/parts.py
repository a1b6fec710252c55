"""Masses, springs, dampers and stops."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    AT_LEAST_ONE,
    NOT_NEGATIVE,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Parameter,
    Variable,
)
from ..mechanics import parts
from ..mechanics.parts import Sliding
from ..signal.bases import clamp


class Fixed(Sliding, parts.Fixed):
    """Holds its flange at the position s0.

    Args:
        s0: The position, in m.

    Ports:
        flange: The flange.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, s0: Expression = 0.0) -> None:
        super().__init__(s0)


class Mass(Sliding, parts.Body):
    """A rigid body of length L: m a = flange_a.f + flange_b.f, with centre s, speed v and acceleration a.

    Args:
        m: The mass, in kg.
        L: The length, in m.
        s_start: The value of s at the start, in m. None leaves it to the rest of the model.
        v_start: The value of v at the start, in m/s. None leaves it to the rest of the model.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        a: The acceleration, in m/s2.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: m must not be negative.
    """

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
    """The base of parts without mass that carry the tension f across the distance s_rel. Add one equation.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.

    Variables:
        s_rel: The position of flange_b less that of flange_a, in m.
        f: The tension, in N.
    """

    s_rel: Variable
    f: Variable


class Rod(PartialCompliant):
    """A rigid link of length L, without mass.

    Args:
        L: The length, in m.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.

    Variables:
        s_rel: The position of flange_b less that of flange_a, in m.
        f: The tension, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, L: Expression = 0.0) -> None:
        super().__init__()
        self.L = self._number("L", L, "m")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.s_rel, self.L)


class Spring(PartialCompliant, parts.SpringDamper):
    """f = c (s_rel − s_rel0).

    Args:
        c: The stiffness, in N/m.
        s_rel0: The length without force, in m.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.

    Variables:
        s_rel: The position of flange_b less that of flange_a, in m.
        f: The tension, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: c must not be negative.
    """

    def __init__(self, c: Expression = 1.0, *, s_rel0: Expression = 0.0) -> None:
        super().__init__()
        self._spring(c, s_rel0)


class Damper(PartialCompliant, parts.SpringDamper):
    """f = d v_rel. With `useHeatPort`, its lossPower leaves through heatPort.

    Args:
        d: The damping, in N.s/m.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        s_rel: The position of flange_b less that of flange_a, in m.
        f: The tension, in N.
        v_rel: The relative speed, in m/s.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: d must not be negative.
    """

    v_rel: Variable

    def __init__(self, d: Expression = 1.0, *, useHeatPort: bool = False) -> None:
        super().__init__()
        self._damper(d, useHeatPort)


class SpringDamper(Damper):
    """A spring and a damper side by side: f = c (s_rel − s_rel0) + d v_rel.

    Args:
        c: The stiffness, in N/m.
        d: The damping, in N.s/m.
        s_rel0: The length without force, in m.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        s_rel: The position of flange_b less that of flange_a, in m.
        f: The tension, in N.
        v_rel: The relative speed, in m/s.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: d and c must not be negative.
    """

    s_rel0: Parameter

    def __init__(
        self, c: Expression = 1.0, d: Expression = 1.0, *, s_rel0: Expression = 0.0, useHeatPort: bool = False
    ) -> None:
        super().__init__(d, useHeatPort=useHeatPort)
        self._spring(c, s_rel0)


class ElastoGap(SpringDamper):
    """A stop: a spring and a damper that act only while s_rel < s_rel0.

    At the depth x the spring pushes with c x, or c xⁿ. The damper's force is limited to the spring's, so the contact
    never pulls and the force does not jump.

    Args:
        c: The stiffness, in N/m.
        d: The damping, in N.s/m.
        s_rel0: The length without force, in m.
        n: The exponent of the spring. None makes it linear.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        s_rel: The position of flange_b less that of flange_a, in m.
        f: The tension, in N.
        v_rel: The relative speed, in m/s.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: d and c must not be negative; n must be
            at least 1.
    """

    def __init__(
        self,
        c: Expression = 1.0,
        d: Expression = 1.0,
        *,
        s_rel0: Expression = 0.0,
        n: Expression = None,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(c, d, s_rel0=s_rel0, useHeatPort=useHeatPort)
        self._linear = n is None
        if n is not None:
            self.n = self._number("n", n, None, AT_LEAST_ONE)

    def _loads(self, stretch: Expression, speed: Expression) -> tuple[Expression, Expression]:
        depth = self.s_rel0 - self.s_rel
        law = depth if self._linear else depth**self.n
        push = self._get("c") * ca.if_else(self.s_rel < self.s_rel0, law, 0)
        return -push, clamp(self._get("d") * speed, -push, push, strict=True)
