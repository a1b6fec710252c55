"""Comparisons and gates. A logical signal is 1 or 0."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

from ..component import (
    Component,
    is_true,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
)
from .bases import MISO, SI2SO, SISO
from .memory import Change, Edge, FallingEdge
from .routing import MultiSwitch
from .triggers import OnDelay


class _Threshold(SISO):
    def __init__(self, threshold: Expression = 0.0) -> None:
        super().__init__()
        self.threshold = self._number("threshold", threshold)


class GreaterThreshold(_Threshold):
    """y is true while u > threshold.

    Args:
        threshold: The threshold.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u > self.threshold)


class GreaterEqualThreshold(_Threshold):
    """y is true while u ≥ threshold.

    Args:
        threshold: The threshold.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u >= self.threshold)


class LessThreshold(_Threshold):
    """y is true while u < threshold.

    Args:
        threshold: The threshold.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u < self.threshold)


class LessEqualThreshold(_Threshold):
    """y is true while u ≤ threshold.

    Args:
        threshold: The threshold.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u <= self.threshold)


class _Pair(SI2SO):
    def __init__(self) -> None:
        super().__init__()


class Greater(_Pair):
    """y is true while u1 > u2.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 > self.u2)


class GreaterEqual(_Pair):
    """y is true while u1 ≥ u2.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 >= self.u2)


class Less(_Pair):
    """y is true while u1 < u2.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 < self.u2)


class LessEqual(_Pair):
    """y is true while u1 ≤ u2.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self.u1 <= self.u2)


class Not(SISO):
    """y is true while u is not.

    Args:
        size: The number of elements of each signal. A parameter is one number, or one for each element.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, 1 - is_true(self.u))


# Each gate's output, from the number of its inputs that are true, and the number of all.
_GATES: dict[str, Callable[[Expression, int], Expression]] = {
    "And": lambda count, total: count == total,
    "Or": lambda count, total: count != 0,
    "Xor": lambda count, total: count == 1,
    "Nand": lambda count, total: count != total,
    "Nor": lambda count, total: count == 0,
}


class _Gate(Component):
    _kind: ClassVar[str]

    def _decide(self, inputs: Sequence[Input]) -> Expression:
        return _GATES[self._kind](sum(map(is_true, inputs)), len(inputs))


class _PairGate(_Pair, _Gate):
    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self._decide((self.u1, self.u2)))


class _WideGate(MISO, _Gate):
    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self.y, self._decide(self.u))


class And(_PairGate):
    """y is true while both u1 and u2 are.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
    """

    _kind = "And"


class Or(_PairGate):
    """y is true while u1 or u2 is.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
    """

    _kind = "Or"


class Xor(_PairGate):
    """y is true while one of u1 and u2 is, but not both.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
    """

    _kind = "Xor"


class Nand(_PairGate):
    """y is true while u1 and u2 are not both true.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
    """

    _kind = "Nand"


class Nor(_PairGate):
    """y is true while neither u1 nor u2 is.

    Ports:
        u1: The first input.
        u2: The second input.
        y: The output.
    """

    _kind = "Nor"


class MathBoolean:
    """The gates for any number of inputs, u[0], u[1], ...: `MathBoolean.And(nu=3)`.

    The other blocks of that Modelica package are here too, as further names of the plain ones.
    """

    Not = Not
    RisingEdge = Edge
    FallingEdge = FallingEdge
    ChangingEdge = Change
    OnDelay = OnDelay
    MultiSwitch = MultiSwitch

    class And(_WideGate):
        """y is true while all of its inputs are.

        Args:
            nu: The number of inputs.

        Ports:
            u: The inputs, a list.
            y: The output.

        Raises:
            ModelError: An argument is of the wrong kind or size.
        """

        _kind = "And"

    class Or(_WideGate):
        """y is true while any of its inputs is.

        Args:
            nu: The number of inputs.

        Ports:
            u: The inputs, a list.
            y: The output.

        Raises:
            ModelError: An argument is of the wrong kind or size.
        """

        _kind = "Or"

    class Xor(_WideGate):
        """y is true while exactly one of its inputs is.

        Args:
            nu: The number of inputs.

        Ports:
            u: The inputs, a list.
            y: The output.

        Raises:
            ModelError: An argument is of the wrong kind or size.
        """

        _kind = "Xor"

    class Nand(_WideGate):
        """y is true while not all of its inputs are.

        Args:
            nu: The number of inputs.

        Ports:
            u: The inputs, a list.
            y: The output.

        Raises:
            ModelError: An argument is of the wrong kind or size.
        """

        _kind = "Nand"

    class Nor(_WideGate):
        """y is true while none of its inputs is.

        Args:
            nu: The number of inputs.

        Ports:
            u: The inputs, a list.
            y: The output.

        Raises:
            ModelError: An argument is of the wrong kind or size.
        """

        _kind = "Nor"
