"""Remove aliases: unknowns that are simply equal share one slot, and stay readable under all their names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..ir.algebra import linear
from ..ir.structure import Equation, FlatModel, Role
from .graphs import components

_NAMING_ORDER = {"Variable": 1, "Output": 1, "Discrete": 1, "Potential": 2, "Flow": 2}
"""Messages speak of a merged variable by its most telling name. A differentiated one comes first, an input last."""
_LAST_RANK = 3


def _equal_pair(equation: Equation, plain: list[bool]) -> tuple[int, int] | None:
    term = equation.term
    if len(term.args) == 2 and plain[term.args[0]] and plain[term.args[1]] and len(term.form.nodes) <= 6:
        weights = linear(term.form)
        if weights and len(weights[0]) == 2 and weights[1] == 0 and sum(weights[0].values()) == 0:
            return term.args[0], term.args[1]
    return None


def _ranks(model: FlatModel) -> list[int]:
    rank = [_LAST_RANK] * len(model.slots.names)
    for slots, _, kind, _ in model.quantities.values():
        own = _NAMING_ORDER.get(kind)
        if own is not None:
            for slot in slots:
                rank[slot] = own
    rates = set(model.slots.rate.values())
    for slot in model.slots.rate.keys() - rates:
        rank[slot] = 0
    return rank


def _representatives(label: NDArray[np.int_], parent: NDArray[np.int_], rank: NDArray[np.int_]) -> list[int]:
    """For each slot the first of the lowest rank in its set. `parent` joins the labels into those sets, as a forest."""
    while not np.array_equal(parent, parent[parent]):
        parent = parent[parent]
    root = parent[label]
    order = np.argsort(rank, kind="stable")
    roots, first = np.unique(root[order], return_index=True)
    chosen = np.zeros(len(label), dtype=int)
    chosen[roots] = order[first]
    new: list[int] = chosen[root].tolist()
    return new


def remove_aliases(model: FlatModel, wires_only: bool = False) -> FlatModel:
    slots = model.slots.copy()
    size = len(slots.names)
    # A derivative is no alias: der(x) = y must stay an equation.
    plain = [role is Role.UNKNOWN for role in slots.roles]
    for rate in slots.rate.values():
        plain[rate] = False

    label = components(size, model.aliases)
    parent = list(range(size))

    def find(item: int) -> int:
        while parent[item] != item:
            parent[item] = parent[parent[item]]
            item = parent[item]
        return item

    kept = []
    for equation in model.equations:
        pair = None if wires_only else _equal_pair(equation, plain)
        # An equation between variables that are already one stays, to be reported as one too many.
        if pair and (a := find(label[pair[0]])) != (b := find(label[pair[1]])):
            parent[a] = b
        else:
            kept.append(equation)

    rank = _ranks(model)
    new = _representatives(np.array(label), np.array(parent), np.array(rank))

    # Rates follow their variables. Each was added after the slot that it is the rate of.
    rates, slots.rate = slots.rate, {}
    for slot, rate in sorted(rates.items(), key=lambda item: item[1]):
        new[rate] = slots.rate.setdefault(new[slot], rate)
        slots.names[new[rate]] = f"der({slots.names[new[slot]]})"
    # Of several guesses for one slot the last counts: that of a differentiated variable, and then the first by name.
    guesses = sorted(model.guesses, key=lambda guess: (rank[guess[0]], slots.names[guess[0]]), reverse=True)
    variables = [slot for slot, chosen in enumerate(new) if slot == chosen and plain[slot]]
    merged = replace(
        model, slots=slots, equations=kept, variables=variables, aliases=[], guesses=guesses, original=model
    )
    return merged.renumbered(new)
