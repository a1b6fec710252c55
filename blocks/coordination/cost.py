"""An agent's private cost, and its derivatives."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ...base.errors import ModelError
from ...base.values import numbers
from ..language.symbols import Expression, Parameter, as_expression, time
from .values import Array, closed, parameter, traced

_ROUGH = {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_SIGN, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_COPYSIGN}
_ROUGH |= {ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_HYPOT, ca.OP_CALL}


@dataclass(frozen=True)
class CostForm:
    """A cost with its numbers taken out: functions of the position and of `Cost.values`."""

    key: str
    value: ca.Function = field(compare=False)
    gradient: ca.Function = field(compare=False)
    hessian: ca.Function = field(compare=False)
    is_quadratic: bool = field(compare=False)
    may_be_rough: bool = field(compare=False)
    """Whether it holds an operation that can give a kink or a jump. max(s, 0)² does, and has neither."""


@lru_cache(maxsize=256)
def _form(key: str) -> CostForm:
    value = ca.Function.deserialize(key)
    s, p = value.sx_in()
    hessian, gradient = ca.hessian(value(s, p), s)
    may_be_rough = any(value.instruction_id(k) in _ROUGH for k in range(value.n_instructions()))
    return CostForm(
        key=key,
        value=value,
        gradient=ca.Function("gradient", [s, p], [ca.cse(ca.densify(gradient))]),
        hessian=ca.Function("hessian", [s, p], [ca.cse(hessian)]),
        is_quadratic=not may_be_rough and not ca.depends_on(hessian, s),
        may_be_rough=may_be_rough,
    )


def _checked(parameters: dict[str, Any]) -> dict[str, Any]:
    checked = {}
    for name, value in parameters.items():
        held = value if isinstance(value, ca.SX) else numbers(value, f"The cost's '{name}'")
        if len(held.shape) > 2 or 0 in held.shape:
            raise ModelError(f"The cost's '{name}' must be a number, a vector or a matrix.")
        checked[name] = held
    return checked


def _asks_for_time(function: Callable[..., Expression]) -> bool:
    try:
        _, *further = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return any(argument.name == "t" and argument.default is argument.empty for argument in further)


class Cost:
    """A smooth convex cost g(s) of an agent's position. Costs that differ only in their parameters share their code.

    Args:
        function: `function(s, **parameters)`, written with CasADi's functions. An argument named `t` is the time in
            seconds. A function that takes `**keywords` gets it if you pass `t=shoal.blocks.time`.
        **parameters: Numbers, vectors or matrices, which can be changed for a run.

    Raises:
        ModelError: `function` is not callable, or a parameter is not numeric.

    Example:
        >>> moving = Cost(lambda s, t, speed: (s - speed * t) ** 2, speed=0.5)
        >>> float(moving.form(1).value(0.0, moving.values(time=4.0)))
        4.0
    """

    def __init__(self, function: Callable[..., Expression], /, **parameters: Any) -> None:
        if not callable(function):
            raise ModelError(f"A Cost takes a function of the position, such as lambda s: sumsqr(s), not {function!r}.")
        self.function = function
        self.timed = parameters["t"] is time if "t" in parameters else _asks_for_time(function)
        """Whether the cost reads the time."""
        if self.timed:
            parameters.pop("t", None)
        self.parameters = _checked(parameters)
        self._forms: dict[Any, CostForm] = {}

    def with_values(self, **parameters: Any) -> Cost:
        """The same formula with other numbers.

        Args:
            **parameters: Values for some of its parameters.

        Returns:
            A cost that shares this one's code.
        """
        other = copy.copy(self)
        if self.timed:
            parameters.pop("t", None)
        other.parameters = {**self.parameters, **_checked(parameters)}
        return other

    def form(self, size: int) -> CostForm:
        """The formula with its numbers taken out.

        Args:
            size: The number of entries of a position.

        Returns:
            CasADi functions `value`, `gradient` and `hessian`, of the position and of `values`.

        Raises:
            ModelError: The formula cannot be evaluated, or does not give one number.
        """
        shapes = tuple((name, (*value.shape, 1, 1)[:2]) for name, value in self.parameters.items())
        if (size, shapes) not in self._forms:
            s = ca.SX.sym("s", size)
            symbols = {name: ca.SX.sym(name, *shape) for name, shape in shapes}
            if self.timed:
                symbols["t"] = ca.SX.sym("t")
            value = traced(self.function, "The cost", s, **symbols)
            if ca.depends_on(value, time):
                raise ModelError("The cost reads the time. Take it as an argument named t: Cost(lambda s, t: ...).")
            if value.numel() != 1:
                raise ModelError(
                    f"The cost gives {value.numel()} values, but must give one. Sum them, as sumsqr(s - start) does."
                )
            function = closed("cost", [s, stacked(symbols)], [value], "The cost")
            self._forms[size, shapes] = _form(function.serialize())
        return self._forms[size, shapes]

    def values(self, time: float = 0.0) -> Array:
        """The numbers for the functions of `form`.

        Args:
            time: The time, in seconds, for a cost that reads it.

        Returns:
            The parameters as one vector, and last the time if that is read.
        """
        columns = [np.ravel(value, order="F") for value in self.parameters.values()]
        if self.timed:
            columns.append(np.array([time]))
        return np.concatenate([np.zeros(0), *columns])

    def block_parameters(self) -> dict[str, Parameter]:
        """The parameters, for a block to hold."""
        return {name: parameter(value) for name, value in self.parameters.items()}

    def __repr__(self) -> str:
        values = "".join(f", {name}={value}" for name, value in self.parameters.items())
        return f"Cost({getattr(self.function, '__name__', 'formula').lstrip('_')}{values})"


def stacked(parameters: dict[str, Any]) -> ca.SX:
    """Symbolic parameters as one column, in the order of `Cost.values`."""
    return as_expression(ca.veccat(*parameters.values())) if parameters else ca.SX(0, 1)
