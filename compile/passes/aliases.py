"""Remove aliases: unknowns that are simply equal share one slot, and stay readable under all their names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..ir.algebra import linear
from ..ir.structure import Equation, FlatModel, Role

_NAMING_ORDER = {"Variable": 1, "Output": 1, "Potential": 2, "Flow": 2}
"""Messages speak of a merged variable by its most telling name. A differentiated one comes first, an input last."""


def _equal_pair(equation: Equation, plain: list[bool]) -> tuple[int, int] | None:
    term = equation.term
    if len(term.args) == 2 and plain[term.args[0]] and plain[term.args[1]] and len(term.form.nodes) <= 6:
        weights = linear(term.form)
        if weights and len(weights[0]) == 2 and weights[1] == 0 and sum(weights[0].values()) == 0:
            return term.args[0], term.args[1]
    return None


def _components(size: int, pairs: list[tuple[int, int]]) -> list[int]:
    ends = np.array(pairs, dtype=np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends), dtype=bool), (ends[:, 0], ends[:, 1])), shape=(size, size))
    labels: list[int] = connected_components(graph, directed=False)[1].tolist()
    return labels


def remove_aliases(model: FlatModel, wires_only: bool = False) -> FlatModel:
    slots = model.slots.copy()
    size = len(slots.names)
    # A derivative is no alias: der(x) = y must stay an equation.
    plain = [role is Role.UNKNOWN for role in slots.roles]
    for rate in slots.rate.values():
        plain[rate] = False

    label = _components(size, model.aliases)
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

    rank = [3] * size
    for quantity in model.quantities.values():
        for slot in quantity.slots:
            rank[slot] = 0 if slot in slots.rate else _NAMING_ORDER.get(quantity.kind, 3)
    chosen: dict[int, int] = {}
    for slot in sorted(range(size), key=rank.__getitem__):
        chosen.setdefault(find(label[slot]), slot)
    new = [chosen[find(label[slot])] for slot in range(size)]

    # Rates follow their variables. Each was added after the slot that it is the rate of.
    rates, slots.rate = slots.rate, {}
    for slot, rate in sorted(rates.items(), key=lambda item: item[1]):
        new[rate] = slots.rate.setdefault(new[slot], rate)
        slots.names[new[rate]] = f"der({slots.names[new[slot]]})"
    # Of several guesses for one slot the last counts: that of a differentiated variable, and then the first by name.
    guesses = sorted(model.guesses, key=lambda guess: (rank[guess[0]], slots.names[guess[0]]), reverse=True)
    return replace(model, slots=slots, equations=kept, aliases=[], guesses=guesses, original=model).renumbered(new)
