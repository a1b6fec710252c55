"""An attack that is given as a table of values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

import casadi as ca
import numpy as np

from ...base.errors import ModelError
from ...base.settings import Numbers, setting
from ...base.values import numbers
from ...blocks.coordination import Dynamics, Injection
from ...blocks.coordination.kinds import NEVER
from ...blocks.coordination.values import Array
from ...blocks.language.equations import Eq, Set, When
from ...blocks.language.symbols import Discrete, Expression, Parameter, time
from .attack import ATTACKS, Attack
from .long_table import MOST_SHORT_ROWS, LongTableInjection


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Table(Attack):
    """a runs straight from each row of `values` to the next, and is held outside `times`.

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        times: Seconds since the start of the run. A repeated time is a jump.
        values: A row for each time, with an entry for each coordinate or one for all.
    """

    kind = "table"
    times: Expression = setting(Numbers(), unit="s", help="The times of the rows. A repeated time is a jump.")
    values: Expression = setting(Numbers(), help="A row for each time. The signal runs straight between them.")

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        times, values = numbers(self.times, "times"), numbers(self.values, "values")
        if times.ndim != 1 or not times.size or (np.diff(times) < 0).any():
            raise ModelError("times must be a list of times that never decreases.")
        values = values.reshape(-1, 1) if values.ndim < 2 else values
        if values.shape not in ((times.size, 1), (times.size, dynamics.size)):
            raise ModelError(
                f"values must have a row for each of the {times.size} times, with {dynamics.size} entries (or one for "
                f"all), but it is {'x'.join(map(str, values.shape))}."
            )
        kind = LongTableInjection if self._is_long else TableInjection
        return kind(dynamics, times, values * np.ones(dynamics.size), **self.window)

    def structure(self) -> tuple[Any, ...]:
        if not self._is_long:
            return super().structure()
        data = np.append(numbers(self.times, "times"), numbers(self.values, "values"))
        return *super().structure(), sha256(data.tobytes()).digest()

    @cached_property
    def _is_long(self) -> bool:
        return len(np.unique(numbers(self.times, "times").round(9))) > MOST_SHORT_ROWS


class TableInjection(Injection):
    """Interpolates rows of values. Every row is an event, so that the solver steps over no pulse."""

    def __init__(self, dynamics: Dynamics, times: Array, values: Array, **window: Any) -> None:
        super().__init__(dynamics, **window)
        self.times = Parameter(times)
        self.values = Parameter(values)
        self.next_row = Discrete(start=self.times[0])
        self.origin = Discrete(start=0.0)
        # A first row that is past at t = 0 does not hold then, not even for the events of that instant.
        self.level = Discrete(dynamics.size, start=(self.times[0] > 0) * self.values[0, :].T)
        self.slope = Discrete(dynamics.size, start=0.0)

    def value(self) -> ca.SX:
        return ca.SX(self.level + self.slope * (time - self.origin))

    def equations(self) -> Iterator[Eq | When]:
        # Rows whose time has come, found without a comparison: each of those would be an event of its own.
        due = ca.eq(ca.fmax(self.times, time), time)
        row = due - ca.vertcat(due[1:, 0], 0)
        ahead = ca.vertcat(0, row[:-1, 0])
        has_more = ca.sum1(ahead)
        origin, level = ca.dot(row, self.times), self.values.T @ row
        next_row = ca.if_else(has_more, ca.dot(ahead, self.times), NEVER)
        yield When(
            time >= self.next_row,
            Set(self.next_row, next_row),
            Set(self.origin, origin),
            Set(self.level, level),
            Set(self.slope, has_more * (self.values.T @ ahead - level) / (next_row - origin)),
            name="row",
            at_start=True,
        )
        yield from super().equations()
