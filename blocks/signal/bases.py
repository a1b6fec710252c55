"""What the signal blocks share: their ports, limits, starts and clocks."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    POSITIVE,
    Component,
    known,
)
from ..language.equations import Eq
from ..language.operators import pre, sample
from ..language.symbols import (
    Expression,
    Input,
    Output,
    Parameter,
    der,
)

_INIT_TYPES = ("NoInit", "SteadyState", "InitialState")


def clamp(value: Expression, low: Expression, high: Expression, *, strict: bool) -> ca.SX:
    """Limit a value. Unless `strict`, each corner is an event, so that no short excursion is stepped over."""
    if strict:
        return ca.SX(ca.fmin(ca.fmax(value, low), high))
    return ca.SX(ca.if_else(value > high, high, ca.if_else(value < low, low, value)))


class SISO(Component):
    """One input u and one output y, of the same size."""

    def __init__(self, size: int = 1) -> None:
        size = self._count("size", size)
        self.u = Input(size)
        self.y = Output(size)


class SI2SO(Component):
    """Two inputs u1 and u2 and one output y, of the same size."""

    def __init__(self, *, size: int = 1) -> None:
        size = self._count("size", size)
        self.u1 = Input(size)
        self.u2 = Input(size)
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


class MISO(Component):
    """The inputs u[0], u[1], ... and one output y, each one number."""

    def __init__(self, nu: int = 2) -> None:
        self.u = [Input() for _ in range(self._count("nu", nu))]
        self.y = Output()


class Stateful(Component):
    """A block with states, which start at given values or at rest."""

    _resting: tuple[str, ...] = ()

    def _begin(self, initType: str, **starts: Expression) -> None:
        """`starts` has each state's name, and the value of its argument <name>_start."""
        choices = (*_INIT_TYPES, "InitialOutput") if "y" in starts else _INIT_TYPES
        if self._choice("initType", initType, choices) == "SteadyState":
            self._resting = (*self._resting, *starts)
        elif initType != "NoInit":
            for name, value in starts.items():
                self._start(getattr(self, name), f"{name}_start", value)

    def initial_equations(self) -> Iterator[Eq]:
        for name in self._resting:
            yield Eq(der(getattr(self, name)), 0)


class Clocked(Component):
    """A block that acts every `samplePeriod` from `startTime` on.

    An instant has rounds, and a `Set` shows only in the round after its own. So a block offers its output from the
    first round on, for those that act then, and stores its input in the second, when any jump has arrived.
    """

    def _clock(self, samplePeriod: Expression, startTime: Expression) -> None:
        self.samplePeriod = self._number("samplePeriod", samplePeriod, "s", POSITIVE)
        self.startTime = self._number("startTime", startTime, "s")

    def _first_round(self) -> Expression:
        return sample(self.samplePeriod, self.startTime)

    def _second_round(self) -> Expression:
        return pre(self._first_round())


class Rational(Component):
    """A block that is given as the quotient of two polynomials."""

    def _polynomials(self, b: Expression, a: Expression) -> None:
        if hasattr(b, "ninputs"):
            raise self._error("b must be a list of coefficients. For a system of python-control, use ControlSystem.")
        self.b = self._array("b", b)
        self.a = self._array("a", a)
        if not (self.a.is_column() and self.b.is_column()):
            raise self._error(
                "b and a must be flat lists of coefficients. Use StateSpace for several inputs or outputs."
            )
        if self.b.numel() > self.a.numel():
            raise self._error(
                f"b has {self.b.numel()} coefficients and a only {self.a.numel()}, so the function is not proper. "
                "The numerator b comes first. To differentiate, add a fast pole or use Der."
            )
        self._require(lambda a: a[0] != 0, (self.a,), "the first coefficient of a must not be zero")


class Matrices(Component):
    """A block that is given by the matrices A, B, C and D, with the input u and the output y."""

    def _matrices(self, A: Expression, B: Expression, C: Expression, D: Expression) -> None:
        self.A = self._array("A", A)
        self.B = self._array("B", B)
        output = self._array("C", C)
        states = self.A.size1()
        # A flat list is a column, and as C it can only mean one row.
        if states > 1 and output.shape == (states, 1):
            output = self._array("C", output.value.T)
        self.C = output
        outputs, inputs = self.C.size1(), self.B.size2()
        shapes = {"A": (states, states), "B": (states, inputs), "C": (outputs, states)}
        if D is not None:
            direct = self._array("D", D)
            value = known(direct)
            plain_zero = value is not None and value.shape == (1, 1) and not value.any()
            self.D = self._array("D", ca.DM.zeros(outputs, inputs)) if plain_zero else direct
            shapes["D"] = (outputs, inputs)
        for name, (rows, columns) in shapes.items():
            found = self[name].shape
            if found != (rows, columns):
                raise self._error(
                    f"{name} is {found[0]}x{found[1]}, but must be {rows}x{columns} for {states} states "
                    f"(the rows of A), {inputs} inputs (the columns of B) and {outputs} outputs (the rows of C)."
                )
        self._direct = D is not None
        self.u = Input(inputs)
        self.y = Output(outputs)

    def _output(self, x: Expression) -> Expression:
        return self.C @ x + (self.D @ self.u if self._direct else 0)
