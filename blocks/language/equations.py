"""What a block yields: equations, and events with their actions."""

from __future__ import annotations

import casadi as ca

from ...base.errors import ModelError
from .symbols import Discrete, Expression, Symbol, as_expression


def _broadcast(value: ca.SX, like: ca.SX) -> ca.SX:
    """A scalar is repeated, and a row stands for a column, as NumPy does not tell the two apart."""
    if value.is_row() and like.is_column() and value.numel() == like.numel():
        return value.T
    return as_expression(ca.repmat(value, *like.shape)) if value.numel() == 1 else value


def _shape(value: ca.SX) -> str:
    return str(value.size1()) if value.is_column() else f"{value.size1()}x{value.size2()}"


def _is_discrete(value: ca.SX) -> bool:
    if isinstance(value, Symbol):
        return isinstance(value, Discrete)
    return value.is_symbolic() and all(symbol.name().startswith("_" + Discrete.role) for symbol in ca.symvar(value))


class Eq:
    """`left = right`, element by element. It says nothing about which side is computed from which.

    With a `Discrete` alone on its left it can also stand inside a `When`, and then holds at that event.

    Args:
        left: Any expression. A scalar is repeated to the size of the other side, and a row stands for a column.
        right: The same.

    Raises:
        ModelError: The sizes differ.
    """

    def __init__(self, left: Expression, right: Expression) -> None:
        self.left, self.right = as_expression(left), as_expression(right)
        if self.left.shape != self.right.shape:
            self.left, self.right = _broadcast(self.left, self.right), _broadcast(self.right, self.left)
            if self.left.shape != self.right.shape:
                raise ModelError(
                    f"The sides of an Eq have sizes {_shape(self.left)} and {_shape(self.right)}. "
                    "Make them equal, or make one a scalar."
                )


class Set:
    """Give a discrete variable or a state a new value, computed from the values before the event.

    Args:
        variable: A `Discrete` or a state, or some of its elements.
        value: An expression of the same size, or a scalar.

    Raises:
        ModelError: The first argument is no variable, or the sizes differ.
    """

    def __init__(self, variable: Expression, value: Expression) -> None:
        self.variable = as_expression(variable)
        if not self.variable.is_symbolic():
            raise ModelError("The first argument of Set must be a variable or some of its elements, not an expression.")
        self.value = _broadcast(as_expression(value), self.variable)
        if self.value.shape != self.variable.shape:
            raise ModelError(f"Set gives {_shape(self.value)} values to a variable of size {_shape(self.variable)}.")


class Stop:
    """End the run.

    Args:
        reason: What the result gives as its reason.
    """

    def __init__(self, reason: str = "") -> None:
        self.reason = str(reason)


class When:
    """An event: each time `condition` turns from false to true, all `actions` happen at once.

    A condition that already holds at t = 0 has not turned true, and fires then only with `at_start=True`.
    A clock, whether `sample` or one that sets its own next time, needs none.

    Args:
        condition: A scalar, made of comparisons, discrete variables and `sample`.
        *actions: `Set` and `Stop`, which act together on the values from before them; and `Eq(discrete, value)`,
            which is sorted with all other equations, so that whatever else happens at the event sees the new value.
        name: The event's name in a result, after the path of its block.
        at_start: Whether it fires at the start if the condition holds there.

    Raises:
        ModelError: The condition is no scalar, or an action is none of the three.
    """

    def __init__(
        self, condition: Expression, *actions: Set | Stop | Eq, name: str | None = None, at_start: bool = False
    ) -> None:
        self.condition = as_expression(condition)
        if self.condition.numel() != 1:
            raise ModelError(
                f"The condition of a When has size {_shape(self.condition)}. "
                "Yield one When for each element, or join them with casadi.logic_or."
            )
        for action in actions:
            if not isinstance(action, (Set, Stop, Eq)):
                raise ModelError(
                    f"The actions of a When are Set(...), Stop(...) and Eq(...), not {type(action).__name__}. "
                    "A name is given as name=..."
                )
            if isinstance(action, Eq) and not _is_discrete(action.left):
                raise ModelError(
                    "An Eq inside a When has a Discrete alone on its left, as in Eq(self.y, pre(self.y) + self.u). "
                    "To give a state a new value, use Set(...)."
                )
        if name is not None and not isinstance(name, str):
            raise ModelError(f"The name of a When is text, not {name!r}.")
        self.actions = actions
        self.name = name
        self.at_start = at_start
