"""Where each part of a fleet ended, against where a central solve says that it should be."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ...base.chart import Array
from ...base.errors import ModelError
from ..fleet.readout import Readout, Rows
from .outcome import Part, Point
from .settling import Window, judge


def as_point(values: Array) -> Point:
    return tuple(values.tolist())


class Meetings:
    """Judges groups of agents by their true positions at some rows of a run, the last of which is its end."""

    def __init__(self, readout: Readout, rows: Rows, *, finished: bool) -> None:
        self._readout, self._finished = readout, finished
        names = readout.fleet.names
        self._t = readout.times[rows]
        self._index = {agent: k for k, agent in enumerate(names)}
        self._positions = readout.positions(rows, names)
        self._offsets = np.array([readout.vector(agent, "offset") for agent in names])
        self._optima: dict[tuple[str, ...], Array | None] = {}

    def optimum(self, agents: Sequence[str]) -> Array | None:
        """Where the minimum is not unique, a solve from the meeting point finds the one that they are nearest to."""
        key = tuple(agents)
        if key not in self._optima:
            cost = self._readout.team_cost(agents)
            self._optima[key] = None
            for guess in (np.nan_to_num(self._meeting_point(agents)), np.zeros(cost.size)):
                try:
                    self._optima[key] = cost.minimiser(guess)
                    break
                except ModelError:
                    continue
        return self._optima[key]

    def part(self, agents: Sequence[str], dishonest: Collection[str]) -> Part:
        optimum, meeting_point = self.optimum(agents), as_point(self._meeting_point(agents))
        if optimum is None:
            return Part(agents=tuple(agents), meeting_point=meeting_point)
        places = self._places(agents)
        error, window = self._judged(self._positions[:, places] - self._offsets[places] - optimum)
        return Part(
            agents=tuple(agents), optimum=as_point(optimum), meeting_point=meeting_point, error=error, window=window
        )

    def parking(self, agents: Sequence[str]) -> Window | None:
        """Whether isolated agents stayed at their safe points."""
        if not agents or not self._finished:
            return None
        safe = np.array([self._readout.vector(agent, "safe") for agent in agents])
        return judge(self._t, self._positions[:, self._places(agents)] - safe, sent_later=True)

    def _places(self, agents: Sequence[str]) -> list[int]:
        return [self._index[agent] for agent in agents]

    def _meeting_point(self, agents: Sequence[str]) -> Array:
        places = self._places(agents)
        return np.asarray((self._positions[-1, places] - self._offsets[places]).mean(axis=0))

    def _judged(self, errors: Array) -> tuple[float, Window | None]:
        """The largest distance at the end, and the window of a run that has one."""
        with np.errstate(all="ignore"):
            last = float(np.linalg.norm(errors[-1], axis=1).max())
        return last, judge(self._t, errors) if self._finished else None
