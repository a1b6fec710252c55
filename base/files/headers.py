"""Where a table's data starts, what its columns are called, and which of them is the time."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

from ..errors import ModelError, listed
from .cells import (
    MISSING,
    Row,
    Sheet,
    column_of,
    counts_rows,
    is_number,
    is_plain_header,
    name_and_unit,
    numbers_columns,
    readings,
)
from .text import fault, shown, warn_of_file
from .times import Naming, is_clock, is_date, is_time_text, names_time, read_heading, unit_of

NOTHING = Row(0, [])

_ROWS_SAMPLED = 200
_ROWS_FOLLOWED = 8
_ROUNDING = 1e-9
_ROW_LABELS = re.compile(r"|index|idx|unnamed: \d+|row( ?(names?|no|number))?|#|no\.?|nr\.?")
# These may as well head a signal, so they stand for row numbers only above 1, 2, 3, ...
_COUNTERS = re.compile(r"n|i|k|id|samples?|step|seq|count|frame|record|line|x|\.\.\.1")
_ROS_DETAILS = re.compile(r"(.*[./_])?header[./_](seq|frame_id|stamp([./_]\w+)?)", re.IGNORECASE)
_SECONDS = re.compile(r"(.*?)secs?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A row that the file lacks is `NOTHING`."""

    header: Row
    units: Row
    body: list[Row]
    filled: list[int]
    """The columns that hold numbers or times in most rows."""

    def label(self, column: int) -> str:
        """A column, for a message."""
        return f"column {shown(self.header.at(column))}" if self.header.at(column) else f"column {column + 1}"

    def texts(self, column: int) -> list[str]:
        return [row.at(column) for row in self.body]


def find_layout(path: object, sheet: Sheet, header: bool | None) -> Layout:
    """`header` is whether the first row that could be data is a header, if the user has said so."""
    if not sheet.rows:
        raise fault(path, None, "the file is empty. A table needs a column of times and a column of values.")
    rows = _rejoined(sheet.rows) if sheet.separator == " " else sheet.rows
    sample = rows[len(rows) // 2 :][-_ROWS_SAMPLED:]
    columns = range(max(len(row.cells) for row in sample))
    timed = [c for c in columns if 2 * sum(is_time_text(row.at(c)) for row in sample) >= len(sample)]
    filled = [c for c in columns if c in timed or 2 * sum(is_number(row.at(c)) for row in sample) >= len(sample)]
    if not filled:
        raise too_narrow(path, rows[-1])

    def values_in(row: Row) -> list[bool]:
        return [is_time_text(row.at(c)) if c in timed else is_number(row.at(c)) for c in filled]

    def is_damaged(row: Row) -> bool:
        if len(row.cells) < 2 or _names_time(row):
            return False
        return any(values_in(row)) or all(MISSING.fullmatch(row.at(c)) for c in filled)

    start = next((i for i, row in enumerate(rows) if all(values_in(row))), None)
    if start is None:
        start = next(i for i, row in enumerate(rows) if any(values_in(row)))
    # A first row with a bad cell is data to be refused, and not a title to be passed over.
    while start and is_damaged(rows[start - 1]):
        start -= 1
    if start and len(rows[start - 1].cells) == 1 and any(values_in(rows[start - 1])):
        start -= 1
    layout = Layout(header=NOTHING, units=NOTHING, body=rows[start:], filled=filled)
    above = [row for row in rows[:start] if len(row.cells) > 1]
    commented = _with_commented_header(layout, sheet)
    # A title may stand above a header that is in a comment.
    if above and (commented.header.line < above[-1].line or any(map(_names_time, above[-2:]))):
        return _with_header(path, layout, above, sheet.separator)
    if len(layout.body) > 1 and (header or (header is None and _has_numeric_header(path, sheet, layout.body))):
        heading, *body = layout.body
        return replace(layout, header=heading, body=_without_second_header(path, heading, body))
    return commented


def too_narrow(path: object, row: Row) -> ModelError:
    return fault(
        path,
        row.line,
        f"expected a time and at least one value, as numbers, but found {listed(map(shown, row.cells))}. "
        "Write rows such as '0.5, 12', with times in seconds.",
    )


def _rejoined(rows: list[Row]) -> list[Row]:
    """Between blanks, "2024-05-03 12:00:00" and "0.5 sec" have come apart."""

    def belong_together(row: Row, c: int) -> bool:
        first, second = row.at(c), row.at(c + 1)
        return (is_date(first) and is_clock(second)) or (is_number(first) and unit_of(second) is not None)

    c = next((c for c in range(len(rows[-1].cells) - 1) if belong_together(rows[-1], c)), None)
    if c is None:
        return rows
    joined = []
    for row in rows:
        two_headings = len(row.cells) == len(rows[-1].cells) and names_time(row.at(c)) and names_time(row.at(c + 1))
        if two_headings or belong_together(row, c):
            row = Row(row.line, [*row.cells[:c], " ".join(row.cells[c : c + 2]), *row.cells[c + 2 :]])
        joined.append(row)
    return joined


def _names_time(row: Row) -> bool:
    return any(map(names_time, row.cells))


def _are_units(row: Row, filled: list[int]) -> bool:
    cells = [row.at(c) for c in filled]
    return unit_of(cells[0]) is not None or not any(name_and_unit(cell)[0] for cell in cells)


def _with_header(path: object, layout: Layout, above: list[Row], separator: str) -> Layout:
    header, units = above[-1], NOTHING
    if len(above) > 1 and not _names_time(header) and (_names_time(above[-2]) or _are_units(header, layout.filled)):
        header, units = above[-2], header
    first = layout.body[0]
    # R's write.table puts no heading above its row names. Between commas, the extra cell may be half of a number.
    one_short = len(header.cells) == len(first.cells) - 1 and separator != ","
    looks_like_r = _names_time(header) or header.cells[0] == "V1"
    if one_short and looks_like_r and _has_row_names(layout):
        header = Row(header.line, ["", *header.cells])
    if separator == " " and not _names_time(header) and len(header.cells) != len(first.cells):
        return layout
    if len(header.cells) <= layout.filled[-1]:
        raise fault(
            path,
            header.line,
            f"the header names {len(header.cells)} columns, but line {first.line} has {len(first.cells)}. If "
            "numbers have decimal commas, separate the cells with semicolons. If this is a title, start it with #.",
        )
    return replace(layout, header=header, units=units)


def _has_row_names(layout: Layout) -> bool:
    """R counts from 1. pandas counts from 0, as a column of times may too, so there the next column must rise."""
    first = layout.texts(0)
    return counts_rows(first) and (first[0] == "1" or (len(first) > 2 and _rises(layout.texts(1))))


def _with_commented_header(layout: Layout, sheet: Sheet) -> Layout:
    widths = (layout.filled[-1] + 1, len(layout.body[0].cells))
    units = NOTHING
    for row in sheet.headings(layout.body[0]):
        is_from_ros = row.at(0) == "time" and row.at(1).startswith("field.")
        # "time in ms" is a remark, and not three names.
        if (len(row.cells) not in widths and not is_from_ros) or "in" in row.cells:
            continue
        first = read_heading(row.cells[0])
        if _names_time(row) or (first.stem and first.unit in ("ms", "us", "ns") and not unit_of(row.cells[0])):
            return replace(layout, header=row, units=units)
        if _are_units(row, layout.filled):
            units = row
    return replace(layout, units=units)


def _has_numeric_header(path: object, sheet: Sheet, rows: list[Row]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, which can also be a sample at t = 0."""
    first, *body = rows
    if first.cells[0] == "" and numbers_columns(Row(first.line, first.cells[1:])):
        return True
    if not numbers_columns(first):
        return False
    doubt = f"{shown(', '.join(first.cells))} can be a sample, or the header that pandas writes."
    remedy = "Set header = true for a header, or false for a sample."
    # pandas writes 1.0 for a whole number in a column of floats, but not in its heading.
    whole_floats = any(cell.endswith(".0") for row in body[:_ROWS_SAMPLED] for cell in row.cells)
    if (whole_floats and is_plain_header(first)) or _starts_by_zero(body[0], 0):
        warn_of_file(path, first.line, f"{doubt} It is read as the header. {remedy}")
        return True
    if is_plain_header(first):
        floats = len(body) > 1 and all("." in row.at(1) for row in body)
        is_doubtful = sheet.separator != " " and (len(first.cells) > 2 or floats)
    else:
        # A cosine starts with 0.0, 1.0 too, and its next rows show that.
        is_doubtful = len(first.cells) > 2 or (len(body) > 1 and not _leads_into(first, body))
    if is_doubtful:
        warn_of_file(path, first.line, f"{doubt} It is read as a sample. {remedy}")
    return False


def _starts_by_zero(row: Row, column: int) -> bool:
    """Whether the row's time leaves no room for a sample at t = 0 before it."""
    return min(readings(row.at(column)).values(), default=1) <= 0


def _leads_into(first: Row, body: list[Row]) -> bool:
    """Whether a row lies where the next ones point back to, in each column, as closely as these follow each other."""
    rows = [first, *body[:_ROWS_FOLLOWED]]
    if len(body) < 3:
        return False
    for column in range(len(first.cells)):
        values = [min(readings(row.at(column)).values(), default=math.nan) for row in rows]
        bends = [abs(a - 2 * b + c) for a, b, c in zip(values, values[1:], values[2:], strict=False)]
        if not bends[0] <= 2 * max(bends[1:]) + _ROUNDING:
            return False
    return True


def _without_second_header(path: object, header: Row, body: list[Row]) -> list[Row]:
    """pandas may have read its own header as a row of numbers, and written it under another."""
    skipped = 1 if header.at(0) == "" else 0
    again, *rest = body
    if not (rest and all(numbers_columns(Row(row.line, row.cells[skipped:])) for row in (header, again))):
        return body
    doubt = f"{shown(', '.join(again.cells[skipped:]))} repeats the header."
    if _starts_by_zero(rest[0], skipped):
        warn_of_file(path, again.line, f"{doubt} It is passed over. Delete the line.")
        return rest
    if not _leads_into(again, rest):
        warn_of_file(path, again.line, f"{doubt} It is read as a sample. If it is none, delete the line.")
    return body


def time_column(path: object, layout: Layout, stated: str | int | None) -> int:
    """The column that the user names, or the header does, or else the first that is not the rows' numbers."""
    header = layout.header
    width = max(len(header.cells), len(layout.body[0].cells))
    if stated is not None:
        clock = column_of(path, header, width, stated, "time_column")
    else:
        namings = [read_heading(heading).naming for heading in header.cells]
        named = [c for c, naming in enumerate(namings) if naming >= Naming.QUALIFIED and not is_nanoseconds(header, c)]
        if named:
            clock = max(named, key=lambda c: (c in layout.filled, namings[c]))
        else:
            clock = _first_column(path, layout)
            _warn_of_other_times(path, header, clock, namings)
    if clock not in layout.filled:
        row = next(row for row in layout.body if not is_number(row.at(clock)))
        raise fault(
            path,
            row.line,
            f"expected a time in column {clock + 1}, but found {shown(row.at(clock))}. Give times as numbers, or as "
            "dates such as 2024-05-03 12:00:00. If they are in another column, set time_column to its name or number.",
        )
    return clock


def _first_column(path: object, layout: Layout) -> int:
    header = layout.header
    if not any(layout.texts(0)):
        return layout.filled[0]
    if not (header.cells and counts_rows(layout.texts(0)) and len(layout.body) > 1 and _heads_row_numbers(layout, 0)):
        return 0
    has_a_unit = read_heading(header.at(1)).unit is not None and read_heading(header.at(1)).naming > Naming.NOT
    labels = bool(_ROW_LABELS.fullmatch(header.at(0).casefold()))
    clock = 1 if len(layout.filled) > 2 and (has_a_unit or (labels and _rises(layout.texts(1)))) else 0
    if not has_a_unit and header.at(0).casefold() != "x":
        taken = "Column 2 is taken for the time" if clock else "They are taken for the time, in seconds"
        warn_of_file(
            path,
            header.line,
            f"column 1 counts the rows, and none is named 'time'. {taken}. Set time_column to say which it is.",
        )
    return clock


def _rises(texts: list[str]) -> bool:
    values = [min(readings(text).values(), default=0.0) for text in texts]
    return values == sorted(values) and values[0] < values[-1]


def _warn_of_other_times(path: object, header: Row, clock: int, namings: list[Naming]) -> None:
    others = [heading for heading, naming in zip(header.cells, namings, strict=True) if naming > Naming.NOT]
    if others and namings[clock] == Naming.NOT:
        warn_of_file(
            path,
            header.line,
            f"column {clock + 1} is taken for the time, not {shown(others[0])}. Set time_column to say which it is.",
        )


def _heads_row_numbers(layout: Layout, column: int) -> bool:
    heading = layout.header.at(column).casefold()
    if _ROW_LABELS.fullmatch(heading) and layout.header.cells:
        return all(text.removesuffix(".0").isdecimal() for text in layout.texts(column))
    return bool(_COUNTERS.fullmatch(heading)) and counts_rows(layout.texts(column))


def is_nanoseconds(header: Row, column: int) -> bool:
    """ROS writes a stamp as two columns, of seconds and of nanoseconds."""
    seconds = _SECONDS.fullmatch(header.at(column - 1)) if column else None
    if seconds is None:
        return False
    return re.fullmatch(re.escape(seconds[1]) + "n(ano)?secs?", header.at(column), re.IGNORECASE) is not None


def signal_columns(path: object, layout: Layout, times: list[int]) -> list[int]:
    """Every other column that holds a number anywhere, or should: only notes and row numbers are left out."""
    header, body = layout.header, layout.body
    too_long = next((row for row in body if len(row.cells) > len(header.cells)), None)
    if header.cells and too_long:
        raise fault(
            path,
            too_long.line,
            f"the row has {len(too_long.cells)} cells, but the header names {len(header.cells)}. "
            "If numbers have decimal commas, separate the cells with semicolons.",
        )
    kept = []
    for c in range(max(len(row.cells) for row in (header, *body))):
        if c in times or _is_no_signal(layout, c, times[0]):
            continue
        texts = layout.texts(c)
        if any(map(is_number, texts)) or all(map(MISSING.fullmatch, texts)):
            kept.append(c)
        else:
            name = shown(header.at(c)) if header.at(c) else c + 1
            example = shown(next(filter(None, texts)))
            warn_of_file(path, None, f"column {name} holds text such as {example}, and is left out.")
    return kept


def _is_no_signal(layout: Layout, column: int, clock: int) -> bool:
    heading = layout.header.at(column)
    if _ROS_DETAILS.fullmatch(heading) or not (heading or any(layout.texts(column))):
        return True
    if column > clock:
        return bool(heading and _ROW_LABELS.fullmatch(heading.casefold())) and counts_rows(layout.texts(column))
    # An x before the time is a signal, whatever it holds. Only R's capital X is its name for the row names.
    if heading and heading not in ("x", "i"):
        return _heads_row_numbers(layout, column)
    return not heading and (counts_rows(layout.texts(column)) or _heads_row_numbers(layout, column))
