"""A recording of a signal, played in a loop."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from ...base.errors import ModelError
from ...base.settings import Number, Whole, setting
from ...blocks.coordination import Dynamics, Injection
from ...blocks.coordination.kinds import NEVER
from ...blocks.language.equations import Eq, Set, When
from ...blocks.language.symbols import Discrete, Expression, Parameter, time
from .attack import ATTACKS, Attack


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Replay(Attack):
    """The signal repeats the seconds before `start` in a loop.

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        length: The seconds that are recorded.
        samples: The number of values that are recorded. The rest is interpolated.

    Raises:
        ModelError: `start` is earlier than `length`.
    """

    kind = "replay"
    length: float = setting(
        Number(above=0), 5.0, unit="s", label="The replay's length", help="So long is recorded before the start."
    )
    samples: int = setting(
        Whole(least=2, most=1000), 21, label="The replay's samples", help="So many values are recorded."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start < self.length:
            raise ModelError(
                f"A replay of length {self.length:g} must first be recorded, so it cannot start at {self.start:g}. "
                "Start it later, or shorten it."
            )

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        return ReplayInjection(dynamics, self.length, self.samples, **self.window)


class ReplayInjection(Injection):
    """Samples the signal over the `length` seconds before `start`, then sends that record again and again."""

    def __init__(self, dynamics: Dynamics, length: float, samples: int, **window: Any) -> None:
        super().__init__(dynamics, **window)
        self.samples = samples
        self.length = Parameter(length)
        self.tape = Discrete(samples * dynamics.size, start=0.0)
        self.taken = Discrete(start=0.0)
        self.next_sample = Discrete(start=self.start - self.length)
        self.lap_start = Discrete(start=self.start)

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        yield from super().assertions()
        yield ca.logic_and(self.length > 0, self.length <= self.start), "a replay's length must be in (0, start]"

    def value(self) -> ca.SX:
        tape = ca.reshape(self.tape, self.a.numel(), self.samples)
        place = (time - self.lap_start) / self.length * (self.samples - 1)
        hats = ca.fmax(1 - ca.fabs(place - ca.DM(range(self.samples))), 0)
        # The last sample is taken at the start, and the events of that instant must not see the tape without it.
        return ca.SX(ca.if_else(ca.eq(self.taken, self.samples), tape @ hats - self.original, 0))

    def equations(self) -> Iterator[Eq | When]:
        gaps = self.samples - 1
        left = gaps - self.taken - 1
        yield When(
            time >= self.next_sample,
            Set(self.tape, ca.vertcat(self.tape[self.a.numel() :], self.original)),
            Set(self.taken, self.taken + 1),
            Set(self.next_sample, ca.if_else(ca.eq(left, -1), NEVER, self.start - self.length * left / gaps)),
            name="record",
            at_start=True,
        )
        lap_end = self.lap_start + self.length
        yield When(time >= lap_end, Set(self.lap_start, lap_end), name="rewind")
        yield from super().equations()
