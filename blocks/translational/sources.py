"""Sources of force and of motion, and loads that depend on the speed."""

from __future__ import annotations

from collections.abc import Iterator

from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
)
from ..mechanics import sources
from ..mechanics.parts import Sliding
from ..thermal.ports import ROOM


class Force(Sliding, sources.Load):
    """Drives its flange with the input f.

    Args:
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        f: The force, in N. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    f: Input


class Force2(Sliding, sources.LoadBetween):
    """The input f drives what is at flange_b forwards, and what is at flange_a backwards.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        f: The force, in N. An input.
    """

    f: Input


class ConstantForce(Sliding, sources.ConstantLoad):
    """Drives its flange with f_constant.

    Args:
        f_constant: The force, in N.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, f_constant: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(f_constant, useSupport)


class ForceStep(Sliding, sources.LoadStep):
    """Drives its flange with offsetForce, plus stepForce from `startTime` on.

    Args:
        stepForce: The size of the step, in N.
        offsetForce: The load at first, in N.
        startTime: When it steps, in s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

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


class ConstantSpeed(Sliding, sources.ConstantSpeed):
    """Moves its flange at v_fixed.

    Args:
        v_fixed: The speed, in m/s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, v_fixed: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(v_fixed, useSupport)


class Position(Sliding, sources.Position):
    """Moves its flange to the input s_ref: through a second-order low-pass at f_crit, unless `exact`.

    Args:
        exact: Whether it follows its input exactly. The input is then differentiated.
        f_crit: The corner frequency of the low-pass, in Hz.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        s_ref: The position to follow, in m. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f_crit must be positive.
    """

    s_ref: Input


class Speed(Sliding, sources.Speed):
    """Moves its flange at the input v_ref: through a first-order low-pass at f_crit, unless `exact`.

    Args:
        exact: Whether it follows its input exactly. The input is then differentiated.
        f_crit: The corner frequency of the low-pass, in Hz.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        v_ref: The speed to follow, in m/s. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f_crit must be positive.
    """

    v_ref: Input


class Accelerate(Sliding, sources.Accelerate):
    """Accelerates its flange by the input a_ref.

    Args:
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        a_ref: The acceleration to follow, in m/s2. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    a_ref: Input


class _PowerLaw(Sliding, sources.PowerLaw):
    def __init__(
        self, f_nominal: Expression, v_nominal: Expression, *, ForceDirection: bool = True, useSupport: bool = False
    ) -> None:
        super().__init__(useSupport)
        self._nominal(f_nominal, v_nominal)
        self._one_way = self._flag("ForceDirection", ForceDirection)


class LinearSpeedDependentForce(_PowerLaw):
    """Drives its flange with f = f_nominal |v|/v_nominal, or without `ForceDirection` f_nominal v/v_nominal.

    Args:
        f_nominal: The load at the nominal speed, in N. A negative one brakes a forward motion.
        v_nominal: The nominal speed, in m/s.
        ForceDirection: Whether the load has one direction, whichever way the flange moves.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        f: The force, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: v_nominal must be positive.
    """

    _squared = False


class QuadraticSpeedDependentForce(_PowerLaw):
    """Drives its flange with f = f_nominal (v/v_nominal)², which without `ForceDirection` takes the sign of v.

    Args:
        f_nominal: The load at the nominal speed, in N. A negative one brakes a forward motion.
        v_nominal: The nominal speed, in m/s.
        ForceDirection: Whether the load has one direction, whichever way the flange moves.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        f: The force, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: v_nominal must be positive.
    """

    _squared = True


class SignForce(Sliding, sources.RoundedSign):
    """Drives its flange with f = f_nominal sign(v), rounded off within ±v0. It does not stick.

    Args:
        f_nominal: The load in forward motion, in N. A negative one brakes.
        v0: The speed within which the sign is rounded off, in m/s.
        reg: How the sign is rounded off: "Exp", "Sine", "Linear" or "CoSine".
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        f: The force, in N.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: v0 must be positive.
    """

    def __init__(
        self, f_nominal: Expression, v0: Expression = 0.1, *, reg: str = "Exp", useSupport: bool = False
    ) -> None:
        super().__init__(reg, v0, useSupport)
        self._constant("f_nominal", "f", f_nominal)


class EddyCurrentForce(Sliding, sources.EddyCurrent):
    """Brakes its flange with f = f_nominal 2 r/(1 + r²), where r = v/v_nominal at the temperature TRef.

    The speed of the peak grows with the resistance of the disc, which is linear in its temperature.

    Args:
        f_nominal: The greatest braking load, in N.
        v_nominal: The nominal speed, in m/s.
        TRef: The temperature at which the nominal speed holds, in K.
        alpha20: The temperature coefficient of the disc's resistance at 20 degrees Celsius, in 1/K.
        T: The temperature where there is no heat port, in K.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.
        heatPort: Gives off the losses. Only with `useHeatPort`.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
        f: The load that opposes the motion, in N.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f_nominal must not be negative; v_nominal
            must be positive; TRef is in kelvin and must not be negative; T is in kelvin and must not be negative.
    """

    def __init__(
        self,
        f_nominal: Expression,
        v_nominal: Expression,
        *,
        TRef: Expression = ROOM,
        alpha20: Expression = 0.0,
        T: Expression = None,
        useSupport: bool = False,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(useSupport=useSupport)
        self._disc(f_nominal, v_nominal, TRef, alpha20)
        self._offer_heat(useHeatPort)
        self._feel_heat(T)
