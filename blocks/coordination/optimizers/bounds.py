"""The box that an agent's position must keep to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....base.errors import ModelError
from ....base.settings import Numbers, Settings, setting
from ...language.symbols import Expression
from ..values import Array

UNBOUNDED = 1e300
"""Stands for a missing bound among a model's parameters, which must be finite to be exported."""


@dataclass(frozen=True)
class Bounds(Settings):
    """Limits on an agent's own position, entry by entry. They hold its reference, and so its position at rest.

    Args:
        low: One number, or one for each coordinate. None, or `-math.inf`, leaves that side open.
        high: Likewise.

    Raises:
        ModelError: `low` is above `high`.

    Example:
        >>> Bounds(high=2.0).arrays(2)
        (array([-inf, -inf]), array([2., 2.]))
    """

    low: Expression = setting(
        Numbers(per_coordinate=True, infinite=True), None, unset="none", help="The least position of the agent."
    )
    high: Expression = setting(
        Numbers(per_coordinate=True, infinite=True), None, unset="none", help="The greatest position of the agent."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.arrays(max(np.size(self.low), np.size(self.high)))
        if (low > high).any() or (low == np.inf).any() or (high == -np.inf).any():
            raise ModelError(f"The bounds leave no room: low is {self.low} and high is {self.high}. Swap them?")

    def arrays(self, size: int) -> tuple[Array, Array]:
        """The bounds as arrays.

        Args:
            size: The number of coordinates.

        Returns:
            `low` and `high`, infinite where they are open.
        """
        return _entries(self.low, -np.inf, size, "low"), _entries(self.high, np.inf, size, "high")


def _entries(value: Expression, missing: float, size: int, side: str) -> Array:
    array = np.asarray(missing if value is None else value, dtype=float)
    if array.ndim and array.size != size:
        raise ModelError(f"bounds.{side} has {array.size} entries, but needs {size} (or one number for all).")
    return np.resize(array, size)
