"""A signal that sticks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from ...blocks.coordination import Dynamics, Injection
from ...blocks.language.equations import Eq, Set, When
from ...blocks.language.symbols import Discrete, time
from .attack import ATTACKS, Attack


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Freeze(Attack):
    """The signal stays at its value of the time `start`.

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.
    """

    kind = "freeze"

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        return FreezeInjection(dynamics, **self.window)


class FreezeInjection(Injection):
    """Keeps the signal at the value that it had at `start`."""

    def __init__(self, dynamics: Dynamics, **window: Any) -> None:
        super().__init__(dynamics, **window)
        self.held = Discrete(dynamics.size, start=0.0)
        self.holding = Discrete(start=0.0)

    def value(self) -> ca.SX:
        # The events of the first instant must not see a value that has yet to be stored.
        return ca.SX(ca.if_else(self.holding, self.held - self.original, 0))

    def equations(self) -> Iterator[Eq | When]:
        yield When(time >= self.start, Set(self.held, self.original), Set(self.holding, 1), name="hold", at_start=True)
        yield from super().equations()
