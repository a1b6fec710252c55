"""Checks on the numbers and formulas that users give to the coordination blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...base.errors import ModelError
from ...base.values import number, vector
from ...base.values import numbers as numbers
from ..language.symbols import Expression, Parameter, as_expression

Array: TypeAlias = NDArray[np.float64]


def scalar(value: Any, what: str, *, above: float | None = None, least: float | None = None) -> None:
    """Refuse all but one finite number in range. A symbol passes, as its value is not known yet."""
    if not isinstance(value, ca.SX):
        number(value, what, above=above, least=least)


def parameter(value: Expression, size: int | None = None, what: str = "A parameter") -> Parameter:
    """A block's parameter. An existing `Parameter` is shared, so that one name changes it in every block."""
    if isinstance(value, ca.SX):
        if size is not None and value.numel() != size:
            raise ModelError(f"{what} has {value.numel()} entries, but needs {size}.")
        return value if isinstance(value, Parameter) else Parameter(value)
    return Parameter(numbers(value, what) if size is None else vector(value, size, what))


def solved_by_blocks(matrix: ca.SX, column: Expression) -> ca.SX:
    """As `casadi.solve`, which takes the QR factors of any matrix of four rows, with a root for each of them.

    A β is mostly made of small blocks, and those have shorter formulas.
    """
    count, rows, columns, row_starts, column_starts, *_ = matrix.sparsity().btf()
    if count == 1 or row_starts != column_starts:
        return as_expression(ca.solve(matrix, column))
    column, solution = ca.SX(column), ca.SX(matrix.size2(), 1)
    for first, end in pairwise(row_starts):
        own_rows, own_columns = rows[first:end], columns[first:end]
        rest = column[own_rows, 0] - matrix[own_rows, :] @ solution
        solution[own_columns, 0] = ca.solve(matrix[own_rows, own_columns], rest)
    return as_expression(ca.densify(solution))


def traced(formula: Callable[..., Any], what: str, /, *arguments: Any, **named: Any) -> ca.SX:
    """Call a user's formula with symbols, and say whose it was if that goes wrong."""
    try:
        value = as_expression(formula(*arguments, **named))
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None
    except (ArithmeticError, LookupError, RuntimeError, TypeError, ValueError) as error:
        detail = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        raise ModelError(
            f"{what} could not be evaluated on CasADi symbols: {detail.rstrip('.')}. Check its arguments and their "
            "sizes, and use CasADi's functions (casadi.sin, casadi.if_else) in it."
        ) from error
    return as_expression(ca.densify(value))


def closed(name: str, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX], what: str) -> ca.Function:
    """A function of `inputs` alone, with no NaN that `math` or `float` made out of a symbol."""
    function = ca.Function(name, list(inputs), list(outputs), {"allow_free": True})
    if function.has_free():
        raise ModelError(f"{what} uses a symbol that is not one of its arguments. Pass that value as a number.")
    for k, op in enumerate(map(function.instruction_id, range(function.n_instructions()))):
        if op == ca.OP_CONST and math.isnan(function.instruction_constant(k)):
            raise ModelError(
                f"{what} holds a NaN. The math module and float() turn a symbol into NaN: "
                "use CasADi's functions, such as casadi.sin."
            )
    return function


def stages(x: ca.SX, size: int) -> list[ca.SX]:
    """x_1 .. x_n out of a stacked state."""
    return list(ca.vertsplit(x, size))


def safe_norm(value: ca.SX) -> ca.SX:
    """The Euclidean norm for use in differential equations: that of CasADi has a NaN derivative at 0."""
    return as_expression(ca.sqrt(ca.sumsqr(value) + 1e-30))
