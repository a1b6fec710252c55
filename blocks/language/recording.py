"""What the language notes while the compiler asks a block for its equations."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import casadi as ca

from ...base.errors import ModelError

USE_CASADI = (
    "float() and the math module turn a symbol into NaN. Use CasADi's functions: casadi.sin(x), casadi.exp(x), ..."
)


@dataclass
class Notes:
    differentiated: list[ca.SX] = field(default_factory=list)
    """The expressions under a `der`. The product rule leaves no trace of them in the equations."""
    read_numbers: bool = False
    """Whether the block looked at a default value or a start, in which blocks of one shape may differ."""


class _Thread(threading.local):
    notes: Notes | None = None


this_thread = _Thread()


class _FloatGuard:
    """Makes `float(symbol)`, which CasADi answers with NaN, an error in the threads that are recording.

    The method belongs to the whole process, so it is in place from the first thread's entry to the last one's exit.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._original = ca.SX.__float__

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users > 1:
                return
            original = self._original = ca.SX.__float__

            def checked(value: ca.SX) -> float:
                if this_thread.notes is not None and not value.is_constant():
                    raise ModelError(USE_CASADI)
                return float(original(value))

            ca.SX.__float__ = checked  # type: ignore[method-assign]

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                ca.SX.__float__ = self._original  # type: ignore[method-assign]


_float_guard = _FloatGuard()


@contextmanager
def recording() -> Iterator[Notes]:
    """The context in which one block yields its equations."""
    outer, notes = this_thread.notes, Notes()
    this_thread.notes = notes
    try:
        with _float_guard:
            yield notes
    finally:
        this_thread.notes = outer
