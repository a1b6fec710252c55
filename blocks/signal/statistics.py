"""Means, harmonics and variances of a signal."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca

from ..component import (
    POSITIVE,
    Component,
)
from ..language.equations import Eq, Set, When
from ..language.operators import pre, sample
from ..language.symbols import (
    Discrete,
    Expression,
    Input,
    Output,
    Variable,
    der,
    no_event,
    time,
)
from .bases import SISO

_NO_TIME = 1e-9
"""A share of a period that is only rounding."""


class _Periodic(Component):
    """Averages functions of the input over each period 1/f, counted from t = 0, and holds the result for the next."""

    def __init__(self, f: Expression, size: int) -> None:
        self.f = self._number("f", f, "Hz", POSITIVE)
        self.u = Input()
        # Times f, so that it has the size of the signal however short the period is.
        self.x = Variable(size, start=0.0)
        self.means = Discrete(size, start=0.0)
        self.since = Discrete(unit="s")

    def _average(self, values: Expression) -> Iterator[Eq | When]:
        yield Eq(der(self.x), self.f * values)
        # A run that starts within a period averages over the rest of it.
        share = (time - self.since) * self.f
        means = ca.if_else(no_event(share > _NO_TIME), self.x / share, pre(self.means))
        restart = [Set(self.x, 0), Set(self.since, time)]
        yield When(sample(1 / self.f, 1 / self.f), Eq(self.means, means), *restart, name="period")

    def _phasor(self, order: int) -> Expression:
        """What gives the real and the imaginary part of a harmonic's RMS value, when averaged."""
        angle = math.tau * order * self.f * time
        return math.sqrt(2) * self.u * ca.vertcat(ca.cos(angle), ca.sin(angle))

    def initial_equations(self) -> Iterator[Eq]:
        yield Eq(self.since, time)


class _OneMean(_Periodic):
    def __init__(self, f: Expression = 50.0, *, x0: Expression = 0.0) -> None:
        super().__init__(f, 1)
        self.x0 = self._number("x0", x0)
        self.x.start = self.f * self.x0
        self.y = Output()


class Mean(_OneMean):
    """y is the mean of u over the last whole period 1/f, and 0 during the first.

    Args:
        f: The fundamental frequency, in Hz.
        x0: What the integral over the first period starts from.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f must be positive.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield from self._average(self.u)
        yield Eq(self.y, self.means)


class RectifiedMean(_OneMean):
    """y is the mean of |u| over the last whole period 1/f, and 0 during the first.

    Args:
        f: The fundamental frequency, in Hz.
        x0: What the integral over the first period starts from.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f must be positive.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield from self._average(ca.fabs(self.u))
        yield Eq(self.y, self.means)


class RootMeanSquare(_OneMean):
    """y is the root of the mean of u² over the last whole period 1/f, and 0 during the first.

    Args:
        f: The fundamental frequency, in Hz.
        x0: What the integral over the first period starts from.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f must be positive.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield from self._average(self.u**2)
        yield Eq(self.y, ca.sqrt(ca.fmax(self.means, 0)))


class Harmonic(_Periodic):
    """The k-th harmonic of u over the last whole period 1/f, as √2 y_rms cos(2π k f t − y_arg).

    Args:
        f: The fundamental frequency, in Hz.
        k: The order of the harmonic.
        useConjugateComplex: Whether y_arg has the opposite sign.

    Ports:
        u: The input.
        y_rms: The harmonic's RMS value. An output.
        y_arg: Its lag, in rad. An output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f must be positive.
    """

    def __init__(self, f: Expression = 50.0, k: int = 1, *, useConjugateComplex: bool = False) -> None:
        super().__init__(f, 2)
        self._order = self._count("k", k)
        self._sign = -1 if self._flag("useConjugateComplex", useConjugateComplex) else 1
        self.y_rms, self.y_arg = Output(), Output(unit="rad")

    def equations(self) -> Iterator[Eq | When]:
        yield from self._average(self._phasor(self._order))
        yield Eq(self.y_rms, ca.norm_2(self.means))
        yield Eq(self.y_arg, ca.atan2(self._sign * self.means[1], self.means[0]))


class TotalHarmonicDistortion(_Periodic):
    """y is the RMS value of all in u but its first harmonic, over the last whole period 1/f, relative to that harmonic.

    Without `useFirstHarmonic` it is relative to the RMS value of u. Where that would divide by 0, y is 0 and valid is
    false.

    Args:
        f: The fundamental frequency, in Hz.
        useFirstHarmonic: Whether y is relative to the first harmonic.

    Ports:
        u: The input.
        y: The output.
        valid: Whether y has a meaning. An output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f must be positive.
    """

    def __init__(self, f: Expression = 1.0, *, useFirstHarmonic: bool = True) -> None:
        super().__init__(f, 3)
        self._to_first = self._flag("useFirstHarmonic", useFirstHarmonic)
        self.y, self.valid = Output(), Output()

    def equations(self) -> Iterator[Eq | When]:
        yield from self._average(ca.vertcat(self.u**2, self._phasor(1)))
        total, first = self.means[0], ca.sumsqr(self.means[1:])
        base = first if self._to_first else total
        yield Eq(self.valid, base > 0)
        yield Eq(self.y, ca.if_else(base > 0, ca.sqrt(ca.fmax(total - first, 0) / base), 0))


class _Running(SISO):
    """Averages over all the time since the start."""

    def __init__(self, *, t_eps: Expression = 1e-7) -> None:
        super().__init__()
        self.t_eps = self._number("t_eps", t_eps, "s", POSITIVE)
        self.t_0 = Discrete(unit="s")
        self.integral = Variable(start=0.0)
        self.mu = Variable()

    def _over_time(self, integral: Variable, at_first: Expression) -> Expression:
        return ca.if_else(time >= self.t_0 + self.t_eps, integral / (time - self.t_0), at_first)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.integral), self.u)
        yield Eq(self.mu, self._over_time(self.integral, self.u))

    def initial_equations(self) -> Iterator[Eq]:
        yield Eq(self.t_0, time)


class ContinuousMean(_Running):
    """y is the mean of u since the start.

    Args:
        t_eps: The time after the start for which nothing is averaged yet, in s.

    Ports:
        u: The input.
        y: The output.

    Variables:
        mu: The mean since the start.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: t_eps must be positive.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.y, self.mu)


class Variance(_Running):
    """y is the variance of u since the start.

    Args:
        t_eps: The time after the start for which nothing is averaged yet, in s.

    Ports:
        u: The input.
        y: The output.

    Variables:
        mu: The mean since the start.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: t_eps must be positive.
    """

    def __init__(self, *, t_eps: Expression = 1e-7) -> None:
        super().__init__(t_eps=t_eps)
        self.squares = Variable(start=0.0)

    def _output(self, variance: Expression) -> Expression:
        return variance

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        # Welford's form. The mean of u² less mu² would lose the digits of a small variance about a large mean.
        yield Eq(der(self.squares), (self.u - self.mu) ** 2)
        yield Eq(self.y, self._output(ca.fmax(self._over_time(self.squares, 0), 0)))


class StandardDeviation(Variance):
    """y is the standard deviation of u since the start.

    Args:
        t_eps: The time after the start for which nothing is averaged yet, in s.

    Ports:
        u: The input.
        y: The output.

    Variables:
        mu: The mean since the start.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: t_eps must be positive.
    """

    def _output(self, variance: Expression) -> Expression:
        return ca.sqrt(variance)
