"""Pins, the linear parts, sensors, and the couplings to mechanics."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

from ..component import KELVIN, NOT_NEGATIVE, NOT_ZERO, Component, required
from ..language.block import Connector
from ..language.equations import Eq, When
from ..language.symbols import Expression, Flow, Input, Output, Potential, Variable, der
from ..mechanics.parts import Rotating, Sliding
from ..mechanics.signals import Source
from ..thermal import HeatPort

_T_REF = 300.15


class Pin(Connector):
    """A potential v, and the current i that flows into the part."""

    reference = "a Ground"

    def __init__(self) -> None:
        self.v = Potential(unit="V")
        self.i = Flow(unit="A")


def branch(p: Pin, n: Pin, voltage: Expression, current: Expression) -> Iterator[Eq]:
    """The voltage from p to n, and the current that enters at p and leaves at n."""
    yield Eq(voltage, p.v - n.v)
    yield Eq(p.i, current)
    yield Eq(n.i, -current)


class Ground(Component):
    """Holds its pin at 0 V. Every circuit needs one."""

    def __init__(self) -> None:
        self.p = Pin()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.p.v, 0)


class OnePort(Component):
    """The base of parts with the pins p and n: v = p.v − n.v, and i flows through from p to n. Add one equation."""

    _voltage: ClassVar[type[Variable]] = Variable
    _current: ClassVar[type[Variable]] = Variable

    def __init__(self) -> None:
        self.p = Pin()
        self.n = Pin()
        self.v = self._voltage(unit="V")
        self.i = self._current(unit="A")

    def equations(self) -> Iterator[Eq | When]:
        return branch(self.p, self.n, self.v, self.i)


class Dissipating(OnePort):
    """A part that turns LossPower into heat. With `useHeatPort` the heat leaves through heatPort."""

    def __init__(self, useHeatPort: bool) -> None:
        super().__init__()
        self.LossPower = Variable(unit="W")
        self._heats = self._flag("useHeatPort", useHeatPort)
        if useHeatPort:
            self.heatPort = required(HeatPort())

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.LossPower, self.v * self.i)
        if self._heats:
            yield Eq(self.heatPort.Q_flow, -self.LossPower)


class _Resistive(Dissipating):
    """With `alpha`, the resistance grows by 1 + alpha (T − T_ref), where T is a parameter or the heat port's."""

    def __init__(
        self, *, alpha: Expression = None, T_ref: Expression = _T_REF, T: Expression = None, useHeatPort: bool = False
    ) -> None:
        super().__init__(useHeatPort)
        if T is not None and useHeatPort:
            raise self._error("T is given, but with useHeatPort=True the temperature is that of heatPort.")
        self._warms = useHeatPort or alpha is not None or T is not None
        if self._warms:
            self.alpha = self._number("alpha", 0.0 if alpha is None else alpha, "1/K")
            self.T_ref = self._number("T_ref", T_ref, "K", KELVIN)
            if not useHeatPort:
                self.T = self._number("T", T_ref if T is None else T, "K", KELVIN)

    def _warmed(self, value: Expression) -> Expression:
        if not self._warms:
            return value
        return value * (1 + self.alpha * ((self.heatPort.T if self._heats else self.T) - self.T_ref))


class Resistor(_Resistive):
    """v = R i. With `alpha`, R grows by the factor 1 + alpha (T − T_ref), at T or at the temperature of heatPort."""

    def __init__(
        self,
        R: Expression = 1.0,
        *,
        alpha: Expression = None,
        T_ref: Expression = _T_REF,
        T: Expression = None,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(alpha=alpha, T_ref=T_ref, T=T, useHeatPort=useHeatPort)
        self.R = self._number("R", R, "Ohm")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, self._warmed(self.R) * self.i)


class HeatingResistor(_Resistive):
    """A resistor with a heat port: v = R i, where R = R_ref (1 + alpha (heatPort.T − T_ref))."""

    def __init__(self, R_ref: Expression = 1.0, *, alpha: Expression = 0.0, T_ref: Expression = _T_REF) -> None:
        super().__init__(alpha=alpha, T_ref=T_ref, useHeatPort=True)
        self.R_ref = self._number("R_ref", R_ref, "Ohm")
        self.R = Variable(unit="Ohm")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.R, self._warmed(self.R_ref))
        yield Eq(self.v, self.R * self.i)


class VariableResistor(Dissipating):
    """v = R i, where R is an input."""

    def __init__(self, *, useHeatPort: bool = False) -> None:
        super().__init__(useHeatPort)
        self.R = Input(unit="Ohm")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, self.R * self.i)


class Conductor(Dissipating):
    """i = G v."""

    def __init__(self, G: Expression = 1.0, *, useHeatPort: bool = False) -> None:
        super().__init__(useHeatPort)
        self.G = self._number("G", G, "S")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, self.G * self.v)


class Capacitor(OnePort):
    """i = C v'."""

    def __init__(self, C: Expression = 1.0, *, v_start: Expression = None) -> None:
        super().__init__()
        self.C = self._number("C", C, "F", NOT_NEGATIVE)
        self._start(self.v, "v_start", v_start)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, self.C * der(self.v))


class Inductor(OnePort):
    """v = L i'."""

    def __init__(self, L: Expression = 1.0, *, i_start: Expression = None) -> None:
        super().__init__()
        self.L = self._number("L", L, "H", NOT_NEGATIVE)
        self._start(self.i, "i_start", i_start)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, self.L * der(self.i))


class TwoPort(Component):
    """The base of parts with two pairs of pins: p1, n1 with v1, i1, and p2, n2 with v2, i2. Add two equations."""

    def __init__(self) -> None:
        self.p1, self.n1, self.p2, self.n2 = Pin(), Pin(), Pin(), Pin()
        self.v1, self.v2 = Variable(unit="V"), Variable(unit="V")
        self.i1, self.i2 = Variable(unit="A"), Variable(unit="A")

    def equations(self) -> Iterator[Eq | When]:
        yield from branch(self.p1, self.n1, self.v1, self.i1)
        yield from branch(self.p2, self.n2, self.v2, self.i2)


class Transformer(TwoPort):
    """Two coupled coils: v1 = L1 i1' + M i2', v2 = M i1' + L2 i2'."""

    def __init__(
        self, L1: Expression, L2: Expression, M: Expression, *, i1_start: Expression = None, i2_start: Expression = None
    ) -> None:
        super().__init__()
        self.L1 = self._number("L1", L1, "H", NOT_NEGATIVE)
        self.L2 = self._number("L2", L2, "H", NOT_NEGATIVE)
        self.M = self._number("M", M, "H")
        self._require(
            lambda m, first, second: m * m < first * second,
            (self.M, self.L1, self.L2),
            "M squared must be less than L1 times L2 (for perfect coupling use IdealTransformer)",
        )
        self._start(self.i1, "i1_start", i1_start)
        self._start(self.i2, "i2_start", i2_start)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v1, self.L1 * der(self.i1) + self.M * der(self.i2))
        yield Eq(self.v2, self.M * der(self.i1) + self.L2 * der(self.i2))


class IdealTransformer(TwoPort):
    """v1 = n v2 and i2 = −n i1, also for direct current."""

    def __init__(self, n: Expression = 1.0) -> None:
        super().__init__()
        self.n = self._number("n", n, None, NOT_ZERO)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v1, self.n * self.v2)
        yield Eq(self.i2, -self.n * self.i1)


class VoltageSensor(OnePort):
    """Gives p.v − n.v as v, and draws no current."""

    _voltage = Output

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, 0)


class CurrentSensor(OnePort):
    """A short circuit that gives the current from p to n as i."""

    _current = Output

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, 0)


class PotentialSensor(Component):
    """Gives its pin's potential as phi."""

    def __init__(self) -> None:
        self.p = Pin()
        self.phi = Output(unit="V")

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.phi, self.p.v)
        yield Eq(self.p.i, 0)


class PowerSensor(Component):
    """A wattmeter: power is the current from pc to nc times the voltage from pv to nv."""

    def __init__(self) -> None:
        self.pc, self.nc, self.pv, self.nv = Pin(), Pin(), Pin(), Pin()
        self.v, self.i = Variable(unit="V"), Variable(unit="A")
        self.power = Output(unit="W")

    def equations(self) -> Iterator[Eq | When]:
        yield from branch(self.pc, self.nc, 0, self.i)
        yield from branch(self.pv, self.nv, self.v, 0)
        yield Eq(self.power, self.v * self.i)


class _EMF(Source):
    """A lossless converter: the voltage is k times the flange's speed, and the current drives it with k i."""

    _speed: ClassVar[str]

    def __init__(self, k: Expression = 1.0, *, useSupport: bool = False) -> None:
        super().__init__(useSupport=useSupport)
        self.k = self._number("k", k, self._axis.units["f"] + "/A")
        self.p, self.n = Pin(), Pin()
        self.v, self.i = Variable(unit="V"), Variable(unit="A")
        self._declare(self._speed, "v")
        self._declare("{f}", "f")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield from branch(self.p, self.n, self.v, self.i)
        yield Eq(self._get(self._speed), der(self._get("{x}")))
        yield Eq(self.v, self.k * self._get(self._speed))
        yield Eq(self._get("{f}"), self._axis.load(self.flange))
        yield self._push(self.k * self.i)


class RotationalEMF(Rotating, _EMF):
    """The heart of a DC machine: v = k w, and the current drives the flange with the torque k i."""

    _speed = "w"


class TranslationalEMF(Sliding, _EMF):
    """The heart of a voice coil: v = k vel, and the current drives the flange with the force k i."""

    _speed = "vel"
