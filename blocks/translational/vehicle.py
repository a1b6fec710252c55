"""A road vehicle, and the resistance of its wheels."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    POSITIVE,
    Component,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
    der,
)
from ..mechanics import sources
from ..mechanics.parts import RotationalFlange, Sliding, TranslationalFlange

_GRAVITY = 9.80665


class _OnRoad(Component):
    """A part with a coefficient of rolling resistance and a grade, each of which is an input or a parameter."""

    def _road(
        self, useCrInput: bool, CrConstant: Expression, useInclinationInput: bool, inclinationConstant: Expression
    ) -> None:
        self._signal("cr", None, self._flag("useCrInput", useCrInput), "CrConstant", CrConstant)
        wired = self._flag("useInclinationInput", useInclinationInput)
        self._signal("inclination", None, wired, "inclinationConstant", inclinationConstant)

    def _grade(self) -> Expression:
        """The road's angle."""
        return ca.atan(self._either("inclination", "inclinationConstant"))

    def _rolling(self, weight: Expression) -> Expression:
        return self._either("cr", "CrConstant") * weight * ca.cos(self._grade())


class RollingResistance(Sliding, sources.RoundedSign, _OnRoad):
    """Brakes its flange with cr fWeight cos(atan(inclination)), rounded off within ±v0. It does not stick.

    Args:
        fWeight: The weight on the wheel, in N.
        CrConstant: The coefficient of rolling resistance, where it is no input.
        inclinationConstant: The rise over the run, where it is no input.
        useCrInput: Whether the coefficient of rolling resistance is the input cr.
        useInclinationInput: Whether the grade is the input inclination.
        reg: How the sign is rounded off: "Exp", "Sine", "Linear" or "CoSine".
        v0: The speed within which the sign is rounded off, in m/s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        cr: The coefficient of rolling resistance. An input. Only with `useCrInput`.
        inclination: The rise over the run. An input. Only with `useInclinationInput`.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        f: The force, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: v0 must be positive.
    """

    def __init__(
        self,
        fWeight: Expression = 0.0,
        *,
        CrConstant: Expression = 0.01,
        inclinationConstant: Expression = 0.0,
        useCrInput: bool = False,
        useInclinationInput: bool = False,
        reg: str = "Exp",
        v0: Expression = 0.1,
        useSupport: bool = False,
    ) -> None:
        super().__init__(reg, v0, useSupport)
        self.fWeight = self._number("fWeight", fWeight, "N")
        self._road(useCrInput, CrConstant, useInclinationInput, inclinationConstant)

    def _load(self) -> Expression:
        return -self._rolling(self.fWeight) * self._sign()


class Vehicle(_OnRoad):
    """A vehicle that is driven at its wheels, flangeR, and can pull or be pulled at flangeT.

    (m + J/R²) a = flangeR.tau/R + flangeT.f − fDrag − fRoll − fGrav. With the road's angle α = atan(inclination),
    fGrav = m g sin α, and fRoll = cr m g cos α opposes the motion. With u = v − vWind, fDrag = Cd rho A u |u|/2.

    Args:
        m: The mass, in kg.
        J: The moment of inertia of all wheels, in kg.m2.
        R: The wheel's radius, in m.
        A: The frontal area, in m2.
        Cd: The drag coefficient.
        rho: The air's density, in kg/m3.
        g: The acceleration of gravity, in m/s2.
        vWindConstant: The wind's speed in the direction of travel, where it is no input, in m/s.
        CrConstant: The coefficient of rolling resistance, where it is no input.
        inclinationConstant: The rise over the run, where it is no input.
        useWindInput: Whether the wind's speed is the input vWind.
        useCrInput: Whether the coefficient of rolling resistance is the input cr.
        useInclinationInput: Whether the grade is the input inclination.
        vReg: The speed within which the sign is rounded off, in m/s.
        s_start: The value of s at the start, in m. None leaves it to the rest of the model.
        v_start: The value of v at the start, in m/s. None leaves it to the rest of the model.

    Ports:
        flangeR: The shaft.
        flangeT: The translational flange.
        vWind: The wind's speed, in m/s. An input. Only with `useWindInput`.
        cr: The coefficient of rolling resistance. An input. Only with `useCrInput`.
        inclination: The rise over the run. An input. Only with `useInclinationInput`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        a: The acceleration, in m/s2.
        fDrag: The air's drag, in N.
        fRoll: The rolling resistance, in N.
        fGrav: The pull of the slope, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: m, R and vReg must be positive; J, A, Cd
            and rho must not be negative.
    """

    def __init__(
        self,
        m: Expression,
        J: Expression,
        R: Expression,
        *,
        A: Expression = 1.0,
        Cd: Expression = 0.5,
        rho: Expression = 1.2,
        g: Expression = _GRAVITY,
        vWindConstant: Expression = 0.0,
        CrConstant: Expression = 0.015,
        inclinationConstant: Expression = 0.0,
        useWindInput: bool = False,
        useCrInput: bool = False,
        useInclinationInput: bool = False,
        vReg: Expression = 1e-3,
        s_start: Expression = None,
        v_start: Expression = None,
    ) -> None:
        self.m = self._number("m", m, "kg", POSITIVE)
        self.J = self._number("J", J, "kg.m2", NOT_NEGATIVE)
        self.R = self._number("R", R, "m", POSITIVE)
        self.A = self._number("A", A, "m2", NOT_NEGATIVE)
        self.Cd = self._number("Cd", Cd, None, NOT_NEGATIVE)
        self.rho = self._number("rho", rho, "kg/m3", NOT_NEGATIVE)
        self.g = self._number("g", g, "m/s2")
        self.vReg = self._number("vReg", vReg, "m/s", POSITIVE)
        self._signal("vWind", "m/s", self._flag("useWindInput", useWindInput), "vWindConstant", vWindConstant)
        self._road(useCrInput, CrConstant, useInclinationInput, inclinationConstant)
        self.flangeR = RotationalFlange()
        self.flangeT = TranslationalFlange()
        self.s = Variable(guess=0.0, unit="m")
        self.v = Variable(guess=0.0, unit="m/s")
        self.a = Variable(unit="m/s2")
        self.fDrag, self.fRoll, self.fGrav = Variable(unit="N"), Variable(unit="N"), Variable(unit="N")
        self._start(self.s, "s_start", s_start)
        self._start(self.v, "v_start", v_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.flangeT.s, self.s)
        yield Eq(self.flangeR.phi, self.s / self.R)
        yield Eq(der(self.s), self.v)
        yield Eq(der(self.v), self.a)
        air = self.v - self._either("vWind", "vWindConstant")
        yield Eq(self.fDrag, self.Cd * self.rho * self.A * air * ca.fabs(air) / 2)
        yield Eq(self.fRoll, self._rolling(self.m * self.g) * sources.ROUNDED_SIGNS["Linear"](self.v / self.vReg))
        yield Eq(self.fGrav, self.m * self.g * ca.sin(self._grade()))
        drive = self.flangeR.tau / self.R + self.flangeT.f
        yield Eq((self.m + self.J / self.R**2) * self.a, drive - self.fDrag - self.fRoll - self.fGrav)
