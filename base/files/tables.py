"""Signal tables: columns of numbers against time, read from delimited text."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError, counted, listed, nearest
from ..values import flag, instance
from .cells import Cell, name_and_unit, numbers, split
from .clocks import find_clock
from .headers import find_layout, signal_columns, too_narrow
from .text import MIB, fault, read_text

__all__ = ["Table", "read_table"]

LIMIT = 32 * MIB


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of numbers against time.

    Attributes:
        names: The heading of each column.
        values: One column for each name. The first is the time in seconds, and never decreases.
        about: What was read, in a line: "3 rows, from 0 to 2 s, with time in ms in column 'TimeMS'".
    """

    names: tuple[str, ...]
    values: NDArray[np.float64]
    about: str = ""

    def column(self, name: str) -> NDArray[np.float64]:
        """One column.

        Args:
            name: Its heading. Letter case and a unit in brackets matter only where they tell two apart.

        Returns:
            Its values, one for each row.

        Raises:
            ModelError: No column has that name, or several do.
        """
        instance(name, str, "A column's name")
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


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    time_origin: str | float | None = None,
) -> Table:
    """Read a table whose cells are separated by commas, semicolons, tabs or spaces.

    Time is the column whose heading says so, or else the first. Titles, a row of units, row numbers, blank rows and
    comments are passed over. The options are needed only where an error or a warning asks for one.

    Args:
        path: The file.
        encoding: The text's encoding, such as "cp1251".
        decimal: The decimal mark, "." or ",".
        header: Whether a first row of numbers is a header.
        time_column: The column of time, by its heading or by its number from 1.
        time_unit: The unit of that column: "s", "ms", "us", "ns", "min", "h" or "d". By default the header says.
        time_origin: The time in the file that becomes 0: "first" for its first row, a number in the column's unit, or
            a date. By default numbers stay as they are, and dates count from the first row.

    Returns:
        The table, with its time in seconds as the first column.

    Raises:
        FileError: The file cannot be read, or can mean two things. The message names the line and the remedy.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("trial.csv").write_text("time_ms,force\\n0,1.5\\n250,2\\n")
        >>> read_table("trial.csv").values.tolist()
        [[0.0, 1.5], [0.25, 2.0]]
    """
    if header is not None:
        flag(header, "header")
    sheet = split(path, read_text(path, limit=LIMIT, encoding=encoding))
    layout = find_layout(path, sheet, header)
    body = layout.body
    clock = find_clock(path, sheet, layout, column=time_column, unit=time_unit)
    signals = signal_columns(path, layout, clock.columns)
    if not signals:
        raise too_narrow(path, body[0])
    # All numbers are read together, since any of them may show the file's decimal mark.
    columns = signals if clock.written else [*clock.columns, *signals]
    labels = [layout.label(c) for c in columns]
    cells = [Cell(row.line, label, row.at(c)) for row in body for c, label in zip(columns, labels, strict=True)]
    values = np.array(numbers(path, cells, sheet.separator, decimal)).reshape(len(body), len(columns))
    times, how = clock.seconds(values[:, : -len(signals)], time_origin)
    backward = np.flatnonzero(np.diff(times) < 0)
    if backward.size:
        before, after = body[backward[0]], body[backward[0] + 1]
        raise fault(
            path,
            after.line,
            f"time, in {layout.label(clock.column)}, goes back from {before.at(clock.column)} to "
            f"{after.at(clock.column)}. Sort the rows by time, or set time_column to the column that holds it.",
        )
    names = [layout.header.at(c) or f"y{k}" for k, c in enumerate(signals, 1)]
    about = f"{counted(len(body), 'row')}, from {times[0]:.10g} to {times[-1]:.10g} s, with {how}"
    return Table((clock.name, *names), np.column_stack([times, values[:, -len(signals) :]]), about)
