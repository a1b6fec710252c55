"""The attacks that are a short formula of the time or of the signal."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from ...base.settings import Number, setting
from ...blocks.language.symbols import Expression
from .attack import ATTACKS, PER_COORDINATE, Attack, Moment


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Bias(Attack):
    """a = size.

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        size: One number, or one for each coordinate, in the units of the target.
    """

    kind = "bias"
    size: Expression = setting(PER_COORDINATE, help="What is added.")

    def value(self, now: Moment) -> Expression:
        return self.size


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Ramp(Attack):
    """a = slope (t − start).

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        slope: Per second: one number, or one for each coordinate.
    """

    kind = "ramp"
    slope: Expression = setting(PER_COORDINATE, unit="1/s", help="How fast the signal grows.")

    def value(self, now: Moment) -> Expression:
        return self.slope * now.elapsed


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Sine(Attack):
    """a = size sin(frequency (t − start) + phase).

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        size: The amplitude. Each of these is one number, or one for each coordinate.
        frequency: In rad/s.
        phase: In rad.
    """

    kind = "sine"
    size: Expression = setting(PER_COORDINATE, help="The amplitude.")
    frequency: Expression = setting(PER_COORDINATE, 1.0, unit="rad/s", help="The angular frequency.")
    phase: Expression = setting(PER_COORDINATE, 0.0, unit="rad", help="The phase at the attack's start.")

    def value(self, now: Moment) -> Expression:
        return self.size * ca.sin(self.frequency * now.elapsed + self.phase)


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Exponential(Attack):
    """The paper's attack: a = size e^(rate (t − start) − 1) (sin t, cos t, −sin t, −cos t, sin t, ...).

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        size: One number, or one for each coordinate.
        rate: In 1/s.
    """

    kind = "exponential"
    size: Expression = setting(PER_COORDINATE, 1.0, help="The amplitude, 1/rate after the start.")
    rate: float = setting(Number(), 0.5, unit="1/s", help="How fast the amplitude grows.")

    def value(self, now: Moment) -> Expression:
        turns = [ca.sin(now.time), ca.cos(now.time), -ca.sin(now.time), -ca.cos(now.time)]
        direction = ca.vcat([turns[k % len(turns)] for k in range(now.original.numel())])
        return self.size * ca.exp(self.rate * now.elapsed - 1) * direction


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Scaling(Attack):
    """The signal is multiplied by `factor`. On an actuator, 0 is a dead one and −1 a reversed one.

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        factor: One number, or one for each coordinate.
    """

    kind = "scaling"
    factor: Expression = setting(PER_COORDINATE, help="The signal is multiplied by this.")

    def value(self, now: Moment) -> Expression:
        return (self.factor - 1) * now.original
