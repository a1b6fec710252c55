"""The base of all kinds of attack, and the signals that they can strike."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import casadi as ca

from ...base.errors import ModelError
from ...base.registry import Registry
from ...base.settings import (
    AgentName,
    Choice,
    Number,
    Numbers,
    Settings,
    Several,
    Text,
    numbers_of,
    setting,
    settings_of,
)
from ...base.values import number, vector
from ...blocks.coordination import Diagnosis, Dynamics, Injection
from ...blocks.coordination.kinds import holding
from ...blocks.language.symbols import Expression


class Target(NamedTuple):
    """What an attack on one of an agent's signals means for the diagnosis and the verdict."""

    corrupts: bool
    seen: str
    why_unseen: str


TARGETS = {
    "measurement": Target(corrupts=False, seen="yes", why_unseen=""),
    "sensor": Target(
        corrupts=True,
        seen="partly",
        why_unseen="A sensor's error is seen only if it jumps beyond the funnel: the controller follows a slow one.",
    ),
    "actuator": Target(
        corrupts=True,
        seen="partly",
        why_unseen="An actuator's fault is seen only if the controller cannot absorb it, and reaches the wall.",
    ),
    "message": Target(
        corrupts=True,
        seen="no",
        why_unseen="No local test can tell a liar from an agent with another cost. Only the optimiser bounds the harm.",
    ),
    "link": Target(corrupts=False, seen="no", why_unseen="Jamming changes no measurement, so no test looks for it."),
}


@dataclass(frozen=True)
class Moment:
    """What an attack can read, as CasADi expressions.

    Attributes:
        time: Seconds since the start of the run.
        elapsed: Seconds since the start of the attack.
        original: The signal under attack, as it would be without any attack on it.
        states: The plant's x_1 .. x_n.
    """

    time: ca.SX
    elapsed: ca.SX
    original: ca.SX
    states: Sequence[ca.SX]


@dataclass(frozen=True, eq=False)
class Attack(Settings):
    """Something added to one of an agent's signals from `start` until `end`. Several attacks on one signal add up.

    For a kind of your own, derive a frozen dataclass and write `value`. Its fields are its keys in a scenario file, and
    those of type float are parameters of the compiled model. A kind that needs a memory overrides `block` instead.

    Args:
        agent: The node that is attacked.
        start: When it begins, in seconds.
        end: When it ends. By default it never does.
        target: "measurement" is y on its way to the decision layer. "sensor" is x_1 as both the controller and the
            decision layer read it. "actuator" is u, ahead of the limits. "message" is what the agent sends.
        field: The part of the message that is changed: "position" or "multiplier". By default it is the first that the
            optimiser sends.
        to: The agents that are lied to. By default they are all that hear this one.

    Raises:
        ModelError: A value is out of range, or `field` or `to` is given for another target than "message".

    Example:
        >>> import casadi as ca
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True, kw_only=True)
        ... class Fading(Attack):
        ...     kind = "fading"
        ...     size: float
        ...     life: float = 5.0
        ...
        ...     def value(self, now):
        ...         return self.size * ca.exp(-now.elapsed / self.life)
        >>> Fading("dan", size=2.0, start=30.0, target="message").seen
        'no'
    """

    agent: Hashable
    _: KW_ONLY
    start: float = setting(Number(least=0), 0.0, unit="s", label="The attack's start", help="When it begins.")
    end: float | None = setting(Number(), None, unit="s", unset="never", label="The attack's end", help="When it ends.")
    target: str = setting(
        Choice("measurement", "sensor", "actuator", "message"),
        "measurement",
        label="The attack's target",
        help="The signal that is changed.",
    )
    field: str | None = setting(
        Text(), None, unset='"position"', help='The part of a message that is changed: "position" or "multiplier".'
    )
    to: Sequence[Hashable] | None = setting(
        Several(AgentName()), None, unset="all", help="The agents that are lied to, or whose links are jammed."
    )
    kind: ClassVar[str] = "custom"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.end is not None:
            number(self.end, f"The end of an attack that starts at {self.start:g}", above=self.start)
        if self.field is not None and self.target != "message":
            raise ModelError(f'field names a part of a message, but the target is "{self.target}". Leave it out.')
        if self.to is not None and self.target not in ("message", "link"):
            raise ModelError(f'to names who is lied to, but the target is "{self.target}". Add target = "message".')
        if self.to is not None and not self.to:
            raise ModelError("to names nobody. Leave it out to strike all of the agent's edges.")

    def value(self, now: Moment) -> Expression:
        """The signal while the attack is on. Here its numbers are CasADi symbols.

        Args:
            now: What it can read.

        Returns:
            What is added: an entry for each coordinate, or one for all.
        """
        raise NotImplementedError

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        """Make the block that gives the signal.

        Args:
            dynamics: The plant of the attacked agent.
            taps: The size of each signal in `sources`.

        Returns:
            A new block.
        """
        if type(self).value is Attack.value:
            raise ModelError(f"{type(self).__name__} has no signal. Give it a method value(self, now).")

        def signal(t: ca.SX, x: list[ca.SX], /, **numbers: ca.SX) -> Expression:
            return holding(self, numbers).value(Moment(t, t - block.start, block.original, x))

        block: Injection = Injection(dynamics, signal, parameters=self._numbers(dynamics.size), **self.window)
        return block

    def sources(self, own: str) -> Mapping[str, str]:
        """The signals of the diagram that the attack reads.

        Args:
            own: The name of the attacked agent's diagram.

        Returns:
            For each tap, the dotted name of its variable.
        """
        return {}

    def against(self, diagnosis: Diagnosis) -> Attack:
        """Adapt to a fleet's tests.

        Args:
            diagnosis: The tests.

        Returns:
            The attack to make against them. By default it is this one.
        """
        return self

    def structure(self) -> tuple[Any, ...]:
        """What must be equal, besides the equations of their blocks, for two attacks to run on one compiled model."""
        hearers = None if self.to is None else frozenset(map(str, self.to))
        return type(self), self.end is None, self.target, self.field, hearers, tuple(self.sources("").items())

    @property
    def window(self) -> dict[str, Any]:
        """`start` and `end`, as keywords for an `Injection`."""
        return {"start": self.start, "end": self.end}

    @property
    def corrupts(self) -> bool:
        """Whether its agent is not honest: it lies, or its sensor or actuator is attacked."""
        return TARGETS[self.target].corrupts

    @property
    def seen(self) -> str:
        """Whether a test can see it: "yes", "partly" or "no"."""
        return TARGETS[self.target].seen

    @property
    def why_unseen(self) -> str:
        """A sentence on why no alarm need follow. It is empty for an attack on the measurement."""
        return TARGETS[self.target].why_unseen

    def _numbers(self, size: int) -> dict[str, Any]:
        declared, numbers = settings_of(self), {}
        for name, value in numbers_of(self).items():
            kind = declared[name].type
            if name not in self.window:
                per_coordinate = isinstance(kind, Numbers) and kind.per_coordinate
                numbers[name] = vector(value, size, name) if per_coordinate else value
        return numbers


ATTACKS: Registry[Attack] = Registry("kind of attack", "shoal.attacks", Attack)

PER_COORDINATE = Numbers(per_coordinate=True)
