"""The first pass: a tree of blocks becomes one list of scalar equations."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from ...base.errors import ModelError
from ...blocks.language.block import Block
from ..ir.structure import FlatModel
from .connections import connect, require_driven
from .declarations import Declarations
from .given import read_numbers
from .shapes import instantiate, record_blocks


def flatten(root: Block, inputs: Mapping[str, ArrayLike], share: bool = True) -> FlatModel:
    """`share=False` is the plain path, which asks every block for its equations even where many are alike."""
    if not isinstance(root, Block):
        hint = "Call the class to make one." if isinstance(root, type) else "Diagram.from_networkx reads a graph."
        raise ModelError(f"Only a Diagram or a Block can be compiled, not {root!r}. {hint}")
    declared = Declarations(root, inputs)
    unwired = connect(declared)
    read_numbers(declared)
    instantiate(declared, record_blocks(declared, share))
    require_driven(declared, unwired)
    return declared.model
