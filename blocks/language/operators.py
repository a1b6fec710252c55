"""Operators that need a memory: `sample`, `pre`, `edge`, `change` and `delay`.

Each leaves a call to a marker function in the expression, which the compiler replaces. So they can stand anywhere in an
expression, and hold no state of their own.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from functools import cache

import casadi as ca

from ...base.errors import ModelError
from .symbols import TIME_NAME, Expression, Parameter, as_expression, time


class Marker(Enum):
    """By the names of their functions."""

    PRE = "shoal_pre"
    SAMPLE = "shoal_sample"
    DELAY = "shoal_delay"
    DELAY_WITH_HISTORY = "shoal_delay_with_history"


def marker_of(function: ca.Function) -> tuple[Marker, bool] | None:
    """The marker behind a function, and whether the function is a derivative, as CasADi's `fwd1_shoal_pre` is."""
    name = function.name()
    for marker in Marker:
        if name.endswith(marker.value):
            return marker, name != marker.value
    return None


@cache
def _function(marker: Marker, count: int) -> ca.Function:
    # The result reads every argument, so that a derivative in any of them leaves a trace.
    arguments = ca.SX.sym("arguments", count)
    return ca.Function(marker.value, [arguments], [ca.sum1(arguments)], {"never_inline": True})


def _mark(marker: Marker, arguments: Sequence[ca.SX]) -> ca.SX:
    """The marker on each element of the first argument. Each of the others has as many elements, or one."""
    first = arguments[0]
    size = first.numel()
    columns = [ca.repmat(each, size, 1) if each.numel() == 1 else ca.vec(each) for each in arguments]
    rows = ca.vertsplit(ca.densify(ca.hcat(columns)))
    function = _function(marker, len(arguments))
    return ca.SX(ca.reshape(ca.vcat([function(row.T) for row in rows]), *first.shape))


def _reads_only_parameters(expression: ca.SX, time_too: bool = False) -> bool:
    allowed = ("_" + Parameter.role, TIME_NAME) if time_too else ("_" + Parameter.role,)
    return all(symbol.name().startswith(allowed) for symbol in ca.symvar(expression))


def _sized(value: Expression, size: int, what: str) -> ca.SX:
    expression = as_expression(value)
    if expression.numel() not in (1, size):
        wanted = "one" if size == 1 else f"one or {size}"
        raise ModelError(f"{what} has {expression.numel()} elements, but needs {wanted}.")
    if expression.is_constant() and not expression.is_regular():
        raise ModelError(f"{what} must be finite, not {expression}.")
    return expression


def _fixed(value: Expression, size: int, what: str, remedy: str = "") -> ca.SX:
    expression = _sized(value, size, what)
    if not _reads_only_parameters(expression):
        raise ModelError(f"{what} must be made of numbers and parameters. {remedy}".strip())
    return expression


def sample(period: Expression, start: Expression = 0) -> ca.SX:
    """A clock: a condition that is true at the instants start + k period, for k = 0, 1, ..., and false between them.

    It is true in the first round of such an instant, so whatever it triggers acts together with all else that is due.

    Args:
        period: In seconds, greater than 0: a number or an expression of parameters.
        start: The first instant, in seconds, in the same forms.

    Returns:
        A scalar that is 1 or 0, for a `When` or an equation.

    Raises:
        ModelError: The period is not greater than 0, or an argument depends on a variable.

    Example:
        >>> from shoal.blocks import Block, Discrete, Set, When
        >>> from shoal.compile import compile_diagram
        >>> class Counter(Block):
        ...     def __init__(self):
        ...         self.n = Discrete(start=0)
        ...
        ...     def equations(self):
        ...         yield When(sample(0.1), Set(self.n, self.n + 1))
        >>> int(compile_diagram(Counter()).simulate(0.95).final["n"])
        10
    """
    remedy = "For a period that changes, write When(time >= self.next, Set(self.next, self.next + period))."
    period = _fixed(period, 1, "The period of sample()", remedy)
    start = _fixed(start, 1, "The start of sample()", remedy)
    if period.is_constant() and not float(period) > 0:
        raise ModelError(f"The period of sample() must be greater than 0, not {float(period):g}.")
    return _mark(Marker.SAMPLE, [period, start])


def pre(expression: Expression) -> ca.SX:
    """The value from before: from the previous round of an event, or from before the event.

    Args:
        expression: Anything that changes only at events. Inside a `When` it may also be continuous, and the result is
            then its value just before the instant.

    Returns:
        An expression of the same size. At the start it equals the argument, or the `start` of a `Discrete` that an `Eq`
        outside any `When` gives.

    Raises:
        ModelError: The argument is no expression.
    """
    return _mark(Marker.PRE, [as_expression(expression)])


def edge(condition: Expression) -> ca.SX:
    """Whether a condition has just turned true.

    Args:
        condition: Comparisons or discrete variables.

    Returns:
        1 in the round of an event in which it turns true, and 0 otherwise, element by element.

    Raises:
        ModelError: The argument is no expression.
    """
    condition = as_expression(condition)
    return ca.SX(ca.logic_and(condition, ca.logic_not(pre(condition))))


def change(expression: Expression) -> ca.SX:
    """Whether something has just changed.

    Args:
        expression: Anything that changes only at events.

    Returns:
        1 in the round of an event in which it changes, and 0 otherwise, element by element.

    Raises:
        ModelError: The argument is no expression.
    """
    expression = as_expression(expression)
    return ca.SX(ca.ne(expression, pre(expression)))


_NOW = time
"""`delay` has an argument of that name."""


def delay(expression: Expression, time: Expression, maximum: Expression = None, *, history: Expression = None) -> ca.SX:
    """A transport delay: the value that an expression had `time` seconds ago.

    Args:
        expression: Any expression.
        time: In seconds, at least 0: one delay, or one for each element. It may vary if `maximum` is given.
        maximum: The longest that `time` gets, made of numbers and parameters. No more of the past is kept.
        history: The expression's values before the start, as a number or an expression of parameters and of
            `shoal.blocks.time`. By default they all equal its first value.

    Returns:
        An expression of the same size.

    Raises:
        ModelError: The delay is negative, or varies without a `maximum`, or the history depends on a variable.

    Example:
        >>> from shoal.blocks import Block, Eq, Variable, der
        >>> from shoal.compile import compile_diagram
        >>> class Lagging(Block):
        ...     def __init__(self):
        ...         self.x = Variable(start=1.0)
        ...
        ...     def equations(self):
        ...         yield Eq(der(self.x), -delay(self.x, 1.0))
        >>> print(f"{compile_diagram(Lagging()).simulate(3.0).final['x']:.5f}")
        -0.16667
    """
    expression = as_expression(expression)
    size = expression.numel()
    lag = _sized(time, size, "The time of delay()")
    if lag.is_constant() and float(ca.mmin(lag)) < 0:
        raise ModelError(f"The time of delay() must be at least 0, not {lag}.")
    if lag.is_zero():
        return as_expression(expression)
    if maximum is None and not _reads_only_parameters(lag):
        raise ModelError("The time of this delay() varies, so say how long it can get: delay(x, time, maximum=...).")
    longest = lag if maximum is None else _fixed(maximum, size, "The maximum of delay()")
    if history is None:
        return _mark(Marker.DELAY, [expression, lag, longest])
    history = _sized(history, size, "The history of delay()")
    if not _reads_only_parameters(history, time_too=True):
        raise ModelError("The history of delay() must be made of numbers, parameters and time, and not of variables.")
    values, lags = (ca.vertsplit(ca.repmat(ca.vec(each), size // each.numel(), 1)) for each in (history, lag))
    earlier = [ca.substitute(value, _NOW, _NOW - back) for value, back in zip(values, lags, strict=True)]
    return _mark(Marker.DELAY_WITH_HISTORY, [expression, lag, longest, ca.vcat(earlier)])
