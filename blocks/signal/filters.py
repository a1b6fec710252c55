"""Analogue filters."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...base.values import number
from ..component import (
    POSITIVE,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
    der,
)
from .bases import SISO, Stateful

_KINDS = ("CriticalDamping", "Bessel", "Butterworth", "ChebyshevI")
_BANDS = ("LowPass", "HighPass", "BandPass", "BandStop")
_INITS = ("NoInit", "SteadyState", "InitialState", "InitialOutput")
_THREE_DECIBELS = 10 ** (-3 / 20)
_ROUNDING = 1e-9


def _poles(kind: str, order: int, ripple: float, normalized: bool) -> NDArray[np.complex128]:
    """The poles of a low-pass with its corner at 1 rad/s."""
    # These take longer to import than all of Shoal.
    from scipy import optimize, signal

    if kind == "Butterworth":
        # It is 3 dB down there by its definition.
        return np.asarray(signal.buttap(order)[1], dtype=complex)
    if kind == "Bessel":
        poles = np.asarray(signal.besselap(order, norm="delay")[1], dtype=complex)
    elif kind == "ChebyshevI":
        poles = np.asarray(signal.cheb1ap(order, ripple)[1], dtype=complex)
    else:
        poles = np.full(order, -1, dtype=complex)
    if not normalized:
        return poles

    def excess(w: float) -> float:
        return float(np.abs(poles / (poles - 1j * w)).prod()) - _THREE_DECIBELS

    # Deep ripples cross that level several times, and the corner is the last.
    grid = np.linspace(0, 2 * np.abs(poles).max() + 1, 200 * order)
    last = max(k for k, w in enumerate(grid) if excess(w) > 0)
    corner = float(optimize.brentq(excess, grid[last], grid[last + 1], xtol=1e-15))
    return np.asarray(poles / corner, dtype=complex)


def _cascade(poles: NDArray[np.complex128]) -> NDArray[np.float64]:
    """[[A, B], [C, D]] of sections of the first and second order in series, each with the static gain 1."""
    order = len(poles)
    system = np.zeros((order + 1, order + 1))
    state, feed = 0, order
    for pole in poles:
        size = abs(pole)
        if abs(pole.imag) <= _ROUNDING * size:
            system[state, [state, feed]] = -size, size
            state, feed = state + 1, state
        elif pole.imag > 0:
            system[state, state + 1] = size
            system[state + 1, [state, state + 1, feed]] = -size, 2 * pole.real, size
            state, feed = state + 2, state
    system[order, feed] = 1
    return system


def _high_pass(system: NDArray[np.float64]) -> NDArray[np.float64]:
    """The system with 1/s in place of s."""
    inverse = np.linalg.inv(system[:-1, :-1])
    b, c = system[:-1, -1:], system[-1:, :-1]
    return np.block([[inverse, inverse @ b], [-c @ inverse, -c @ inverse @ b]])


class Filter(SISO):
    """A low-pass, high-pass, band-pass or band-stop filter. Unless told otherwise, it starts at rest on its input.

    Args:
        f_cut: The corner frequency, or the upper edge of a band, in Hz.
        analogFilter: "CriticalDamping", "Bessel", "Butterworth" or "ChebyshevI".
        filterType: "LowPass", "HighPass", "BandPass" or "BandStop".
        order: The order.
        gain: The gain in the pass band.
        A_ripple: The ripple of a ChebyshevI filter in its pass band, in dB. It is fixed when the block is made.
        f_min: The lower edge of a band, in Hz.
        normalized: Whether the gain at the corner is 3 dB below the static gain, whatever the order.
        init: "SteadyState", "InitialOutput" (at rest at y_start), "InitialState" (all states 0) or "NoInit". None picks
            the second if y_start is given, and else the first.
        y_start: The output at the start, for a low-pass.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f_cut and f_min must be positive; f_min
            must be less than f_cut; gain must not be zero with y_start.
    """

    def __init__(
        self,
        f_cut: Expression,
        *,
        analogFilter: str = "CriticalDamping",
        filterType: str = "LowPass",
        order: int = 2,
        gain: Expression = 1.0,
        A_ripple: float = 0.5,
        f_min: Expression = None,
        normalized: bool = True,
        init: str | None = None,
        y_start: Expression = None,
    ) -> None:
        super().__init__()
        kind = self._choice("analogFilter", analogFilter, _KINDS)
        self._banded = self._choice("filterType", filterType, _BANDS) in ("BandPass", "BandStop")
        order = self._count("order", order)
        ripple = number(A_ripple, f"{self._title()}: A_ripple", above=0)
        self._system = _cascade(_poles(kind, order, ripple, self._flag("normalized", normalized)))
        if filterType in ("HighPass", "BandStop"):
            self._system = _high_pass(self._system)

        self.f_cut = self._number("f_cut", f_cut, "Hz", POSITIVE)
        self.gain = self._number("gain", gain)
        if self._banded:
            if f_min is None:
                raise self._error(f"a {filterType} filter needs f_min, the lower edge of its band.")
            self.f_min = self._number("f_min", f_min, "Hz", POSITIVE)
            self._require(lambda low, high: low < high, (self.f_min, self.f_cut), "f_min must be less than f_cut")
        self.x = Variable(2 * order if self._banded else order)

        if init is None:
            init = "SteadyState" if y_start is None else "InitialOutput"
        self._init = self._choice("init", init, _INITS)
        if init == "InitialOutput":
            if filterType != "LowPass":
                raise self._error("only a LowPass filter can start at a given output. Leave out y_start and init.")
            self.y_start = self._number("y_start", 0.0 if y_start is None else y_start)
            self._require(lambda gain: gain != 0, (self.gain,), "gain must not be zero with y_start")

    def _motion(self, u: Expression) -> tuple[Expression, Expression]:
        """The rates of the states, and the output before the gain."""
        order = len(self._system) - 1
        low = self.x[:order]
        both = ca.sparsify(ca.DM(self._system)) @ ca.vertcat(low, u)
        rates, output = both[:order], both[order]
        if not self._banded:
            return math.tau * self.f_cut * rates, output
        # Each integrator becomes a resonator at the centre of the band.
        width, centre = self.f_cut - self.f_min, ca.sqrt(self.f_cut * self.f_min)
        return math.tau * ca.vertcat(width * rates - centre * self.x[order:], centre * low), output

    def equations(self) -> Iterator[Eq | When]:
        rates, output = self._motion(self.u)
        yield Eq(der(self.x), rates)
        yield Eq(self.y, self.gain * output)

    def initial_equations(self) -> Iterator[Eq]:
        if self._init == "SteadyState":
            yield Eq(self._motion(self.u)[0], 0)
        elif self._init == "InitialOutput":
            yield Eq(self._motion(self.y_start / self.gain)[0], 0)
        elif self._init == "InitialState":
            yield Eq(self.x, 0)


class CriticalDamping(SISO, Stateful):
    """y = u/(s/w + 1)ⁿ: n equal lags, which never overshoot. Its gain at f is 1/√2 if `normalized`; else w = 2π f.

    Args:
        n: The order.
        f: The corner frequency, in Hz.
        normalized: Whether the gain at the corner is 3 dB below the static gain, whatever the order.
        x_start: The value of x at the start. None leaves it to the rest of the model.
        initType: "InitialState" starts the states at the given values, "SteadyState" at rest, and "NoInit" leaves them
            to the rest of the model.

    Ports:
        u: The input.
        y: The output.

    Variables:
        x: The states.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: f must be positive.
    """

    def __init__(
        self,
        n: int = 2,
        f: Expression = 1.0,
        *,
        normalized: bool = True,
        x_start: Expression = None,
        initType: str = "InitialState",
    ) -> None:
        super().__init__()
        n = self._count("n", n)
        self.f = self._number("f", f, "Hz", POSITIVE)
        self._corner = math.sqrt(2 ** (1 / n) - 1) if self._flag("normalized", normalized) else 1.0
        self.x = Variable(n)
        self._begin(initType, x=x_start)

    def equations(self) -> Iterator[Eq | When]:
        feeds = ca.vertcat(self.u, self.x)[:-1]
        yield Eq(der(self.x), math.tau * self.f / self._corner * (feeds - self.x))
        yield Eq(self.y, self.x[-1])
