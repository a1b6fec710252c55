"""Fewer searches for garbage in cycles, for work that imports much or draws."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 200_000
"""A search waits for so many. That is a few figures' worth, so that these do not pile up in memory."""


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """At Python's usual pace the searches take a tenth of such work, and find next to nothing."""
    usual = gc.get_threshold()
    # A threshold of 0 has turned the searches off.
    gc.set_threshold(usual[0] and max(usual[0], _NEW_OBJECTS), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
