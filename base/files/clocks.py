"""A table's column of time, as seconds."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError, listed
from ..values import brief, is_number
from .cells import MOST_TITLES, Cell, Sheet, readings
from .headers import Layout, is_nanoseconds, time_column
from .text import fault, shown, warn_of_file
from .times import UNITS, Written, has_multiplier, is_date, is_time_text, read_heading, read_written, unit_of

Array = NDArray[np.float64]

FIRST_ROW = "first"

UNIX_TIMES = (6e8, 5e9)
"""Seconds since 1970 that are taken for a date: from 1989 to 2128. The same span in ms, µs or ns shows that unit."""

# A spreadsheet counts the days since 1900. These are the years from 2000 to 2050.
_SPREADSHEET_DAYS = (36_526, 54_789)
_NANOSECONDS = 10**9
_UNIT_IN_A_REMARK = re.compile(r"\b(?:t|time\w*)\b[^,;.]{0,20}?(?:\bin\s+|[(\[]|unit\W+)(\w+)", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Clock:
    path: object
    layout: Layout
    column: int
    columns: list[int]
    """With the column of dates before it, or of nanoseconds after it, where there is one."""
    name: str
    unit: str
    written: Written | None
    """The times, if they are not plain numbers."""

    def seconds(self, numbers: Array, origin: str | float | None) -> tuple[Array, str]:
        """The times, and how they were read. `numbers` has the values of `columns`, unless they are `written`."""
        form = self.written.form if self.written else f"time in {self.unit}"
        how = f"{form} in {self.layout.label(self.column)}"
        factor = UNITS[self.unit]
        if origin is None and self.written and not self.written.has_zero:
            origin = FIRST_ROW
        if origin is None and not self.written and len(self.columns) == 1:
            return numbers[:, 0] * factor.numerator / factor.denominator, how
        # A float keeps a Unix time only to a quarter of a microsecond, so the origin is taken off exactly.
        exact = self.written.seconds if self.written else self._exact(numbers)
        zero = self._zero(origin, exact[0])
        if origin is not None:
            how += ", counted from " + ("its first row" if origin == FIRST_ROW else str(origin))
        return np.array([float(time - zero) for time in exact]), how

    def _exact(self, numbers: Array) -> list[Decimal]:
        factor = UNITS[self.unit]
        seconds = []
        for text, row in zip(self.layout.texts(self.column), numbers.tolist(), strict=True):
            value = Decimal(repr(row[0]))
            with suppress(InvalidOperation):
                if float(Decimal(text)) == row[0]:
                    value = Decimal(text)
            nanoseconds = Decimal(row[1]) if len(row) > 1 else Decimal(0)
            seconds.append(value * factor.numerator / factor.denominator + nanoseconds / _NANOSECONDS)
        return seconds

    def _zero(self, origin: str | float | None, first: Decimal) -> Decimal:
        if origin is None:
            return Decimal(0)
        if origin == FIRST_ROW:
            return first
        if isinstance(origin, str) and is_time_text(origin):
            return read_written(self.path, [Cell(None, "time_origin", origin)], self.unit).seconds[0]
        if not is_number(origin):
            raise ModelError(
                f'time_origin must be "{FIRST_ROW}", a number or a date such as "2024-05-03 12:00:00", '
                f"not {brief(origin)}."
            )
        factor = UNITS[self.unit]
        return Decimal(str(origin)) * factor.numerator / factor.denominator


def find_clock(path: object, sheet: Sheet, layout: Layout, *, column: str | int | None, unit: str | None) -> Clock:
    """`column` and `unit` are what the user has said, if anything."""
    if unit is not None:
        stated = unit_of(unit) if isinstance(unit, str) else None
        if stated is None:
            raise ModelError(f"time_unit cannot be {brief(unit)}. The choices are {listed(UNITS)}.")
        unit = stated
    clock = time_column(path, layout, column)
    heading = layout.header.at(clock)
    columns = [clock]
    texts = layout.texts(clock)
    written = None
    if any(map(is_time_text, (texts[0], texts[-1], texts[len(texts) // 2]))):
        if clock and all(map(is_date, layout.texts(clock - 1))) and not is_date(texts[0]):
            columns.append(clock - 1)
            texts = [f"{day} {time}" for day, time in zip(layout.texts(clock - 1), texts, strict=True)]
        cells = [Cell(row.line, layout.label(clock), text) for row, text in zip(layout.body, texts, strict=True)]
        if not is_time_text(texts[0]):
            raise fault(path, cells[0].line, f"expected a time, as below, but found {shown(texts[0])}. Correct it.")
        written = read_written(path, cells, unit)
        unit = "s"
    elif is_nanoseconds(layout.header, clock + 1) or _is_bare_stamp(path, layout, clock):
        columns.append(clock + 1)
        unit = unit or "s"
    unit = unit or _unit(path, sheet, layout, clock)
    name = heading if unit == "s" else read_heading(heading).stem
    return Clock(path=path, layout=layout, column=clock, columns=columns, name=name or "t", unit=unit, written=written)


def _unit(path: object, sheet: Sheet, layout: Layout, clock: int) -> str:
    """By the heading, the row of units, a remark above the table, or the size of a Unix time."""
    below = layout.units.at(clock).strip("()[]- ")
    for text in (layout.header.at(clock), below):
        if has_multiplier(text):
            raise fault(
                path,
                layout.header.line,
                f"{shown(text)} has a number in front of its unit of time. Convert the column to a plain unit. If it "
                'is in one already, set time_unit, as in time_unit = "ms".',
            )
    named = read_heading(layout.header.at(clock)).unit or unit_of(below) or below
    if named in UNITS:
        return named
    if named:
        warn_of_file(
            path,
            layout.header.line,
            f"{shown(named)} is not a unit of time that Shoal knows. Times are taken as seconds. "
            'Set time_unit, as in time_unit = "ms", if they are not.',
        )
        return "s"
    # rostopic echo -p heads its columns %time, field.x, ..., and counts nanoseconds.
    in_a_comment = any(line == layout.header.line for line, _ in sheet.comments)
    fields = [heading.casefold() for heading in layout.header.cells if heading.casefold().partition(".")[0] == "field"]
    if fields and layout.header.at(clock).casefold() == "time" and (in_a_comment or "field" not in fields):
        return "ns"
    titles = [
        " ".join(row.cells)
        for row in sheet.rows[:MOST_TITLES]
        if row.line < (layout.header.line or layout.body[0].line)
    ]
    for remark in [*titles, *(text for _, text in sheet.comments_above(layout.body[0]))]:
        # A remark may speak of another time, such as the time step.
        found = _UNIT_IN_A_REMARK.search(remark)
        if found and not re.search("step|constant|delay", found[0]) and (unit := unit_of(found[1])):
            if unit != "s":
                warn_of_file(
                    path, None, f"time is taken to be in {unit}, from {shown(remark.strip())}. Set time_unit to say."
                )
            return unit
    first = min(readings(layout.body[0].at(clock)).values(), default=0.0)
    if _SPREADSHEET_DAYS[0] <= first <= _SPREADSHEET_DAYS[1]:
        warn_of_file(
            path,
            layout.body[0].line,
            f"times from {first:.10g} are taken as seconds, but may be a spreadsheet's dates. "
            'Set time_unit = "d" and time_origin = "first" if they are, or time_unit = "s" if not.',
        )
    earliest, latest = UNIX_TIMES
    return next((unit for unit in ("ms", "us", "ns") if earliest <= first * UNITS[unit] <= latest), "s")


def _is_bare_stamp(path: object, layout: Layout, clock: int) -> bool:
    """ros2 topic echo --csv writes a stamp's seconds and nanoseconds without a header."""
    if layout.header.cells or len(layout.filled) < 3:
        return False
    seconds, nanoseconds = layout.texts(clock), layout.texts(clock + 1)
    if not all(text.isascii() and text.isdecimal() for text in (*seconds, *nanoseconds)):
        return False
    if not (int(seconds[0]) >= UNIX_TIMES[0] and 10**6 <= max(map(int, nanoseconds)) < _NANOSECONDS):
        return False
    warn_of_file(
        path, layout.body[0].line, "the first two columns are taken for the seconds and nanoseconds of a ROS stamp."
    )
    return True
