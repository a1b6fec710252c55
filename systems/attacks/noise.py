"""Smooth seeded noise, as an attack and on every sensor."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...base.settings import Number, Settings, Whole, setting
from ...base.values import vector
from ...blocks.coordination import Dynamics, Injection
from ...blocks.coordination.values import Array
from ...blocks.language.symbols import Expression
from .attack import ATTACKS, PER_COORDINATE, Attack

_TONES = 8


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(Attack):
    """Smooth seeded noise. No entry ever exceeds its `size`.

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        size: One number, or one for each coordinate.
        bandwidth: The highest frequency, in rad/s.
        seed: Equal seeds give an agent the same noise.
    """

    kind = "noise"
    size: Expression = setting(PER_COORDINATE, help="No entry ever exceeds this.")
    bandwidth: float = setting(
        Number(above=0), 5.0, unit="rad/s", label="The noise's bandwidth", help="The highest frequency."
    )
    seed: int = setting(Whole(least=0), 0, label="The seed", help="Equal seeds give the same noise.")

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        tones = _tones(vector(self.size, dynamics.size, "size"), self.bandwidth, self.seed, f"attack {self.agent}")
        return Injection(dynamics, _noise, parameters=tones, **self.window)


@dataclass(frozen=True)
class SensorNoise(Settings):
    """Smooth seeded noise on every agent's measurement y, different for each. It is no attack.

    Args:
        bound: Its norm never exceeds this.
        bandwidth: The highest frequency, in rad/s.
        seed: Equal seeds give the same noise.

    Raises:
        ModelError: A value is out of range.
    """

    bound: float = setting(Number(least=0), label="The noise's bound", help="The norm of the noise never exceeds this.")
    bandwidth: float = setting(
        Number(above=0), 5.0, unit="rad/s", label="The noise's bandwidth", help="The highest frequency."
    )
    seed: int = setting(Whole(least=0), 0, label="The seed", help="Equal seeds give the same noise.")

    def block(self, dynamics: Dynamics, agent: str) -> Injection:
        """Make one agent's noise.

        Args:
            dynamics: The agent's plant.
            agent: Its name.

        Returns:
            A new block.
        """
        size = np.full(dynamics.size, self.bound / np.sqrt(dynamics.size))
        return Injection(dynamics, _noise, parameters=_tones(size, self.bandwidth, self.seed, f"sensor {agent}"))


def random_stream(seed: int, name: str) -> np.random.Generator:
    """Random numbers that depend on a seed and a name alone, so that a further agent changes no other's."""
    return np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])


def _tones(size: Array, bandwidth: float, seed: int, stream: str) -> dict[str, Array]:
    """Noise is a sum of sines: it is bounded, needs no events, and does not depend on the solver's steps."""
    random = random_stream(seed, stream)
    shape = (size.size, _TONES)
    return {
        "size": size,
        "frequencies": bandwidth * (np.arange(_TONES) + random.uniform(size=shape)) / _TONES,
        "phases": random.uniform(0, 2 * np.pi, size=shape),
    }


def _noise(t: ca.SX, x: list[ca.SX], size: ca.SX, frequencies: ca.SX, phases: ca.SX) -> ca.SX:
    return ca.SX(size * ca.sum2(ca.sin(frequencies * t + phases)) / _TONES)
