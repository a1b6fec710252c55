"""The times at which a run is sampled, so that its verdict and its routes do not depend on the output step."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...base.chart import Array
from .settling import WINDOW, window_start

MOST_NUMBERS = 4_000_000
"""What the samples beyond the output grid may hold in all, unless that would leave fewer than `FEWEST_ROWS`."""
FEWEST_ROWS = 48
_MOST_ROWS = 1500

# The window's share of the samples, and the least that it gets.
_WINDOW_SHARE, _FEWEST_IN_WINDOW = 0.1, 32
# Quick transients follow the start and each attack's onset. They get this share of the other samples, at growing
# intervals over a part of the duration. The higher the power, the closer to the onset are the first of them.
_ONSET_SHARE, _MOST_ONSETS, _AFTER_ONSET, _POWER = 0.5, 4, 0.08, 2.5
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Sampling:
    """The user's `output` times, and the `probes` by which the run is judged."""

    output: Array
    probes: Array

    @property
    def times(self) -> Array:
        """The grid to ask of the model."""
        return np.union1d(self.output, self.probes)


def sampling(output: Array, duration: float, states: int, onsets: Iterable[float]) -> Sampling:
    """Probes for a model of so many states, whose attacks begin at `onsets`. A large model gets few."""
    rows = int(np.clip(MOST_NUMBERS // max(states, 1), FEWEST_ROWS, _MOST_ROWS))
    in_window = max(int(_WINDOW_SHARE * rows), _FEWEST_IN_WINDOW)
    starts = sorted({0.0, *(onset for onset in onsets if onset < duration)})[:_MOST_ONSETS]
    after_each = int(_ONSET_SHARE * (rows - in_window)) // len(starts)
    before_window = rows - in_window - (after_each + 1) * len(starts)

    start = window_start(duration)
    pieces = [start * _uneven(before_window), start + WINDOW * duration * _uneven(in_window), np.array(starts)]
    delays = _AFTER_ONSET * duration * np.linspace(0, 1, after_each + 1)[1:] ** _POWER
    pieces += [onset + delays for onset in starts]
    probes = np.unique(np.concatenate(pieces))
    return Sampling(output, probes[probes < duration])


def _uneven(count: int) -> Array:
    """Points from 0 to under 1 that keep no period, so that no oscillation is always sampled at the same phase."""
    steps = np.arange(count, dtype=float)
    return np.asarray((steps + (steps * _GOLDEN) % 1) / count)
