"""Variables and parameters: CasADi symbols that know their role in a block.

The compiler tells symbols apart by their CasADi names, `_<role><serial>[_<element>]`, with one more leading `d` for
each time derivative. So `der` works on any expression, and nothing needs a global table of variables.
"""

from __future__ import annotations

import itertools
import re
from numbers import Integral
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...base.errors import ModelError

if TYPE_CHECKING:
    from .block import Part

Expression: TypeAlias = Any
"""A CasADi SX or DM, a number, a NumPy array, or a list of those."""

SYMBOL_NAME = re.compile(r"(d*)(_[vqp]\d+)(?:_(\d+))?")
TIME_NAME = "_time"
time = ca.SX.sym(TIME_NAME)
"""Simulation time, in seconds from 0."""

_serial = itertools.count()


def as_expression(value: Expression) -> ca.SX:
    """Any `Expression` as an SX. A flat list or array is a column."""
    if isinstance(value, ca.SX):
        return value
    if isinstance(value, (int, float, np.number, np.bool_)):
        return ca.SX(float(value))
    if isinstance(value, ca.DM):
        return ca.SX(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim <= 2:
        return ca.SX(ca.DM(value.astype(float))) if value.ndim else ca.SX(float(value))
    if isinstance(value, (list, tuple, np.ndarray)):
        rows = [as_expression(v).T if _is_row(v) else as_expression(v) for v in value]
        if len({row.size2() for row in rows if row.numel()}) > 1:
            raise ModelError(f"The rows of a matrix have different lengths: {[row.size2() for row in rows]}.")
        return ca.SX(ca.vcat(rows))
    raise ModelError(
        f"Expected a number, a list of numbers or a CasADi SX expression, but got the {type(value).__name__} {value!r}."
    )


def _is_row(item: object) -> bool:
    return isinstance(item, (list, tuple)) or (isinstance(item, np.ndarray) and item.ndim == 1)


class Symbol(ca.SX):
    """What variables and parameters share: an identity, an owner and a unit."""

    role = "v"
    owner: Part | None = None
    label = ""
    key: str
    unit: str | None
    _shape: tuple[int, int]

    def __init__(self, rows: int, columns: int, unit: str | None) -> None:
        if isinstance(rows, bool) or not isinstance(rows, Integral) or rows < 1:
            raise ModelError(
                f"The size of a {type(self).__name__} must be a whole number of at least 1, not {rows!r}. "
                "An initial value is given as start=..."
            )
        if unit is not None and not isinstance(unit, str):
            raise ModelError(f"A unit is text, such as 'N.m', not {unit!r}.")
        self.key = f"_{self.role}{next(_serial)}"
        self.unit = unit
        # Taking over the wrapped pointer is ten times as fast as SX's constructor, which probes every overload.
        self.this = ca.SX.sym(self.key, int(rows), columns).this
        self._shape = (int(rows), columns)

    # The size is asked for at every operation and connection, and each question to CasADi takes microseconds.
    @property
    def shape(self) -> tuple[int, int]:
        return self._shape

    def numel(self) -> int:
        return self._shape[0] * self._shape[1]

    def __setitem__(self, index: Any, value: Any) -> NoReturn:
        raise ModelError(f"'{self.label}' cannot be assigned to. Yield Eq({self.label}[...], ...) from equations().")

    def __deepcopy__(self, memo: Any = None) -> NoReturn:
        raise ModelError("A block cannot be copied, as the copy would share its variables. Construct a second block.")

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        # In another process its key could be that of another symbol.
        raise ModelError("A block cannot be pickled. Pickle the compiled model, or a function that builds the block.")


class Variable(Symbol):
    """An unknown function of time. `start` must hold at t = 0; `guess` is only a hint."""

    def __init__(
        self, size: int = 1, *, start: Expression = None, guess: Expression = None, unit: str | None = None
    ) -> None:
        super().__init__(size, 1, unit)
        self.start = start
        self.guess = guess
        self.rate: ca.SX | None = None


class Input(Variable):
    """A signal that a block reads. Exactly one wire must drive it."""


class Output(Variable):
    """A signal that a block offers to any number of inputs."""


class Discrete(Variable):
    """A value that only `Set` changes. It can drive an input."""

    role = "q"


class Potential(Variable):
    """A connector's variable that is equal in all connected ports."""


class Flow(Variable):
    """A connector's variable that sums to zero over connected ports. It is positive into the block."""


class Parameter(Symbol):
    """A constant of one run: a number, vector or matrix, or an expression of other parameters."""

    role = "p"

    def __init__(self, value: Expression, *, unit: str | None = None) -> None:
        self.value: NDArray[np.float64] | ca.SX
        if isinstance(value, (int, float)):
            self.value = np.array([[value]], dtype=float)
        else:
            expression = as_expression(value)
            self.value = np.array(ca.evalf(expression).full()) if expression.is_constant() else expression
        if isinstance(self.value, np.ndarray) and np.isnan(self.value).any():
            raise ModelError(
                "A Parameter's value is NaN. If it was computed from another Parameter, use CasADi's functions "
                "(casadi.sqrt, ...): float() and the math module turn a symbol into NaN."
            )
        super().__init__(self.value.shape[0], self.value.shape[1], unit)


def der(expression: Expression) -> ca.SX:
    """The time derivative of a variable, or of any expression."""
    if not isinstance(expression, Variable) or isinstance(expression, Discrete):
        return _total_derivative(as_expression(expression))
    if expression.rate is None:
        expression.rate = ca.SX.sym("d" + expression.key, expression.numel())
    return expression.rate


def _total_derivative(expression: ca.SX) -> ca.SX:
    moving, rates = [], []
    for symbol in ca.symvar(expression):
        name = symbol.name()
        if name == TIME_NAME or name.lstrip("d").startswith("_v"):
            moving.append(symbol)
            rates.append(ca.SX(1.0) if name == TIME_NAME else ca.SX.sym("d" + name))
    if not moving:
        return ca.SX.zeros(*expression.shape)
    rate = ca.jtimes(ca.vec(expression), ca.vcat(moving), ca.vcat(rates))
    return ca.SX(ca.reshape(rate, *expression.shape))


def no_event(condition: Expression) -> ca.SX:
    """A comparison that is evaluated as it stands and makes no event.

    Use it where the branches of an `if_else` join continuously, or to guard a square root or a division.
    """
    condition = as_expression(condition)
    if condition.numel() != 1:
        elements = ca.vcat([no_event(element) for element in ca.vertsplit(ca.vec(condition))])
        return ca.SX(ca.reshape(elements, *condition.shape))
    # Tests for equality make no events, and a < b exactly when max(a, b) is not a.
    if condition.is_op(ca.OP_LT):
        return ca.SX(ca.ne(ca.fmax(condition.dep(0), condition.dep(1)), condition.dep(0)))
    if condition.is_op(ca.OP_LE):
        return ca.SX(ca.eq(ca.fmax(condition.dep(0), condition.dep(1)), condition.dep(1)))
    if condition.is_op(ca.OP_NOT):
        return ca.SX(1 - no_event(condition.dep(0)))
    if condition.is_op(ca.OP_AND) or condition.is_op(ca.OP_OR):
        return ca.SX(ca.SX.binary(condition.op(), no_event(condition.dep(0)), no_event(condition.dep(1))))
    if condition.is_constant() or condition.is_op(ca.OP_EQ) or condition.is_op(ca.OP_NE):
        return ca.SX(condition)
    raise ModelError("no_event takes the comparison alone, as in if_else(no_event(x > 0), sqrt(x), 0).")
