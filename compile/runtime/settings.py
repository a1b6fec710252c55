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


@dataclass(frozen=True)
class Settings:
    """The keywords of `Model.simulate`, and the keys of a scenario's [solver] table."""

    stop: float = setting(Number(least=0), unit="s", help="The end of the run.")
    rtol: float = setting(Number(least=1e-15, below=1), 1e-8, help="The relative error that a step may make.")
    atol: float = setting(Number(above=0), 1e-10, help="The absolute error that a step may make.")
    method: str = setting(
        Choice("auto", "adams", "bdf"), "auto", help='"bdf" is for stiff models, and "adams" for others.'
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
        if self.event_resolution is not None and self.event_resolution < _FINEST_RESOLUTION * self.stop:
            raise ModelError(f"event_resolution={self.event_resolution:g} means more than a billion samples. Raise it.")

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
