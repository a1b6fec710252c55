"""Motion along a line, with the names of Modelica.Mechanics.Translational.

A relative position is flange_b's minus flange_a's.
"""

from ..mechanics.parts import IdealGearR2T, IdealRollingWheel
from ..mechanics.parts import TranslationalFlange as Flange
from .friction import Brake, MassWithStopAndFriction, SupportFriction
from .parts import Damper, ElastoGap, Fixed, Mass, PartialCompliant, Rod, Spring, SpringDamper
from .sensors import (
    AccSensor,
    ForceSensor,
    MultiSensor,
    PositionSensor,
    PowerSensor,
    RelAccSensor,
    RelPositionSensor,
    RelSpeedSensor,
    SpeedSensor,
)
from .sources import (
    Accelerate,
    ConstantForce,
    ConstantSpeed,
    EddyCurrentForce,
    Force,
    Force2,
    ForceStep,
    LinearSpeedDependentForce,
    Position,
    QuadraticSpeedDependentForce,
    SignForce,
    Speed,
)
from .vehicle import RollingResistance, Vehicle

__all__ = [
    "AccSensor",
    "Accelerate",
    "Brake",
    "ConstantForce",
    "ConstantSpeed",
    "Damper",
    "EddyCurrentForce",
    "ElastoGap",
    "Fixed",
    "Flange",
    "Force",
    "Force2",
    "ForceSensor",
    "ForceStep",
    "IdealGearR2T",
    "IdealRollingWheel",
    "LinearSpeedDependentForce",
    "Mass",
    "MassWithStopAndFriction",
    "MultiSensor",
    "PartialCompliant",
    "Position",
    "PositionSensor",
    "PowerSensor",
    "QuadraticSpeedDependentForce",
    "RelAccSensor",
    "RelPositionSensor",
    "RelSpeedSensor",
    "Rod",
    "RollingResistance",
    "SignForce",
    "Speed",
    "SpeedSensor",
    "Spring",
    "SpringDamper",
    "SupportFriction",
    "Vehicle",
]
