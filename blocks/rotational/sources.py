"""Sources of torque and of motion, and loads that depend on the speed."""

from __future__ import annotations

from collections.abc import Iterator

from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
)
from ..mechanics import sources
from ..mechanics.parts import Rotating
from ..thermal.ports import ROOM


class Torque(Rotating, sources.Load):
    """Drives its flange with the input tau.

    Args:
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        tau: The torque, in N.m. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    tau: Input


class Torque2(Rotating, sources.LoadBetween):
    """The input tau drives what is at flange_b forwards, and what is at flange_a backwards.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        tau: The torque, in N.m. An input.
    """

    tau: Input


class ConstantTorque(Rotating, sources.ConstantLoad):
    """Drives its flange with tau_constant.

    Args:
        tau_constant: The torque, in N.m.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, tau_constant: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(tau_constant, useSupport)


class TorqueStep(Rotating, sources.LoadStep):
    """Drives its flange with offsetTorque, plus stepTorque from `startTime` on.

    Args:
        stepTorque: The size of the step, in N.m.
        offsetTorque: The load at first, in N.m.
        startTime: When it steps, in s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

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


class ConstantSpeed(Rotating, sources.ConstantSpeed):
    """Turns its flange at w_fixed.

    Args:
        w_fixed: The speed, in rad/s.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, w_fixed: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(w_fixed, useSupport)


class Position(Rotating, sources.Position):
    """Turns its flange to the input phi_ref: through a second-order low-pass at f_crit, unless `exact`.

    Args:
        exact: Whether it follows its input exactly. The input is then differentiated.
        f_crit: The corner frequency of the low-pass, in Hz.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        phi_ref: The position to follow, in rad. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f_crit must be positive.
    """

    phi_ref: Input


class Speed(Rotating, sources.Speed):
    """Turns its flange at the input w_ref: through a first-order low-pass at f_crit, unless `exact`.

    Args:
        exact: Whether it follows its input exactly. The input is then differentiated.
        f_crit: The corner frequency of the low-pass, in Hz.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        w_ref: The speed to follow, in rad/s. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f_crit must be positive.
    """

    w_ref: Input


class Accelerate(Rotating, sources.Accelerate):
    """Accelerates its flange by the input a_ref.

    Args:
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        a_ref: The acceleration to follow, in rad/s2. An input.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    a_ref: Input


class _PowerLaw(Rotating, sources.PowerLaw):
    def __init__(
        self, tau_nominal: Expression, w_nominal: Expression, *, TorqueDirection: bool = True, useSupport: bool = False
    ) -> None:
        super().__init__(useSupport)
        self._nominal(tau_nominal, w_nominal)
        self._one_way = self._flag("TorqueDirection", TorqueDirection)


class LinearSpeedDependentTorque(_PowerLaw):
    """Drives its flange with tau = tau_nominal |w|/w_nominal, or without `TorqueDirection` tau_nominal w/w_nominal.

    Args:
        tau_nominal: The load at the nominal speed, in N.m. A negative one brakes a forward motion.
        w_nominal: The nominal speed, in rad/s.
        TorqueDirection: Whether the load has one direction, whichever way the flange moves.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.
        tau: The torque, in N.m.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: w_nominal must be positive.
    """

    _squared = False


class QuadraticSpeedDependentTorque(_PowerLaw):
    """Drives its flange with tau = tau_nominal (w/w_nominal)², which without `TorqueDirection` takes the sign of w.

    Args:
        tau_nominal: The load at the nominal speed, in N.m. A negative one brakes a forward motion.
        w_nominal: The nominal speed, in rad/s.
        TorqueDirection: Whether the load has one direction, whichever way the flange moves.
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.
        tau: The torque, in N.m.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: w_nominal must be positive.
    """

    _squared = True


class SignTorque(Rotating, sources.RoundedSign):
    """Drives its flange with tau = tau_nominal sign(w), rounded off within ±w0. It does not stick.

    Args:
        tau_nominal: The load in forward motion, in N.m. A negative one brakes.
        w0: The speed within which the sign is rounded off, in rad/s.
        reg: How the sign is rounded off: "Exp", "Sine", "Linear" or "CoSine".
        useSupport: Whether the housing is the flange support. Otherwise it is held at 0.

    Ports:
        flange: The flange.
        support: The housing, which takes the reaction. Only with `useSupport`.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.
        tau: The torque, in N.m.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: w0 must be positive.
    """

    def __init__(
        self, tau_nominal: Expression, w0: Expression = 0.1, *, reg: str = "Exp", useSupport: bool = False
    ) -> None:
        super().__init__(reg, w0, useSupport)
        self._constant("tau_nominal", "f", tau_nominal)


class EddyCurrentTorque(Rotating, sources.EddyCurrent):
    """Brakes its flange with tau = tau_nominal 2 r/(1 + r²), where r = w/w_nominal at the temperature TRef.

    The speed of the peak grows with the resistance of the disc, which is linear in its temperature.

    Args:
        tau_nominal: The greatest braking load, in N.m.
        w_nominal: The nominal speed, in rad/s.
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
        phi: The angle, in rad.
        w: The speed, in rad/s.
        tau: The load that opposes the motion, in N.m.
        lossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: tau_nominal must not be negative;
            w_nominal must be positive; TRef is in kelvin and must not be negative; T is in kelvin and must not be
            negative.
    """

    def __init__(
        self,
        tau_nominal: Expression,
        w_nominal: Expression,
        *,
        TRef: Expression = ROOM,
        alpha20: Expression = 0.0,
        T: Expression = None,
        useSupport: bool = False,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(useSupport=useSupport)
        self._disc(tau_nominal, w_nominal, TRef, alpha20)
        self._offer_heat(useHeatPort)
        self._feel_heat(T)
