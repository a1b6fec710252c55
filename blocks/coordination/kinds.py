"""What optimisers and attacks have in common: their numbers become parameters of the model."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

T = TypeVar("T")

NEVER = 1e300
"""The time of an event that is not due. It is finite, so that it can be exported."""


def holding(owner: T, symbols: Mapping[str, Any]) -> T:
    """A copy of a frozen dataclass object with symbols in place of its numbers. Its checks are not run on them."""
    other = copy.copy(owner)
    for name, symbol in symbols.items():
        object.__setattr__(other, name, symbol)
    return other
