"""Logic with memory: relays, edges and the flip-flop."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    LOGICAL,
    NOT_NEGATIVE,
    Component,
    is_true,
)
from ..language.equations import Eq, Set, When
from ..language.operators import pre
from ..language.symbols import (
    Discrete,
    Expression,
    Input,
    Output,
)
from .bases import SISO


class _Relay(SISO):
    """An output that one condition turns on and another off. It starts at `pre_y_start` if neither holds."""

    def __init__(self, pre_y_start: Expression) -> None:
        super().__init__()
        self.pre_y_start = self._number("pre_y_start", pre_y_start, None, LOGICAL)
        self.on = Discrete(start=self.pre_y_start)

    def _switch(self, on: ca.SX, off: ca.SX) -> Iterator[Eq | When]:
        yield Eq(self.y, self.on)
        yield When(ca.logic_and(self.on == 0, on), Set(self.on, 1), name="on", at_start=True)
        yield When(ca.logic_and(self.on == 1, off), Set(self.on, 0), name="off", at_start=True)


class Hysteresis(_Relay):
    """y turns true when u rises above uHigh, and false when it falls below uLow.

    Args:
        uLow: The level below which y turns false.
        uHigh: The level above which y turns true.
        pre_y_start: What y starts as, if neither condition holds.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: pre_y_start must be True or False; uLow
            must be less than uHigh.
    """

    def __init__(self, uLow: Expression = 0.0, uHigh: Expression = 1.0, *, pre_y_start: Expression = False) -> None:
        super().__init__(pre_y_start)
        self.uLow = self._number("uLow", uLow)
        self.uHigh = self._number("uHigh", uHigh)
        self._require(lambda low, high: low < high, (self.uLow, self.uHigh), "uLow must be less than uHigh")

    def equations(self) -> Iterator[Eq | When]:
        return self._switch(self.u > self.uHigh, self.u < self.uLow)


class OnOffController(_Relay):
    """y turns true when u falls below reference − bandwidth/2, and false when it reaches reference + bandwidth/2.

    Args:
        bandwidth: The distance between the two switching points.
        pre_y_start: What y starts as, if neither condition holds.

    Ports:
        u: The input.
        y: The output.
        reference: The set point. An input.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: pre_y_start must be True or False;
            bandwidth must not be negative.
    """

    def __init__(self, bandwidth: Expression = 0.1, *, pre_y_start: Expression = False) -> None:
        super().__init__(pre_y_start)
        self.bandwidth = self._number("bandwidth", bandwidth, None, NOT_NEGATIVE)
        self.reference = Input()

    def equations(self) -> Iterator[Eq | When]:
        half = self.bandwidth / 2
        return self._switch(self.u < self.reference - half, self.u >= self.reference + half)


class _Remembering(SISO):
    """A block that compares its logical input with what that was in the round before."""

    def __init__(self, *, pre_u_start: Expression = False) -> None:
        super().__init__()
        self.pre_u_start = self._number("pre_u_start", pre_u_start, None, LOGICAL)
        self.on = Discrete(start=self.pre_u_start)

    def _output(self, now: Expression, before: Expression) -> Expression:
        raise NotImplementedError

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.on, is_true(self.u))
        yield Eq(self.y, self._output(self.on, pre(self.on)))


class Pre(_Remembering):
    """y is the logical input u, one round of the same instant later. It breaks a loop of logic.

    Args:
        pre_u_start: What u is taken to have been before the start.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: pre_u_start must be True or False.
    """

    def _output(self, now: Expression, before: Expression) -> Expression:
        return before


class Edge(_Remembering):
    """y is true for an instant each time u turns true. That triggers other blocks, but shows in no result.

    Args:
        pre_u_start: What u is taken to have been before the start.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: pre_u_start must be True or False.
    """

    def _output(self, now: Expression, before: Expression) -> Expression:
        return ca.logic_and(now, ca.logic_not(before))


class FallingEdge(_Remembering):
    """y is true for an instant each time u turns false. That triggers other blocks, but shows in no result.

    Args:
        pre_u_start: What u is taken to have been before the start.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: pre_u_start must be True or False.
    """

    def _output(self, now: Expression, before: Expression) -> Expression:
        return ca.logic_and(before, ca.logic_not(now))


class Change(_Remembering):
    """y is true for an instant each time u turns true or false. That triggers other blocks, but shows in no result.

    Args:
        pre_u_start: What u is taken to have been before the start.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: pre_u_start must be True or False.
    """

    def _output(self, now: Expression, before: Expression) -> Expression:
        return now != before


class RSFlipFlop(Component):
    """S sets Q and R resets it. QI is the opposite of Q, except that both are false while S and R are both true.

    Args:
        Qini: Whether Q is true at the start.

    Ports:
        S: The logical input that sets.
        R: The logical input that resets.
        Q: The state. An output.
        QI: Its opposite. An output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Qini must be True or False.
    """

    def __init__(self, *, Qini: Expression = False) -> None:
        self.Qini = self._number("Qini", Qini, None, LOGICAL)
        self.S, self.R = Input(), Input()
        self.Q, self.QI = Output(), Output()
        self.on = Discrete(start=self.Qini)

    def equations(self) -> Iterator[Eq | When]:
        kept = ca.logic_or(is_true(self.S), pre(self.on))
        yield Eq(self.on, ca.logic_and(kept, ca.logic_not(is_true(self.R))))
        yield Eq(self.Q, self.on)
        yield Eq(self.QI, ca.logic_not(ca.logic_or(self.on, is_true(self.S))))
