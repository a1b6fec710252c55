"""Blocks without memory: arithmetic, limits and routing."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

import casadi as ca

from ..component import Component, is_true
from ..language.equations import Eq, When
from ..language.symbols import Expression, Input, Output, Parameter, as_expression


def clamp(value: Expression, low: Expression, high: Expression, *, strict: bool) -> ca.SX:
    """Limit a value. Unless `strict`, each corner is an event, so that no short excursion is stepped over."""
    if strict:
        return ca.SX(ca.fmin(ca.fmax(value, low), high))
    return ca.SX(ca.if_else(value > high, high, ca.if_else(value < low, low, value)))


class SISO(Component):
    """One input u and one output y, of the same size."""

    def __init__(self, size: int = 1) -> None:
        self.u = Input(self._count("size", size))
        self.y = Output(size)


class Limited(Component):
    """A part with an upper and a lower limit."""

    def _limits(self, name: str, high: Expression, low: Expression, size: int = 1) -> tuple[Parameter, Parameter]:
        """The parameters <name>Max and <name>Min. Unless it is given, the lower follows the upper as its negative."""
        upper = self._number(f"{name}Max", high, size=size, infinite=True)
        lower = self._number(f"{name}Min", -upper if low is None else low, size=size, infinite=True)
        if low is None:
            self._require(lambda a: a >= 0, (upper,), f"{name}Max must not be negative unless {name}Min is given")
        self._require(lambda a, b: a >= b, (upper, lower), f"{name}Max must not be less than {name}Min")
        return upper, lower


class Gain(SISO):
    """y = k u, element by element."""

    def __init__(self, k: Expression = 1.0, *, size: int | None = None) -> None:
        gains = self._array("k", k)
        if not gains.is_column():
            raise self._error("k must be a number or a flat list. Use MatrixGain for a matrix.")
        super().__init__(gains.numel() if size is None else size)
        self.k = self._number("k", k, size=self.u.numel())

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.k * self.u)


class MatrixGain(Component):
    """y = K u."""

    def __init__(self, K: Expression) -> None:
        self.K = self._array("K", K)
        self.u = Input(self.K.size2())
        self.y = Output(self.K.size1())

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.K @ self.u)


class SI2SO(Component):
    """Two inputs u1 and u2 and one output y, of the same size."""

    def __init__(self, *, size: int = 1) -> None:
        self.u1 = Input(self._count("size", size))
        self.u2 = Input(size)
        self.y = Output(size)


class Add(SI2SO):
    """y = k1 u1 + k2 u2."""

    def __init__(self, k1: Expression = 1.0, k2: Expression = 1.0, *, size: int = 1) -> None:
        super().__init__(size=size)
        self.k1 = self._number("k1", k1, size=size)
        self.k2 = self._number("k2", k2, size=size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.k1 * self.u1 + self.k2 * self.u2)


class Feedback(SI2SO):
    """y = u1 − u2."""

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 - self.u2)


class Product(SI2SO):
    """y = u1 u2."""

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 * self.u2)


class Division(SI2SO):
    """y = u1 / u2."""

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 / self.u2)


class Sum(Component):
    """y = Σ k[i] u[i], over the `nin` inputs u[0], u[1], ..."""

    def __init__(self, nin: int | None = None, k: Expression = 1.0, *, size: int = 1) -> None:
        nin = self._array("k", k).size1() if nin is None else self._count("nin", nin)
        self.k = self._number("k", k, size=nin)
        self.u = [Input(self._count("size", size)) for _ in range(nin)]
        self.y = Output(size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.hcat(self.u) @ (self.k * ca.DM.ones(len(self.u))))


class Function(Component):
    """y = function(u), for any function made of CasADi operations, such as `casadi.tanh`."""

    def __init__(self, function: Callable[[ca.SX], Expression], *, size: int = 1) -> None:
        if not callable(function):
            raise self._error(f"function must be callable, as in Function(lambda u: u**2), not {function!r}.")
        self.u = Input(self._count("size", size))
        # Wrapped, so that a function which returns u itself gives it no second name.
        self._value = ca.SX(as_expression(function(self.u)))
        self.y = Output(self._value.numel())

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.vec(self._value))


class Limiter(SISO, Limited):
    """y = u, kept between uMin and uMax. With `strict` the corners make no events."""

    def __init__(self, uMax: Expression = 1.0, uMin: Expression = None, *, size: int = 1, strict: bool = False) -> None:
        super().__init__(size)
        self.uMax, self.uMin = self._limits("u", uMax, uMin, size)
        self._strict = self._flag("strict", strict)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, clamp(self.u, self.uMin, self.uMax, strict=self._strict))


class DeadZone(SISO, Limited):
    """y = 0 between uMin and uMax, and beyond them the amount by which u exceeds them."""

    def __init__(self, uMax: Expression = 1.0, uMin: Expression = None, *, size: int = 1) -> None:
        super().__init__(size)
        self.uMax, self.uMin = self._limits("u", uMax, uMin, size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u - clamp(self.u, self.uMin, self.uMax, strict=False))


class Switch(Component):
    """y = u1 while the logical input u2 is true, else u3."""

    def __init__(self, *, size: int = 1) -> None:
        self.u1 = Input(self._count("size", size))
        self.u2 = Input()
        self.u3 = Input(size)
        self.y = Output(size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.if_else(is_true(self.u2), self.u1, self.u3))


class _Router(Component):
    def _sizes(self, n: int | Sequence[int]) -> list[int]:
        if isinstance(n, (list, tuple)) and n:
            return [self._count("each size in n", size) for size in n]
        return [1] * self._count("n", n)  # type: ignore[arg-type]


class Multiplex(_Router):
    """Stacks the inputs u[0], u[1], ... into one vector y. `n` is their number, or a list of their sizes."""

    def __init__(self, n: int | Sequence[int] = 2) -> None:
        sizes = self._sizes(n)
        self.u = [Input(size) for size in sizes]
        self.y = Output(sum(sizes))

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.vcat(self.u))


class DeMultiplex(_Router):
    """Splits the vector u into the outputs y[0], y[1], ... `n` is their number, or a list of their sizes."""

    def __init__(self, n: int | Sequence[int] = 2) -> None:
        sizes = self._sizes(n)
        self.u = Input(sum(sizes))
        self.y = [Output(size) for size in sizes]

    def equations(self) -> Iterator[Eq | When]:
        cuts = [0, *accumulate(y.numel() for y in self.y)]
        yield from map(Eq, self.y, ca.vertsplit(self.u, cuts))
