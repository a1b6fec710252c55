"""A table of many rows, such as a log, at a cost that grows no faster than its rows.

The rows are data and not parameters, so they stay out of the expression graph, and one is found by bisection. Most of
them are no events either: the solver's error test follows the signal between those that are.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...blocks.coordination import Dynamics, Injection
from ...blocks.coordination.kinds import NEVER
from ...blocks.coordination.values import Array
from ...blocks.language.equations import Eq, Set, When
from ...blocks.language.symbols import Discrete, time

MOST_SHORT_ROWS = 256
"""A table of more rows is a long one."""

# Of so many rows in a row, the one that lies farthest from a straight line is an event.
_STRETCH = 32
# So is a row that bends this many times as much as any of the `_STRETCH` before it: the start of a pulse.
_SUDDEN = 3.0
# So is a bend of this share of the signal's range. An explicit step across such a corner underrates its own error.
_CORNER = 1e-3
# Times that differ by less than this share are one, and values that do lie on a line.
_ROUNDING = 1e-13
# The number of a mark may come out of its interpolation this much too small.
_NEARLY_WHOLE = 1e-9


class LongTableInjection(Injection):
    """Interpolates rows of values, as the sum of a continuous signal and of the jumps so far."""

    def __init__(self, dynamics: Dynamics, times: Array, values: Array, **window: Any) -> None:
        super().__init__(dynamics, **window)
        knots, continuous, jumped = _without_jumps(times, values)
        marks = _marks(knots, continuous, jumped)
        self._ends = knots[0], knots[-1]
        self._continuous = _lookup("table", knots, continuous)
        self._mark_at = _lookup("mark_at", knots[marks], np.arange(len(marks), dtype=float)[:, None])
        following = np.append(knots[marks[1:]], NEVER)
        self._mark = _lookup("mark", np.arange(len(marks), dtype=float), np.column_stack([following, jumped[marks]]))
        self.next_row = Discrete(start=knots[0])
        self.jumped = Discrete(dynamics.size, start=0.0)

    def value(self) -> ca.SX:
        return ca.SX(self._continuous(self._within(time)) + self.jumped)

    def equations(self) -> Iterator[Eq | When]:
        reached = self._mark_at(self._within(ca.fmax(time, self.next_row)))
        mark = self._mark(ca.floor(reached + _NEARLY_WHOLE))
        yield When(
            time >= self.next_row, Set(self.next_row, mark[0]), Set(self.jumped, mark[1:]), name="row", at_start=True
        )
        yield from super().equations()

    def _within(self, moment: ca.SX) -> ca.SX:
        first, last = self._ends
        return ca.SX(ca.fmin(ca.fmax(moment, first), last))


def _lookup(name: str, grid: Array, rows: Array) -> ca.Function:
    return ca.interpolant(name, "linear", [grid], rows.ravel(), {"lookup_mode": ["binary"]})


def _without_jumps(times: Array, values: Array) -> tuple[Array, Array, Array]:
    """The distinct times, the signal there less all jumps up to then, and the sum of those jumps."""
    repeated = np.diff(times) <= _ROUNDING * np.abs(times[1:])
    jumps = np.where(repeated[:, None], np.diff(values, axis=0), 0.0)
    jumped = np.vstack([np.zeros_like(values[0]), np.cumsum(jumps, axis=0)])
    kept = np.append(~repeated, True)
    return times[kept], (values - jumped)[kept], jumped[kept]


def _marks(knots: Array, continuous: Array, jumped: Array) -> NDArray[np.intp]:
    """The rows that are events, so that the solver steps over no pulse, however long the signal has been at rest."""
    is_mark = np.zeros(len(knots), dtype=bool)
    is_mark[[0, -1]] = True
    is_mark[1:] |= np.diff(jumped, axis=0).any(axis=1)
    corners = np.append(np.arange(0, len(knots) - 1, _STRETCH), len(knots) - 1)
    for column in continuous.T:
        rounding = _ROUNDING * np.abs(column).max()
        off_line = np.abs(column - np.interp(knots, knots[corners], column[corners]))
        stretches = np.pad(off_line, (0, -len(knots) % _STRETCH)).reshape(-1, _STRETCH)
        farthest = stretches.argmax(axis=1) + _STRETCH * np.arange(len(stretches))
        is_mark[farthest[off_line[farthest] > rounding]] = True

        share = (knots[1:-1] - knots[:-2]) / (knots[2:] - knots[:-2])
        bend = np.abs(column[1:-1] - column[:-2] - share * (column[2:] - column[:-2]))
        is_mark[1:-1] |= bend > _CORNER * np.ptp(column) + rounding
        usual = sliding_window_view(np.pad(bend, (_STRETCH, 0)), _STRETCH)[:-1].max(axis=1)
        sudden = 1 + np.flatnonzero(bend > _SUDDEN * usual + rounding)
        # A step that ends on the row after the bend cannot miss what begins there.
        is_mark[sudden] = is_mark[sudden + 1] = True
    return np.flatnonzero(is_mark)
