"""The guards that are watched between events, and the dead bands of those that lie in rounding noise. See pace.c."""

from __future__ import annotations

from math import inf, isnan

import numpy as np

from ..engine import thresholds
from ..engine.faults import Code, Failure, Fault
from ..values import Vector
from .events import Events
from .instance import irregular


class Guards:
    def __init__(self, events: Events) -> None:
        self._events, self._instance = events, events.instance
        self._watched = np.array(events.plans.watched, dtype=int)
        self.count = len(self._watched)
        self._evaluate = self._instance.bind(events.plans.watch)
        self._values = self._evaluate()
        """The guards, then the angles behind them."""
        self._guards = self._values[: self.count]
        self._earlier = self._values.copy()
        self._bars, self.sides = np.zeros(self.count), np.zeros(self.count, dtype=bool)
        self._extents = np.zeros(self.count)
        """The largest magnitude that each guard has shown since it last crossed."""
        self._crossed_at, self._strikes = np.full(self.count, -inf), np.zeros(self.count, dtype=int)

    def restart(self) -> None:
        """At the vector, after an event."""
        sides = self._events.sides
        self._bars, self.sides = sides.bars()[self._watched], sides.present[self._watched]
        self._earlier[:] = self._evaluate()

    def crossed(self) -> bool:
        """Evaluate the guards at the vector. True if any disagrees with its side."""
        self._evaluate()
        return (self._guards > self._bars).tobytes() != self.sides.tobytes()

    def margins(self) -> Vector:
        """How far each guard was then above its level."""
        return self._guards - self._bars

    def time_to_wait(self, elapsed: float) -> float:
        """How soon a guard would cross, or an angle turn too far, at the pace that they had since the last look.

        That was `elapsed` ago, and `crossed` has just found no crossing.
        """
        now, earlier, count = self._values, self._earlier, self.count
        sizes = np.abs(self._guards)
        np.fmax(self._extents, sizes, out=self._extents)
        if isnan(sizes.dot(sizes)):
            for k in self._watched[np.isnan(sizes)].tolist():
                self._events.warn_of_nan(k)
        fastest = np.fmax.reduce(earlier[:count] / self._guards, initial=1.0) - 1
        if len(now) > count:
            fastest = np.fmax.reduce(np.abs(now[count:] - earlier[count:]) / thresholds.TURN, initial=fastest)
        earlier[:] = now
        return float(elapsed / fastest) if fastest > 0 else inf

    def widen_dead_bands(self, resolution: float) -> None:
        """At a crossing, before it is handled.

        A relation that switches again soon, with its guard never clear of zero, lies in rounding noise, like a diode
        without current. It gets a dead band, which grows each time. Clean crossings never get one, and nor does a
        `When`, which may need its condition to turn false by the smallest margin, as a bounce does.
        """
        if not self.crossed():
            return
        t, widths, guards = self._instance.time, self._events.sides.dead_bands, self._guards.copy()
        for i in np.flatnonzero((guards > self._bars) != self.sides).tolist():
            k, extent = int(self._watched[i]), self._extents[i]
            if not self._instance.system.relations[k].acts:
                continue
            widest = min(thresholds.BAND_ATOLS * self._instance.settings.atol, thresholds.GUARD_NOISE)
            is_noisy = t - self._crossed_at[i] < thresholds.SOON * resolution and extent <= 2 * widest
            if is_noisy:
                widest *= self._scale(i, guards[i])
                is_noisy = extent <= 2 * max(widest, widths[k])
            self._strikes[i] = self._strikes[i] + (widths[k] >= widest / 2) if is_noisy else 0
            if self._strikes[i] > thresholds.MOST_AT_FULL_WIDTH:
                raise Failure(Fault(Code.CHATTERING, (len(self._events.held) + k,)))
            if is_noisy:
                size = max(widths[k], extent, abs(guards[i]), thresholds.GUARD_NOISE * widest)
                widths[k] = min(thresholds.BAND_GROWTH * size, widest)
            self._crossed_at[i], self._extents[i] = t, 0.0

    def _scale(self, i: int, value: float) -> float:
        """Below 1 for a guard in small units. One that is nothing but noise has no slope by which to tell."""
        instance, count = self._instance, 1 + self._instance.tested
        point = instance.vector[:count].copy()
        direction = instance.scale[:count] * irregular(count)
        direction[0] = instance.settings.span
        slopes = []
        for part in (thresholds.GUARD_PROBE, thresholds.GUARD_PROBE / thresholds.ORDINARY):
            instance.vector[:count] = point + part * direction
            slopes.append(float(self._evaluate()[i] - value) / part)
        instance.vector[:count] = point
        near, far = slopes
        is_smooth = abs(far - near) < thresholds.ORDINARY * abs(near)
        return min(abs(near) / thresholds.ORDINARY, 1.0) if is_smooth else 1.0
