"""Sums and products."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca

from ..component import (
    Component,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Output,
)
from .bases import MISO, SI2SO, SISO


class Gain(SISO):
    """y = k u, element by element.

    Args:
        k: The gain.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, k: Expression = 1.0, *, size: int | None = None) -> None:
        gains = self._array("k", k)
        if not gains.is_column():
            raise self._error("k must be a number or a flat list. Use MatrixGain for a matrix.")
        super().__init__(gains.numel() if size is None else size)
        self.k = self._number("k", k, size=self.u.numel())

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.k * self.u)


class MatrixGain(Component):
    """y = K u.

    Args:
        K: The matrix.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, K: Expression) -> None:
        self.K = self._array("K", K)
        self.u = Input(self.K.size2())
        self.y = Output(self.K.size1())

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.K @ self.u)


class Add(SI2SO):
    """y = k1 u1 + k2 u2.

    Args:
        k1: The weight of u1.
        k2: The weight of u2.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, k1: Expression = 1.0, k2: Expression = 1.0, *, size: int = 1) -> None:
        super().__init__(size=size)
        self.k1 = self._number("k1", k1, size=size)
        self.k2 = self._number("k2", k2, size=size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.k1 * self.u1 + self.k2 * self.u2)


class Feedback(SI2SO):
    """y = u1 − u2.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 - self.u2)


class Product(SI2SO):
    """y = u1 u2.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 * self.u2)


class Division(SI2SO):
    """y = u1 / u2.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 / self.u2)


class Sum(Component):
    """y = Σ k[i] u[i], over the `nin` inputs u[0], u[1], ...

    Args:
        nin: The number of inputs. None takes it from k.
        k: One weight for all inputs, or one for each.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The inputs, a list.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, nin: int | None = None, k: Expression = 1.0, *, size: int = 1) -> None:
        nin = self._array("k", k).size1() if nin is None else self._count("nin", nin)
        self.k = self._number("k", k, size=nin)
        size = self._count("size", size)
        self.u = [Input(size) for _ in range(nin)]
        self.y = Output(size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, ca.hcat(self.u) @ (self.k * ca.DM.ones(len(self.u))))


class Add3(SI2SO):
    """y = k1 u1 + k2 u2 + k3 u3.

    Args:
        k1: The weight of u1.
        k2: The weight of u2.
        k3: The weight of u3.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
        u3: The third input.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, k1: Expression = 1.0, k2: Expression = 1.0, k3: Expression = 1.0, *, size: int = 1) -> None:
        super().__init__(size=size)
        self.u3 = Input(self.y.numel())
        self.k1 = self._number("k1", k1, size=size)
        self.k2 = self._number("k2", k2, size=size)
        self.k3 = self._number("k3", k3, size=size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.k1 * self.u1 + self.k2 * self.u2 + self.k3 * self.u3)


class LinearDependency(Add):
    """y = y0 + k1 u1 + k2 u2.

    Args:
        y0: The constant term.
        k1: The weight of u1.
        k2: The weight of u2.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, y0: Expression = 0.0, k1: Expression = 0.0, k2: Expression = 0.0, *, size: int = 1) -> None:
        super().__init__(k1, k2, size=size)
        self.y0 = self._number("y0", y0, size=size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.y0 + self.k1 * self.u1 + self.k2 * self.u2)


class MultiSum(Sum):
    """y = Σ k[i] u[i], over the `nu` inputs u[0], u[1], ...

    Args:
        nu: The number of inputs. None takes it from k.
        k: One weight for all inputs, or one for each.

    Ports:
        u: The inputs, a list.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, nu: int | None = None, k: Expression = 1.0) -> None:
        super().__init__(nu if nu is None else self._count("nu", nu), k)


class MultiProduct(MISO):
    """y is the product of the inputs u[0], u[1], ...

    Args:
        nu: The number of inputs.

    Ports:
        u: The inputs, a list.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, math.prod(self.u))


class InverseBlockConstraints(Component):
    """Inverts what lies between y2 and u2: y1 is the input that makes its output follow u1.

    The equations are u2 = u1 and y1 = y2. u1 is differentiated as often as that takes, so feed it through a filter.

    Ports:
        u1: The output that is wanted.
        u2: From the output of what is inverted.
        y1: The input that this takes.
        y2: To the input of what is inverted.
    """

    def __init__(self) -> None:
        self.u1, self.u2 = Input(), Input()
        self.y1, self.y2 = Output(), Output()

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.u2, self.u1)
        yield Eq(self.y1, self.y2)
