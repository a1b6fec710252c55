"""Diagrams that differ in their numbers alone. The compiler works on one of them, and the others need never be made."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..blocks.language.block import PLACE
from ..blocks.language.symbols import Parameter
from .diagram import Diagram

_UNTOUCHED = frozenset({*PLACE, "__class__", "_pending"})
"""The attributes of a copy that can be read without making its blocks."""


class Original:
    """What `fill` makes of an empty diagram, which must have the same equations each time.

    `shapes` has the parameters in which the copies differ, by their names in it.
    """

    def __init__(self, fill: Callable[[Diagram], object], shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.fill, self.shapes = fill, shapes
        self.diagram = Diagram()
        """No user is given this one, so it stays as it was made."""
        fill(self.diagram)

    def copy(self, numbers: Mapping[str, Any]) -> Diagram:
        """With a value for each of `shapes`, in that order."""
        return Copy(self, np.concatenate([(), *numbers.values()], axis=None, dtype=float))


class Copy(Diagram):
    """It turns into a plain `Diagram`, with blocks of its own, as soon as anything is asked of it."""

    _pending: tuple[Original, np.ndarray[Any, Any]]
    """Its original, and its numbers: the rows of each parameter in turn."""

    def __init__(self, original: Original, numbers: np.ndarray[Any, Any]) -> None:
        object.__setattr__(self, "_pending", (original, numbers))

    def __getattribute__(self, name: str) -> Any:
        if name in _UNTOUCHED:
            return object.__getattribute__(self, name)
        return getattr(_made(self), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(_made(self), name, value)

    def __delattr__(self, name: str) -> None:
        delattr(_made(self), name)


def _made(copy: Copy) -> Diagram:
    original, numbers = copy._pending
    object.__delattr__(copy, "_pending")
    object.__setattr__(copy, "__class__", Diagram)
    Diagram.__init__(copy)
    original.fill(copy)
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in original.shapes.values()], dtype=int)
    for (name, shape), values in zip(original.shapes.items(), np.split(numbers, ends), strict=False):
        copy[name].value = Parameter(values.reshape(shape)).value
    return copy
