"""The error of an export that is refused."""

from ...base.errors import ModelError
from ...base.values import number


class ExportError(ModelError):
    """A model cannot be exported, or not to that place. Nothing has been written.

    Args:
        *args: The message.
        cause: As for `ModelError`.
    """


def positive(label: str, value: object) -> float:
    return number(value, label, above=0, error=ExportError)
