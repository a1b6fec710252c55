"""The table that a sweep ends in."""

from __future__ import annotations

import csv
import html
import io
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.errors import nearest
from ...base.folders import as_path
from ...base.writing import as_text_cell, write_atomically
from .folder import read_sweep
from .plan import Row, SweepError

OWN_COLUMNS = ("member", "status", "end_time", "message")
FINISHED = ("completed", "stopped")
"""The statuses of a member that ran as far as it was meant to."""


@dataclass(frozen=True, repr=False)
class SweepResult:
    """One row for each member that has run, in the members' order. Nothing in it depends on where or when they ran.

    `run_sweep` and `SweepResult.open` give one. `result["error"]` is a column, and `print(result)` a glimpse.

    Attributes:
        varied: The keys that the sweep varies.
        drawn: Those of them that are drawn at random.
        rows: A dict for each member, with every column. None stands for no value.
        planned: How many members the whole sweep has.
    """

    varied: tuple[str, ...]
    drawn: tuple[str, ...]
    rows: tuple[Row, ...]
    planned: int

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> SweepResult:
        """Read a sweep's folder, also while the sweep runs or after it was killed.

        Args:
            folder: The `out` of the sweep, or one of its files.

        Returns:
            The members that have ended.

        Raises:
            SweepError: The folder holds no sweep, or a damaged one, or one from a newer Shoal.
        """
        definition, rows = read_sweep(folder)
        return tabulate(definition.varied, definition.drawn, definition.planned, rows)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the table's columns, in order."""
        return tuple(self.rows[0]) if self.rows else _columns(self.varied, [])

    @property
    def failures(self) -> tuple[Row, ...]:
        """The rows of members that ended early or never ran."""
        return tuple(row for row in self.rows if row["status"] not in FINISHED)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> NDArray[Any]:
        """A column as an array: of floats, with NaN for no value, where it holds numbers, and otherwise of objects."""
        if column not in self.columns:
            raise SweepError(f"The table has no column '{column}'. {nearest(str(column), self.columns)}")
        cells = [row[column] for row in self.rows]
        kinds = set(map(type, cells))
        if kinds in ({int}, {bool}):
            return np.array(cells)
        if kinds <= {int, float, type(None)}:
            return np.array(cells, dtype=float)
        return np.fromiter(cells, dtype=object, count=len(cells))

    def to_pandas(self) -> Any:
        """The table as a pandas DataFrame, indexed by member.

        Raises:
            SweepError: pandas is not installed.
        """
        try:
            import pandas
        except ImportError:
            raise SweepError("to_pandas needs pandas: pip install pandas.") from None
        return pandas.DataFrame({column: self[column] for column in self.columns}).set_index("member")

    def to_csv(self, path: str | PathLike[str]) -> Path:
        """Write the table with every digit of its numbers.

        Args:
            path: The file, which is replaced whole or not at all.

        Returns:
            Its path.

        Raises:
            OSError: The file cannot be written.
        """
        path = as_path(path, SweepError)
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(as_text_cell, self.columns))
        writer.writerows([_csv_cell(cell) for cell in row.values()] for row in self.rows)
        write_atomically(path, text.getvalue())
        return path

    def __repr__(self) -> str:
        return f"<SweepResult: {self._tally()}>"

    def __str__(self) -> str:
        lines = self._glimpse()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in lines]
        failures = self.failures
        notes = [f"Member {row['member']} ({row['status']}): {row['message']}" for row in failures[:3]]
        if len(failures) > 3:
            notes.append(f"The message column explains the other {len(failures) - 3}.")
        return "\n".join([*table, "", f"{self._tally()}.", *notes])

    def _repr_html_(self) -> str:
        header, *body = self._glimpse()
        rows = _html_row("th", header) + "".join(_html_row("td", line) for line in body)
        return f"<table>{rows}</table><p>{html.escape(self._tally())}.</p>"

    def _tally(self) -> str:
        counts = ", ".join(f"{n:,} {status}" for status, n in Counter(row["status"] for row in self.rows).most_common())
        size = f"{len(self):,} of {self.planned:,}" if len(self) < self.planned else f"{self.planned:,}"
        noun = "member" if self.planned == 1 else "members"
        return f"{size} {noun}: {counts}" if counts else f"{size} {noun}"

    def _glimpse(self) -> list[list[str]]:
        """The first and last rows of the columns that say most, to fit a terminal."""
        lead = ["member", *self.varied, "status"]
        rest = [column for column in self.columns if column not in (*lead, "message")]
        telling = [c for c in rest if any(row[c] != self.rows[0][c] for row in self.rows)]
        shown = [*lead, *(telling or rest)[:6]]
        rows = self.rows if len(self) <= 20 else (*self.rows[:8], dict.fromkeys(shown, "..."), *self.rows[-4:])
        return [[as_label(column) for column in shown], *([as_label(row[column]) for column in shown] for row in rows)]


def tabulate(varied: Sequence[str], drawn: Sequence[str], planned: int, rows: Mapping[int, Row]) -> SweepResult:
    ordered = [rows[member] for member in sorted(rows)]
    columns = _columns(varied, ordered)
    return SweepResult(tuple(varied), tuple(drawn), tuple({c: row.get(c) for c in columns} for row in ordered), planned)


def _columns(varied: Sequence[str], rows: list[Row]) -> tuple[str, ...]:
    found = (column for row in rows for column in row if column != "message")
    return (*dict.fromkeys(["member", *varied, "status", "end_time", *found]), "message")


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _csv_cell(cell: Any) -> str:
    if isinstance(cell, str):
        return as_text_cell(cell)
    if isinstance(cell, float):
        return repr(cell)
    return "" if cell is None else json.dumps(cell, ensure_ascii=False)


def as_label(cell: Any) -> str:
    """A cell in short, for a terminal or a plot."""
    if isinstance(cell, float):
        return f"{cell:.5g}"
    text = "-" if cell is None else cell if isinstance(cell, str) else json.dumps(cell, ensure_ascii=False)
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= 32 else text[:29] + "..."
