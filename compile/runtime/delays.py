"""The past of all delays' sources, kept as pieces in time, each with a Chebyshev series for every source.

delays.c and past.c are its twins.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from math import factorial, inf

import numpy as np

from ..engine import thresholds
from ..values import Vector
from .instance import Instance

_DEGREE = 6
_ORDERS = np.arange(_DEGREE + 1)
_NODES = np.cos(np.pi * _ORDERS / _DEGREE)
_FROM_SAMPLES = np.linalg.inv(np.cos(np.outer(np.pi * _ORDERS / _DEGREE, _ORDERS)))
_AT_START = (-1.0) ** _ORDERS
_FIRST_ROOM = 64


class Joint(Enum):
    """What the next piece starts at. A narrow feature counts as a break, so that no step that reads it can pass it."""

    SMOOTH = auto()
    EVENT = auto()
    FEATURE = auto()


class Past:
    def __init__(self, instance: Instance) -> None:
        plans, delays = instance.plans, instance.system.delays
        self._instance, self._vector, self.count = instance, instance.vector, len(delays)
        self._outputs = instance.moving[1 + instance.system.size :]
        self._sources, self._lags = instance.bind(plans.sources), instance.bind(plans.lags)
        self._behind = plans.positions([delay.behind for delay in delays])
        self._ahead = plans.positions([delay.ahead for delay in delays])
        self._each = np.arange(self.count)
        self._times = np.zeros((2, _FIRST_ROOM))
        """The start and the end of each piece."""
        self._series = np.zeros((_FIRST_ROOM, self.count, _DEGREE + 1))
        self._marks = np.zeros((_FIRST_ROOM, self.count), dtype=bool)
        """Whether each source jumps, or has a kink, where each piece starts."""
        self._size = 0
        self.joint = Joint.SMOOTH
        self.remembered = 0.0
        """The local time up to which the past is kept."""

    def _look_up(self, times: Vector) -> Vector:
        """The sources at earlier times. Between events each stays between two breaks, so that it is smooth."""
        behind = self._vector[self._behind]
        times = np.minimum(np.maximum(times, behind), self._vector[self._ahead])
        ends = self._times[1, : self._size]
        pieces = np.searchsorted(ends[:-1], times)
        pieces += (ends[pieces] <= behind) & (pieces < self._size - 1)
        start, end = self._times[:, pieces]
        x = np.minimum(np.maximum(2 * (times - start) / (end - start) - 1, -1.0), 1.0)
        return np.asarray((self._series[pieces, self._each] * np.cos(np.outer(np.arccos(x), _ORDERS))).sum(axis=1))

    def recall(self) -> None:
        """Give each delay's output its value, for the rest of the vector as it is."""
        if not self.count:
            return
        now, lags = self._instance.time, self._lags()[: self.count]
        end = float(self._times[1, self._size - 1])
        recent = np.ones(self.count, dtype=bool)
        if self._size:
            recent = (lags <= 0) | (now - lags > end + self._instance.instant_at(now))
            self._outputs[~recent] = self._look_up(now - lags)[~recent]
        # Beyond the kept past, a line leads from its end to the present. One such delay may read another.
        for _ in range(np.count_nonzero(recent)):
            values = self._sources()
            if self._size:
                towards_end = (self._look_up(np.full(self.count, end)) - values) * lags / np.float64(now - end)
                values = np.where(lags > 0, values + towards_end, values)
            else:
                values = np.where(np.isfinite(values), values, 0.0)
            if np.array_equal(values[recent], self._outputs[recent]):
                break
            self._outputs[recent] = values[recent]

    def pass_breaks(self, sides: np.typing.NDArray[np.bool_]) -> bool:
        """Move each delay that has got to a break into the stretch beyond it. True if any has."""
        vector, moved = self._vector, False
        for k, delay in enumerate(self._instance.system.delays):
            behind, ahead = self._behind[k], self._ahead[k]
            if sides[delay.arrives] and vector[ahead] < inf:
                breaks = self._breaks(k)
                vector[behind], vector[ahead] = vector[ahead], breaks[breaks > vector[ahead]].min(initial=inf)
                moved = True
            elif delay.returns >= 0 and sides[delay.returns] and vector[behind] > -inf:
                breaks = self._breaks(k)
                vector[ahead], vector[behind] = vector[behind], breaks[breaks < vector[behind]].max(initial=-inf)
                moved = True
        return moved

    def _breaks(self, delay: int) -> Vector:
        return self._times[0, : self._size][self._marks[: self._size, delay]]

    def shortest_lag(self) -> float:
        """The longest step that reads only the past, or so little beyond it that a line will do."""
        if not self.count:
            return inf
        lags = self._lags()[: self.count]
        least = thresholds.SHORTEST_DELAY * self._instance.settings.span
        if self._instance.plans.lags_vary:
            return max(thresholds.VARYING_DELAY * float(lags.min()), least)
        # The error of a line that bridges a short delay grows with the delay times the step.
        lags = lags[lags > 0]
        return float(np.maximum(lags, least**2 / lags).min(initial=inf))

    def remember(self, until: float, seek: Callable[[float], None], begun: float, reached: float) -> float:
        """Keep the sources up to a local time, in pieces as long as the tolerances allow.

        `begun` and `reached` are the times at the ends of the last step. Returns the first known time at which a break
        that has now been found will be read, or infinity.
        """
        length, next_time, fits = until - self.remembered, inf, 0
        while self.count and self.remembered < until:
            fits += 1
            to = min(self.remembered + length, until) if fits <= thresholds.MOST_FITS else until
            start, end, series = self._fit(self.remembered, to, seek)
            # Either of the last two terms may vanish by symmetry.
            errors = np.maximum(np.abs(series[:, -1]), np.abs(series[:, -2]) / _DEGREE)
            can_split = end - start > thresholds.SHORTEST_STRETCH * self._instance.instant_at(end)
            if fits <= thresholds.MOST_FITS and can_split and (errors > self._tolerances(series)).any():
                length = (to - self.remembered) / 2
                continue
            # Steps that time cannot tell apart leave nothing but a jump.
            if end > start:
                self._make_room(begun)
                self._times[:, self._size], self._series[self._size] = (start, end), series
                next_time = min(next_time, self._mark_breaks(reached))
                self._size += 1
            self.remembered = to
            length *= 2
        return next_time

    def _fit(self, begin: float, to: float, seek: Callable[[float], None]) -> tuple[float, float, Vector]:
        samples, times = np.empty((_DEGREE + 1, self.count)), []
        for node, local in enumerate([to, *(begin + (to - begin) * (1 + _NODES[1:]) / 2).tolist()]):
            seek(local)
            samples[node] = self._sources()
            times.append(self._instance.time)
        start = float(self._times[1, self._size - 1]) if self._size else times[-1]
        return start, times[0], (_FROM_SAMPLES @ samples).T

    def _tolerances(self, series: Vector) -> Vector:
        settings = self._instance.settings
        sizes = np.abs(series[:, 0]) + np.abs(series[:, 1])
        return np.asarray(settings.rtol * sizes + settings.atol * self._instance.largest_scale)

    def _make_room(self, begun: float) -> None:
        """Drop the pieces that no delay can reach from the last step, and double the room if they were few."""
        if self._size < len(self._series):
            return
        oldest = begun - float(self._lags()[self.count :].max())
        dropped = max(int(np.searchsorted(self._times[1, : self._size - 1], oldest)) - 1, 0)
        self._size -= dropped
        spare = max(self._size, _FIRST_ROOM)
        self._times = np.pad(self._times[:, dropped:], ((0, 0), (0, spare)))
        self._series = np.pad(self._series[dropped:], ((0, spare), (0, 0), (0, 0)))
        self._marks = np.pad(self._marks[dropped:], ((0, spare), (0, 0)))

    def _mark_breaks(self, reached: float) -> float:
        """Mark the sources that jump or have a kink where the newest piece starts, unless that has been read."""
        piece, joint, self.joint = self._size, self.joint, Joint.SMOOTH
        if joint is Joint.SMOOTH or not piece:
            return inf
        before, after = self._series[piece - 1 : piece + 1]
        left, right = np.diff(self._times[:, piece - 1 : piece + 1], axis=0)[0]
        # Taylor's series from the two sides are compared a short way from the joint.
        reach, apart, at_end = min(left, right) / 4, np.zeros(self.count), np.ones(_DEGREE + 1)
        for order in range(thresholds.BREAK_ORDER + 1):
            from_right = after @ (at_end * _AT_START) * (-2 * reach / right) ** order
            apart += np.abs(from_right - before @ at_end * (2 * reach / left) ** order) / factorial(order)
            at_end *= (_ORDERS**2 - order**2) / (2 * order + 1)
        is_smooth = apart <= thresholds.BREAK * self._tolerances(after)
        start = self._times[0, piece]
        arrivals = start + self._lags()[: self.count]
        marks = self._marks[piece] = (arrivals > reached) & (~is_smooth | (joint is Joint.FEATURE))
        nearest = np.flatnonzero(marks & (self._vector[self._ahead] == inf))
        self._vector[self._ahead[nearest]] = start
        system = self._instance.system
        timed = [k for k in nearest if system.relations[system.delays[k].arrives].timing]
        return float(arrivals[timed].min(initial=inf))
