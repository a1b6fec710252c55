"""The row of passes."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from numpy.typing import ArrayLike

from ..blocks.language.block import Block
from .ir.system import System
from .passes.aliases import remove_aliases
from .passes.flatten import flatten
from .passes.lower import lower
from .passes.pantelides import differentiate
from .passes.sort import sort_equations
from .passes.states import select_states


@contextmanager
def collector_paused() -> Iterator[None]:
    """The passes make millions of small tuples and no cycles. Searching them for cycles would take half the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def build_system(root: Block, inputs: Mapping[str, ArrayLike]) -> System:
    with collector_paused():
        return lower(sort_equations(select_states(differentiate(remove_aliases(flatten(root, inputs))))))
