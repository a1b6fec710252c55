"""Sources that oscillate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import ClassVar

import casadi as ca

from ..component import (
    Component,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Output,
    Variable,
    der,
)
from .sources import SignalSource


class Sine(SignalSource):
    """amplitude · sin(2π f t + phase), with t counted from `startTime`.

    Args:
        amplitude: The amplitude.
        f: The frequency, in Hz.
        phase: The phase at `startTime`, in rad.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        amplitude: Expression = 1.0,
        f: Expression = 1.0,
        *,
        phase: Expression = 0.0,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(offset, startTime)
        self.amplitude = self._number("amplitude", amplitude)
        self.f = self._number("f", f, "Hz")
        self.phase = self._number("phase", phase, "rad")

    def _shape(self, elapsed: ca.SX) -> Expression:
        return self.amplitude * ca.sin(2 * math.pi * self.f * elapsed + self.phase)


class Cosine(Sine):
    """amplitude · cos(2π f t + phase), with t counted from `startTime`.

    Args:
        amplitude: The amplitude.
        f: The frequency, in Hz.
        phase: The phase at `startTime`, in rad.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def _shape(self, elapsed: ca.SX) -> Expression:
        return self.amplitude * ca.cos(2 * math.pi * self.f * elapsed + self.phase)


class ExpSine(Sine):
    """amplitude · exp(−damping t) sin(2π f t + phase), with t counted from `startTime`.

    Args:
        amplitude: The amplitude.
        f: The frequency, in Hz.
        phase: The phase at `startTime`, in rad.
        damping: The rate of decay, in 1/s.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self,
        amplitude: Expression = 1.0,
        f: Expression = 2.0,
        *,
        phase: Expression = 0.0,
        damping: Expression = 1.0,
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(amplitude, f, phase=phase, offset=offset, startTime=startTime)
        self.damping = self._number("damping", damping, "1/s")

    def _shape(self, elapsed: ca.SX) -> Expression:
        return ca.exp(-self.damping * elapsed) * super()._shape(elapsed)


class Sinc(SignalSource):
    """amplitude · sin(x)/x, where x = 2π f t, with t counted from `startTime`.

    Args:
        amplitude: The amplitude.
        f: The frequency, in Hz.
        offset: What is added to the shape.
        startTime: When the shape begins, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self, amplitude: Expression = 1.0, f: Expression = 1.0, *, offset: Expression = 0.0, startTime: Expression = 0.0
    ) -> None:
        super().__init__(offset, startTime)
        self.amplitude = self._number("amplitude", amplitude)
        self.f = self._number("f", f, "Hz")

    def _shape(self, elapsed: ca.SX) -> Expression:
        angle = math.tau * self.f * elapsed
        return self.amplitude * ca.if_else(angle == 0, 1, ca.sin(angle) / angle)


class Modulated(Component):
    """An oscillation whose amplitude and frequency are inputs or constants."""

    _amplitude: ClassVar[str] = "amplitude"
    _unit: ClassVar[str | None] = None
    _wave: Callable[[Expression], Expression]

    def __init__(
        self,
        *,
        useConstantAmplitude: bool = False,
        constantAmplitude: Expression = 1.0,
        useConstantFrequency: bool = False,
        constantFrequency: Expression = 1.0,
        offset: Expression = 0.0,
        phi_start: Expression = None,
    ) -> None:
        super().__init__()
        wired = not self._flag("useConstantAmplitude", useConstantAmplitude)
        self._signal(self._amplitude, self._unit, wired, "constantAmplitude", constantAmplitude)
        wired = not self._flag("useConstantFrequency", useConstantFrequency)
        self._signal("f", "Hz", wired, "constantFrequency", constantFrequency)
        self.offset = self._number("offset", offset, self._unit)
        self.phi = Variable(unit="rad")
        self._start(self.phi, "phi_start", phi_start)

    def _oscillate(self, output: Variable) -> Iterator[Eq]:
        yield Eq(der(self.phi), math.tau * self._either("f", "constantFrequency"))
        yield Eq(output, self.offset + self._either(self._amplitude, "constantAmplitude") * self._wave(self.phi))


class _OneOutput(Component):
    def __init__(self) -> None:
        self.y = Output()


class _ModulatedSignal(Modulated, _OneOutput):
    def equations(self) -> Iterator[Eq | When]:
        return self._oscillate(self.y)


class SineVariableFrequencyAndAmplitude(_ModulatedSignal):
    """y = offset + amplitude sin(phi), with phi' = 2π f. amplitude and f are inputs, or constants.

    Args:
        useConstantAmplitude: Whether the amplitude is `constantAmplitude`, and not an input.
        constantAmplitude: The amplitude, where it is no input.
        useConstantFrequency: Whether the frequency is `constantFrequency`, and not the input f.
        constantFrequency: The frequency, where it is no input, in Hz.
        offset: What is added to the oscillation.
        phi_start: The value of phi at the start, in rad. None leaves it to the rest of the model.

    Ports:
        y: The output.
        amplitude: The amplitude. An input. Not with `useConstantAmplitude`.
        f: The frequency, in Hz. An input. Not with `useConstantFrequency`.

    Variables:
        phi: The phase, in rad.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    _wave = staticmethod(ca.sin)


class CosineVariableFrequencyAndAmplitude(_ModulatedSignal):
    """y = offset + amplitude cos(phi), with phi' = 2π f. amplitude and f are inputs, or constants.

    Args:
        useConstantAmplitude: Whether the amplitude is `constantAmplitude`, and not an input.
        constantAmplitude: The amplitude, where it is no input.
        useConstantFrequency: Whether the frequency is `constantFrequency`, and not the input f.
        constantFrequency: The frequency, where it is no input, in Hz.
        offset: What is added to the oscillation.
        phi_start: The value of phi at the start, in rad. None leaves it to the rest of the model.

    Ports:
        y: The output.
        amplitude: The amplitude. An input. Not with `useConstantAmplitude`.
        f: The frequency, in Hz. An input. Not with `useConstantFrequency`.

    Variables:
        phi: The phase, in rad.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    _wave = staticmethod(ca.cos)
