"""Blocks that act when a logical signal turns true or false."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    Component,
    is_true,
)
from ..language.equations import Eq, When
from ..language.operators import pre
from ..language.symbols import (
    Discrete,
    Expression,
    Input,
    Output,
    Variable,
    time,
)
from .bases import SISO


class _Timed(Component):
    """A block that notes a time whenever its logical input u changes. At the start that time is the start's."""

    def __init__(self) -> None:
        self.u = Input()
        self.mark = Discrete(unit="s")

    def _note(self, on: Expression, off: Expression) -> Iterator[When]:
        """The mark is set this far ahead when u turns true, and when it turns false."""
        yield When(is_true(self.u), Eq(self.mark, time + on), name="on")
        yield When(ca.logic_not(is_true(self.u)), Eq(self.mark, time + off), name="off")

    def initial_equations(self) -> Iterator[Eq]:
        yield Eq(self.mark, time)


class Timer(_Timed):
    """y is the time for which the logical input u has been true, and 0 while it is false.

    Ports:
        u: The input.
        y: The output, in s.
    """

    def __init__(self) -> None:
        super().__init__()
        self.y = Output(unit="s")

    def equations(self) -> Iterator[Eq | When]:
        yield from self._note(0, 0)
        yield Eq(self.y, ca.if_else(is_true(self.u), time - self.mark, 0))


class OnDelay(_Timed):
    """y turns true when u has been true for delayTime, and false at once with u. At the start it is u.

    Args:
        delayTime: The delay, in s.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: delayTime must not be negative.
    """

    def __init__(self, delayTime: Expression) -> None:
        super().__init__()
        self.delayTime = self._number("delayTime", delayTime, "s", NOT_NEGATIVE)
        self.y = Output()

    def equations(self) -> Iterator[Eq | When]:
        yield from self._note(self.delayTime, 0)
        yield Eq(self.y, ca.logic_and(is_true(self.u), time >= self.mark))


class LogicalDelay(_Timed):
    """y1 turns true with u and false delayTime after it. y2 turns true delayTime after u and false with it.

    Args:
        delayTime: The delay, in s.

    Ports:
        u: The input.
        y1: The output that turns false late.
        y2: The output that turns true late.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: delayTime must not be negative.
    """

    def __init__(self, delayTime: Expression = 0.0) -> None:
        super().__init__()
        self.delayTime = self._number("delayTime", delayTime, "s", NOT_NEGATIVE)
        self.y1, self.y2 = Output(), Output()

    def equations(self) -> Iterator[Eq | When]:
        yield from self._note(self.delayTime, self.delayTime)
        over = time >= self.mark
        yield Eq(self.y1, ca.logic_or(is_true(self.u), ca.logic_not(over)))
        yield Eq(self.y2, ca.logic_and(is_true(self.u), over))


class TriggeredTrapezoid(_Timed):
    """y moves to offset + amplitude while the logical input u is true, and back to offset while it is false.

    The whole way up takes `rising`, and the whole way down `falling`. It turns round wherever it is.

    Args:
        amplitude: The amplitude.
        rising: How long the rise takes, in s.
        falling: How long the fall takes, in s. None makes it that of the rise.
        offset: The output at rest.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: rising and falling must not be negative.
    """

    def __init__(
        self,
        amplitude: Expression = 1.0,
        *,
        rising: Expression = 0.0,
        falling: Expression = None,
        offset: Expression = 0.0,
    ) -> None:
        super().__init__()
        self.amplitude = self._number("amplitude", amplitude)
        self.rising = self._number("rising", rising, "s", NOT_NEGATIVE)
        self.falling = self._number("falling", self.rising if falling is None else falling, "s", NOT_NEGATIVE)
        self.offset = self._number("offset", offset)
        self.level = Variable()
        self.y = Output()

    def equations(self) -> Iterator[Eq | When]:
        yield from self._note((1 - pre(self.level)) * self.rising, pre(self.level) * self.falling)
        on = is_true(self.u)
        whole_way = ca.if_else(on, self.rising, self.falling)
        moving = ca.logic_and(time < self.mark, whole_way != 0)
        left = ca.if_else(moving, (self.mark - time) / whole_way, 0)
        yield Eq(self.level, ca.if_else(on, 1 - left, left))
        yield Eq(self.y, self.offset + self.amplitude * self.level)


class _Triggered(SISO):
    """A block whose output takes a new value each time the logical input trigger turns true."""

    def __init__(self, *, y_start: Expression = 0.0) -> None:
        super().__init__()
        self.trigger = Input()
        self.held = Discrete()
        self._start(self.held, "y_start", y_start)

    def _next(self, last: Expression) -> Expression:
        raise NotImplementedError

    def equations(self) -> Iterator[Eq | When]:
        yield When(is_true(self.trigger), Eq(self.held, self._next(pre(self.held))), name="trigger")
        yield Eq(self.y, self.held)


class TriggeredSampler(_Triggered):
    """y takes the value of u each time the logical input trigger turns true.

    Args:
        y_start: The output until the first trigger.

    Ports:
        u: The input.
        y: The output.
        trigger: The logical input that triggers.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def _next(self, last: Expression) -> Expression:
        return self.u


class TriggeredMax(_Triggered):
    """y is the largest |u| at the instants at which the logical input trigger has turned true.

    Args:
        y_start: The output until the first trigger.

    Ports:
        u: The input.
        y: The output.
        trigger: The logical input that triggers.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def _next(self, last: Expression) -> Expression:
        return ca.fmax(last, ca.fabs(self.u))


class TriggeredAdd(_Triggered):
    """A counter: y grows by u each time the logical input trigger turns true.

    With `use_reset`, y goes back to y_start, or to the input set, each time the input reset turns true.

    Args:
        y_start: The output until the first trigger.
        use_reset: Whether there is the logical input reset.
        use_set: Whether there is the input set.

    Ports:
        u: The input.
        y: The output.
        trigger: The logical input that triggers.
        reset: The logical input that resets. Only with `use_reset`.
        set: The value for a reset. An input. Only with `use_set`.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, *, y_start: Expression = 0.0, use_reset: bool = False, use_set: bool = False) -> None:
        super().__init__(y_start=y_start)
        if self._flag("use_set", use_set) and not use_reset:
            raise self._error("use_set gives the value for a reset, so it needs use_reset=True.")
        if self._flag("use_reset", use_reset):
            self.reset = Input()
        if use_set:
            self.set = Input()

    def _next(self, last: Expression) -> Expression:
        if not hasattr(self, "reset"):
            return last + self.u
        return ca.if_else(is_true(self.reset), self._either("set", "y_start"), last + self.u)

    def equations(self) -> Iterator[Eq | When]:
        if hasattr(self, "reset"):
            yield When(is_true(self.reset), Eq(self.held, self._either("set", "y_start")), name="reset")
        yield from super().equations()
