"""Limits and delays."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca

from ...base.values import whole
from ..component import (
    NEGATIVE,
    NOT_NEGATIVE,
    POSITIVE,
)
from ..language.equations import Eq, When
from ..language.operators import delay
from ..language.symbols import (
    Expression,
    Input,
    der,
)
from .bases import SISO, Limited, Stateful, clamp
from .continuous import TransferFunction


class Limiter(SISO, Limited):
    """y = u, kept between uMin and uMax. With `strict` the corners make no events.

    Args:
        uMax: The upper limit.
        uMin: The lower limit. None makes it the negative of the upper.
        size: The number of elements of each signal. A parameter is one number, or one for each element.
        strict: Whether to do without events at the limits.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: uMax must not be negative unless uMin is
            given; uMax must not be less than uMin.
    """

    def __init__(self, uMax: Expression = 1.0, uMin: Expression = None, *, size: int = 1, strict: bool = False) -> None:
        super().__init__(size)
        self.uMax, self.uMin = self._limits("u", uMax, uMin, size)
        self._strict = self._flag("strict", strict)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, clamp(self.u, self.uMin, self.uMax, strict=self._strict))


class DeadZone(SISO, Limited):
    """y = 0 between uMin and uMax, and beyond them the amount by which u exceeds them.

    Args:
        uMax: The upper limit.
        uMin: The lower limit. None makes it the negative of the upper.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: uMax must not be negative unless uMin is
            given; uMax must not be less than uMin.
    """

    def __init__(self, uMax: Expression = 1.0, uMin: Expression = None, *, size: int = 1) -> None:
        super().__init__(size)
        self.uMax, self.uMin = self._limits("u", uMax, uMin, size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u - clamp(self.u, self.uMin, self.uMax, strict=False))


class VariableLimiter(SISO):
    """y = u, kept between the inputs limit2 (the lower) and limit1 (the upper).

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.
        strict: Whether to do without events at the limits.

    Ports:
        u: The input.
        y: The output.
        limit1: The upper limit. An input.
        limit2: The lower limit. An input.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, *, size: int = 1, strict: bool = False) -> None:
        super().__init__(size)
        self.limit1, self.limit2 = Input(self.u.numel()), Input(self.u.numel())
        self._strict = self._flag("strict", strict)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, clamp(self.u, self.limit2, self.limit1, strict=self._strict))

    def assertions(self) -> Iterator[tuple[ca.SX, str]]:
        yield from super().assertions()
        yield ca.SX(ca.mmin(self.limit1 - self.limit2) >= 0), "limit1 is the upper limit, but is below limit2"


class SlewRateLimiter(SISO, Stateful):
    """y follows u no faster than Rising and Falling allow: y' = (u − y)/Td, kept between the two.

    Args:
        Rising: The fastest rise, in 1/s.
        Falling: The fastest fall, a negative number, in 1/s. None makes it −Rising.
        Td: The lag with which y follows a slow input, in s.
        y_start: The output at the start. None starts it at u.
        initType: "SteadyState" starts y at u, "InitialOutput" at y_start, and "NoInit" leaves it to the rest of the
            model. None picks the second if y_start is given, and else the first.
        strict: Whether to do without events at the limits.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Rising and Td must be positive; Falling
            must be negative.

    Example:
        >>> from shoal.compile import compile_diagram
        >>> model = compile_diagram(SlewRateLimiter(Rising=2, y_start=0), inputs={"u": 1.0})
        >>> model.simulate(1.0, times=[0.25, 1.0])["y"].round(6).tolist()
        [0.5, 1.0]
    """

    def __init__(
        self,
        Rising: Expression = 1.0,
        Falling: Expression = None,
        *,
        Td: Expression = 0.001,
        y_start: Expression = None,
        initType: str | None = None,
        strict: bool = False,
        size: int = 1,
    ) -> None:
        super().__init__(size)
        self.Rising = self._number("Rising", Rising, "1/s", POSITIVE, size=size, infinite=True)
        falling = -self.Rising if Falling is None else Falling
        self.Falling = self._number("Falling", falling, "1/s", NEGATIVE, size=size, infinite=True)
        self.Td = self._number("Td", Td, "s", POSITIVE, size=size)
        self._strict = self._flag("strict", strict)
        if initType is None:
            initType = "SteadyState" if y_start is None else "InitialOutput"
        self._begin(initType, y=y_start)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(der(self.y), clamp((self.u - self.y) / self.Td, self.Falling, self.Rising, strict=self._strict))

    def initial_equations(self) -> Iterator[Eq]:
        # At its limits the rate does not depend on y, so y' = 0 would give an iteration nothing to follow.
        if self._resting:
            yield Eq(self.y, self.u)


class FixedDelay(SISO):
    """y(t) = u(t − delayTime). Until then y is the first value of u, or y_start.

    Args:
        delayTime: The delay, in s.
        y_start: The output until the input's first value arrives. None makes it that value.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: delayTime must not be negative.
    """

    def __init__(self, delayTime: Expression = 1.0, *, y_start: Expression = None, size: int = 1) -> None:
        super().__init__(size)
        self.delayTime = self._number("delayTime", delayTime, "s", NOT_NEGATIVE)
        if y_start is not None:
            self.y_start = self._number("y_start", y_start, size=size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, delay(self.u, self.delayTime, history=getattr(self, "y_start", None)))


class VariableDelay(SISO):
    """y(t) = u(t − delayTime), where delayTime is an input. Until then y is the first value of u, or y_start.

    Args:
        delayMax: The longest delay that the input may ask for, in s.
        y_start: The output until the input's first value arrives. None makes it that value.
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.
        delayTime: The delay, in s. An input.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: delayMax must be positive.
    """

    def __init__(self, delayMax: Expression = 1.0, *, y_start: Expression = None, size: int = 1) -> None:
        super().__init__(size)
        self.delayMax = self._number("delayMax", delayMax, "s", POSITIVE)
        self.delayTime = Input(unit="s")
        if y_start is not None:
            self.y_start = self._number("y_start", y_start, size=size)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, delay(self.u, self.delayTime, self.delayMax, history=getattr(self, "y_start", None)))


class PadeDelay(TransferFunction):
    """Padé's rational approximation of a delay, which can be linearised. It starts at rest.

    Args:
        delayTime: The delay, in s.
        n: The degree of the denominator.
        m: The degree of the numerator. None makes it n.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: delayTime must be positive.
    """

    def __init__(self, delayTime: Expression = 1.0, n: int = 1, m: int | None = None) -> None:
        self.delayTime = self._number("delayTime", delayTime, "s", POSITIVE)
        n = self._count("n", n)
        m = n if m is None else whole(m, f"{self._title()}: m", least=0, most=n)

        def polynomial(degree: int, step: Expression) -> list[Expression]:
            return [math.comb(degree, k) / math.perm(n + m, k) * step**k for k in reversed(range(degree + 1))]

        super().__init__(polynomial(m, -self.delayTime), polynomial(n, self.delayTime), initType="SteadyState")
