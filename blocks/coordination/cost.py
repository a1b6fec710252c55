"""An agent's private cost, and its derivatives."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ...base.errors import ModelError
from ..language.symbols import Expression, Parameter
from .values import Array, closed, numbers, parameter, traced


@dataclass(frozen=True)
class CostForm:
    """A cost with its numbers taken out: functions of the position and of the stacked parameters."""

    key: str
    value: ca.Function = field(compare=False)
    gradient: ca.Function = field(compare=False)
    hessian: ca.Function = field(compare=False)


@lru_cache(maxsize=256)
def _form(key: str) -> CostForm:
    value = ca.Function.deserialize(key)
    s, p = value.sx_in()
    hessian, gradient = ca.hessian(value(s, p), s)
    return CostForm(
        key,
        value,
        ca.Function("gradient", [s, p], [ca.cse(ca.densify(gradient))]),
        ca.Function("hessian", [s, p], [ca.cse(hessian)]),
    )


class Cost:
    """A smooth convex cost g(s) of an agent's position: `function(s, **parameters)`.

    Each parameter is a number, vector or matrix that can be changed for a run. Agents whose costs differ only in
    their parameters share their code.
    """

    def __init__(self, function: Callable[..., Expression], /, **parameters: Any) -> None:
        if not callable(function):
            raise ModelError(f"A Cost takes a function of the position, such as lambda s: sumsqr(s), not {function!r}.")
        self.function = function
        self.parameters: dict[str, Any] = {}
        for name, value in parameters.items():
            held = value if isinstance(value, ca.SX) else numbers(value, f"The cost's '{name}'")
            if len(held.shape) > 2 or 0 in held.shape:
                raise ModelError(f"The cost's '{name}' must be a number, a vector or a matrix.")
            self.parameters[name] = held
        self._forms: dict[Any, CostForm] = {}

    def with_values(self, **parameters: Any) -> Cost:
        """The same formula with other values for some of its parameters."""
        other = copy.copy(self)
        other.parameters = Cost(self.function, **{**self.parameters, **parameters}).parameters
        return other

    def form(self, size: int) -> CostForm:
        """The formula and its derivatives, for positions with `size` entries."""
        shapes = tuple((name, (*value.shape, 1, 1)[:2]) for name, value in self.parameters.items())
        if (size, shapes) not in self._forms:
            s = ca.SX.sym("s", size)
            symbols = {name: ca.SX.sym(name, *shape) for name, shape in shapes}
            value = traced(self.function, "The cost", s, **symbols)
            if value.numel() != 1:
                raise ModelError(
                    f"The cost gives {value.numel()} values, but must give one. Sum them, as sumsqr(s - start) does."
                )
            function = closed("cost", [s, stacked(symbols)], [value], "The cost")
            self._forms[size, shapes] = _form(function.serialize())
        return self._forms[size, shapes]

    def values(self) -> Array:
        """The parameters as one vector, in the order that the functions of `form` take."""
        return np.concatenate([np.zeros(0), *(np.ravel(value, order="F") for value in self.parameters.values())])

    def block_parameters(self) -> dict[str, Parameter]:
        """The parameters, for a block to hold."""
        return {name: parameter(value) for name, value in self.parameters.items()}

    def __repr__(self) -> str:
        values = "".join(f", {name}={value}" for name, value in self.parameters.items())
        return f"Cost({getattr(self.function, '__name__', 'formula').lstrip('_')}{values})"


def stacked(parameters: dict[str, Any]) -> ca.SX:
    """Symbolic parameters as one column, in the order of `Cost.values`."""
    return ca.SX(ca.veccat(*parameters.values())) if parameters else ca.SX(0, 1)
