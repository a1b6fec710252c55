"""The first pass: a tree of blocks becomes one table of scalar equations."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from ...base.errors import ModelError
from ...blocks.language.block import Block
from ..ir.structure import FlatModel
from .connections import connect, require_driven
from .copies import place_copies
from .declarations import Declarations, Unsuitable
from .given import read_numbers
from .instances import gathered, instantiate
from .shapes import Recorder


def flatten(root: Block, inputs: Mapping[str, ArrayLike], share: bool = True) -> FlatModel:
    """`share=False` is the plain path, which asks every block for its equations even where many are alike."""
    if not isinstance(root, Block):
        hint = "Call the class to make one." if isinstance(root, type) else "Diagram.from_networkx reads a graph."
        raise ModelError(f"Only a Diagram or a Block can be compiled, not {root!r}. {hint}")
    declared = Declarations(keeps_copies=share)
    try:
        return _flattened(declared, root, inputs, share)
    except (Unsuitable, ModelError):
        if not declared.copies:
            raise
    # With every copy made, what an original could not stand in for works, and a fault is told in the right names.
    return _flattened(Declarations(keeps_copies=False), root, inputs, share)


def _flattened(declared: Declarations, root: Block, inputs: Mapping[str, ArrayLike], share: bool) -> FlatModel:
    declared.declare(root, inputs)
    originals = [copies.declared for copies in declared.copies.values()]
    for each in (*originals, declared):
        connect(each)
        read_numbers(each)
    recorder = Recorder([*originals, declared], share)
    instances = gathered(recorder.record(declared))
    for copies in declared.copies.values():
        instances += place_copies(declared, copies, recorder.record(copies.declared))
    instantiate(declared, instances)
    model = declared.finished()
    require_driven(declared, model.equations)
    return model
