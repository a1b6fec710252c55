"""Parts that store and carry heat."""

from __future__ import annotations

from collections.abc import Iterator

from ..component import (
    KELVIN,
    NOT_NEGATIVE,
    POSITIVE,
    Component,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Variable,
    der,
)
from .ports import ROOM, HeatPort, TwoPorts, passage

_STEFAN_BOLTZMANN = 5.670374419e-8


class HeatCapacitor(Component):
    """A body that stores heat: C T' = port.Q_flow. Unless something fixes T, it starts at 293.15 K.

    Args:
        C: The heat capacity, in J/K.
        T_start: The value of T at the start, in K. None leaves it to the rest of the model.

    Ports:
        port: The heat port.

    Variables:
        T: The temperature, in K.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: C must be positive; T_start is in kelvin
            and must not be negative.

    Example:
        >>> from shoal.blocks.thermal import FixedHeatFlow
        >>> from shoal.compile import compile_diagram
        >>> from shoal.graphs import Diagram
        >>> kettle = Diagram()
        >>> kettle.connect(kettle.add("water", HeatCapacitor(4000)).port, kettle.add("coil", FixedHeatFlow(2000)).port)
        >>> round(float(compile_diagram(kettle).simulate(160.0).final["water.T"]), 2)
        373.15
    """

    def __init__(self, C: Expression = 1.0, *, T_start: Expression = None) -> None:
        self.C = self._number("C", C, "J/K", POSITIVE)
        self.port = HeatPort()
        self.T = Variable(guess=ROOM, unit="K")
        self._start(self.T, "T_start", T_start, KELVIN)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.T, self.port.T)
        yield Eq(self.C * der(self.T), self.port.Q_flow)


class Element1D(TwoPorts):
    """The base of parts that carry Q_flow from port_a to port_b, across the difference dT. Add one equation.

    Ports:
        port_a: The first heat port.
        port_b: The second heat port.

    Variables:
        dT: The difference in temperature, in K.
        Q_flow: The heat flow, in W.
    """

    def __init__(self) -> None:
        super().__init__()
        self.dT = Variable(unit="K")
        self.Q_flow = Variable(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        return passage(self.port_a, self.port_b, self.dT, self.Q_flow)


class ThermalConductor(Element1D):
    """Q_flow = G dT.

    Args:
        G: The conductance, in W/K.

    Ports:
        port_a: The first heat port.
        port_b: The second heat port.

    Variables:
        dT: The difference in temperature, in K.
        Q_flow: The heat flow, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: G must not be negative.
    """

    def __init__(self, G: Expression = 1.0) -> None:
        super().__init__()
        self.G = self._number("G", G, "W/K", NOT_NEGATIVE)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.Q_flow, self.G * self.dT)


class ThermalResistor(Element1D):
    """dT = R Q_flow.

    Args:
        R: The resistance, in K/W.

    Ports:
        port_a: The first heat port.
        port_b: The second heat port.

    Variables:
        dT: The difference in temperature, in K.
        Q_flow: The heat flow, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: R must not be negative.
    """

    def __init__(self, R: Expression = 1.0) -> None:
        super().__init__()
        self.R = self._number("R", R, "K/W", NOT_NEGATIVE)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.dT, self.R * self.Q_flow)


class BodyRadiation(Element1D):
    """Q_flow = Gr σ (port_a.T⁴ − port_b.T⁴). For a small body, Gr is its area times its emissivity.

    Args:
        Gr: The radiating area, times the emissivity, in m2.

    Ports:
        port_a: The first heat port.
        port_b: The second heat port.

    Variables:
        dT: The difference in temperature, in K.
        Q_flow: The heat flow, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Gr must not be negative.
    """

    def __init__(self, Gr: Expression = 1.0) -> None:
        super().__init__()
        self.Gr = self._number("Gr", Gr, "m2", NOT_NEGATIVE)
        # T⁴ is flat at 0 and has a negative root too, so an iteration must not start there.
        self.port_a.T.guess = self.port_b.T.guess = ROOM

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.Q_flow, self.Gr * _STEFAN_BOLTZMANN * (self.port_a.T**4 - self.port_b.T**4))


class _Surface(Component):
    def __init__(self) -> None:
        self.solid = HeatPort()
        self.fluid = HeatPort()
        self.dT = Variable(unit="K")
        self.Q_flow = Variable(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        return passage(self.solid, self.fluid, self.dT, self.Q_flow)


class Convection(_Surface):
    """Q_flow = Gc dT from solid to fluid, where the conductance Gc is an input.

    Ports:
        solid: The surface.
        fluid: The fluid.
        Gc: The conductance, in W/K. An input.

    Variables:
        dT: The difference in temperature, in K.
        Q_flow: The heat flow, in W.
    """

    def __init__(self) -> None:
        super().__init__()
        self.Gc = Input(unit="W/K")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.Q_flow, self.Gc * self.dT)


class ConvectiveResistor(_Surface):
    """dT = Rc Q_flow from solid to fluid, where the resistance Rc is an input.

    Ports:
        solid: The surface.
        fluid: The fluid.
        Rc: The resistance, in K/W. An input.

    Variables:
        dT: The difference in temperature, in K.
        Q_flow: The heat flow, in W.
    """

    def __init__(self) -> None:
        super().__init__()
        self.Rc = Input(unit="K/W")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.dT, self.Rc * self.Q_flow)
