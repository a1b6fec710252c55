"""The signals of an agent that an attacker can add to: its measurement, sensor, actuator and messages."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

from ...base.errors import ModelError
from ...base.values import instance
from ..language.block import Block, Member
from ..language.equations import Eq, When
from ..language.symbols import Expression, Input, Output, time
from .dynamics import Dynamics
from .values import parameter, stages, traced

_REMEDY = "For a PlantModel, pass its .dynamics."


class Injection(Block):
    """One signal `a` on a channel: `signal(t, [x_1, .., x_n], **parameters, **taps)` from `start` to `end`, else 0.

    A subclass with a memory of its own overrides `value`. It finds the signal under attack in `original`.

    Args:
        dynamics: The plant of the attacked agent.
        signal: The formula.
        start: When the signal comes on, in seconds.
        end: When it goes off. By default it never does.
        parameters: Numbers by name, which the formula is given as parameters of the model.
        taps: The sizes of further inputs by name, which can be wired to any signal of the model.

    Raises:
        ModelError: The formula cannot be evaluated, or has the wrong size.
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
        instance(dynamics, Dynamics, "dynamics", _REMEDY)
        self.signal = signal
        self.start = parameter(start, 1, "The attack's start")
        self.end = None if end is None else parameter(end, 1, "The attack's end")
        self.parameters = {k: parameter(v, what=f"The attack's '{k}'") for k, v in (parameters or {}).items()}
        self.taps = {name: Input(size) for name, size in (taps or {}).items()}
        self.x = Input(dynamics.order * dynamics.size)
        self.clean: Input | None = None
        """The signal under attack, where the block that holds this one supplies it."""
        self.a = Output(dynamics.size)

    @property
    def original(self) -> ca.SX:
        """The signal that `a` is added to. Unless the holder supplies another, it is the position."""
        return ca.SX(self.x[: self.a.numel()]) if self.clean is None else self.clean

    def value(self) -> ca.SX:
        """The signal while it is on.

        Returns:
            An entry for each coordinate, or one for all.
        """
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
        yield Eq(self.a, ca.if_else(during(self.start, self.end), self.value(), 0))


def during(start: Expression, end: Expression) -> ca.SX:
    """Whether the time is from `start` up to `end`, which may be None."""
    return ca.SX(time >= start if end is None else ca.logic_and(time >= start, time < end))


class AttackChannel(Block):
    """The way from a plant to its own decision layer: y = x_1 + a + noise.

    Args:
        dynamics: The plant.
        attacks: Blocks with the ports `x` and `a`, such as `Injection`s. a is the sum of theirs.
        noise: One more such block, which does not count as an attack.
    """

    def __init__(self, dynamics: Dynamics, attacks: Iterable[Block] = (), *, noise: Block | None = None) -> None:
        instance(dynamics, Dynamics, "dynamics", _REMEDY)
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


class Tampering(Block):
    """Attacks on a sensor or an actuator: `y` is `clean`, with the sum `a` of the attacks added to its first m entries.

    Args:
        dynamics: The plant, whose true state is the input `x`.
        attacks: The blocks that make the signals.
        width: The number of entries of `clean` and `y`.
    """

    def __init__(self, dynamics: Dynamics, attacks: Iterable[Injection], width: int) -> None:
        self.attacks = list(attacks)
        self.x = Input(dynamics.order * dynamics.size)
        self.clean = Input(width)
        self.a = Output(dynamics.size)
        self.y = Output(width)
        for attack in self.attacks:
            attack.clean = Input(dynamics.size)

    def connections(self) -> Iterator[tuple[Member, Member]]:
        for attack in self.attacks:
            yield self.x, attack.x

    def equations(self) -> Iterator[Eq]:
        size = self.a.numel()
        for attack in self.attacks:
            yield Eq(attack.clean, self.clean[:size])
        yield Eq(self.a, sum(attack.a for attack in self.attacks))
        yield Eq(self.y, self.clean + ca.vertcat(self.a, ca.DM.zeros(self.y.numel() - size)))


@dataclass(frozen=True)
class Lie:
    """One attack on messages, for a `Forger`."""

    rows: slice
    """Where the field is in a message."""
    blocks: Mapping[int, Injection]
    """The block for each hearer that is lied to, by its place. They are one block if all are sent the same field."""


class Forger(Block):
    """A liar's outgoing messages: `sent[k]` is `truth[k]` with the lies that hearer k is told.

    The news of an isolation cannot be forged, and an isolated agent tells no more lies. `a` is the sum of the lies, of
    each the one that its first hearer is told.

    Args:
        dynamics: The plant, whose true state is the input `x`.
        lies: The attacks.
        hearers: The number of agents that hear this one.
        width: The number of entries of a message.
    """

    def __init__(self, dynamics: Dynamics, lies: Sequence[Lie], hearers: int, width: int) -> None:
        self.attacks = [next(iter(lie.blocks.values())) for lie in lies]
        self.copies = [block for lie in lies for block in lie.blocks.values() if block not in self.attacks]
        self.lies = list(lies)
        self.x = Input(dynamics.order * dynamics.size)
        self.truth = [Input(width) for _ in range(hearers)]
        self.sent = [Output(width) for _ in range(hearers)]
        self.a = Output(dynamics.size)
        for block in (*self.attacks, *self.copies):
            block.clean = Input(dynamics.size)

    def connections(self) -> Iterator[tuple[Member, Member]]:
        for block in (*self.attacks, *self.copies):
            yield self.x, block.x

    def equations(self) -> Iterator[Eq]:
        added = [ca.SX.zeros(truth.numel()) for truth in self.truth]
        for lie in self.lies:
            first_hearer: dict[Injection, int] = {}
            for hearer, block in lie.blocks.items():
                added[hearer][lie.rows] += block.a
                first_hearer.setdefault(block, hearer)
            for block, hearer in first_hearer.items():
                yield Eq(block.clean, self.truth[hearer][lie.rows])
        for sent, truth, lies in zip(self.sent, self.truth, added, strict=True):
            yield Eq(sent, truth + ca.if_else(truth[-1], 0, lies))
        yield Eq(self.a, sum(block.a for block in self.attacks))
