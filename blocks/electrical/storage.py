"""Capacitors and inductors."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    POSITIVE,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Parameter,
    Variable,
    der,
)
from .pins import OnePort

_LEAST = 1e-15
_NEWTON_STEPS = 7


class Capacitor(OnePort):
    """i = C v'.

    Args:
        C: The capacitance, in F.
        v_start: The value of v at the start, in V. None leaves it to the rest of the model.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: C must not be negative.

    Example:
        >>> from shoal.blocks.electrical import Ground, Resistor
        >>> from shoal.compile import compile_diagram
        >>> from shoal.graphs import Diagram
        >>> circuit = Diagram()
        >>> c, r = circuit.add("c", Capacitor(1e-3, v_start=12)), circuit.add("r", Resistor(1e3))
        >>> for a, b in [(c.p, r.p), (c.n, r.n), (c.n, circuit.add("ground", Ground()).p)]:
        ...     circuit.connect(a, b)
        >>> round(float(compile_diagram(circuit).simulate(1.0).final["c.v"]), 4)  # 12/e
        4.4146
    """

    def __init__(self, C: Expression = 1.0, *, v_start: Expression = None) -> None:
        super().__init__()
        self.C = self._number("C", C, "F", NOT_NEGATIVE)
        self._start(self.v, "v_start", v_start)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.i, self.C * der(self.v))


class Inductor(OnePort):
    """v = L i'.

    Args:
        L: The inductance, in H.
        i_start: The value of i at the start, in A. None leaves it to the rest of the model.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: L must not be negative.
    """

    def __init__(self, L: Expression = 1.0, *, i_start: Expression = None) -> None:
        super().__init__()
        self.L = self._number("L", L, "H", NOT_NEGATIVE)
        self._start(self.i, "i_start", i_start)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.v, self.L * der(self.i))


class VariableCapacitor(OnePort):
    """i = Q', with the charge Q = C v, where C is an input. The charge is kept when C jumps.

    Args:
        Cmin: The least capacitance, whatever the input, in F.
        v_start: The value of v at the start, in V. None leaves it to the rest of the model.

    Ports:
        p: The positive pin.
        n: The negative pin.
        C: The capacitance, in F. An input.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        Q: The charge, in C.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Cmin must be positive.
    """

    def __init__(self, *, Cmin: Expression = _LEAST, v_start: Expression = None) -> None:
        super().__init__()
        self.Cmin = self._number("Cmin", Cmin, "F", POSITIVE)
        self.C = Input(unit="F")
        self.Q = Variable(unit="C")
        self._start(self.v, "v_start", v_start)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.Q, ca.fmax(self.C, self.Cmin) * self.v)
        yield Eq(self.i, der(self.Q))


class VariableInductor(OnePort):
    """v = Psi', with the flux Psi = L i, where L is an input. The flux is kept when L jumps.

    Args:
        Lmin: The least inductance, whatever the input, in H.
        i_start: The value of i at the start, in A. None leaves it to the rest of the model.

    Ports:
        p: The positive pin.
        n: The negative pin.
        L: The inductance, in H. An input.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        Psi: The flux, in Wb.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Lmin must be positive.
    """

    def __init__(self, *, Lmin: Expression = _LEAST, i_start: Expression = None) -> None:
        super().__init__()
        self.Lmin = self._number("Lmin", Lmin, "H", POSITIVE)
        self.L = Input(unit="H")
        self.Psi = Variable(unit="Wb")
        self._start(self.i, "i_start", i_start)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        yield Eq(self.Psi, ca.fmax(self.L, self.Lmin) * self.i)
        yield Eq(self.v, der(self.Psi))


def _saturation(share: Expression) -> Expression:
    """The x at which atan(x)/x is `share`. Newton's method on the angle atan(x) falls to it from an upper bound."""
    angle = ca.fmin(ca.sqrt(3 * (1 - share)), math.pi / 2)
    for _ in range(_NEWTON_STEPS):
        cotangent = 1 / ca.tan(angle)
        slope = cotangent - angle * (1 + cotangent**2)
        angle = angle - (angle * cotangent - share) / slope
    return ca.tan(angle)


class SaturatingInductor(OnePort):
    """v = Psi', with Psi = Linf i + (Lzer − Linf) Ipar atan(i/Ipar). Ipar is such that Psi = Lnom Inom at Inom.

    Args:
        Inom: The nominal current, in A.
        Lnom: The flux over the current, at Inom, in H.
        Lzer: The inductance at no current, in H. None makes it 2 Lnom.
        Linf: The inductance at large currents, in H. None makes it Lnom/2.
        i_start: The value of i at the start, in A. None leaves it to the rest of the model.

    Ports:
        p: The positive pin.
        n: The negative pin.

    Variables:
        v: The voltage from p to n, in V.
        i: The current from p to n, in A.
        Psi: The flux, in Wb.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: Inom, Lnom and Linf must be positive;
            Linf must be less than Lnom; Lzer must be greater than Lnom.
    """

    def __init__(
        self,
        Inom: Expression = 1.0,
        Lnom: Expression = 1.0,
        *,
        Lzer: Expression = None,
        Linf: Expression = None,
        i_start: Expression = None,
    ) -> None:
        super().__init__()
        self.Inom = self._number("Inom", Inom, "A", POSITIVE)
        self.Lnom = self._number("Lnom", Lnom, "H", POSITIVE)
        self.Lzer = self._number("Lzer", 2 * self.Lnom if Lzer is None else Lzer, "H")
        self.Linf = self._number("Linf", self.Lnom / 2 if Linf is None else Linf, "H", POSITIVE)
        self._require(lambda low, middle: low < middle, (self.Linf, self.Lnom), "Linf must be less than Lnom")
        self._require(lambda high, middle: high > middle, (self.Lzer, self.Lnom), "Lzer must be greater than Lnom")
        share = (self.Lnom - self.Linf) / (self.Lzer - self.Linf)
        self.Ipar = Parameter(self.Inom / _saturation(share), unit="A")
        self.Psi = Variable(unit="Wb")
        self._start(self.i, "i_start", i_start)

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        flux = self.Linf * self.i + (self.Lzer - self.Linf) * self.Ipar * ca.atan(self.i / self.Ipar)
        yield Eq(self.Psi, flux)
        yield Eq(self.v, der(flux))
