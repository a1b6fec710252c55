"""Lumped heat transfer, with the names of Modelica.Thermal.HeatTransfer. Temperatures are in kelvin."""

from __future__ import annotations

from collections.abc import Iterator

from .component import KELVIN, NOT_NEGATIVE, POSITIVE, Bound, Component
from .language.block import Connector
from .language.equations import Eq, When
from .language.symbols import Expression, Flow, Input, Output, Potential, Variable, der

__all__ = [
    "BodyRadiation",
    "Celsius",
    "Convection",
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

_ROOM = 293.15
_ZERO_CELSIUS = 273.15
_STEFAN_BOLTZMANN = 5.670374419e-8
_CELSIUS = Bound(lambda value: value >= -_ZERO_CELSIUS, "must not be below absolute zero")


class HeatPort(Connector):
    """A temperature T, and the heat Q_flow that flows into the part."""

    reference = "a FixedTemperature or a HeatCapacitor"

    def __init__(self) -> None:
        self.T = Potential(unit="K")
        self.Q_flow = Flow(unit="W")


class HeatCapacitor(Component):
    """A body that stores heat: C T' = port.Q_flow. Unless something fixes T, it starts at 293.15 K."""

    def __init__(self, C: Expression = 1.0, *, T_start: Expression = None) -> None:
        self.C = self._number("C", C, "J/K", POSITIVE)
        self.port = HeatPort()
        self.T = Variable(guess=_ROOM, unit="K")
        self._start(self.T, "T_start", T_start, KELVIN)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.T, self.port.T)
        yield Eq(self.C * der(self.T), self.port.Q_flow)


def _passage(a: HeatPort, b: HeatPort, difference: Expression, flow: Expression) -> Iterator[Eq]:
    """Heat passes from a to b, and none is stored."""
    yield Eq(difference, a.T - b.T)
    yield Eq(a.Q_flow, flow)
    yield Eq(b.Q_flow, -flow)


class _TwoPorts(Component):
    def __init__(self) -> None:
        self.port_a = HeatPort()
        self.port_b = HeatPort()


class Element1D(_TwoPorts):
    """The base of parts that carry Q_flow from port_a to port_b, across the difference dT. Add one equation."""

    def __init__(self) -> None:
        super().__init__()
        self.dT = Variable(unit="K")
        self.Q_flow = Variable(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        return _passage(self.port_a, self.port_b, self.dT, self.Q_flow)


class ThermalConductor(Element1D):
    """Q_flow = G dT."""

    def __init__(self, G: Expression = 1.0) -> None:
        super().__init__()
        self.G = self._number("G", G, "W/K", NOT_NEGATIVE)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.Q_flow, self.G * self.dT)


class ThermalResistor(Element1D):
    """dT = R Q_flow."""

    def __init__(self, R: Expression = 1.0) -> None:
        super().__init__()
        self.R = self._number("R", R, "K/W", NOT_NEGATIVE)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.dT, self.R * self.Q_flow)


class BodyRadiation(Element1D):
    """Q_flow = Gr σ (port_a.T⁴ − port_b.T⁴). For a small body, Gr is its area times its emissivity."""

    def __init__(self, Gr: Expression = 1.0) -> None:
        super().__init__()
        self.Gr = self._number("Gr", Gr, "m2", NOT_NEGATIVE)
        # T⁴ is flat at 0 and has a negative root too, so an iteration must not start there.
        self.port_a.T.guess = self.port_b.T.guess = _ROOM

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.Q_flow, self.Gr * _STEFAN_BOLTZMANN * (self.port_a.T**4 - self.port_b.T**4))


class Convection(Component):
    """Q_flow = Gc dT from solid to fluid, where the conductance Gc is an input."""

    def __init__(self) -> None:
        self.solid = HeatPort()
        self.fluid = HeatPort()
        self.Gc = Input(unit="W/K")
        self.dT = Variable(unit="K")
        self.Q_flow = Variable(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        yield from _passage(self.solid, self.fluid, self.dT, self.Q_flow)
        yield Eq(self.Q_flow, self.Gc * self.dT)


class _Scaled(Component):
    """A part at one port, whose T is on the scale with this unit and zero."""

    _unit, _zero, _bound = "K", 0.0, KELVIN


class FixedTemperature(_Scaled):
    """Holds its port at T."""

    def __init__(self, T: Expression) -> None:
        self.T = self._number("T", T, self._unit, self._bound)
        self.port = HeatPort()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.port.T, self.T + self._zero)


class PrescribedTemperature(_Scaled):
    """Holds its port at the input T."""

    def __init__(self) -> None:
        self.T = Input(unit=self._unit)
        self.port = HeatPort()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.port.T, self.T + self._zero)


class TemperatureSensor(_Scaled):
    """Gives its port's temperature as T."""

    def __init__(self) -> None:
        self.T = Output(unit=self._unit)
        self.port = HeatPort()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.T, self.port.T - self._zero)
        yield Eq(self.port.Q_flow, 0)


class _InCelsius(_Scaled):
    _unit, _zero, _bound = "degC", _ZERO_CELSIUS, _CELSIUS


class Celsius:
    """The sources and the sensor whose T is in degrees Celsius. Their ports stay in kelvin."""

    class FixedTemperature(_InCelsius, FixedTemperature):
        """Holds its port at T degrees Celsius."""

    class PrescribedTemperature(_InCelsius, PrescribedTemperature):
        """Holds its port at the input T, in degrees Celsius."""

    class TemperatureSensor(_InCelsius, TemperatureSensor):
        """Gives its port's temperature as T, in degrees Celsius."""


class _HeatSource(Component):
    Q_flow: Expression

    def __init__(self, T_ref: Expression, alpha: Expression) -> None:
        self.port = HeatPort()
        # Without alpha the flow must not depend on port.T even in form, or a missing reference would go unnoticed.
        self._varies = alpha is not None
        if self._varies:
            self.T_ref = self._number("T_ref", T_ref, "K", KELVIN)
            self.alpha = self._number("alpha", alpha, "1/K")

    def equations(self) -> Iterator[Eq | When]:
        factor = 1 + self.alpha * (self.port.T - self.T_ref) if self._varies else 1
        yield Eq(self.port.Q_flow, -self.Q_flow * factor)


class FixedHeatFlow(_HeatSource):
    """Feeds the heat Q_flow into what it is connected to; with `alpha`, times 1 + alpha (port.T − T_ref)."""

    def __init__(self, Q_flow: Expression = 1.0, *, T_ref: Expression = _ROOM, alpha: Expression = None) -> None:
        super().__init__(T_ref, alpha)
        self.Q_flow = self._number("Q_flow", Q_flow, "W")


class PrescribedHeatFlow(_HeatSource):
    """As `FixedHeatFlow`, with Q_flow as an input."""

    def __init__(self, *, T_ref: Expression = _ROOM, alpha: Expression = None) -> None:
        super().__init__(T_ref, alpha)
        self.Q_flow = Input(unit="W")


class RelTemperatureSensor(_TwoPorts):
    """T_rel = port_a.T − port_b.T."""

    def __init__(self) -> None:
        super().__init__()
        self.T_rel = Output(unit="K")

    def equations(self) -> Iterator[Eq | When]:
        return _passage(self.port_a, self.port_b, self.T_rel, 0)


class HeatFlowSensor(_TwoPorts):
    """Gives the heat that flows through it from port_a to port_b as Q_flow."""

    def __init__(self) -> None:
        super().__init__()
        self.Q_flow = Output(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        return _passage(self.port_a, self.port_b, 0, self.Q_flow)
