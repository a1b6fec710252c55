"""The attack blocks that need a memory, or knowledge of the monitor."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca

from ...blocks.coordination import Dynamics, Injection
from ...blocks.coordination.values import Array, safe_norm
from ...blocks.language.equations import Eq, Set, When
from ...blocks.language.symbols import Discrete, Expression, Parameter, time

NEVER = 1e300


class FreezeInjection(Injection):
    """Keeps the measurement at the position that the plant had at `start`."""

    def __init__(self, dynamics: Dynamics, **window: Any) -> None:
        super().__init__(dynamics, **window)
        self.held = Discrete(dynamics.size, start=0.0)

    def value(self) -> ca.SX:
        return ca.SX(self.held - self.x[: self.a.numel()])

    def equations(self) -> Iterator[Eq | When]:
        yield When(time >= self.start, Set(self.held, self.x[: self.a.numel()]), name="hold", at_start=True)
        yield from super().equations()


class ReplayInjection(Injection):
    """Samples the position over the `length` seconds before `start`, then sends that record again and again."""

    def __init__(self, dynamics: Dynamics, length: float, samples: int, **window: Any) -> None:
        super().__init__(dynamics, **window)
        self.length = Parameter(length)
        self.tape = Discrete(samples * dynamics.size, start=0.0)
        self.taken = Discrete(start=0.0)
        self.next_sample = Discrete(start=self.start - self.length)
        self.lap_start = Discrete(start=self.start)

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        yield from super().assertions()
        yield ca.logic_and(self.length > 0, self.length <= self.start), "a replay's length must be in (0, start]"

    def value(self) -> ca.SX:
        size = self.a.numel()
        tape = ca.reshape(self.tape, size, -1)
        place = (time - self.lap_start) / self.length * (tape.size2() - 1)
        hats = ca.fmax(1 - ca.fabs(place - ca.DM(range(tape.size2()))), 0)
        return ca.SX(tape @ hats - self.x[:size])

    def equations(self) -> Iterator[Eq | When]:
        size = self.a.numel()
        gaps = self.tape.numel() // size - 1
        left = gaps - self.taken - 1
        yield When(
            time >= self.next_sample,
            Set(self.tape, ca.vertcat(self.tape[size:], self.x[:size])),
            Set(self.taken, self.taken + 1),
            Set(self.next_sample, ca.if_else(ca.eq(left, -1), NEVER, self.start - self.length * left / gaps)),
            name="record",
            at_start=True,
        )
        lap_end = self.lap_start + self.length
        yield When(time >= lap_end, Set(self.lap_start, lap_end), name="rewind")
        yield from super().equations()


class TableInjection(Injection):
    """Interpolates rows of values. Every row is an event, so that the solver steps over no pulse."""

    def __init__(self, dynamics: Dynamics, times: Array, values: Array, **window: Any) -> None:
        super().__init__(dynamics, **window)
        self.times = Parameter(times)
        self.values = Parameter(values)
        self.next_row = Discrete(start=self.times[0])
        self.origin = Discrete(start=0.0)
        self.level = Discrete(dynamics.size, start=self.values[0, :].T)
        self.slope = Discrete(dynamics.size, start=0.0)

    def value(self) -> ca.SX:
        return ca.SX(self.level + self.slope * (time - self.origin))

    def equations(self) -> Iterator[Eq | When]:
        # Rows whose time has come, found without a comparison: each of those would be an event of its own.
        due = ca.eq(ca.fmax(self.times, time), time)
        row = due - ca.vertcat(due[1:, 0], 0)
        ahead = ca.vertcat(0, row[:-1, 0])
        more, origin, level = ca.sum1(ahead), ca.dot(row, self.times), self.values.T @ row
        next_row = ca.if_else(more, ca.dot(ahead, self.times), NEVER)
        yield When(
            time >= self.next_row,
            Set(self.next_row, next_row),
            Set(self.origin, origin),
            Set(self.level, level),
            Set(self.slope, more * (self.values.T @ ahead - level) / (next_row - origin)),
            name="row",
            at_start=True,
        )
        yield from super().equations()


def stealthy_signal(t: ca.SX, x: list[ca.SX], *, fraction: ca.SX, direction: ca.SX, eta: ca.SX, **seen: ca.SX) -> ca.SX:
    """The attack that takes ‖e_r‖ to `fraction` of its threshold, as far as the threshold of e_v allows.

    With p = z_1 + a, e_r' = −Δ∇g − (1+η) w (e_r + p) and e_v' = w (e_r + p − e_v). A push p of `fraction` √m δ is
    safe for both. Cancelling Δ∇g on top of it makes e_r obey its threshold's own equation, but feeds e_v.
    """
    push = fraction * seen["radius"] * direction / ca.norm_2(direction)
    cancel = (seen["monitor_gradient"] - seen["gradient"]) / ca.fmax((1 + eta) * seen["degree"], 1e-12)
    room = fraction * (seen["bound_r"] + seen["radius"]) - safe_norm(seen["residual_r"] + push)
    share = ca.fmin(ca.fmax(room, 0) / safe_norm(cancel), 1)
    return ca.SX(push + share * cancel - seen["tracking_error"])
