"""Check that the equations can determine the unknowns."""

from __future__ import annotations

from collections.abc import Sequence

from ...base.errors import ModelError
from ..ir.structure import Equation, FlatModel
from .aliases import remove_aliases
from .imbalance import floating, imbalance
from .matching import Matching, numbered


def match_variables(model: FlatModel, equations: Sequence[Equation]) -> tuple[list[int], Matching]:
    variables = model.variables
    column = numbered(variables)
    for slot, rate in sorted(model.slots.rate.items(), key=lambda item: item[1]):
        column[rate] = column[slot]
    return variables, Matching([equation.term.args for equation in equations], column, len(variables))


def check_balance(model: FlatModel, equations: Sequence[Equation]) -> None:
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
