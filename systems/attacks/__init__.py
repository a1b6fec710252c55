"""The kinds of attack."""

from .attack import ATTACKS, Attack, Moment
from .fingerprint import formula_of
from .formula import Formula
from .freeze import Freeze
from .jam import Jam
from .noise import Noise, SensorNoise
from .replay import Replay
from .stealthy import Stealthy
from .table import Table
from .waves import Bias, Exponential, Ramp, Scaling, Sine

__all__ = [
    "ATTACKS",
    "Attack",
    "Bias",
    "Exponential",
    "Formula",
    "Freeze",
    "Jam",
    "Moment",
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
