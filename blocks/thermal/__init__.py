"""Lumped heat transfer, with the names of Modelica.Thermal.HeatTransfer. Temperatures are in kelvin."""

from .parts import (
    BodyRadiation,
    Convection,
    ConvectiveResistor,
    Element1D,
    HeatCapacitor,
    ThermalConductor,
    ThermalResistor,
)
from .ports import HeatPort
from .sources import (
    Celsius,
    FixedHeatFlow,
    FixedTemperature,
    HeatFlowSensor,
    PrescribedHeatFlow,
    PrescribedTemperature,
    RelTemperatureSensor,
    TemperatureSensor,
)

__all__ = [
    "BodyRadiation",
    "Celsius",
    "Convection",
    "ConvectiveResistor",
    "Element1D",
    "FixedHeatFlow",
    "FixedTemperature",
    "HeatCapacitor",
    "HeatFlowSensor",
    "HeatPort",
    "PrescribedHeatFlow",
    "PrescribedTemperature",
    "RelTemperatureSensor",
    "TemperatureSensor",
    "ThermalConductor",
    "ThermalResistor",
]
