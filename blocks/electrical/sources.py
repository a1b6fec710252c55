"""Constant sources, and those that signals drive. A current flows through its source from p to n."""

# The Modelica Standard Library calls a current I.
# ruff: noqa: E741

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    Component,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
)
from ..signal.waves import Modulated
from .pins import OnePort, Pin


class SignalVoltage(OnePort):
    """Its voltage is the input v.

    Ports:
        p: The positive pin.
        n: The negative pin.
        v: The voltage from p to n, in V. An input.

    Variables:
        i: The current from p to n, in A.
    """

    _voltage = Input


class ConstantVoltage(OnePort):
    """v = V.

    Args:
        V: The voltage, or the height of its shape, in V.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, V: Expression = 1.0) -> None:
        super().__init__()
        self.V = self._number("V", V, "V")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, self.V)


class SupplyVoltage(Component):
    """A split supply: pin_p is Vps above the pin ground, and pin_n is Vns above it.

    Args:
        Vps: The positive supply, in V.
        Vns: The negative supply, in V.

    Ports:
        pin_p: The positive supply.
        pin_n: The negative supply.
        ground: The common pin.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, Vps: Expression = 15.0, Vns: Expression = -15.0) -> None:
        self.Vps = self._number("Vps", Vps, "V")
        self.Vns = self._number("Vns", Vns, "V")
        self.pin_p, self.pin_n, self.ground = Pin(), Pin(), Pin()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.pin_p.v - self.ground.v, self.Vps)
        yield Eq(self.pin_n.v - self.ground.v, self.Vns)
        yield Eq(self.pin_p.i + self.pin_n.i + self.ground.i, 0)


class SignalCurrent(OnePort):
    """Its current is the input i.

    Ports:
        p: The positive pin.
        n: The negative pin.
        i: The current from p to n, in A. An input.

    Variables:
        v: The voltage from p to n, in V.
    """

    _current = Input


class ConstantCurrent(OnePort):
    """i = I.

    Args:
        I: The current, or the height of its shape, in A.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, I: Expression = 1.0) -> None:
        super().__init__()
        self.I = self._number("I", I, "A")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, self.I)


class _ModulatedVoltage(Modulated, OnePort):
    _amplitude, _unit = "V", "V"

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield from self._oscillate(self.v)


class SineVoltageVariableFrequencyAndAmplitude(_ModulatedVoltage):
    """v = offset + V sin(phi), with phi' = 2π f. V and f are inputs, or constants.

    Args:
        useConstantAmplitude: Whether the amplitude is `constantAmplitude`, and not an input.
        constantAmplitude: The amplitude, where it is no input, in V.
        useConstantFrequency: Whether the frequency is `constantFrequency`, and not the input f.
        constantFrequency: The frequency, where it is no input, in Hz.
        offset: What is added to the oscillation, in V.
        phi_start: The value of phi at the start, in rad. None leaves it to the rest of the model.

    Ports:
        p: The positive pin.
        n: The negative pin.
        V: The amplitude, in V. An input. Not with `useConstantAmplitude`.
        f: The frequency, in Hz. An input. Not with `useConstantFrequency`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        phi: The phase, in rad.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    _wave = staticmethod(ca.sin)


class CosineVoltageVariableFrequencyAndAmplitude(_ModulatedVoltage):
    """v = offset + V cos(phi), with phi' = 2π f. V and f are inputs, or constants.

    Args:
        useConstantAmplitude: Whether the amplitude is `constantAmplitude`, and not an input.
        constantAmplitude: The amplitude, where it is no input, in V.
        useConstantFrequency: Whether the frequency is `constantFrequency`, and not the input f.
        constantFrequency: The frequency, where it is no input, in Hz.
        offset: What is added to the oscillation, in V.
        phi_start: The value of phi at the start, in rad. None leaves it to the rest of the model.

    Ports:
        p: The positive pin.
        n: The negative pin.
        V: The amplitude, in V. An input. Not with `useConstantAmplitude`.
        f: The frequency, in Hz. An input. Not with `useConstantFrequency`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        phi: The phase, in rad.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    _wave = staticmethod(ca.cos)


class _ModulatedCurrent(Modulated, OnePort):
    _amplitude, _unit = "I", "A"

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield from self._oscillate(self.i)


class SineCurrentVariableFrequencyAndAmplitude(_ModulatedCurrent):
    """i = offset + I sin(phi), with phi' = 2π f. I and f are inputs, or constants.

    Args:
        useConstantAmplitude: Whether the amplitude is `constantAmplitude`, and not an input.
        constantAmplitude: The amplitude, where it is no input, in A.
        useConstantFrequency: Whether the frequency is `constantFrequency`, and not the input f.
        constantFrequency: The frequency, where it is no input, in Hz.
        offset: What is added to the oscillation, in A.
        phi_start: The value of phi at the start, in rad. None leaves it to the rest of the model.

    Ports:
        p: The positive pin.
        n: The negative pin.
        I: The amplitude, in A. An input. Not with `useConstantAmplitude`.
        f: The frequency, in Hz. An input. Not with `useConstantFrequency`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        phi: The phase, in rad.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    _wave = staticmethod(ca.sin)


class CosineCurrentVariableFrequencyAndAmplitude(_ModulatedCurrent):
    """i = offset + I cos(phi), with phi' = 2π f. I and f are inputs, or constants.

    Args:
        useConstantAmplitude: Whether the amplitude is `constantAmplitude`, and not an input.
        constantAmplitude: The amplitude, where it is no input, in A.
        useConstantFrequency: Whether the frequency is `constantFrequency`, and not the input f.
        constantFrequency: The frequency, where it is no input, in Hz.
        offset: What is added to the oscillation, in A.
        phi_start: The value of phi at the start, in rad. None leaves it to the rest of the model.

    Ports:
        p: The positive pin.
        n: The negative pin.
        I: The amplitude, in A. An input. Not with `useConstantAmplitude`.
        f: The frequency, in Hz. An input. Not with `useConstantFrequency`.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        phi: The phase, in rad.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    _wave = staticmethod(ca.cos)
