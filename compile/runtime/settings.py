"""The solver's settings for one run, checked."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import ModelError, nearest
from ..values import Vector

_DEFAULT_POINTS = 501
_CHOICES = {"method": ("auto", "adams", "bdf"), "linear_solver": ("auto", "direct", "blocks")}


@dataclass(frozen=True)
class Settings:
    stop: float
    rtol: float
    atol: float
    method: str
    linear_solver: str
    max_step: float | None
    event_resolution: float | None
    max_events: int
    max_steps: int | None = None

    def __post_init__(self) -> None:
        for name in ("stop", "rtol", "atol", "max_step", "event_resolution", "max_events", "max_steps"):
            value = getattr(self, name)
            if value is None and name in ("max_step", "event_resolution", "max_steps"):
                continue
            number = isinstance(value, Real) and not isinstance(value, bool)
            if not (number and (0 < float(value) < inf or (name, value) in (("stop", 0), ("max_step", inf)))):
                raise ModelError(f"{name} must be a positive, finite number, not {value!r}.")
        if not 1e-15 <= self.rtol < 1:
            raise ModelError(f"rtol must be between 1e-15 and 1, not {self.rtol!r}.")
        if self.event_resolution is not None and self.event_resolution < 1e-9 * self.stop:
            raise ModelError(f"event_resolution={self.event_resolution:g} means more than a billion samples. Raise it.")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise ModelError(
                    f"There is no {name} {getattr(self, name)!r}. {nearest(str(getattr(self, name)), choices)}"
                )

    def grid(self, times: ArrayLike | None) -> Vector:
        if times is None:
            return np.linspace(0.0, self.stop, _DEFAULT_POINTS if self.stop else 1)
        try:
            grid = np.array(times, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise ModelError(f"times must be a list of numbers, not {times!r}.") from None
        if grid.ndim != 1 or not np.isfinite(grid).all() or (np.diff(grid) < 0).any():
            raise ModelError("times must be a flat list of finite numbers in increasing order.")
        if len(grid) and (grid[0] < 0 or grid[-1] > self.stop * (1 + 1e-12)):
            raise ModelError(
                f"times runs from {grid[0]:g} to {grid[-1]:g}, but must lie between 0 and stop = {self.stop:g}."
            )
        return grid
