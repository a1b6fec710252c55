"""Transformers, the gyrator and controlled sources."""

from __future__ import annotations

from collections.abc import Iterator

from ..component import (
    NOT_NEGATIVE,
    NOT_ZERO,
    POSITIVE,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
    der,
)
from .pins import TwoPort


class Transformer(TwoPort):
    """Two coupled coils: v1 = L1 i1' + M i2', v2 = M i1' + L2 i2'.

    Args:
        L1: The inductance of the first coil, in H.
        L2: The inductance of the second coil, in H.
        M: The mutual inductance, in H.
        i1_start: The value of i1 at the start, in A. None leaves it to the rest of the model.
        i2_start: The value of i2 at the start, in A. None leaves it to the rest of the model.

    Ports:
        p1: The positive pin of the first side.
        n1: The negative pin of the first side.
        p2: The positive pin of the second side.
        n2: The negative pin of the second side.

    Variables:
        v1: The voltage from p1 to n1, in V.
        v2: The voltage from p2 to n2, in V.
        i1: The current from p1 to n1, in A.
        i2: The current from p2 to n2, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: L1 and L2 must not be negative; M squared
            must be less than L1 times L2.
    """

    def __init__(
        self, L1: Expression, L2: Expression, M: Expression, *, i1_start: Expression = None, i2_start: Expression = None
    ) -> None:
        super().__init__()
        self.L1 = self._number("L1", L1, "H", NOT_NEGATIVE)
        self.L2 = self._number("L2", L2, "H", NOT_NEGATIVE)
        self.M = self._number("M", M, "H")
        self._require(
            lambda m, first, second: m * m < first * second,
            (self.M, self.L1, self.L2),
            "M squared must be less than L1 times L2 (for perfect coupling use IdealTransformer)",
        )
        self._start(self.i1, "i1_start", i1_start)
        self._start(self.i2, "i2_start", i2_start)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v1, self.L1 * der(self.i1) + self.M * der(self.i2))
        yield Eq(self.v2, self.M * der(self.i1) + self.L2 * der(self.i2))


class IdealTransformer(TwoPort):
    """v1 = n v2 and i2 = −n (i1 − im1), also for direct current.

    The magnetising current im1 is 0, or with `considerMagnetization` follows v1 = Lm1 im1'.

    Args:
        n: The ratio of turns.
        considerMagnetization: Whether there is a magnetising current.
        Lm1: The magnetising inductance, seen from the first side, in H.

    Ports:
        p1: The positive pin of the first side.
        n1: The negative pin of the first side.
        p2: The positive pin of the second side.
        n2: The negative pin of the second side.

    Variables:
        v1: The voltage from p1 to n1, in V.
        v2: The voltage from p2 to n2, in V.
        i1: The current from p1 to n1, in A.
        i2: The current from p2 to n2, in A.
        im1: The magnetising current, in A. Only with `considerMagnetization`.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: n must not be zero; Lm1 must be positive.
    """

    def __init__(self, n: Expression = 1.0, *, considerMagnetization: bool = False, Lm1: Expression = 1.0) -> None:
        super().__init__()
        self.n = self._number("n", n, None, NOT_ZERO)
        self._magnetises = self._flag("considerMagnetization", considerMagnetization)
        if considerMagnetization:
            self.Lm1 = self._number("Lm1", Lm1, "H", POSITIVE)
            self.im1 = Variable(unit="A")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v1, self.n * self.v2)
        if self._magnetises:
            yield Eq(self.v1, self.Lm1 * der(self.im1))
            yield Eq(self.i2, -self.n * (self.i1 - self.im1))
        else:
            yield Eq(self.i2, -self.n * self.i1)


class Gyrator(TwoPort):
    """i1 = G2 v2 and i2 = −G1 v1. It makes a capacitor at one side an inductor at the other.

    Args:
        G1: The conductance from v1 to i2, in S.
        G2: The conductance from v2 to i1, in S.

    Ports:
        p1: The positive pin of the first side.
        n1: The negative pin of the first side.
        p2: The positive pin of the second side.
        n2: The negative pin of the second side.

    Variables:
        v1: The voltage from p1 to n1, in V.
        v2: The voltage from p2 to n2, in V.
        i1: The current from p1 to n1, in A.
        i2: The current from p2 to n2, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, G1: Expression = 1.0, G2: Expression = 1.0) -> None:
        super().__init__()
        self.G1 = self._number("G1", G1, "S")
        self.G2 = self._number("G2", G2, "S")

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i1, self.G2 * self.v2)
        yield Eq(self.i2, -self.G1 * self.v1)


class _Dependent(TwoPort):
    def _control(self, output: Variable, value: Expression, unloaded: Variable) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(output, value)
        yield Eq(unloaded, 0)


class _Amplifier(_Dependent):
    def __init__(self, gain: Expression = 1.0) -> None:
        super().__init__()
        self.gain = self._number("gain", gain)


class VCV(_Amplifier):
    """A voltage-controlled voltage source: v2 = gain v1, i1 = 0.

    Args:
        gain: The ratio of the output to the input.

    Ports:
        p1: The positive pin of the first side.
        n1: The negative pin of the first side.
        p2: The positive pin of the second side.
        n2: The negative pin of the second side.

    Variables:
        v1: The voltage from p1 to n1, in V.
        v2: The voltage from p2 to n2, in V.
        i1: The current from p1 to n1, in A.
        i2: The current from p2 to n2, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        return self._control(self.v2, self.gain * self.v1, self.i1)


class CCC(_Amplifier):
    """A current-controlled current source: i2 = gain i1, v1 = 0.

    Args:
        gain: The ratio of the output to the input.

    Ports:
        p1: The positive pin of the first side.
        n1: The negative pin of the first side.
        p2: The positive pin of the second side.
        n2: The negative pin of the second side.

    Variables:
        v1: The voltage from p1 to n1, in V.
        v2: The voltage from p2 to n2, in V.
        i1: The current from p1 to n1, in A.
        i2: The current from p2 to n2, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def equations(self) -> Iterator[Eq | When]:
        return self._control(self.i2, self.gain * self.i1, self.v1)


class VCC(_Dependent):
    """A voltage-controlled current source: i2 = transConductance v1, i1 = 0.

    Args:
        transConductance: The ratio of the output to the input, in S.

    Ports:
        p1: The positive pin of the first side.
        n1: The negative pin of the first side.
        p2: The positive pin of the second side.
        n2: The negative pin of the second side.

    Variables:
        v1: The voltage from p1 to n1, in V.
        v2: The voltage from p2 to n2, in V.
        i1: The current from p1 to n1, in A.
        i2: The current from p2 to n2, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, transConductance: Expression = 1.0) -> None:
        super().__init__()
        self.transConductance = self._number("transConductance", transConductance, "S")

    def equations(self) -> Iterator[Eq | When]:
        return self._control(self.i2, self.transConductance * self.v1, self.i1)


class CCV(_Dependent):
    """A current-controlled voltage source: v2 = transResistance i1, v1 = 0.

    Args:
        transResistance: The ratio of the output to the input, in Ohm.

    Ports:
        p1: The positive pin of the first side.
        n1: The negative pin of the first side.
        p2: The positive pin of the second side.
        n2: The negative pin of the second side.

    Variables:
        v1: The voltage from p1 to n1, in V.
        v2: The voltage from p2 to n2, in V.
        i1: The current from p1 to n1, in A.
        i2: The current from p2 to n2, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size.
    """

    def __init__(self, transResistance: Expression = 1.0) -> None:
        super().__init__()
        self.transResistance = self._number("transResistance", transResistance, "Ohm")

    def equations(self) -> Iterator[Eq | When]:
        return self._control(self.v2, self.transResistance * self.i1, self.v1)
