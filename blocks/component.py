"""What the parts of all libraries share: checked arguments and start values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..base.errors import ModelError
from ..base.values import brief, choice, flag, whole
from .language.block import Block, Connector
from .language.symbols import Expression, Input, Parameter, Variable

C = TypeVar("C", bound=Connector)

_speaker: ContextVar[str] = ContextVar("speaker", default="")


class Bound(NamedTuple):
    """A demand on a parameter. `holds` takes a number or a symbol, so it can be checked now and before each run."""

    holds: Callable[[Expression], Expression]
    text: str


POSITIVE = Bound(lambda value: value > 0, "must be positive")
NEGATIVE = Bound(lambda value: value < 0, "must be negative")
NOT_NEGATIVE = Bound(lambda value: value >= 0, "must not be negative")
NOT_ZERO = Bound(lambda value: value != 0, "must not be zero")
KELVIN = Bound(lambda value: value >= 0, "is in kelvin and must not be negative")
AT_LEAST_ONE = Bound(lambda value: value >= 1, "must be at least 1")
FRACTION = Bound(lambda value: (value >= 0) * (value <= 1), "must be from 0 to 1")
LOGICAL = Bound(lambda value: value * (1 - value) == 0, "must be True or False")


def known(parameter: Parameter) -> NDArray[np.float64] | None:
    """A parameter's default, unless that is a formula of other parameters."""
    value = parameter.value
    while isinstance(value, Parameter):
        value = value.value
    return value if isinstance(value, np.ndarray) else None


def _all_true(truths: NDArray[np.bool_]) -> bool:
    """In a third of the time that `all` takes for one."""
    return bool(np.count_nonzero(truths) == truths.size)


def is_true(signal: Expression) -> Expression:
    """Logical signals are 1 and 0."""
    return signal > 0.5


def required(port: C) -> C:
    """Mark a port that the user asked for. Left open, its zero flow would quietly stall the part."""
    port.required = True
    return port


@dataclass(frozen=True, slots=True)
class _Demand:
    holds: Callable[..., Expression]
    parameters: tuple[Parameter, ...]
    text: str


class Component(Block):
    """A library part. It checks its arguments at once, and its parameters again before each run."""

    _demands: tuple[_Demand, ...] = ()

    def assertions(self) -> Iterable[tuple[ca.SX, str]]:
        for demand in self._demands:
            condition = demand.holds(*demand.parameters)
            yield (condition if condition.is_scalar() else ca.SX(ca.mmin(condition))), demand.text

    def _error(self, text: str) -> ModelError:
        return ModelError(f"{self._title()}: {text}")

    def _title(self) -> str:
        return _speaker.get() or type(self).__name__

    @contextmanager
    def _speaking_for_inner_parts(self) -> Iterator[None]:
        """Faults in the arguments of parts that are made inside bear this part's name, which is what the user wrote."""
        token = _speaker.set(self._title())
        try:
            yield
        finally:
            _speaker.reset(token)

    def _array(self, name: str, value: Expression, unit: str | None = None, *, infinite: bool = False) -> Parameter:
        """The argument `name` as a parameter of any shape."""
        try:
            parameter = Parameter(value, unit=unit)
        except (ModelError, RuntimeError, NotImplementedError):
            message = f"{name} must be made of numbers or of other parameters, not {brief(value)}."
            if isinstance(value, float) and math.isnan(value):
                message += " Use CasADi's functions on a Parameter: float() and the math module turn a symbol into NaN."
            raise self._error(message) from None
        default = parameter.value
        if isinstance(default, ca.SX):
            if not all(symbol.name().startswith("_p") for symbol in ca.symvar(default)):
                raise self._error(
                    f"{name} is a parameter, so it cannot depend on time or on a variable. "
                    "Use a part that takes it as an input signal."
                )
        elif not infinite and not all(map(math.isfinite, default.flat)):
            raise self._error(f"{name} must be finite, not {brief(value)}.")
        return parameter

    def _number(
        self,
        name: str,
        value: Expression,
        unit: str | None = None,
        bound: Bound | None = None,
        *,
        size: int = 1,
        infinite: bool = False,
    ) -> Parameter:
        """The argument `name` as a parameter that is one number, or else a vector of `size`."""
        parameter = self._array(name, value, unit, infinite=infinite)
        if not isinstance(value, (int, float)) and parameter.shape not in ((1, 1), (size, 1)):
            wanted = "one number" if size == 1 else f"one number or {size} of them"
            raise self._error(f"{name} must be {wanted}, but it has {parameter.numel()}.")
        if bound is not None:
            self._require(bound.holds, (parameter,), f"{name} {bound.text}")
        return parameter

    def _require(self, holds: Callable[..., Expression], parameters: tuple[Parameter, ...], text: str) -> None:
        """Demand that `holds(*parameters)` is true in every element."""
        values = [value for value in map(known, parameters) if value is not None]
        if len(values) == len(parameters) and not _all_true(holds(*values)):
            found = " and ".join(str(value.squeeze().tolist()) for value in values)
            raise self._error(f"{text}, but got {found}.")
        self._demands = (*self._demands, _Demand(holds, parameters, text))

    def _count(self, name: str, value: int) -> int:
        """An argument that sets the part's structure, and so cannot be a parameter."""
        return whole(value, f"{self._title()}: {name}", least=1)

    def _flag(self, name: str, value: bool) -> bool:
        return flag(value, f"{self._title()}: {name}")

    def _choice(self, name: str, value: str, choices: Iterable[str]) -> str:
        return choice(value, choices, f"{self._title()}: {name}")

    def _column(self, name: str, value: Expression, unit: str | None = None) -> Parameter:
        """The argument `name` as a parameter that is a number or a vector of any size."""
        parameter = self._array(name, value, unit)
        if not parameter.is_column():
            raise self._error(f"{name} must be a number or a flat list, not a matrix.")
        return parameter

    def _signal(
        self, name: str, unit: str | None, wired: bool, constant: str, value: Expression, bound: Bound | None = None
    ) -> None:
        """Declare the input `name` if it is `wired`, and else the parameter `constant` that stands in for it."""
        if wired:
            setattr(self, name, Input(unit=unit))
        else:
            setattr(self, constant, self._number(constant, value, unit, bound))

    def _either(self, name: str, constant: str) -> Expression:
        """Whichever of the two `_signal` declared."""
        return getattr(self, name if hasattr(self, name) else constant)

    def _start(self, variable: Variable, name: str, value: Expression, bound: Bound | None = None) -> None:
        """Fix the start of `variable` through the parameter `name`, if a value is given."""
        if value is not None:
            variable.start = self._number(name, value, variable.unit, bound, size=variable.numel())
            setattr(self, name, variable.start)
