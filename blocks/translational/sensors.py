"""Sensors of position, speed, force and power."""

from __future__ import annotations

from ..language.symbols import (
    Output,
)
from ..mechanics import sensors
from ..mechanics.parts import Sliding


class PositionSensor(Sliding, sensors.AbsoluteSensor):
    """Gives its flange's position as s.

    Ports:
        flange: The flange.
        s: The position, in m. An output.
    """

    _order = 0
    s: Output


class SpeedSensor(Sliding, sensors.AbsoluteSensor):
    """Gives its flange's speed as v.

    Ports:
        flange: The flange.
        v: The speed, in m/s. An output.

    Variables:
        s: The position, in m.
    """

    _order = 1
    v: Output


class AccSensor(Sliding, sensors.AbsoluteSensor):
    """Gives its flange's acceleration as a.

    Ports:
        flange: The flange.
        a: The acceleration, in m/s2. An output.

    Variables:
        s: The position, in m.
        v: The speed, in m/s.
    """

    _order = 2
    a: Output


class RelPositionSensor(Sliding, sensors.RelativeSensor):
    """Gives the position of flange_b relative to flange_a as s_rel.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        s_rel: The position of flange_b less that of flange_a, in m. An output.
    """

    _order = 0
    s_rel: Output


class RelSpeedSensor(Sliding, sensors.RelativeSensor):
    """Gives the speed of flange_b relative to flange_a as v_rel.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        v_rel: The relative speed, in m/s. An output.

    Variables:
        s_rel: The position of flange_b less that of flange_a, in m.
    """

    _order = 1
    v_rel: Output


class RelAccSensor(Sliding, sensors.RelativeSensor):
    """Gives the acceleration of flange_b relative to flange_a as a_rel.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        a_rel: The relative acceleration, in m/s2. An output.

    Variables:
        s_rel: The position of flange_b less that of flange_a, in m.
        v_rel: The relative speed, in m/s.
    """

    _order = 2
    a_rel: Output


class ForceSensor(Sliding, sensors.LoadSensor):
    """A rigid link that gives the force it passes from flange_a to flange_b as f.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        f: The force, in N. An output.
    """

    f: Output


class PowerSensor(Sliding, sensors.PowerSensor):
    """A rigid link that gives the power it passes from flange_a to flange_b as power.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        power: The power, in W. An output.

    Variables:
        f: The force, in N.
    """


class MultiSensor(Sliding, sensors.MultiSensor):
    """A rigid link that gives its speed as v, and what it passes from flange_a to flange_b as f and power.

    Ports:
        flange_a: The first flange.
        flange_b: The second flange.
        f: The force, in N. An output.
        v: The speed, in m/s. An output.
        power: The power, in W. An output.
    """

    v: Output
    f: Output
