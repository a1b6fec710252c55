"""Signal tables: columns of numbers against time, read from delimited text."""

import os
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError, listed, nearest
from .cells import MISSING, Cell, Row, Sheet, is_number, name_and_unit, numbers, split
from .text import MIB, fault, read_text, shown, warn_of_file

__all__ = ["Table", "read_table"]

LIMIT = 32 * MIB

_TIME = re.compile(r"(t|(?i:time|zeit|temps|tiempo|tempo|tijd|tid))(?:(?:[ _/]+| in )(\w+))?")
_SECONDS = {
    name: factor
    for names, factor in (
        ("s sec secs second seconds", (1, 1)),
        ("ms msec millisecond milliseconds", (1, 10**3)),
        ("us μs microsecond microseconds", (1, 10**6)),
        ("ns nanosecond nanoseconds", (1, 10**9)),
        ("min minute minutes", (60, 1)),
        ("h hr hour hours", (3600, 1)),
        ("d day days", (86400, 1)),
    )
    for name in names.split()
}


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has one column for each of `names`. The first is the time in seconds, and never decreases."""

    names: tuple[str, ...]
    values: NDArray[np.float64]

    def column(self, name: str) -> NDArray[np.float64]:
        """The column with this name. Letter case and a unit in brackets matter only where they tell two apart."""
        for spelling in (str, str.casefold, lambda text: name_and_unit(text)[0].casefold()):
            # Only the table's unit may be left out: asking for one that the table does not have is a mistake.
            wanted = name if spelling is str else name.casefold()
            found = [i for i, own in enumerate(self.names) if spelling(own) == wanted]
            if len(found) == 1:
                return self.values[:, found[0]]
            if found:
                raise ModelError(
                    f"The table has {len(found)} columns that '{name}' can mean: "
                    f"{listed(self.names[i] for i in found)}. Spell one exactly, or rename them."
                )
        raise ModelError(f"The table has no column '{name}'. {nearest(name, self.names)}")


def read_table(path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None) -> Table:
    """Read a table whose cells are separated by commas, semicolons, tabs or spaces.

    Time is the column named `time` or `t`, or else the first. Title rows, a row of units, blank rows and comments are
    passed over. `encoding` and `decimal` ('.' or ',') are needed only where an error asks for them.
    """
    sheet = split(path, read_text(path, limit=LIMIT, encoding=encoding))
    columns = _number_columns(path, sheet.rows)
    start = next((i for i, row in enumerate(sheet.rows) if all(is_number(row.at(c)) for c in columns)), None)
    if start is None:
        start = next(i for i, row in enumerate(sheet.rows) if any(is_number(row.at(c)) for c in columns))
    header, units, body = _header(path, sheet, start, columns)
    clock = _time_column(path, header, columns, body)
    columns = [clock, *(c for c in _signal_columns(path, header, columns, body, clock) if c != clock)]
    if len(columns) < 2:
        raise _too_narrow(path, body[0])
    names = [header.at(c) or (f"y{i}" if i else "t") for i, c in enumerate(columns)]
    labels = [f"column '{header.at(c)}'" if header.at(c) else f"column {c + 1}" for c in columns]
    cells = [Cell(row.line, label, row.at(c)) for row in body for c, label in zip(columns, labels, strict=True)]
    values = np.array(numbers(path, cells, sheet.separator, decimal)).reshape(len(body), len(columns))
    for back in np.flatnonzero(np.diff(values[:, 0]) < 0)[:1]:
        raise fault(
            path,
            body[back + 1].line,
            f"time, in {labels[0]}, goes back from {values[back, 0]:g} to {values[back + 1, 0]:g}. "
            "Sort the rows by time, or name the column that holds it 'time'.",
        )
    names[0], (times, over) = _time_scale(path, header, names[0], units.at(clock))
    values[:, 0] = values[:, 0] * times / over
    return Table(tuple(names), values)


def _number_columns(path: object, rows: list[Row]) -> list[int]:
    if not rows:
        raise fault(path, None, "the file is empty. A table needs a column of times and a column of values.")
    sample = rows[len(rows) // 2 :][-200:]
    width = max(len(row.cells) for row in sample)
    columns = [c for c in range(width) if 2 * sum(is_number(row.at(c)) for row in sample) >= len(sample)]
    if not columns:
        raise _too_narrow(path, rows[-1])
    return columns


def _too_narrow(path: object, row: Row) -> ModelError:
    return fault(
        path,
        row.line,
        f"expected a time and at least one value, as numbers, but found {listed(map(shown, row.cells))}. "
        "Write rows such as '0.5, 12', with times in seconds.",
    )


def _is_time(heading: str) -> bool:
    found = _TIME.fullmatch(name_and_unit(heading)[0])
    return found is not None and (found[2] is None or found[2].casefold() in _SECONDS)


def _header(path: object, sheet: Sheet, start: int, columns: list[int]) -> tuple[Row, Row, list[Row]]:
    """The row of names, the row of units and the rows of data. A row that the file lacks is empty."""
    rows, nothing = sheet.rows, Row(0, [])

    def names_time(row: Row) -> bool:
        return any(_is_time(row.at(c)) for c in columns)

    def damaged(row: Row) -> bool:
        cells = [row.at(c) for c in columns]
        return not names_time(row) and (any(map(is_number, cells)) or all(map(MISSING.fullmatch, cells)))

    # A first row with a bad cell is data to be refused, and not a title to be passed over.
    while start and len(rows[start - 1].cells) > 1 and damaged(rows[start - 1]):
        start -= 1
    if start and len(rows[start - 1].cells) == 1 and is_number(rows[start - 1].cells[0]):
        start -= 1
    above, body = [row for row in rows[:start] if len(row.cells) > 1], rows[start:]
    width = columns[-1] + 1
    if not above:
        heading = sheet.heading or nothing
        return (heading if len(heading.cells) == width and names_time(heading) else nothing), nothing, body
    header, units = above[-1], nothing
    if len(above) > 1 and not names_time(header) and (names_time(above[-2]) or _are_units(header, columns)):
        header, units = above[-2], header
    if sheet.separator == " " and not names_time(header) and len(header.cells) != len(body[0].cells):
        return nothing, nothing, body
    if len(header.cells) < width:
        raise fault(
            path,
            header.line,
            f"the header names {len(header.cells)} columns, but line {body[0].line} has {len(body[0].cells)}. If "
            "numbers have decimal commas, separate the cells with semicolons. If this is a title, start it with #.",
        )
    return header, units, body


def _are_units(row: Row, columns: list[int]) -> bool:
    cells = [row.at(c) for c in columns]
    return cells[0].casefold() in _SECONDS or not any(name_and_unit(cell)[0] for cell in cells)


def _time_column(path: object, header: Row, columns: list[int], body: list[Row]) -> int:
    named = [c for c, heading in enumerate(header.cells) if _is_time(heading)]
    clock = min(named, key=lambda c: len(name_and_unit(header.cells[c])[0]) == 1) if named else 0
    if not named and not any(row.at(0) for row in body):
        return columns[0]
    if clock not in columns:
        row = next(row for row in body if not is_number(row.at(clock)))
        raise fault(
            path,
            row.line,
            f"expected a time in seconds in column {clock + 1}, but found {shown(row.at(clock))}. "
            "Give times as numbers, in the first column or in one named 'time'.",
        )
    return clock


def _signal_columns(path: object, header: Row, columns: list[int], body: list[Row], clock: int) -> list[int]:
    """Every column that holds a number anywhere, or should: only notes and row numbers are left out."""
    if header.cells:
        for row in body:
            if len(row.cells) > len(header.cells):
                raise fault(
                    path,
                    row.line,
                    f"the row has {len(row.cells)} cells, but the header names {len(header.cells)}. "
                    "If numbers have decimal commas, separate the cells with semicolons.",
                )
    kept = []
    for c in range(max(len(row.cells) for row in (header, *body))):
        texts = [row.at(c) for row in body]
        if not header.at(c) and (not any(texts) or (c < clock and texts == [str(i) for i in range(len(body))])):
            continue
        if c in columns or any(map(is_number, texts)) or all(map(MISSING.fullmatch, texts)):
            kept.append(c)
        else:
            name = shown(header.at(c)) if header.at(c) else c + 1
            warn_of_file(
                path, None, f"column {name} holds text such as {shown(next(filter(None, texts)))}, and is left out."
            )
    return kept


def _time_scale(path: object, header: Row, heading: str, unit: str) -> tuple[str, tuple[int, int]]:
    """The name of the time column once it is in seconds, and the fraction that takes it there."""
    name, own = name_and_unit(heading)
    if (found := _TIME.fullmatch(name)) and (found[2] or "").casefold() in _SECONDS:
        name, own = found[1], found[2]
    unit = (own or unit).strip("()[] ")
    scale = _SECONDS.get(unit.casefold(), (1, 1))
    if unit.strip("-") and unit.casefold() not in _SECONDS:
        warn_of_file(
            path, header.line, f"{shown(unit)} is not a unit of time that Shoal knows. Times are taken as seconds."
        )
    return (heading if scale == (1, 1) else name), scale
