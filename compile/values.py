"""Numbers that a user gives for a named variable or parameter."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.errors import ModelError

Vector = NDArray[np.float64]


def as_values(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Vector:
    """One number for each slot of a quantity. A single number stands for all of them."""
    try:
        array = np.asarray(value.full() if hasattr(value, "full") else value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise ModelError(f"The value for '{name}' must be made of numbers, but is {value!r}.")
    if array.size == 1:
        return np.full(int(np.prod(shape)), float(array.item()))
    if np.squeeze(array).shape != tuple(n for n in shape if n > 1):
        raise ModelError(f"'{name}' has shape {shape or '(), a scalar'}, but the value for it has shape {array.shape}.")
    return array.astype(float).ravel(order="F")
