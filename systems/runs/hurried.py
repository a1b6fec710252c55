"""Reading out a long run in pieces, so that a signal to stop need not wait for all of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...base.signals import Hurry

Array = NDArray[np.float64]
Rows = NDArray[np.intp]
Table = TypeVar("Table", bound=NDArray[Any])

# A piece takes under a second. It has many rows all the same, as each piece also costs a little for every signal.
_NUMBERS_A_PIECE = 1_000_000
_FEWEST_ROWS = 500


class Read(NamedTuple):
    rows: Rows
    signals: Mapping[str, Array]
    warnings: list[str]


def every(step: int, rows: Table) -> Table:
    """One row in `step`, and the last."""
    if step == 1:
        return rows
    kept: Table = rows[np.append(np.arange(0, len(rows) - 1, step), len(rows) - 1)]
    return kept


def at_most(count: int, rows: Table) -> Table:
    """About `count` of the rows, evenly spread, with the first and the last."""
    return every(max(math.ceil(len(rows) / count), 1), rows)


def thinned(what: str, step: int) -> str:
    return f"{what} has one output time in {step:,}, since there was a signal to stop before all were dealt with."


def read_in_time(read: Callable[[Rows], Mapping[str, Array]], rows: Rows) -> Read:
    """What `read` gives for all the rows, or for fewer, evenly spread, if there is no time for all."""
    first = read(rows[:_FEWEST_ROWS])
    if len(rows) <= _FEWEST_ROWS:
        return Read(rows, first, [])
    width = sum(values[0].size for values in first.values())
    piece = max(_NUMBERS_A_PIECE // width, _FEWEST_ROWS)
    signals = {name: np.empty((len(rows), *values.shape[1:])) for name, values in first.items()}
    for name, values in first.items():
        signals[name][:_FEWEST_ROWS] = values
    hurry = Hurry()
    for start in range(_FEWEST_ROWS, len(rows), piece):
        if hurry.is_late() and len(rows) - start > piece:
            step = math.ceil(len(rows) / piece)
            kept = every(step, rows)
            return Read(kept, read(kept), [thinned("The run", step)])
        for name, values in read(rows[start : start + piece]).items():
            signals[name][start : start + piece] = values
    return Read(rows, signals, [])
