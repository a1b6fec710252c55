"""Diagrams that differ in their numbers alone. The compiler works on one of them, and the others need never be made."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.errors import ModelError
from ..blocks.language.block import PLACE, Part, members_of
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
        values = np.concatenate([(), *numbers.values()], axis=None, dtype=float)
        if np.isnan(values).any():
            name = next(name for name, value in numbers.items() if np.isnan(value).any())
            raise ModelError(f"The value of the parameter '{name}' is NaN. Give it a number.")
        return Copy(self, values)

    def named(self, numbers: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """A copy's numbers by their names, each with the two dimensions of a `Parameter`'s value."""
        return {name: numbers[span].reshape(size) for name, (span, size) in self._places.items()}

    @cached_property
    def _places(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        places, first = {}, 0
        for name, shape in self.shapes.items():
            places[name] = (slice(first, first + math.prod(shape)), (*shape, 1, 1)[:2])
            first += math.prod(shape)
        return places

    @cached_property
    def defaults(self) -> dict[str, NDArray[np.float64]]:
        return dict(defaults_in(self.diagram))


class Copy(Diagram):
    """It turns into a plain `Diagram`, with blocks of its own, as soon as anything is asked of it."""

    _pending: tuple[Original, NDArray[np.float64]]
    """Its original, and its numbers: the rows of each parameter in turn."""

    def __init__(self, original: Original, numbers: NDArray[np.float64]) -> None:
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
    original, numbers = pending = copy._pending
    object.__setattr__(copy, "__class__", Diagram)
    attributes = vars(copy)
    place = {name: attributes[name] for name in PLACE if name in attributes}
    try:
        del attributes["_pending"]
        Diagram.__init__(copy)
        original.fill(copy)
        for name, value in original.named(numbers).items():
            copy[name].value = value
    except BaseException:
        # After Ctrl-C, for one, it would be left with some of the original's numbers.
        attributes.clear()
        attributes.update(place, _pending=pending)
        object.__setattr__(copy, "__class__", Copy)
        raise
    return copy


def defaults_in(part: Part, prefix: str = "") -> Iterator[tuple[str, NDArray[np.float64]]]:
    """Every parameter below a block that has a value of its own, by its name. No copy is made for that."""
    if type(part) is Copy:
        original, numbers = part._pending
        yield from ((prefix + name, value) for name, value in (original.defaults | original.named(numbers)).items())
        return
    for label, member in members_of(part).items():
        if isinstance(member, Part):
            yield from defaults_in(member, f"{prefix}{label}.")
        elif isinstance(member, Parameter) and isinstance(member.value, np.ndarray):
            yield prefix + label, member.value
