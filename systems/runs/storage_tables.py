"""The two large files of a saved run: its signals as arrays, and its positions as text."""

from __future__ import annotations

import csv
import io
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...base.errors import ModelError
from ...base.progress import stage
from ...base.signals import Hurry
from ...base.writing import replacing
from .data import RunData
from .hurried import every
from .signals import Signals

Array = NDArray[np.float64]

# About as many numbers as take a third of a second to write.
_FEW_AS_ARRAYS = 10_000_000
_FEW_AS_TEXT = 500_000

# The rows of all signals together that take about 250 MB.
_MANY_ROWS = 10_000_000

_DETAIL = "detail_"


class _TooLate(Exception):
    pass


class _Watched:
    """A file whose `write` gives up, once, when it is too late."""

    def __init__(self, file: BinaryIO, hurry: Hurry) -> None:
        self._file = file
        self._hurry: Hurry | None = hurry

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: bytes) -> int:
        if self._hurry and self._hurry.is_late():
            self._hurry = None
            raise _TooLate
        return self._file.write(data)


def write_csv(path: Path, header: list[str], rows: Array, hurry: Hurry | None = None) -> int:
    """Write a table with 15 digits. Returns the step between the rows that were written: 1 unless it had to hurry."""
    # Quoted also where a spreadsheet set to semicolons or tabs would start a new cell.
    risky = any(mark in name for name in header for mark in ";\t\r")
    line = io.StringIO()
    csv.writer(line, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow(header)
    layout = ",".join("%.15g" for _ in header) + "\n"
    batch = max(_FEW_AS_TEXT // 10 // len(header), 1)

    def write(file: Any, step: int) -> None:
        file.write(line.getvalue().encode())
        kept = every(step, rows)
        for first in range(0, len(kept), batch):
            file.write("".join(layout % tuple(row) for row in kept[first : first + batch].tolist()).encode())

    return _write_in_time(path, write, math.ceil(rows.size / _FEW_AS_TEXT), hurry)


def write_signals(path: Path, run: RunData, hurry: Hurry) -> int:
    """Write all of a run but its summary and scenario. Returns the step between the times, as `write_csv` does."""
    place = {agent: k for k, agent in enumerate(run.agents)}
    arrays: dict[str, Any] = {
        "agents": np.array(run.agents, dtype=str),
        "coordinates": np.array(run.coordinates, dtype=str),
        "edges": np.array([(place[a], place[b]) for a, b, _ in run.edges], dtype=np.int64).reshape(-1, 2),
        "weights": np.array([weight for _, _, weight in run.edges], dtype=float),
    }
    if run.directed:
        arrays["directed"] = np.array(True)
    tables = {"": _Table(run.signals, in_passing=is_too_large_to_keep(run))}
    if run.detail:
        tables[_DETAIL] = _Table(run.detail)
    for prefix, table in tables.items():
        arrays[prefix + "names"] = np.array(list(table.shapes), dtype=str)
        widths = [shape[1] if len(shape) > 1 else 0 for shape in table.shapes.values()]
        arrays[prefix + "widths"] = np.array(widths, dtype=np.int64)

    def write(file: Any, step: int) -> None:
        # NumPy 1's savez would leave its archive open on a full disk, and that then prints a traceback.
        head = io.BytesIO()
        np.savez(head, t=every(step, run.t), **arrays)
        file.write(head.getvalue())
        with zipfile.ZipFile(file, "a") as archive:
            for prefix, table in tables.items():
                _write_columns(archive, prefix + "values", table, 1 if prefix else step)

    numbers = sum(map(math.prod, tables[""].shapes.values()))
    return _write_in_time(path, write, math.ceil(numbers / _FEW_AS_ARRAYS), hurry)


def read_signals(path: Path) -> dict[str, Any]:
    """The fields of a run that `write_signals` wrote."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        agents = tuple(saved["agents"].tolist())
        edges = zip(saved["edges"].tolist(), saved["weights"].tolist(), strict=True)
        fields = {
            "t": saved["t"],
            "agents": agents,
            "coordinates": tuple(saved["coordinates"].tolist()),
            "edges": tuple((agents[a], agents[b], weight) for (a, b), weight in edges),
            "signals": _from_table(saved, ""),
        }
        if "directed" in saved:
            fields["directed"] = bool(saved["directed"])
        if _DETAIL + "values" in saved:
            fields["detail"] = _from_table(saved, _DETAIL)
    if any(len(values) != len(fields["t"]) for values in fields["signals"].values()):
        raise ValueError("the sizes of its arrays disagree")
    return fields


def _write_in_time(path: Path, write: Callable[[Any, int], None], quick_step: int, hurry: Hurry | None) -> int:
    if hurry is None or quick_step <= 1:
        with replacing(path) as file:
            write(file, 1)
        return 1
    try:
        with replacing(path) as file:
            write(_Watched(file, hurry), 1)
        return 1
    except _TooLate:
        with replacing(path) as file:
            write(file, quick_step)
        return quick_step


def is_too_large_to_keep(run: RunData) -> bool:
    """Whether a run still holds its result, beside which all its signals would take much memory."""
    return isinstance(run.signals, Signals) and len(run.signals) * len(run.t) >= _MANY_ROWS


class _Table:
    """Signals on their way into a file."""

    def __init__(self, signals: Mapping[str, Array], in_passing: bool = False) -> None:
        self._signals = signals
        self._lazy = signals if in_passing and isinstance(signals, Signals) else None
        shapes = self._lazy.shapes() if self._lazy else {name: np.shape(values) for name, values in signals.items()}
        self.shapes = {name: shape for name, shape in shapes.items() if len(shape) == 1 or shape[1] > 0}
        """A width of 0 stands for a signal of one dimension, so one that has no entries is left out."""

    def arrays(self, step: int) -> Iterator[Array]:
        """Those of `shapes`, at one row in `step`."""
        if self._lazy:
            return (values for name, values in self._lazy.in_passing(step) if name in self.shapes)
        return (every(step, np.asarray(self._signals[name])) for name in self.shapes)


def _write_columns(archive: zipfile.ZipFile, name: str, table: _Table, step: int) -> None:
    """The signals side by side as one array, which is never made in memory.

    An archive with an entry for each signal would be slow for a thousand agents.
    """
    lengths = {shape[0] for shape in table.shapes.values()}
    if len(lengths) > 1:
        raise ModelError("The run's signals differ in their numbers of rows, so they cannot be saved.")
    rows = len(every(step, np.arange(max(lengths))))
    columns = sum(math.prod(shape[1:]) for shape in table.shapes.values())
    with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
        header = {"descr": "<f8", "fortran_order": True, "shape": (rows, columns)}
        np.lib.format.write_array_header_1_0(entry, header)
        for done, values in enumerate(table.arrays(step)):
            stage("saving the signals", done, len(table.shapes))
            entry.write(np.asarray(values, dtype="<f8").tobytes(order="F"))


def _from_table(saved: Mapping[str, Any], prefix: str) -> dict[str, Array]:
    values = saved[prefix + "values"]
    signals = {}
    first = 0
    for name, width in zip(saved[prefix + "names"].tolist(), saved[prefix + "widths"].tolist(), strict=True):
        signals[name] = values[:, first : first + width] if width else values[:, first]
        first += max(width, 1)
    if values.shape[1:] != (first,):
        raise ValueError("the sizes of its arrays disagree")
    return signals
