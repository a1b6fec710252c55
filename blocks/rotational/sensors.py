"""Sensors of angle, speed, torque and power."""

from __future__ import annotations

from ..language.symbols import (
    Output,
)
from ..mechanics import sensors
from ..mechanics.parts import Rotating


class AngleSensor(Rotating, sensors.AbsoluteSensor):
    """Gives its flange's angle as phi.

    Ports:
        flange: The flange.
        phi: The angle, in rad. An output.
    """

    _order = 0
    phi: Output


class SpeedSensor(Rotating, sensors.AbsoluteSensor):
    """Gives its flange's speed as w.

    Ports:
        flange: The flange.
        w: The speed, in rad/s. An output.

    Variables:
        phi: The angle, in rad.
    """

    _order = 1
    w: Output


class AccSensor(Rotating, sensors.AbsoluteSensor):
    """Gives its flange's acceleration as a.

    Ports:
        flange: The flange.
        a: The acceleration, in rad/s2. An output.

    Variables:
        phi: The angle, in rad.
        w: The speed, in rad/s.
    """

    _order = 2
    a: Output


class RelAngleSensor(Rotating, sensors.RelativeSensor):
    """Gives the angle of flange_b relative to flange_a as phi_rel.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        phi_rel: The position of flange_b less that of flange_a, in rad. An output.
    """

    _order = 0
    phi_rel: Output


class RelSpeedSensor(Rotating, sensors.RelativeSensor):
    """Gives the speed of flange_b relative to flange_a as w_rel.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        w_rel: The relative speed, in rad/s. An output.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
    """

    _order = 1
    w_rel: Output


class RelAccSensor(Rotating, sensors.RelativeSensor):
    """Gives the acceleration of flange_b relative to flange_a as a_rel.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        a_rel: The relative acceleration, in rad/s2. An output.

    Variables:
        phi_rel: The position of flange_b less that of flange_a, in rad.
        w_rel: The relative speed, in rad/s.
    """

    _order = 2
    a_rel: Output


class TorqueSensor(Rotating, sensors.LoadSensor):
    """A rigid link that gives the torque it passes from flange_a to flange_b as tau.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        tau: The torque, in N.m. An output.
    """

    tau: Output


class PowerSensor(Rotating, sensors.PowerSensor):
    """A rigid link that gives the power it passes from flange_a to flange_b as power.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        power: The power, in W. An output.

    Variables:
        tau: The torque, in N.m.
    """


class MultiSensor(Rotating, sensors.MultiSensor):
    """A rigid link that gives its speed as w, and what it passes from flange_a to flange_b as tau and power.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        tau: The torque, in N.m. An output.
        w: The speed, in rad/s. An output.
        power: The power, in W. An output.
    """

    w: Output
    tau: Output
