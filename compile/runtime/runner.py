"""What a simulation asks of an engine, and how the Python engine answers. host.c is the twin of the latter."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from ..engine.faults import Code, Failure, Fault
from ..ir.kernels import Indices
from ..reading import Samples
from ..values import Vector
from . import sundials
from .events import Events
from .instance import Instance, Warned
from .plans import Plans
from .run import MakeEvents, Run
from .settings import Settings


@dataclass(frozen=True)
class Job:
    """One run, from a vector whose unknowns are at their seeds."""

    plans: Plans
    vector: Vector
    settings: Settings
    grid: Vector
    peak_slots: Sequence[int] = ()

    @property
    def watched_slots(self) -> list[int]:
        """All whose peaks are kept: the user's, and then those that show a dropped NaN."""
        return [*self.peak_slots, *self.plans.system.dropping]


class Runner(ABC):
    """A run and its record. A `Stop` ends it as a `Failure` of the code STOP."""

    def __init__(self, job: Job) -> None:
        system = job.plans.system
        self.job, self.vector = job, job.vector
        # One more row than the grid has holds the end of the run. Epochs that are never written take no memory.
        self.rows = np.empty((len(job.grid) + 1, system.moving))
        self.epochs = np.empty((len(job.grid) + 1, len(system.discretes)))
        """The discrete variables, stored only after they may have changed."""
        self.epoch_of = np.zeros(len(job.grid) + 1, dtype=np.int64)
        self.places: Indices | None = None
        """Those of `Samples`, for an engine whose vector has an order of its own."""
        self.peaks = np.zeros(len(job.watched_slots))
        self.peak_times = np.full(len(job.watched_slots), job.settings.start)
        self.warnings: list[Warned] = []

    @abstractmethod
    def set_off(self) -> None:
        """Find the initial values, and settle the first instant."""

    @abstractmethod
    def go_on(self, seconds: float) -> bool:
        """For about so long. True if there is more to do."""

    @abstractmethod
    def close(self) -> None: ...

    @property
    @abstractmethod
    def taken(self) -> int:
        """The number of rows that are filled."""

    @property
    @abstractmethod
    def undefined(self) -> Vector:
        """The moving part of the vector where the equations were last not finite."""

    @abstractmethod
    def log(self) -> tuple[Vector, NDArray[np.int32]]:
        """The times and the numbers of the events."""

    @abstractmethod
    def stats(self) -> dict[str, float | str]: ...

    def samples(self) -> Samples:
        """The rows that are filled, and then the vector as it is."""
        system, count = self.job.plans.system, self.taken
        last = self.epoch_of[count] = self.epoch_of[count - 1] + 1 if count else 0
        changing = self.vector[: system.changing]
        if self.places is not None:
            changing = np.empty(system.changing)
            changing[self.places[: system.changing]] = self.vector[: system.changing]
        self.rows[count], self.epochs[last] = changing[: system.moving], changing[system.moving :]
        constants = self.vector[system.changing :].copy()
        epochs = self.epochs[: last + 1].copy()
        epoch_of = self.epoch_of[: count + 1].astype(np.intp)
        return Samples(self.rows[: count + 1], epochs, epoch_of, constants, self.places)


class PythonRunner(Runner):
    def __init__(self, job: Job, make_events: MakeEvents = Events) -> None:
        super().__init__(job)
        self._instance = Instance(job.plans, job.vector, job.settings)
        self.warnings = self._instance.warnings
        self._peak_values = self._instance.bind(job.plans.plan(job.watched_slots))
        self._run = Run(self._instance, self._watch_peaks, make_events)
        self._taken, self._epoch, self._epoch_instant = 0, -1, -1

    def _watch_peaks(self) -> None:
        if len(self.peaks):
            sizes = np.abs(self._peak_values())
            higher = sizes > self.peaks
            self.peaks[higher], self.peak_times[higher] = sizes[higher], self.vector[0]

    def _take_row(self) -> None:
        system = self._instance.system
        if self._epoch_instant != self._run.instants:
            self._epoch, self._epoch_instant = self._epoch + 1, self._run.instants
            self.epochs[self._epoch] = self.vector[system.moving : system.changing]
        self.rows[self._taken], self.epoch_of[self._taken] = self._instance.moving, self._epoch
        self._taken += 1

    def _raise_if_stopped(self) -> None:
        if (stop := self._run.events.stop) is not None:
            grid, t = self.job.grid, self._instance.time
            while self._taken < len(grid) and grid[self._taken] <= t + self._instance.instant_at(t):
                self._take_row()
            raise Failure(Fault(Code.STOP, (stop,)))

    def set_off(self) -> None:
        self._run.begin()
        self._raise_if_stopped()

    def go_on(self, seconds: float) -> bool:
        grid, stop, deadline = self.job.grid, self.job.settings.stop, perf_counter() + seconds

        def must_pause() -> bool:
            return perf_counter() > deadline

        while self._run.run_to(min(float(grid[self._taken]), stop) if self._taken < len(grid) else stop, must_pause):
            if self._taken == len(grid):
                return False
            self._take_row()
            if must_pause():
                break
        self._raise_if_stopped()
        return True

    def close(self) -> None:
        if self._run.choice:
            self._run.choice.stepper.close()

    @property
    def taken(self) -> int:
        return self._taken

    @property
    def undefined(self) -> Vector:
        return self._run.equations.undefined

    def log(self) -> tuple[Vector, NDArray[np.int32]]:
        return np.array(self._run.log_times), np.array(self._run.log_events, dtype=np.int32)

    def stats(self) -> dict[str, float | str]:
        stats: dict[str, float | str] = {"steps": self._run.steps, "evaluations": self._run.equations.evaluations}
        if choice := self._run.choice:
            is_radau = choice.method == "bdf" and not sundials.is_available()
            stats["method"] = "radau" if is_radau else choice.method
            stats["linear_solver"] = choice.solver if choice.method == "bdf" else "none"
        return stats
