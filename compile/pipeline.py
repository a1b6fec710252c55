"""The row of passes."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from numpy.typing import ArrayLike

from ..base.progress import stage
from ..blocks.language.block import Block
from .ir.structure import FlatModel
from .ir.system import System
from .passes.aliases import remove_aliases
from .passes.discretes import define_discretes
from .passes.flatten import flatten
from .passes.hints import place_hints
from .passes.impulses import find_impulses
from .passes.instants import schedule_instants
from .passes.lower import lower
from .passes.pivots import reduce_and_sort
from .passes.sharp import find_sharp_arguments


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


def build_system(root: Block, inputs: Mapping[str, ArrayLike], share: bool = True) -> System:
    """`share=False` is the plain path, which asks every block for its equations even where many are alike."""
    with collector_paused():
        stage("flattening")
        return _solve(remove_aliases(define_discretes(flatten(root, inputs, share))))


def _solve(model: FlatModel) -> System:
    stage("sorting the equations")
    solved = reduce_and_sort(model)
    for complete in (place_hints, schedule_instants, find_impulses, find_sharp_arguments):
        solved = complete(solved)
    stage("lowering")
    return lower(solved)
