"""Variables and parameters: CasADi symbols that know their role in a block.

The compiler tells symbols apart by their CasADi names, `_<role><serial>[_<element>]`, with one more leading `d` for
each time derivative. So `der` works on any expression, and nothing needs a global table of variables.
"""

from __future__ import annotations

import itertools
import re
from functools import cached_property
from typing import Any, NoReturn, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...base.errors import ModelError
from ...base.values import is_whole
from .recording import this_thread

Expression: TypeAlias = Any
"""A CasADi SX or DM, a number, a NumPy array, or a list of those."""

SYMBOL_NAME = re.compile(r"(d*)(_[vqp]\d+)(?:_(\d+))?")
TIME_NAME = "_time"
time = ca.SX.sym(TIME_NAME)
"""Simulation time, in seconds."""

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


class _Numbers:
    """An attribute that holds a symbol's numbers. Equations that read it differ from block to block, which is noted."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._slot = "_" + name

    def __get__(self, symbol: Symbol | None, owner: type | None = None) -> Any:
        if symbol is None:
            return self
        if this_thread.notes is not None:
            this_thread.notes.read_numbers = True
        return getattr(symbol, self._slot)

    def __set__(self, symbol: Symbol, value: Any) -> None:
        setattr(symbol, self._slot, value)


class Symbol(ca.SX):
    """What variables and parameters share: an identity, an owner and a unit.

    Attributes:
        owner: The block or connector that holds it, or None until one does.
        label: Its name within the owner.
        unit: Its unit, or None.
    """

    __slots__ = ("_shape", "key", "label", "owner", "unit")
    role = "v"

    def __init__(self, rows: int, columns: int, unit: str | None) -> None:
        if type(rows) is not int or rows < 1:
            rows = self._checked_size(rows)
        if unit is not None and not isinstance(unit, str):
            raise ModelError(f"A unit is text, such as 'N.m', not {unit!r}.")
        self.key = f"_{self.role}{next(_serial)}"
        self.unit = unit
        self.owner: Any = None
        self.label = ""
        self._shape = (rows, columns)

    def _checked_size(self, rows: Any) -> int:
        # Variable(2.0) is more likely meant as a start than as a size.
        if not is_whole(rows) or isinstance(rows, float) or int(rows) < 1:
            raise ModelError(
                f"The size of a {type(self).__name__} must be a whole number of at least 1, not {rows!r}. "
                "An initial value is given as start=..."
            )
        return int(rows)

    @cached_property
    def this(self) -> Any:
        """CasADi's own object. Most symbols of a large model never need one, as few blocks are asked for equations."""
        return vars(ca.SX.sym(self.key, *self._shape))["this"]

    # The size is asked for at every operation and connection, and each question to CasADi takes microseconds.
    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._shape

    def numel(self) -> int:
        """The number of elements."""
        return self._shape[0] * self._shape[1]

    def __setitem__(self, index: Any, value: Any) -> NoReturn:
        raise ModelError(f"'{self.label}' cannot be assigned to. Yield Eq({self.label}[...], ...) from equations().")

    def __deepcopy__(self, memo: Any = None) -> NoReturn:
        raise ModelError("A block cannot be copied, as the copy would share its variables. Construct a second block.")

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        # In another process its key could be that of another symbol.
        raise ModelError("A block cannot be pickled. Pickle the compiled model, or a function that builds the block.")


_VARIABLE_ARGUMENTS = """

    Args:
        size: The number of elements, which form a column.
        start: The value at the start of a run: a number, one for each element, or an expression of parameters.
        guess: A hint, in the same forms. It chooses among the solutions of a nonlinear equation.
        unit: Such as "N.m". Units are compared at connections, and never converted.
        nominal: The usual magnitude, greater than 0, in the same forms. Tolerances are relative to it.

    Raises:
        ModelError: The size is no whole number of at least 1, or the unit is no text.
    """


class Variable(Symbol):
    __doc__ = "An unknown function of time." + _VARIABLE_ARGUMENTS
    __slots__ = ("_guess", "_nominal", "_start", "rate", "wire")
    start, guess, nominal = _Numbers(), _Numbers(), _Numbers()

    def __init__(
        self,
        size: int = 1,
        *,
        start: Expression = None,
        guess: Expression = None,
        unit: str | None = None,
        nominal: Expression = None,
    ) -> None:
        Symbol.__init__(self, size, 1, unit)
        self._start = start
        self._guess = guess
        self._nominal = nominal
        self.rate: ca.SX | None = None
        self.wire: Any = None


class Input(Variable):
    __doc__ = "A signal that a block reads. Exactly one wire must drive it." + _VARIABLE_ARGUMENTS


class Output(Variable):
    __doc__ = "A signal that a block offers to any number of inputs." + _VARIABLE_ARGUMENTS


class Discrete(Variable):
    __doc__ = "A value that changes only at events, by `Set` or by `Eq`. It can drive an input." + _VARIABLE_ARGUMENTS
    role = "q"


class Potential(Variable):
    __doc__ = "A connector's variable that is equal in all connected ports." + _VARIABLE_ARGUMENTS


class Flow(Variable):
    __doc__ = "A connector's variable, positive into its block, that sums to zero at a node." + _VARIABLE_ARGUMENTS


class Parameter(Symbol):
    """A constant of one run, which each run can change without compiling again.

    Args:
        value: The default: a number, vector or matrix, or an expression of other parameters, which it then follows.
        unit: Such as "N.m".

    Raises:
        ModelError: The value is not made of numbers and parameters, or holds a NaN.
    """

    __slots__ = ("_value",)
    role = "p"
    value = _Numbers()
    """The default, as a two-dimensional array, or the expression that it follows."""

    def __init__(self, value: Expression, *, unit: str | None = None) -> None:
        self._value = _default(value)
        rows, columns = self._value.shape
        Symbol.__init__(self, rows, columns, unit)


def _default(value: Expression) -> NDArray[np.float64] | ca.SX:
    if isinstance(value, Symbol):
        return value
    if isinstance(value, (int, float)) and value == value:
        return np.array(value, dtype=float, ndmin=2)
    numbers = plain_numbers(value)
    if numbers is None:
        expression = as_expression(value)
        if not expression.is_constant():
            return expression
        numbers = np.array(ca.evalf(expression).full())
    if np.isnan(numbers).any():
        raise ModelError(
            "A Parameter's value is NaN. If it was computed from another Parameter, use CasADi's functions "
            "(casadi.sqrt, ...): float() and the math module turn a symbol into NaN."
        )
    return numbers


def plain_numbers(value: Expression) -> NDArray[np.float64] | None:
    """An array or a flat list of numbers as a matrix of its own, without the cost of CasADi. None for all else."""
    if isinstance(value, (list, tuple)) and all(isinstance(item, (int, float)) for item in value):
        value = np.array(value, dtype=float)
    if not isinstance(value, (np.ndarray, np.number)) or value.dtype.kind not in "biuf" or value.ndim > 2:
        return None
    array = np.array(value, dtype=float)
    return array if array.ndim == 2 else array.reshape(-1, 1)


def der(expression: Expression) -> ca.SX:
    """The time derivative.

    Args:
        expression: A variable, or any expression of variables, parameters and `time`.

    Returns:
        An expression of the same size. That of something that jumps is its slope between the jumps.

    Raises:
        ModelError: The argument is no expression.
    """
    if isinstance(expression, Variable) and not isinstance(expression, Discrete):
        if expression.rate is None:
            expression.rate = ca.SX.sym("d" + expression.key, expression.numel())
        return expression.rate
    expression = as_expression(expression)
    if this_thread.notes is not None:
        this_thread.notes.differentiated.append(expression)
    return _total_derivative(expression)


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
    return as_expression(ca.reshape(rate, *expression.shape))


def no_event(condition: Expression) -> ca.SX:
    """A comparison that is evaluated as it stands and makes no event.

    Use it where the branches of an `if_else` join continuously, or to guard a square root or a division.

    Args:
        condition: A comparison, or several joined by `casadi.logic_and`, `logic_or` and `logic_not`.

    Returns:
        An expression that is 1 where the condition holds, and 0 elsewhere.

    Raises:
        ModelError: The argument is more than a condition.
    """
    condition = as_expression(condition)
    if condition.numel() != 1:
        elements = ca.vcat([no_event(element) for element in ca.vertsplit(ca.vec(condition))])
        return as_expression(ca.reshape(elements, *condition.shape))
    # Tests for equality make no events, and a < b exactly when max(a, b) is not a.
    if condition.is_op(ca.OP_LT):
        return as_expression(ca.ne(ca.fmax(condition.dep(0), condition.dep(1)), condition.dep(0)))
    if condition.is_op(ca.OP_LE):
        return as_expression(ca.eq(ca.fmax(condition.dep(0), condition.dep(1)), condition.dep(1)))
    if condition.is_op(ca.OP_NOT):
        return ca.SX(1 - no_event(condition.dep(0)))
    if condition.is_op(ca.OP_AND) or condition.is_op(ca.OP_OR):
        return ca.SX(ca.SX.binary(condition.op(), no_event(condition.dep(0)), no_event(condition.dep(1))))
    if condition.is_constant() or condition.is_op(ca.OP_EQ) or condition.is_op(ca.OP_NE):
        return ca.SX(condition)
    raise ModelError("no_event takes the comparison alone, as in if_else(no_event(x > 0), sqrt(x), 0).")
