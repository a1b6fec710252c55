"""Keep Python's collector of cycles from searching, again and again, the millions of objects of a large model."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MANY_OBJECTS = 100_000


def age_young_objects() -> None:
    """Move all objects to the oldest generation at once. On their usual way there they are searched several times."""
    # A program that has frozen objects itself would lose that.
    if not gc.get_freeze_count():
        gc.freeze()
        gc.unfreeze()


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many small objects and no garbage in cycles. Searching them would take half its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            if gc.get_count()[0] > _MANY_OBJECTS:
                age_young_objects()
            gc.enable()
