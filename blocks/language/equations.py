"""What a block yields: equations, and events with their actions."""

from __future__ import annotations

import casadi as ca

from ...base.errors import ModelError
from .symbols import Expression, as_expression


def _broadcast(value: ca.SX, like: ca.SX) -> ca.SX:
    """A scalar is repeated, and a row stands for a column, as NumPy does not tell the two apart."""
    if value.is_row() and like.is_column() and value.numel() == like.numel():
        return value.T
    return ca.SX(ca.repmat(value, *like.shape)) if value.numel() == 1 else value


def _shape(value: ca.SX) -> str:
    return str(value.size1()) if value.is_column() else f"{value.size1()}x{value.size2()}"


class Eq:
    """`left = right`, element by element. It says nothing about which side is computed from which."""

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
    """Give a discrete variable or a state a new value, computed from the values before the event."""

    def __init__(self, variable: Expression, value: Expression) -> None:
        self.variable = as_expression(variable)
        if not self.variable.is_symbolic():
            raise ModelError("The first argument of Set must be a variable or some of its elements, not an expression.")
        self.value = _broadcast(as_expression(value), self.variable)
        if self.value.shape != self.variable.shape:
            raise ModelError(f"Set gives {_shape(self.value)} values to a variable of size {_shape(self.variable)}.")


class Stop:
    """End the run, with `reason` in the result."""

    def __init__(self, reason: str = "") -> None:
        self.reason = str(reason)


class When:
    """An event: each time `condition` turns from false to true, all `actions` happen at once.

    A condition that already holds at t = 0 has not turned true, and fires then only with `at_start=True`.
    A clock, which sets its own next time, needs none.
    """

    def __init__(
        self, condition: Expression, *actions: Set | Stop, name: str | None = None, at_start: bool = False
    ) -> None:
        self.condition = as_expression(condition)
        if self.condition.numel() != 1:
            raise ModelError(
                f"The condition of a When has size {_shape(self.condition)}. "
                "Yield one When for each element, or join them with casadi.logic_or."
            )
        for action in actions:
            if not isinstance(action, (Set, Stop)):
                raise ModelError(
                    f"The actions of a When are Set(...) and Stop(...), not {type(action).__name__}. "
                    "A name is given as name=..."
                )
        if name is not None and not isinstance(name, str):
            raise ModelError(f"The name of a When is text, not {name!r}.")
        self.actions = actions
        self.name = name
        self.at_start = at_start
