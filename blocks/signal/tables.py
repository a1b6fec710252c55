"""Signals interpolated in a table, over time or over an input."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...base.files.tables import Table, read_table
from ..component import Component, known
from ..language.equations import Eq, Set, When
from ..language.symbols import Discrete, Expression, Input, Output, no_event, time

Columns: TypeAlias = int | str | Sequence[int | str] | None

_MOST_PARAMETER_ROWS = 32
"""A longer table is data, not a parameter: it stays out of the expression graph, and a row is read in constant time."""

_NEVER = 1e100
_EXTRAPOLATIONS = ("LastTwoPoints", "HoldLastPoint")
_SMOOTHNESSES = ("LinearSegments", "ConstantSegments")
_STRETCHES = 100
_FEW_ROWS = 8
_ROUNDING, _TINY = 4e-16, 1e-300
_LEAST_HEIGHT = 1e-3
"""As a share of a column's range."""
_ABOVE_ROUGHNESS = 10


class _Lookup(Component):
    """A table whose first column never decreases. A value given twice there is a jump."""

    def __init__(self, table: Expression, columns: Columns, smoothness: str, extrapolation: str) -> None:
        self._linear = self._choice("smoothness", smoothness, _SMOOTHNESSES) == "LinearSegments"
        self._extends = self._choice("extrapolation", extrapolation, _EXTRAPOLATIONS) == "LastTwoPoints"
        if isinstance(table, (str, os.PathLike)):
            table = read_table(table)
        values = self._numbers(table)
        if values is None or len(values) <= _MOST_PARAMETER_ROWS:
            self.table = self._array("table", table if values is None else values)
            values, shape, self._data = known(self.table), self.table.shape, None
        else:
            shape = values.shape
            grid = [np.arange(len(values), dtype=float)]
            self._data = ca.interpolant("table", "linear", grid, values.ravel(), {"lookup_mode": ["exact"]})
        self._rows, width = shape
        if width < 2:
            raise self._error("table must have rows of at least two numbers, as in [[0, 0], [1, 5]].")
        if values is not None and (falls := np.flatnonzero(np.diff(values[:, 0]) < 0)).size:
            before, after = values[falls[0] : falls[0] + 2, 0]
            raise self._error(f"the first column of table must not decrease, but {after:g} follows {before:g}.")
        if self._data is None and self._rows > 1:
            self._require(lambda t: t[1:, 0] >= t[:-1, 0], (self.table,), "the first column of table must not decrease")
        self._columns = self._select(table, columns, width)
        self._values = values
        self.y = Output(len(self._columns))

    def _numbers(self, table: Expression) -> NDArray[np.float64] | None:
        """The table as an array, unless it holds expressions."""
        if isinstance(table, Table):
            return table.values
        if isinstance(table, ca.SX) or (isinstance(table, (list, tuple)) and _holds_expression(table)):
            return None
        try:
            values = np.array(table.full() if isinstance(table, ca.DM) else table, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 2 or not values.size:
            raise self._error(
                "table must be a file's path, or rows of numbers of equal length, as in [[0, 0], [1, 5]]."
            )
        if (bad := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
            raise self._error(f"table must be finite, but row {bad[0] + 1} is {values[bad[0]].tolist()}.")
        return values

    def _select(self, table: Expression, columns: Columns, width: int) -> list[int]:
        if columns is None:
            return list(range(1, width))
        if isinstance(columns, (str, int, np.integer)):
            columns = [columns]
        chosen = []
        for column in columns:
            if isinstance(column, str) and isinstance(table, Table):
                alike = (table.column(column) == table.values.T).all(axis=1)
                chosen.append(int(np.flatnonzero(alike)[-1]))
            elif isinstance(column, (int, np.integer)) and 2 <= column <= width:
                chosen.append(int(column) - 1)
            else:
                raise self._error(
                    f"columns cannot hold {column!r}. Give numbers from 2 to {width} (the first column is number 1), "
                    "or names from a file's header."
                )
        if not chosen:
            raise self._error("columns is empty. Leave it out to get all columns.")
        return chosen

    def _row(self, index: Expression) -> ca.SX:
        if self._data is not None:
            return ca.SX(self._data(ca.SX(index)))
        return ca.SX(self.table.T @ (ca.DM(range(self._rows)) == ca.SX(index)))

    def _passed(self, x: ca.SX) -> ca.SX:
        """How many rows begin at or before x, by bisection."""
        count = ca.SX(0)
        for bit in reversed(range(self._rows.bit_length())):
            trial = ca.fmin(count + 2**bit, self._rows)
            count = ca.if_else(no_event(self._row(trial - 1)[0] <= x), trial, count)
        return count

    def _segment(self, x: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """The line that holds at x: a point's abscissa and values, the slopes, and where the next row begins."""
        passed, last = self._passed(x), self._rows - 1
        point = self._row(ca.fmax(passed - 1, 0))
        first = ca.fmax(ca.fmin(passed - 1, last - 1), 0)
        left, right = self._row(first), self._row(ca.fmin(first + 1, last))
        rise = right - left
        sloped = ca.logic_and(rise[0] != 0, self._linear)
        if not self._extends:
            sloped = ca.logic_and(sloped, ca.logic_and(passed != 0, passed != self._rows))
        slope = ca.if_else(sloped, rise[self._columns] / rise[0], 0)
        following = ca.if_else(passed == self._rows, _NEVER, self._row(ca.fmin(passed, last))[0])
        return point[0], point[self._columns], slope, following


def _cliffs(x: NDArray[np.float64], y: NDArray[np.float64]) -> list[float]:
    """Where a long step could pass over something narrow: the rows that stand out in a short stretch of the table."""
    shares = y / np.ptp(y, axis=0).clip(1e-300)
    borders = np.linspace(x[0], x[-1], 2 * _STRETCHES + 1)
    heights, places = [], []
    # The stretches overlap by half, so that nothing narrow is cut by a border in both.
    for begin, end in zip(borders, borders[2:], strict=False):
        rows = np.arange(np.searchsorted(x, begin), np.searchsorted(x, end, side="right"))
        if len(rows) < 2 or begin == end:
            heights.append(0.0)
            places.append(rows[:0])
            continue
        around = slice(max(rows[0] - 1, 0), rows[-1] + 2)
        ends = np.array([np.interp([begin, end], x[around], column) for column in shares[around].T])
        chord = ends[:, 0] + np.outer((x[rows] - begin) / (end - begin), ends[:, 1] - ends[:, 0])
        off = np.abs(shares[rows] - chord).max(axis=1)
        heights.append(off.max())
        # A few rows are all corners. Of many, the farthest out will do: a step that ends there has seen the rest.
        places.append(rows if len(rows) <= _FEW_ROWS else rows[[off.argmax()]])
    # A table that is rough all over keeps the steps short by itself.
    least = max(_LEAST_HEIGHT, _ABOVE_ROUGHNESS * float(np.median(heights)))
    found = [x[rows] for rows, height in zip(places, heights, strict=True) if height > least]
    return sorted({float(edge) for edges in found for edge in edges})


def _holds_expression(rows: Sequence[object]) -> bool:
    return any(
        isinstance(row, ca.SX) or (isinstance(row, (list, tuple)) and any(isinstance(x, ca.SX) for x in row))
        for row in rows
    )


class CombiTimeTable(_Lookup):
    """A table's columns over time, which is its first column plus `startTime`. Before `startTime`, y is `offset`.

    `table` is rows of numbers, or the path of a text file. Each row's time is an event, so none is stepped over.

    Args:
        table: Rows of numbers, or the path of a text file. The first column must not decrease, and a value given twice
            there is a jump.
        columns: Names from the file's header, or numbers in which the first column is 1. None takes all but the first.
        smoothness: "LinearSegments", or "ConstantSegments" for stairs.
        extrapolation: "LastTwoPoints" goes on along the nearest segment beyond either end, and "HoldLastPoint" holds
            the end values.
        offset: What is added to the shape.
        startTime: The time at which the first column is 0, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: the first column of table must not
            decrease.
    """

    def __init__(
        self,
        table: Expression,
        *,
        columns: Columns = None,
        smoothness: str = "LinearSegments",
        extrapolation: str = "LastTwoPoints",
        offset: Expression = 0.0,
        startTime: Expression = 0.0,
    ) -> None:
        super().__init__(table, columns, smoothness, extrapolation)
        size = self.y.numel()
        self.offset = self._number("offset", offset, size=size)
        self.startTime = self._number("startTime", startTime, "s")
        # The present line is held between events, so a solver step costs the same for a table of any length.
        self.knot = Discrete(unit="s")
        self.value = Discrete(size)
        self.slope = Discrete(size)
        self.nextKnot = Discrete(unit="s")
        self.parity = Discrete(start=0.0)

    def _line(self) -> tuple[Discrete, Discrete, Discrete, Discrete]:
        return self.knot, self.value, self.slope, self.nextKnot

    def initial_equations(self) -> Iterator[Eq]:
        return map(Eq, self._line(), self._segment(ca.fmax(time - self.startTime, 0)))

    def equations(self) -> Iterator[Eq | When]:
        line = self.value + self.slope * (time - self.startTime - self.knot)
        yield Eq(self.y, self.offset + ca.if_else(time >= self.startTime, line, 0))
        # By rounding, the time can be just short of the row that is due.
        reached = ca.fmax(self.nextKnot, time - self.startTime)
        advance = list(map(Set, self._line(), self._segment(reached)))
        due = time >= self.startTime + self.nextKnot
        # Two events take turns. One alone would never fire again if the next row were due at the same instant.
        for parity in (0, 1):
            turn = ca.logic_and(due, self.parity == parity)
            yield When(turn, *advance, Set(self.parity, 1 - parity), name="row", at_start=True)


class TimeTable(CombiTimeTable):
    """One signal, linear between the rows (time, value) of a table.

    Args:
        table: Rows of numbers, or the path of a text file. The first column must not decrease, and a value given twice
            there is a jump.
        offset: What is added to the shape.
        startTime: The time at which the first column is 0, in s. Before it there is only `offset`.

    Ports:
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: the first column of table must not
            decrease.
    """

    def __init__(self, table: Expression, *, offset: Expression = 0.0, startTime: Expression = 0.0) -> None:
        super().__init__(table, offset=offset, startTime=startTime)
        if self.y.numel() != 1:
            raise self._error(
                f"table has {self.y.numel() + 1} columns, and must have two. "
                "Use CombiTimeTable(table, columns=...) for more, or to pick one."
            )


class CombiTable1Ds(_Lookup):
    """A table's columns as functions of the input u, which is looked up in its first column.

    Only the rows of a narrow peak or cliff make events, so that no step passes over one.

    Args:
        table: Rows of numbers, or the path of a text file. The first column must not decrease, and a value given twice
            there is a jump.
        columns: Names from the file's header, or numbers in which the first column is 1. None takes all but the first.
        extrapolation: "LastTwoPoints" goes on along the nearest segment beyond either end, and "HoldLastPoint" holds
            the end values.

    Ports:
        y: The output.
        u: The input.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: the first column of table must not
            decrease.
    """

    def __init__(
        self,
        table: Expression,
        *,
        columns: Columns = None,
        extrapolation: str = "LastTwoPoints",
    ) -> None:
        super().__init__(table, columns, "LinearSegments", extrapolation)
        self.u = Input()

    def _edges(self) -> Iterator[tuple[Expression, Expression]]:
        """Where a narrow feature may begin or end, each with whether one does."""
        if self._data is not None:
            assert self._values is not None
            for cliff in _cliffs(self._values[:, 0], self._values[:, self._columns]):
                yield cliff, True
            return
        # A run can change a short table, so its rows are judged by expressions.
        x: list[Expression] = list(ca.vertsplit(self.table[:, 0]))
        narrow: list[Expression] = [_STRETCHES * (right - left) < x[-1] - x[0] for left, right in pairwise(x)]
        for edge, before, after in zip(x, [False, *narrow], [*narrow, False], strict=True):
            yield edge, ca.logic_or(before, after)

    def equations(self) -> Iterator[Eq | When]:
        # The segment is looked up on this side of every edge, so that its line holds until the crossing is found.
        place: Expression = self.u
        for edge, counts in self._edges():
            beyond = ca.if_else(counts, self.u - edge, 0) >= 0
            just_before = edge - (_ROUNDING * ca.fabs(edge) + _TINY)
            kept = ca.if_else(beyond, ca.fmax(place, edge), ca.fmin(place, just_before))
            place = ca.if_else(counts, kept, place)
        knot, value, slope, _ = self._segment(place)
        yield Eq(self.y, value + slope * (self.u - knot))
