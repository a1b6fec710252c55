"""The link from a plant to its own decision layer, and what an attacker puts on it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import casadi as ca

from ...base.errors import ModelError
from ..language.block import Block, Member
from ..language.equations import Eq, When
from ..language.symbols import Expression, Input, Output, time
from .dynamics import Dynamics
from .values import parameter, stages, traced


class Injection(Block):
    """One signal `a` on a channel: `signal(t, [x_1, .., x_n], **parameters, **taps)` from `start` to `end`, else 0.

    `taps` gives the sizes of further inputs by name, which can be wired to any signal of the model. A subclass with
    a memory of its own overrides `value`.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        signal: Callable[..., Expression] | None = None,
        *,
        start: Expression = 0.0,
        end: Expression = None,
        parameters: Mapping[str, Any] | None = None,
        taps: Mapping[str, int] | None = None,
    ) -> None:
        self.signal = signal
        self.start = parameter(start, 1, "The attack's start")
        self.end = None if end is None else parameter(end, 1, "The attack's end")
        self.parameters = {k: parameter(v, what=f"The attack's '{k}'") for k, v in (parameters or {}).items()}
        self.taps = {name: Input(size) for name, size in (taps or {}).items()}
        self.x = Input(dynamics.order * dynamics.size)
        self.a = Output(dynamics.size)

    def value(self) -> ca.SX:
        """The signal while it is on."""
        size = self.a.numel()
        if self.signal is None:
            raise ModelError("An Injection needs a signal, such as lambda t, x: sin(t).")
        value = traced(self.signal, "The attack's signal", time, stages(self.x, size), **self.parameters, **self.taps)
        if value.numel() not in (1, size):
            raise ModelError(f"The attack's signal has {value.numel()} entries, but needs {size} (or one for all).")
        return ca.SX(ca.vec(value))

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        if self.end is not None:
            yield self.end > self.start, "the attack's end must come after its start"

    def equations(self) -> Iterator[Eq | When]:
        on = time >= self.start if self.end is None else ca.logic_and(time >= self.start, time < self.end)
        yield Eq(self.a, ca.if_else(on, self.value(), 0))


class AttackChannel(Block):
    """y = x_1 + a + noise, where a is the sum of `attacks`. Those and `noise` are blocks with ports `x` and `a`."""

    def __init__(self, dynamics: Dynamics, attacks: Iterable[Block] = (), *, noise: Block | None = None) -> None:
        self.attacks = list(attacks)
        self.noise = noise
        self.x = Input(dynamics.order * dynamics.size)
        self.position = Output(dynamics.size)
        self.a = Output(dynamics.size)
        self.y = Output(dynamics.size)

    def connections(self) -> Iterator[tuple[Member, Member]]:
        for source in self.attacks if self.noise is None else [*self.attacks, self.noise]:
            yield self.x, source["x"]

    def equations(self) -> Iterator[Eq]:
        yield Eq(self.position, self.x[: self.y.numel()])
        yield Eq(self.a, sum(attack["a"] for attack in self.attacks))
        measured = self.position + self.a if self.attacks else self.position
        yield Eq(self.y, measured if self.noise is None else measured + self.noise["a"])
