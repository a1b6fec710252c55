"""Keep what a run passes through: its values on the output grid, and the peaks of chosen variables."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from ..result import Samples
from ..values import Vector
from .problem import Problem
from .routines import bind


class Recorder:
    def __init__(self, problem: Problem, grid: Vector, peak_slots: Sequence[int]) -> None:
        self._vector, self._size = problem.vector, 1 + problem.size
        self._held = slice(self._size, self._size + len(problem.routines.system.discretes))
        self.times = np.append(grid, inf)
        # One more row than the grid has holds the end of the run.
        self.rows = np.empty((len(grid) + 1, self._size))
        self.count = 0
        self._epochs: list[Vector] = []
        self._epoch_starts: list[int] = []
        self.next_time = float(self.times[0])
        self.peaks = np.zeros(len(peak_slots))
        self._watched = bind(problem.routines.plan(peak_slots).value_function, self._vector) if peak_slots else None

    def begin_epoch(self) -> None:
        """The discrete variables have changed."""
        if self._epoch_starts and self._epoch_starts[-1] == self.count:
            del self._epochs[-1], self._epoch_starts[-1]
        self._epochs.append(self._vector[self._held].copy())
        self._epoch_starts.append(self.count)

    def take(self) -> None:
        """Store the vector as the next point of the grid."""
        self.rows[self.count] = self._vector[: self._size]
        self.skip_to(self.count + 1)

    def skip_to(self, count: int) -> None:
        """So many rows are filled."""
        self.count, self.next_time = count, float(self.times[count])

    def watch(self) -> None:
        if self._watched:
            np.fmax(self.peaks, np.abs(self._watched()), out=self.peaks)

    def finish(self) -> tuple[Vector, Samples]:
        """The times of the grid that were reached, and the values at those followed by the vector as it is."""
        self.begin_epoch()
        count = self.count
        self.rows[count] = self._vector[: self._size]
        epoch_of = np.searchsorted(self._epoch_starts, np.arange(count + 1), side="right") - 1
        constants = self._vector[self._held.stop :].copy()
        return self.times[:count].copy(), Samples(self.rows[: count + 1], np.array(self._epochs), epoch_of, constants)
