"""The row of passes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from numpy.typing import ArrayLike

from ..base.collector import collector_paused
from ..base.progress import stage
from ..blocks.language.block import Block
from .ir.algebra import KnownValues
from .ir.structure import FlatModel, needed
from .ir.system import System
from .passes.aliases import remove_aliases
from .passes.differences import keep_differences
from .passes.directions import soften_directions
from .passes.discretes import define_discretes
from .passes.flatten import flatten
from .passes.hints import place_hints
from .passes.impulses import find_impulses
from .passes.instants import schedule_instants
from .passes.lower import lower
from .passes.lower_roots import thaw_roots
from .passes.pivots import reduce_and_sort
from .passes.sharp import find_sharp_arguments
from .passes.sliding import add_sliding
from .passes.undefined import find_dropped_nans


def build_system(root: Block, inputs: Mapping[str, ArrayLike], share: bool = True) -> System:
    """`share=False` is the plain path, which asks every block for its equations even where many are alike."""
    with collector_paused():
        stage("flattening")
        return _solve(remove_aliases(define_discretes(flatten(root, inputs, share))))


def sorted_again(system: System, parameters: Mapping[int, float]) -> System:
    """The same model with the same defaults, in formulas that suit other values of some parameters."""
    model = system.model.unsorted
    assert model is not None
    bindings = {slot: term for slot, term in model.bindings.items() if slot not in parameters}
    with collector_paused():
        again = _solve(replace(model, defaults={**model.defaults, **parameters}, bindings=bindings))
    return replace(again, defaults=system.defaults, bindings=system.bindings)


def suits(system: System, parameters: Mapping[int, float]) -> bool:
    """Whether the formulas hold with these values: none divides by zero, and none that is written in has changed."""
    following = system.following(parameters).assignments
    wanted = [*system.model.pinned, *(slot for divisor in system.divisors for slot in divisor.args)]
    values = KnownValues({**system.defaults, **parameters})
    for slot in needed(following, wanted):
        if slot in following:
            values.assign(slot, following[slot])
    unchanged = all(values.known[slot] == value for slot, value in system.model.pinned.items())
    return unchanged and all(values.of(divisor) != 0 for divisor in system.divisors)


def _solve(model: FlatModel) -> System:
    stage("sorting the equations")
    solved = reduce_and_sort(model)
    kept = replace(solved.reduced.model, original=None, unsorted=replace(model, original=None))
    solved = replace(solved, reduced=replace(solved.reduced, model=kept))
    for complete in (
        find_dropped_nans,
        thaw_roots,
        soften_directions,
        add_sliding,
        keep_differences,
        place_hints,
        schedule_instants,
        find_impulses,
        find_sharp_arguments,
    ):
        solved = complete(solved)
    stage("lowering")
    return lower(solved)
