"""Blocks that choose, stack and split signals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate

import casadi as ca

from ..component import (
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
)
from .bases import MISO


class Switch(Component):
    """y = u1 while the logical input u2 is true, else u3.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The logical input that chooses.
        u3: The third input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, *, size: int = 1) -> None:
        size = self._count("size", size)
        self.u1 = Input(size)
        self.u2 = Input()
        self.u3 = Input(size)
        self.y = Output(size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.if_else(is_true(self.u2), self.u1, self.u3))


class LogicalSwitch(Switch):
    """y is as true as u1 while the logical input u2 is true, and else as true as u3.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The logical input that chooses.
        u3: The third input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.if_else(is_true(self.u2), is_true(self.u1), is_true(self.u3)))


class MultiSwitch(MISO):
    """y = expr[k] for the first k whose logical input u[k] is true. While none is, y is y_default or its last value.

    Args:
        expr: The value for each input.
        nu: The number of inputs. None takes it from expr.
        y_default: The output while no input is true, or with `use_pre_as_default` until the first is.
        use_pre_as_default: Whether y keeps its last value while no input is true.

    Ports:
        u: The inputs, a list.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(
        self, expr: Expression, *, nu: int | None = None, y_default: Expression = 0.0, use_pre_as_default: bool = False
    ) -> None:
        self.expr = self._column("expr", expr)
        if nu is not None and self._count("nu", nu) != self.expr.numel():
            raise self._error(f"expr has {self.expr.numel()} values, and needs one for each of the {nu} inputs.")
        super().__init__(self.expr.numel())
        self.y_default = self._number("y_default", y_default)
        self._keeps = self._flag("use_pre_as_default", use_pre_as_default)
        self.chosen = Discrete(start=self.y_default)

    def equations(self) -> Iterator[Eq | When]:
        value = pre(self.chosen) if self._keeps else self.y_default
        for k in reversed(range(len(self.u))):
            value = ca.if_else(is_true(self.u[k]), self.expr[k], value)
        yield Eq(self.chosen, value)
        yield Eq(self.y, self.chosen)


class _Router(Component):
    def _sizes(self, n: int | Sequence[int]) -> list[int]:
        if isinstance(n, (list, tuple)) and n:
            return [self._count("each size in n", size) for size in n]
        return [1] * self._count("n", n)  # type: ignore[arg-type]


class Multiplex(_Router):
    """Stacks the inputs u[0], u[1], ... into one vector y. `n` is their number, or a list of their sizes.

    Args:
        n: The number of signals, or a list of their sizes.

    Ports:
        u: The inputs, a list.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, n: int | Sequence[int] = 2) -> None:
        sizes = self._sizes(n)
        self.u = [Input(size) for size in sizes]
        self.y = Output(sum(sizes))

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.vcat(self.u))


class DeMultiplex(_Router):
    """Splits the vector u into the outputs y[0], y[1], ... `n` is their number, or a list of their sizes.

    Args:
        n: The number of signals, or a list of their sizes.

    Ports:
        u: The input.
        y: The outputs, a list.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, n: int | Sequence[int] = 2) -> None:
        sizes = self._sizes(n)
        self.u = Input(sum(sizes))
        self.y = [Output(size) for size in sizes]

    def equations(self) -> Iterator[Eq | When]:
        cuts = [0, *accumulate(y.numel() for y in self.y)]
        yield from map(Eq, self.y, ca.vertsplit(self.u, cuts))
