"""The solver's settings for one run, checked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import ModelError
from ...base.settings import Choice, Number, Whole, check_settings, setting
from ..values import Vector

_DEFAULT_POINTS = 501
_FINEST_RESOLUTION = 1e-9
_GRID_ROUNDING = 1e-12


@dataclass(frozen=True)
class Settings:
    """The keywords of `Model.simulate`, and the keys of a scenario's [solver] table."""

    stop: float = setting(Number(), unit="s", help="The end of the run.")
    rtol: float = setting(Number(least=1e-15, below=1), 1e-8, help="The relative error that a step may make.")
    atol: float = setting(Number(above=0), 1e-10, help="The absolute error that a step may make.")
    method: str = setting(
        Choice("auto", "explicit", "adams", "bdf"),
        "auto",
        help='"bdf" is for stiff models, and "explicit" (Runge-Kutta) or "adams" for others.',
    )
    linear_solver: str = setting(
        Choice("auto", "direct", "blocks"), "auto", help='How a step\'s linear system is solved. "auto" chooses.'
    )
    max_step: float | None = setting(
        Number(above=0, infinite=True), None, unit="s", unset="none", help="The longest step."
    )
    event_resolution: float | None = setting(
        Number(above=0),
        None,
        unit="s",
        unset="a thousandth of the run",
        help="A crossing is sure to be found if it lasts longer than this.",
    )
    max_events: int = setting(Whole(least=1), 100_000, help="A run is given up after so many events.")
    max_steps: int | None = setting(Whole(least=1), None, help="A run is given up after so many steps.")

    def __post_init__(self) -> None:
        check_settings(self)
        if self.stop < self.start:
            raise ModelError(f"stop must be at least {self.start:g}, the start of the run, not {self.stop:g}.")
        if self.event_resolution is not None and self.event_resolution < _FINEST_RESOLUTION * (self.stop - self.start):
            raise ModelError(f"event_resolution={self.event_resolution:g} means more than a billion samples. Raise it.")

    @property
    def start(self) -> float:
        return 0.0

    @property
    def span(self) -> float:
        """The length of the run, from which its scales of time follow."""
        return self.stop - self.start or 1.0

    def grid(self, times: ArrayLike | None) -> Vector:
        if times is None:
            return np.linspace(self.start, self.stop, _DEFAULT_POINTS if self.stop > self.start else 1)
        try:
            grid = np.array(times, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise ModelError(f"times must be a list of numbers, not {times!r}.") from None
        if grid.ndim != 1 or not np.isfinite(grid).all() or (grid[1:] < grid[:-1]).any():
            raise ModelError("times must be a flat list of finite numbers in increasing order.")
        rounding = _GRID_ROUNDING * max(abs(self.start), abs(self.stop))
        if len(grid) and (grid[0] < self.start or grid[-1] > self.stop + rounding):
            raise ModelError(
                f"times runs from {grid[0]:g} to {grid[-1]:g}, but must lie between {self.start:g} and "
                f"stop = {self.stop:g}."
            )
        return grid


@dataclass(frozen=True)
class SettingsFrom(Settings):
    """The same for a run that starts at any time, which a scenario does not."""

    start: float = setting(Number(), 0.0, unit="s", help="The start of the run.")
