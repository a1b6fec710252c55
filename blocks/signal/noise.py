"""Seeded noise, which is the same on every back end.

The k-th sample is a function of k and the seeds alone, so it does not depend on where a run starts or on what else
the model holds. That function is a Feistel cipher over the integers modulo a prime, with a square as its round
function. The prime is below 2²⁶, so every product is exact in floating point.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator

import casadi as ca

from ..component import (
    LOGICAL,
    NOT_NEGATIVE,
    POSITIVE,
    Bound,
    Component,
)
from ..language.block import Part, lineage, members_of, path
from ..language.equations import Eq, Set, When
from ..language.symbols import (
    Discrete,
    Expression,
    Output,
    time,
)
from .bases import Clocked, clamp

_PRIME = 2**26 - 5
_ROUNDS = 12
_WINITZKI = 0.147
_NEWTON_STEPS = 3
_DEFAULT_SEED = 67867967
_FARTHEST = 6
"""In standard deviations. Farther out, the error function has too few digits left to draw from."""
_ROUNDING = 1e-6
"""In periods: how much too early a sampling instant may be computed."""
_SEED = Bound(lambda value: (value >= 0) * (value <= 2e15) * (value % 1 == 0), "must be a whole number from 0 to 2e15")


def _digest(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") % _PRIME


def _halves(number: Expression) -> tuple[Expression, Expression]:
    low = ca.fmod(number, _PRIME)
    return ca.fmod((number - low) / _PRIME, _PRIME), low


def _encipher(number: Expression, key: Expression) -> Expression:
    """A whole number below the square of the prime, from two such."""
    left, right = _halves(number)
    keys = _halves(key)
    for k in range(_ROUNDS):
        mixed = ca.fmod(right + keys[k % 2] + _digest(f"round {k}"), _PRIME)
        left, right = right, ca.fmod(left + mixed * mixed, _PRIME)
    return left * _PRIME + right


def _normal(share: Expression) -> Expression:
    """The value below which this share of a standard normal distribution lies."""
    # Winitzki's approximation of the inverse error function is good to 0.2%, and Newton's method does the rest.
    logarithm = ca.log(4 * share * (1 - share))
    middle = 2 / (math.pi * _WINITZKI) + logarithm / 2
    squared = ca.sqrt(middle**2 - logarithm / _WINITZKI) - middle
    x = ca.copysign(ca.sqrt(ca.fmax(squared, 0)), share - 0.5)
    for _ in range(_NEWTON_STEPS):
        x = x - (ca.erf(x) - (2 * share - 1)) * math.sqrt(math.pi) / 2 * ca.exp(x**2)
    return math.sqrt(2) * x


class GlobalSeed(Component):
    """The seed of every noise block in its diagram and in the diagrams within that. It needs no wire.

    Args:
        fixedSeed: The seed.
        enableNoise: Whether there is any noise.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: fixedSeed must be a whole number from 0
            to 2e15; enableNoise must be True or False.
    """

    def __init__(self, fixedSeed: Expression = _DEFAULT_SEED, *, enableNoise: Expression = True) -> None:
        self.fixedSeed = self._number("fixedSeed", fixedSeed, None, _SEED)
        self.enableNoise = self._number("enableNoise", enableNoise, None, LOGICAL)


class _Noise(Clocked):
    """A random value that is held for `samplePeriod`."""

    def __init__(
        self, samplePeriod: Expression, startTime: Expression, y_off: Expression, enableNoise: Expression
    ) -> None:
        self._clock(samplePeriod, startTime)
        self.y_off = self._number("y_off", y_off)
        self.enableNoise = self._number("enableNoise", enableNoise, None, LOGICAL)
        self.drawn = Discrete()
        self.y = Output()

    def _seeds(self, fixedLocalSeed: Expression, useAutomaticLocalSeed: bool, useGlobalSeed: bool) -> None:
        self.fixedLocalSeed = self._number("fixedLocalSeed", fixedLocalSeed, None, _SEED)
        self._named = self._flag("useAutomaticLocalSeed", useAutomaticLocalSeed)
        self._shared = self._flag("useGlobalSeed", useGlobalSeed)

    def _quantile(self, share: Expression) -> Expression:
        """The value below which this share of the distribution lies."""
        raise NotImplementedError

    def _global(self) -> GlobalSeed | None:
        """That of the nearest diagram around this block which has one."""
        for owner in lineage(self):
            assert isinstance(owner, Part)
            for member in members_of(owner).values():
                if isinstance(member, GlobalSeed):
                    return member
        return None

    def _draw(self, allowance: float) -> Expression:
        """The sample that holds `allowance` periods from now."""
        shared = self._global() if self._shared else None
        key = _encipher(self.fixedLocalSeed, _DEFAULT_SEED if shared is None else shared.fixedSeed)
        if self._named:
            key = _encipher(key, _digest(path(self)) * _PRIME + _digest(path(self) + "."))
        periods = (time - self.startTime) / self.samplePeriod
        index = ca.floor(ca.fmax(periods + allowance, 0))
        return self._quantile((_encipher(index, key) + 0.5) / _PRIME**2)

    def equations(self) -> Iterator[Eq | When]:
        shared = self._global()
        enabled = self.enableNoise if shared is None else ca.logic_and(self.enableNoise, shared.enableNoise)
        yield When(self._first_round(), Set(self.drawn, self._draw(0.5)), name="draw")
        yield Eq(self.y, ca.if_else(ca.logic_and(enabled, time >= self.startTime), self.drawn, self.y_off))

    def initial_equations(self) -> Iterator[Eq]:
        yield Eq(self.drawn, self._draw(_ROUNDING))


class _Bounded(_Noise):
    def _bounds(self, y_min: Expression, y_max: Expression) -> None:
        self.y_min = self._number("y_min", y_min)
        self.y_max = self._number("y_max", y_max)
        self._require(lambda low, high: low <= high, (self.y_min, self.y_max), "y_max must not be less than y_min")


class UniformNoise(_Bounded):
    """A new value every `samplePeriod`, uniform between y_min and y_max.

    Args:
        samplePeriod: The time between samples, in s.
        y_min: The least value.
        y_max: The greatest value.
        startTime: The first instant, in s.
        y_off: The output before `startTime`, and without noise.
        enableNoise: Whether there is any noise.
        fixedLocalSeed: This block's own seed.
        useAutomaticLocalSeed: Whether the block's name in the model is part of the seed, which makes blocks independent
            of each other.
        useGlobalSeed: Whether the seed of a `GlobalSeed` in a diagram around the block is part of the seed.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod must be positive;
            enableNoise must be True or False; fixedLocalSeed must be a whole number from 0 to 2e15; y_max must not be
            less than y_min.
    """

    def __init__(
        self,
        samplePeriod: Expression = 0.01,
        y_min: Expression = 0.0,
        y_max: Expression = 1.0,
        *,
        startTime: Expression = 0.0,
        y_off: Expression = 0.0,
        enableNoise: Expression = True,
        fixedLocalSeed: Expression = 1,
        useAutomaticLocalSeed: bool = True,
        useGlobalSeed: bool = True,
    ) -> None:
        super().__init__(samplePeriod, startTime, y_off, enableNoise)
        self._seeds(fixedLocalSeed, useAutomaticLocalSeed, useGlobalSeed)
        self._bounds(y_min, y_max)

    def _quantile(self, share: Expression) -> Expression:
        return self.y_min + (self.y_max - self.y_min) * share


class NormalNoise(_Noise):
    """A new value every `samplePeriod`, normal with the mean mu and the standard deviation sigma.

    Args:
        samplePeriod: The time between samples, in s.
        mu: The mean.
        sigma: The standard deviation.
        startTime: The first instant, in s.
        y_off: The output before `startTime`, and without noise.
        enableNoise: Whether there is any noise.
        fixedLocalSeed: This block's own seed.
        useAutomaticLocalSeed: Whether the block's name in the model is part of the seed, which makes blocks independent
            of each other.
        useGlobalSeed: Whether the seed of a `GlobalSeed` in a diagram around the block is part of the seed.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod must be positive;
            enableNoise must be True or False; fixedLocalSeed must be a whole number from 0 to 2e15; sigma must not be
            negative.
    """

    def __init__(
        self,
        samplePeriod: Expression = 0.01,
        mu: Expression = 0.0,
        sigma: Expression = 1.0,
        *,
        startTime: Expression = 0.0,
        y_off: Expression = 0.0,
        enableNoise: Expression = True,
        fixedLocalSeed: Expression = 1,
        useAutomaticLocalSeed: bool = True,
        useGlobalSeed: bool = True,
    ) -> None:
        super().__init__(samplePeriod, startTime, y_off, enableNoise)
        self._seeds(fixedLocalSeed, useAutomaticLocalSeed, useGlobalSeed)
        self.mu = self._number("mu", mu)
        self.sigma = self._number("sigma", sigma, None, NOT_NEGATIVE)

    def _quantile(self, share: Expression) -> Expression:
        return self.mu + self.sigma * _normal(share)


class TruncatedNormalNoise(_Bounded):
    """A new value every `samplePeriod`, from the part of a normal distribution between y_min and y_max.

    Args:
        samplePeriod: The time between samples, in s.
        y_min: The least value.
        y_max: The greatest value.
        mu: The mean before the cut. None puts it in the middle.
        sigma: The standard deviation before the cut. None makes it a sixth of the range.
        startTime: The first instant, in s.
        y_off: The output before `startTime`, and without noise.
        enableNoise: Whether there is any noise.
        fixedLocalSeed: This block's own seed.
        useAutomaticLocalSeed: Whether the block's name in the model is part of the seed, which makes blocks independent
            of each other.
        useGlobalSeed: Whether the seed of a `GlobalSeed` in a diagram around the block is part of the seed.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod and sigma must be positive;
            enableNoise must be True or False; fixedLocalSeed must be a whole number from 0 to 2e15; y_max must not be
            less than y_min; the range from y_min to y_max must come within 6 sigma of mu.
    """

    def __init__(
        self,
        samplePeriod: Expression = 0.01,
        y_min: Expression = 0.0,
        y_max: Expression = 1.0,
        *,
        mu: Expression = None,
        sigma: Expression = None,
        startTime: Expression = 0.0,
        y_off: Expression = 0.0,
        enableNoise: Expression = True,
        fixedLocalSeed: Expression = 1,
        useAutomaticLocalSeed: bool = True,
        useGlobalSeed: bool = True,
    ) -> None:
        super().__init__(samplePeriod, startTime, y_off, enableNoise)
        self._seeds(fixedLocalSeed, useAutomaticLocalSeed, useGlobalSeed)
        self._bounds(y_min, y_max)
        self.mu = self._number("mu", (self.y_min + self.y_max) / 2 if mu is None else mu)
        self.sigma = self._number("sigma", (self.y_max - self.y_min) / 6 if sigma is None else sigma, None, POSITIVE)
        self._require(
            lambda low, high, mu, sigma: (low < mu + _FARTHEST * sigma) * (high > mu - _FARTHEST * sigma),
            (self.y_min, self.y_max, self.mu, self.sigma),
            f"the range from y_min to y_max must come within {_FARTHEST} sigma of mu",
        )

    def _quantile(self, share: Expression) -> Expression:
        low, high = (
            (1 + ca.erf((end - self.mu) / (self.sigma * math.sqrt(2)))) / 2 for end in (self.y_min, self.y_max)
        )
        value = self.mu + self.sigma * _normal(low + (high - low) * share)
        return clamp(value, self.y_min, self.y_max, strict=True)


class BandLimitedWhiteNoise(_Noise):
    """A new normal value every `samplePeriod`, with the variance noisePower/samplePeriod.

    To a system that is much slower than the period, it is white noise with the two-sided density noisePower.

    Args:
        samplePeriod: The time between samples, in s.
        noisePower: The power spectral density.
        startTime: The first instant, in s.
        y_off: The output before `startTime`, and without noise.
        enableNoise: Whether there is any noise.
        fixedLocalSeed: This block's own seed.
        useAutomaticLocalSeed: Whether the block's name in the model is part of the seed, which makes blocks independent
            of each other.
        useGlobalSeed: Whether the seed of a `GlobalSeed` in a diagram around the block is part of the seed.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod must be positive;
            enableNoise must be True or False; fixedLocalSeed must be a whole number from 0 to 2e15; noisePower must not
            be negative.
    """

    def __init__(
        self,
        samplePeriod: Expression = 0.01,
        noisePower: Expression = 1.0,
        *,
        startTime: Expression = 0.0,
        y_off: Expression = 0.0,
        enableNoise: Expression = True,
        fixedLocalSeed: Expression = 1,
        useAutomaticLocalSeed: bool = True,
        useGlobalSeed: bool = True,
    ) -> None:
        super().__init__(samplePeriod, startTime, y_off, enableNoise)
        self._seeds(fixedLocalSeed, useAutomaticLocalSeed, useGlobalSeed)
        self.noisePower = self._number("noisePower", noisePower, None, NOT_NEGATIVE)

    def _quantile(self, share: Expression) -> Expression:
        return ca.sqrt(self.noisePower / self.samplePeriod) * _normal(share)
