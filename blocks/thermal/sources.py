"""Sources and sensors of temperature and heat flow."""

from __future__ import annotations

from collections.abc import Iterator

from ..component import (
    KELVIN,
    Bound,
    Component,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Output,
)
from .ports import ROOM, HeatPort, TwoPorts, passage

_ZERO_CELSIUS = 273.15
_CELSIUS = Bound(lambda value: value >= -_ZERO_CELSIUS, "must not be below absolute zero")


class _Scaled(Component):
    """A part at one port, whose T is on the scale with this unit and zero."""

    _unit, _zero, _bound = "K", 0.0, KELVIN


class FixedTemperature(_Scaled):
    """Holds its port at T.

    Args:
        T: The temperature, in K.

    Ports:
        port: The heat port.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: T is in kelvin and must not be negative.
    """

    def __init__(self, T: Expression) -> None:
        self.T = self._number("T", T, self._unit, self._bound)
        self.port = HeatPort()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.port.T, self.T + self._zero)


class PrescribedTemperature(_Scaled):
    """Holds its port at the input T.

    Ports:
        T: The temperature, in K. An input.
        port: The heat port.
    """

    def __init__(self) -> None:
        self.T = Input(unit=self._unit)
        self.port = HeatPort()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.port.T, self.T + self._zero)


class TemperatureSensor(_Scaled):
    """Gives its port's temperature as T.

    Ports:
        T: The temperature, in K. An output.
        port: The heat port.
    """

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
        """Holds its port at T degrees Celsius.

        Args:
            T: The temperature, in degC.

        Ports:
            port: The heat port.

        Raises:
            ModelError: An argument is of the wrong kind or size, or out of range: T must not be below absolute zero.
        """

    class PrescribedTemperature(_InCelsius, PrescribedTemperature):
        """Holds its port at the input T, in degrees Celsius.

        Ports:
            T: The temperature, in degC. An input.
            port: The heat port.
        """

    class TemperatureSensor(_InCelsius, TemperatureSensor):
        """Gives its port's temperature as T, in degrees Celsius.

        Ports:
            T: The temperature, in degC. An output.
            port: The heat port.
        """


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
    """Feeds the heat Q_flow into what it is connected to; with `alpha`, times 1 + alpha (port.T − T_ref).

    Args:
        Q_flow: The heat flow, in W.
        T_ref: The temperature at which `alpha` has no effect, in K.
        alpha: The temperature coefficient, in 1/K. None leaves out the dependence.

    Ports:
        port: The heat port.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: T_ref is in kelvin and must not be
            negative.
    """

    def __init__(self, Q_flow: Expression = 1.0, *, T_ref: Expression = ROOM, alpha: Expression = None) -> None:
        super().__init__(T_ref, alpha)
        self.Q_flow = self._number("Q_flow", Q_flow, "W")


class PrescribedHeatFlow(_HeatSource):
    """As `FixedHeatFlow`, with Q_flow as an input.

    Args:
        T_ref: The temperature at which `alpha` has no effect, in K.
        alpha: The temperature coefficient, in 1/K. None leaves out the dependence.

    Ports:
        port: The heat port.
        Q_flow: The heat flow, in W. An input.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: T_ref is in kelvin and must not be
            negative.
    """

    def __init__(self, *, T_ref: Expression = ROOM, alpha: Expression = None) -> None:
        super().__init__(T_ref, alpha)
        self.Q_flow = Input(unit="W")


class RelTemperatureSensor(TwoPorts):
    """T_rel = port_a.T − port_b.T.

    Ports:
        port_a: The first heat port.
        port_b: The second heat port.
        T_rel: The difference in temperature, in K. An output.
    """

    def __init__(self) -> None:
        super().__init__()
        self.T_rel = Output(unit="K")

    def equations(self) -> Iterator[Eq | When]:
        return passage(self.port_a, self.port_b, self.T_rel, 0)


class HeatFlowSensor(TwoPorts):
    """Gives the heat that flows through it from port_a to port_b as Q_flow.

    Ports:
        port_a: The first heat port.
        port_b: The second heat port.
        Q_flow: The heat flow, in W. An output.
    """

    def __init__(self) -> None:
        super().__init__()
        self.Q_flow = Output(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        return passage(self.port_a, self.port_b, 0, self.Q_flow)
