"""What an attacker adds to one agent's measurement, from `start` until `end`. Several attacks on one agent add up."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from ...base.errors import ModelError
from ...blocks.coordination import Dynamics, Injection
from ...blocks.coordination.values import Array, closed, numbers, scalar, vector, whole
from ...blocks.language.symbols import Expression, time
from .injections import FreezeInjection, ReplayInjection, TableInjection, stealthy_signal

_TONES = 8


@dataclass(frozen=True, eq=False)
class Attack:
    """The base of all attacks. A new kind overrides `block`."""

    agent: Hashable
    _: KW_ONLY
    start: float = 0.0
    end: float | None = None
    kind: ClassVar[str] = "custom"

    def __post_init__(self) -> None:
        scalar(self.start, "The attack's start", least=0)
        if self.end is not None:
            scalar(self.end, f"The end of an attack that starts at {self.start:g}", above=self.start)

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        """The block that makes the signal. `taps` gives the size of each signal in `sources`."""
        raise NotImplementedError

    def sources(self, own: str) -> Mapping[str, str]:
        """The signals that the attack reads, by their names in the diagram. `own` is that of the attacked agent."""
        return {}

    def structure(self) -> tuple[Any, ...]:
        """Equal for two attacks exactly when their blocks differ only in the values of parameters."""
        return (type(self), self.end is None) if ATTACKS.get(self.kind) is type(self) else (self,)

    @property
    def window(self) -> dict[str, Any]:
        return {"start": self.start, "end": self.end}

    def _signal(self, dynamics: Dynamics, signal: Callable[..., Expression], **parameters: Any) -> Injection:
        """A block for `signal(t, x, elapsed, **parameters)`."""
        block: Injection = Injection(
            dynamics, lambda t, x, **p: signal(t, x, t - block.start, **p), parameters=parameters, **self.window
        )
        return block


@dataclass(frozen=True, eq=False, kw_only=True)
class Bias(Attack):
    """a = size."""

    size: Expression
    kind: ClassVar[str] = "bias"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        return self._signal(dynamics, lambda t, x, elapsed, size: size, size=vector(self.size, dynamics.size, "size"))


@dataclass(frozen=True, eq=False, kw_only=True)
class Ramp(Attack):
    """a = slope (t − start)."""

    slope: Expression
    kind: ClassVar[str] = "ramp"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        slope = vector(self.slope, dynamics.size, "slope")
        return self._signal(dynamics, lambda t, x, elapsed, slope: slope * elapsed, slope=slope)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sine(Attack):
    """a = size sin(frequency (t − start) + phase), with the frequency in rad/s."""

    size: Expression
    frequency: Expression = 1.0
    phase: Expression = 0.0
    kind: ClassVar[str] = "sine"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        return self._signal(
            dynamics,
            lambda t, x, elapsed, size, frequency, phase: size * ca.sin(frequency * elapsed + phase),
            **{name: vector(getattr(self, name), dynamics.size, name) for name in ("size", "frequency", "phase")},
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Exponential(Attack):
    """The paper's attack: a = size e^(rate (t − start) − 1) (sin t, cos t, −sin t, −cos t, sin t, ...)."""

    size: Expression = 1.0
    rate: float = 0.5
    kind: ClassVar[str] = "exponential"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        def signal(t: ca.SX, x: list[ca.SX], elapsed: ca.SX, size: ca.SX, rate: ca.SX) -> ca.SX:
            turns = [ca.sin(t), ca.cos(t), -ca.sin(t), -ca.cos(t)]
            return ca.SX(size * ca.exp(rate * elapsed - 1) * ca.vcat([turns[k % 4] for k in range(dynamics.size)]))

        scalar(self.rate, "rate")
        return self._signal(dynamics, signal, size=vector(self.size, dynamics.size, "size"), rate=self.rate)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scaling(Attack):
    """y = factor x_1."""

    factor: Expression
    kind: ClassVar[str] = "scaling"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        factor = vector(self.factor, dynamics.size, "factor")
        return self._signal(dynamics, lambda t, x, elapsed, factor: (factor - 1) * x[0], factor=factor)


@dataclass(frozen=True, eq=False, kw_only=True)
class Freeze(Attack):
    """y stays at the position of the time `start`."""

    kind: ClassVar[str] = "freeze"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        return FreezeInjection(dynamics, **self.window)


@dataclass(frozen=True, eq=False, kw_only=True)
class Replay(Attack):
    """y repeats the `length` seconds before `start` in a loop, interpolated between `samples` recorded positions."""

    length: float = 5.0
    samples: int = 21
    kind: ClassVar[str] = "replay"

    def __post_init__(self) -> None:
        super().__post_init__()
        scalar(self.length, "The replay's length", above=0)
        if whole(self.samples, "The replay's samples", 2) > 1000:
            raise ModelError(f"A replay takes at most 1000 samples, not {self.samples}.")
        if self.start < self.length:
            raise ModelError(
                f"A replay of length {self.length:g} must first be recorded, so it cannot start at {self.start:g}. "
                "Start it later, or shorten it."
            )

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        return ReplayInjection(dynamics, self.length, self.samples, **self.window)

    def structure(self) -> tuple[Any, ...]:
        return super().structure(), self.samples


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(Attack):
    """Smooth seeded noise with frequencies up to `bandwidth` rad/s. No entry ever exceeds its `size`."""

    size: Expression
    bandwidth: float = 5.0
    seed: int = 0
    kind: ClassVar[str] = "noise"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        tones = _tones(vector(self.size, dynamics.size, "size"), self.bandwidth, self.seed, f"attack {self.agent}")
        return Injection(dynamics, _noise, parameters=tones, **self.window)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stealthy(Attack):
    """Knows the monitor, and keeps the residuals at `fraction` of their thresholds or below, pushing in `direction`."""

    fraction: float = 0.95
    direction: Expression = None
    kind: ClassVar[str] = "stealthy"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        scalar(self.fraction, "fraction", least=0)
        direction = vector(1.0 if self.direction is None else self.direction, dynamics.size, "direction")
        if not direction.any():
            raise ModelError("direction must not be 0.")
        parameters = {"fraction": self.fraction, "direction": direction}
        return Injection(dynamics, stealthy_signal, parameters=parameters, taps=taps, **self.window)

    def sources(self, own: str) -> Mapping[str, str]:
        inside = {
            "tracking_error": "inner.tracking_error",
            "gradient": "optimizer.gradient",
            "degree": "optimizer.degree",
            "monitor_gradient": "monitor.gradient",
            "residual_r": "monitor.residual_r",
            "radius": "threshold.radius",
            "bound_r": "threshold.bound_r",
            "eta": "eta",
        }
        return {name: f"{own}.{path}" for name, path in inside.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Table(Attack):
    """a runs straight from each row of `values` to the next, and is held outside `times`. A repeated time is a jump."""

    times: Expression
    values: Expression
    kind: ClassVar[str] = "table"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        times, values = numbers(self.times, "times"), numbers(self.values, "values")
        if times.ndim != 1 or not times.size or (np.diff(times) < 0).any():
            raise ModelError("times must be a list of times that never decreases.")
        values = values.reshape(-1, 1) if values.ndim < 2 else values
        if values.shape not in ((times.size, 1), (times.size, dynamics.size)):
            raise ModelError(
                f"values must have a row for each of the {times.size} times, with {dynamics.size} entries (or one for "
                f"all), but it is {'x'.join(map(str, values.shape))}."
            )
        return TableInjection(dynamics, times, values * np.ones(dynamics.size), **self.window)

    def structure(self) -> tuple[Any, ...]:
        return super().structure(), np.size(self.times)


@dataclass(frozen=True, eq=False, kw_only=True)
class Formula(Attack):
    """a = signal(t, [x_1, .., x_n], **parameters, **taps). `taps` names any signals of the diagram for it to read."""

    signal: Callable[..., Expression]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    taps: Mapping[str, str] = field(default_factory=dict)
    kind: ClassVar[str] = "formula"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.signal):
            raise ModelError(f"The signal must be a function, such as lambda t, x: sin(t), not {self.signal!r}.")

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        return Injection(dynamics, self.signal, parameters=self.parameters, taps=taps, **self.window)

    def sources(self, own: str) -> Mapping[str, str]:
        return self.taps

    def structure(self) -> tuple[Any, ...]:
        return super().structure(), tuple(self.taps.items()), tuple(self.parameters)


def formula_of(block: Injection) -> str:
    """The signal of a block as text that is equal for equal formulas. Refuses a signal that cannot be evaluated."""
    if block.signal is None:
        return ""
    inputs = [time, block.x, block.start, *block.parameters.values(), *block.taps.values()]
    plain = [ca.SX.sym("input", *symbol.shape) for symbol in inputs]
    # Going through fresh symbols takes the serial numbers of the block's own out of the text.
    signal = closed("signal", inputs, [block.value()], "The attack's signal")
    return str(ca.Function("signal", plain, [signal(*plain)]).serialize())


@dataclass(frozen=True)
class SensorNoise:
    """Smooth seeded noise on every agent's measurement, different for each, with a norm of at most `bound`."""

    bound: float
    bandwidth: float = 5.0
    seed: int = 0

    def __post_init__(self) -> None:
        scalar(self.bound, "The noise's bound", least=0)
        _tones(np.ones(1), self.bandwidth, self.seed, "")

    def block(self, dynamics: Dynamics, agent: str) -> Injection:
        size = np.full(dynamics.size, self.bound / np.sqrt(dynamics.size))
        return Injection(dynamics, _noise, parameters=_tones(size, self.bandwidth, self.seed, f"sensor {agent}"))


def _tones(size: Array, bandwidth: float, seed: int, stream: str) -> dict[str, Array]:
    """Noise is a sum of sines: it is bounded, needs no events, and does not depend on the solver's steps."""
    scalar(bandwidth, "The noise's bandwidth", above=0)
    random = np.random.default_rng([whole(seed, "The seed", 0), zlib.crc32(stream.encode(errors="replace"))])
    shape = (size.size, _TONES)
    return {
        "size": size,
        "frequencies": bandwidth * (np.arange(_TONES) + random.uniform(size=shape)) / _TONES,
        "phases": random.uniform(0, 2 * np.pi, size=shape),
    }


def _noise(t: ca.SX, x: list[ca.SX], size: ca.SX, frequencies: ca.SX, phases: ca.SX) -> ca.SX:
    return ca.SX(size * ca.sum2(ca.sin(frequencies * t + phases)) / _TONES)


ATTACKS: dict[str, type[Attack]] = {
    attack.kind: attack
    for attack in (Bias, Ramp, Sine, Exponential, Scaling, Freeze, Replay, Noise, Stealthy, Table, Formula)
}
