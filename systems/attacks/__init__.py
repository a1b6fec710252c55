"""The kinds of attack."""

from .kinds import ATTACKS as ATTACKS
from .kinds import (
    Attack,
    Bias,
    Exponential,
    Formula,
    Freeze,
    Noise,
    Ramp,
    Replay,
    Scaling,
    SensorNoise,
    Sine,
    Stealthy,
    Table,
    formula_of,
)

__all__ = [
    "Attack",
    "Bias",
    "Exponential",
    "Formula",
    "Freeze",
    "Noise",
    "Ramp",
    "Replay",
    "Scaling",
    "SensorNoise",
    "Sine",
    "Stealthy",
    "Table",
    "formula_of",
]
