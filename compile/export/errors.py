"""The error of an export that is refused."""

from math import inf
from numbers import Real

from ...base.errors import ModelError


class ExportError(ModelError):
    """A model cannot be exported, or not to that place. Nothing has been written.

    Args:
        *args: The message.
        cause: As for `ModelError`.
    """


def positive(label: str, value: object) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < inf:
        raise ExportError(f"{label} must be a positive, finite number, not {value!r}.")
    return float(value)
