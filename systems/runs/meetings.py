"""Where each part of a fleet ended, against where a central solve says that it should be."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...base.chart import Array
from ..fleet.readout import Readout, Rows
from ..theory.harm import harm_bound
from ..theory.optimum import NoOptimum, Optimum, find_optimum, problem_of
from .outcome import LocalMinimum, Part, Point
from .settling import Window, judge, window_start

# An optimum that moves is solved for at so many times of the window: fewer where each solve is slow.
_MANY_SOLVES, _FEW_SOLVES, _MANY_AGENTS = 160, 24, 100


def as_point(values: Array) -> Point:
    return tuple(values.tolist())


class Meetings:
    """Judges groups of agents by their true positions at some rows of a run, the last of which is its end."""

    def __init__(self, readout: Readout, rows: Rows, *, finished: bool) -> None:
        self._readout, self._fleet, self._finished = readout, readout.fleet, finished
        names = readout.fleet.names
        self._noise = readout.fleet.noise.bound if readout.fleet.noise else 0.0
        self._t = readout.times[rows]
        self._index = {agent: k for k, agent in enumerate(names)}
        self._positions = readout.positions(rows, names)
        self._nearest: dict[tuple[str, ...], Optimum | None] = {}

    def optimum(self, agents: Sequence[str]) -> Point | None:
        """The common point of the lowest minimum that is known, at the end of the run."""
        nearest = self._nearest_minimum(agents)
        point = None if nearest is None else (nearest.lower or nearest).point
        return None if point is None else as_point(point)

    def part(self, agents: Sequence[str], dishonest: Collection[str]) -> Part:
        """A connected group, whose honest members are held against the optimum of their own costs."""
        honest = [agent for agent in agents if agent not in dishonest]
        part = Part(agents=tuple(agents), dishonest=tuple(agent for agent in agents if agent in dishonest))
        if not honest:
            return part
        offsets = np.array([self._readout.vector(agent, "offset") for agent in honest])
        with np.errstate(all="ignore"):
            part = replace(part, meeting_point=as_point((self._paths(honest)[-1] - offsets).mean(axis=0)))
        nearest = self._nearest_minimum(honest)
        if nearest is None:
            return part
        part = self._against(part, nearest.lower or nearest)
        if nearest.lower is not None:
            part = replace(part, local_minimum=self._local_minimum(honest, nearest, nearest.lower))
        if part.dishonest:
            part = self._with_the_dishonest(part, nearest.lower or nearest)
        if self._fleet.bounded or not self._fleet.optimizer.agrees:
            part = self._with_constraints(part, nearest.lower or nearest)
        return part

    def parking(self, agents: Sequence[str]) -> Window | None:
        """Whether isolated agents stayed at their safe points."""
        if not agents or not self._finished:
            return None
        safe = np.array([self._readout.vector(agent, "safe") for agent in agents])
        return judge(self._t, self._paths(agents) - safe, sent_later=True)

    def _paths(self, agents: Sequence[str]) -> Array:
        return self._positions[:, [self._index[agent] for agent in agents]]

    def _nearest_minimum(self, agents: Sequence[str]) -> Optimum | None:
        """Where the minimum is not unique, a solve from the agents' last positions finds the one nearest to them."""
        key = tuple(agents)
        if key not in self._nearest:
            self._nearest[key] = self._solved(agents, self._paths(agents)[-1], float(self._t[-1]), search=True)
        return self._nearest[key]

    def _solved(self, agents: Sequence[str], near: Array, time: float, *, search: bool) -> Optimum | None:
        try:
            return find_optimum(self._fleet, agents, near=near, time=time, read=self._readout.final, search=search)
        except NoOptimum:
            return None

    def _against(self, part: Part, goal: Optimum) -> Part:
        error, window, speed = self._judged(part.honest, part.honest, goal)
        part = replace(part, error=error, window=window, speed=speed)
        if goal.point is not None:
            return replace(part, optimum=as_point(goal.point))
        return replace(part, shares=dict(zip(part.honest, map(as_point, goal.positions), strict=True)))

    def _local_minimum(self, agents: Sequence[str], nearest: Optimum, lower: Optimum) -> LocalMinimum:
        error, window, _ = self._judged(agents, agents, nearest)
        return LocalMinimum(
            point=None if nearest.point is None else as_point(nearest.point),
            excess=nearest.value - lower.value,
            error=error,
            settled=window is not None and window.reached,
        )

    def _with_the_dishonest(self, part: Part, goal: Optimum) -> Part:
        """Add the harm, its bound, and the optimum with the costs of all members."""
        bound = harm_bound(self._fleet, part.honest, part.dishonest, read=self._readout.final)
        harms = np.abs(self._paths(part.honest)[-1] - goal.positions).max(axis=0)
        # Each entry has a bound of its own. The one that is told comes closest to it.
        with np.errstate(all="ignore"):
            entry = int(np.argmax(harms if bound is None else np.nan_to_num(harms / bound)))
        part = replace(part, harm=float(harms[entry]), harm_bound=None if bound is None else float(bound[entry]))
        nearest = self._nearest_minimum(part.agents)
        if nearest is None:
            return part
        error, window, _ = self._judged(part.honest, part.agents, nearest.lower or nearest)
        return replace(part, optimum_with_all=self.optimum(part.agents), error_with_all=error, window_with_all=window)

    def _with_constraints(self, part: Part, goal: Optimum) -> Part:
        """Add whose bounds matter, how well the true positions keep to them, and how well supply meets demand."""
        whole = problem_of(self._fleet, part.agents, read=self._readout.final)
        own = whole.part(part.honest)
        lately = self._paths(part.honest)[self._t >= window_start(float(self._t[-1]))]
        is_held = own.on_bounds(goal.positions).any(axis=1)
        imbalance = None
        if whole.demand is not None:
            imbalance = as_point((self._paths(part.agents)[-1] - whole.demand).sum(axis=0))
        return replace(
            part,
            at_bounds=tuple(agent for agent, held in zip(part.honest, is_held, strict=True) if held),
            beyond_bounds=float(np.maximum(own.low - lately, lately - own.high).max(initial=0.0)),
            imbalance=imbalance,
        )

    @np.errstate(all="ignore")
    def _judged(
        self, agents: Sequence[str], counted: Sequence[str], goal: Optimum
    ) -> tuple[float, Window | None, float | None]:
        """Some agents against the `goal` of the costs of the `counted`, who include them.

        Gives their largest distance at the end, their window if the run has one, and the speed of a goal that moves.
        """
        place_of = {agent: k for k, agent in enumerate(counted)}
        places = [place_of[agent] for agent in agents]
        paths = self._paths(agents)
        last = float(np.linalg.norm(paths[-1] - goal.positions[places], axis=1).max())
        if not self._finished:
            return last, None, None
        if not self._fleet.timed:
            return last, judge(self._t, paths - goal.positions[places], noise=self._noise), None
        rows, goals = self._moving(counted, goal)
        t, goals = self._t[rows], goals[:, places]
        speeds = np.linalg.norm(np.diff(goals[1:], axis=0), axis=2).max(axis=1) / np.diff(t[1:])
        return last, judge(t, paths[rows] - goals, noise=self._noise), float(np.fmax.reduce(speeds, initial=0.0))

    def _moving(self, agents: Sequence[str], goal: Optimum) -> tuple[list[int], Array]:
        """The first row and some of the window, and the goal at each, followed back from the last."""
        is_slow = self._fleet.bounded or not self._fleet.optimizer.agrees or len(agents) > _MANY_AGENTS
        first = int(np.searchsorted(self._t, window_start(float(self._t[-1]))))
        chosen = np.linspace(first, len(self._t) - 1, _FEW_SOLVES if is_slow else _MANY_SOLVES).round().astype(int)
        rows = sorted({0, *chosen.tolist()})
        goals = [goal.positions]
        for row in rows[-2::-1]:
            earlier = self._solved(agents, goals[-1], float(self._t[row]), search=False)
            goals.append(np.full_like(goal.positions, np.nan) if earlier is None else earlier.positions)
        return rows, np.array(goals[::-1])
