"""The heat port, and what the parts of every library need to give off their losses through one."""

from __future__ import annotations

from collections.abc import Iterator

from ..component import (
    KELVIN,
    Component,
    required,
)
from ..language.block import Connector
from ..language.equations import Eq
from ..language.symbols import (
    Expression,
    Flow,
    Potential,
)

ROOM = 293.15
"""The default temperature, 20 degrees Celsius, in kelvin."""


class HeatPort(Connector):
    """A temperature T, and the heat Q_flow that flows into the part."""

    reference = "a FixedTemperature or a HeatCapacitor"

    def __init__(self) -> None:
        self.T = Potential(unit="K")
        self.Q_flow = Flow(unit="W")


def passage(a: HeatPort, b: HeatPort, difference: Expression, flow: Expression) -> Iterator[Eq]:
    """Heat passes from a to b, and none is stored."""
    yield Eq(difference, a.T - b.T)
    yield Eq(a.Q_flow, flow)
    yield Eq(b.Q_flow, -flow)


class Heating(Component):
    """A part with losses. With `useHeatPort` they leave through heatPort."""

    _heats = False

    def _offer_heat(self, useHeatPort: bool) -> None:
        self._heats = self._flag("useHeatPort", useHeatPort)
        if useHeatPort:
            self.heatPort = required(HeatPort())

    def _give_off(self, power: Expression) -> Iterator[Eq]:
        if self._heats:
            yield Eq(self.heatPort.Q_flow, -power)

    def _feel_heat(self, T: Expression, default: Expression = ROOM) -> None:
        """Make the part depend on a temperature: that of its heat port, or without one the parameter T."""
        if not self._heats:
            self.T = self._number("T", default if T is None else T, "K", KELVIN)
        elif T is not None:
            raise self._error("T is given, but with useHeatPort=True the temperature is that of heatPort.")
        else:
            # Laws that divide by the temperature cannot be iterated from 0 K.
            self.heatPort.T.guess = ROOM

    def _temperature(self) -> Expression:
        return self.heatPort.T if self._heats else self.T


class TwoPorts(Component):
    """A part with the heat ports port_a and port_b."""

    def __init__(self) -> None:
        self.port_a = HeatPort()
        self.port_b = HeatPort()
