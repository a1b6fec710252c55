"""A scenario's formulas as numbers, and as the callables that plants, costs and attacks take.

The callables are plain data, so a fleet that holds them can be pickled.
"""

from __future__ import annotations

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...base.errors import sentences
from ...base.settings import Formula
from ...blocks.language.symbols import Expression
from .formulas import describe_shape, names_in
from .reading import Draw
from .values import Fault, ScenarioError, evaluate_entries, is_number, unexpected

Array = NDArray[np.float64]


@dataclass(frozen=True)
class CostFormula:
    text: str

    def __call__(self, s: ca.SX, /, **parameters: Expression) -> ca.SX:
        value = evaluate_entries(self.text, {"s": s, **parameters})
        if value.numel() != 1:
            raise wrong_shape(self.text, value.shape, "one number, such as sum(...) or sumsqr(...) gives")
        return value


@dataclass(frozen=True)
class AttackFormula:
    entries: Any

    def __call__(self, t: ca.SX, x: Sequence[ca.SX], /, **others: Expression) -> ca.SX:
        return _as_vector(self.entries, {"t": t, **state_names(x), **others}, x[0].numel())


@dataclass(frozen=True)
class PlantFormula:
    entries: Any
    constants: Mapping[str, Array]
    shape: tuple[int, int]
    identity: bool = False
    """Whether a single value multiplies the identity, as for β. Otherwise only 0 can stand for a whole matrix."""
    rule: str = ""
    """Why it must have this shape."""

    def __call__(self, x: Sequence[ca.SX], /) -> ca.SX:
        try:
            value = evaluate_entries(self.entries, {**state_names(x), **self.constants})
        except ScenarioError as error:
            if error.cause is not Fault.RAGGED or x[0].numel() == 1:
                raise
            hint = f"With size = {x[0].numel()}, x1 is a vector: write x1[0] for its first entry."
            raise ScenarioError(f"{error} {hint}") from None
        rows, columns = self.shape
        if value.shape == self.shape:
            return value
        if rows == 1 and value.shape == (columns, 1):
            return ca.SX(value.T)
        if value.numel() == 1 and (self.identity or value.is_zero()):
            return ca.SX(value * ca.SX.eye(rows)) if self.identity else ca.SX(rows, columns)
        raise ScenarioError(
            sentences(str(wrong_shape(self.entries, value.shape, describe_shape(self.shape))), self.rule)
        )


@dataclass(frozen=True, kw_only=True)
class BoundFormula:
    """The value of a `Formula` setting: a function of its `arguments`, with the constants that it reads."""

    entries: Any
    arguments: tuple[str, ...]
    constants: tuple[tuple[str, Any], ...]
    size: int

    def __call__(self, *given: Any) -> ca.SX:
        names: dict[str, Any] = {name: np.array(value) for name, value in self.constants}
        for name, value in zip(self.arguments, given, strict=True):
            names.update(state_names(value) if name == "x" else {name: value})
        return _as_vector(self.entries, names, self.size)


def bound_formula(kind: Formula, entries: Any, names: Mapping[str, Array], *, order: int, size: int) -> Any:
    """A checked function for a setting, or numbers if the formulas read none of its arguments."""
    symbols: dict[str, Any] = {}
    for name in kind.arguments:
        symbols.update(state_names(states(order, size)) if name == "x" else {name: ca.SX.sym(name)})
    length = size if kind.per_coordinate else 1
    value = _as_vector(entries, {**names, **symbols}, length)
    if not _names(entries) & symbols.keys():
        constant = ca.evalf(value).full().ravel()
        return frozen(constant if kind.per_coordinate else constant[0])
    constants = tuple((name, frozen(value)) for name, value in read_by(entries, names).items() if name not in symbols)
    return BoundFormula(entries=entries, arguments=kind.arguments, constants=constants, size=length)


def _as_vector(entries: Any, names: Mapping[str, Expression], size: int) -> ca.SX:
    """`size` entries, where one value stands for all."""
    value = evaluate_entries(entries, names)
    if value.shape not in ((1, 1), (size, 1)):
        raise wrong_shape(entries, value.shape, _vector(size))
    return ca.SX(ca.repmat(value, size // value.numel(), 1))


def state_names(x: Sequence[ca.SX]) -> dict[str, ca.SX]:
    return {f"x{k}": stage for k, stage in enumerate(x, 1)}


def states(order: int, size: int) -> list[ca.SX]:
    return [ca.SX.sym(f"x{k + 1}", size) for k in range(order)]


def read_by(entries: Any, names: Mapping[str, Array]) -> dict[str, Any]:
    """Those of `names` that the formulas read. They become parameters, so changing them compiles nothing."""
    used = _names(entries)
    return {name: names[name] for name in sorted(used) if name in names}


def _names(entries: Any) -> frozenset[str]:
    if isinstance(entries, tuple):
        return frozenset().union(*map(_names, entries))
    return names_in(entries) if isinstance(entries, str) else frozenset()


def frozen(value: Any) -> Any:
    """An array as a float or nested tuples."""
    if np.ndim(value) == 1:
        return tuple(map(float, value))
    return float(value) if np.ndim(value) == 0 else tuple(map(frozen, value))


def numbers(value: Any, names: Mapping[str, Array], *, stream: str = "", size: int | None = None) -> Array:
    """A key's value as a number, vector or matrix. With `size`, a vector of that size, where one number fills it.

    A random draw depends on `stream` alone, so adding an agent or an attack leaves the others' draws as they were.
    """
    if isinstance(value, Draw):
        return _drawn(value, names, random.Random(stream), size)
    if is_number(value) or (isinstance(value, tuple) and all(map(is_number, value))):
        result = np.array(value, dtype=float)
    else:
        result = np.array(ca.evalf(evaluate_entries(value, names)).full())
        rows = isinstance(value, tuple) and isinstance(value[0], tuple)
        if result.shape[1] == 1 and not rows:
            result = result[:, 0] if len(result) > 1 or isinstance(value, tuple) else result[0, 0]
    if size is None:
        return result
    if result.shape not in ((), (size,)):
        raise wrong_shape(value, (len(result), 1 if result.ndim == 1 else result.shape[1]), _vector(size))
    return np.full(size, result, dtype=float)


def _drawn(draw: Draw, names: Mapping[str, Array], chance: random.Random, size: int | None) -> Array:
    uniform = draw.low is not None
    first = numbers(draw.low if uniform else draw.mean, names, size=size)
    second = numbers(draw.high if uniform else draw.std, names, size=size)
    if first.ndim and second.ndim and first.shape != second.shape:
        raise ScenarioError("found lists of different lengths, expected both ends of the draw to be of one size.")
    if np.any(second < (first if uniform else 0)):
        raise unexpected(frozen(second), "high to be no less than low" if uniform else "a std of at least 0")
    shape = np.broadcast_shapes(first.shape, second.shape)
    # Random.random is the one stream that is promised to stay the same in every Python.
    unit = [chance.random() or 0.5 for _ in range(math.prod(shape))]
    if uniform:
        return np.asarray(first + (second - first) * np.reshape(unit, shape))
    return np.asarray(first + second * np.reshape([NormalDist().inv_cdf(u) for u in unit], shape))


def _vector(size: int) -> str:
    return "a single number" if size == 1 else f"a vector of {size}, or one number for all {size} coordinates"


def wrong_shape(value: Any, shape: tuple[int, int], expected: str) -> ScenarioError:
    found = "a list of one" if shape == (1, 1) and isinstance(value, tuple) else describe_shape(shape)
    # [0,3, 0,4] is valid TOML, with twice the entries that were meant.
    whole = isinstance(value, tuple) and len(value) > 1 and all(isinstance(entry, int) for entry in value)
    advice = " If its commas mark decimals, write points instead." if whole else ""
    return unexpected(value, expected, f"It is {found}.{advice}")
