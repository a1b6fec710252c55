"""Check that the equations can determine the unknowns."""

from __future__ import annotations

import numpy as np

from ...base.errors import ModelError
from ..ir.arrays import numbering
from ..ir.equations import Equations
from ..ir.structure import FlatModel
from .aliases import remove_aliases
from .imbalance import floating, imbalance
from .matching import Matching


def match_variables(model: FlatModel, equations: Equations) -> tuple[list[int], Matching]:
    variables, rates = model.variables, model.slots.rates()
    column = numbering(variables, len(model.slots))
    slots = variables
    while len(moving := np.flatnonzero(rates[slots] >= 0)):
        column[rates[slots[moving]]] = column[slots[moving]]
        slots = rates[slots[moving]]
    return variables.tolist(), Matching(equations.terms.args, column, len(variables))


def check_balance(model: FlatModel, equations: Equations) -> None:
    """Index reduction ends only if equations and variables match, counting a derivative as its variable."""
    variables, matching = match_variables(model, equations)
    if matching.perfect:
        return
    if message := floating(model):
        raise ModelError(message)
    # An equation that was merged away as an alias may be the one at fault.
    original = remove_aliases(model.original or model, wires_only=True)
    found = match_variables(original, original.equations)
    if not found[1].perfect:
        raise ModelError(imbalance(original, original.equations, *found))
    raise ModelError(imbalance(model, equations, variables, matching))
