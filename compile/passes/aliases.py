"""Remove aliases: unknowns that are simply equal share one slot, and stay readable under all their names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..ir.algebra import linear
from ..ir.arrays import NONE, Ints, Mask, components, first_equal, ints, stable_order
from ..ir.expressions import Form
from ..ir.structure import FlatModel, Role, Slots

_NAMING_ORDER = {"Variable": 1, "Output": 1, "Discrete": 1, "Potential": 2, "Flow": 2}
"""Messages speak of a merged variable by its most telling name. A differentiated one comes first, an input last."""
_LAST_RANK = 3
_LONGEST_EQUALITY = 6
"""Nodes."""


def remove_aliases(model: FlatModel, wires_only: bool = False) -> FlatModel:
    slots, equations = model.slots.copy(), model.equations
    size = len(slots)
    # A derivative is no alias: der(x) = y must stay an equation.
    plain = slots.having(Role.UNKNOWN)
    plain[ints(slots.rate.values())] = False

    label = components(size, model.aliases)
    rows = NONE if wires_only else _equalities(model, plain)
    if len(rows):
        pairs = label[equations.terms.args.take(rows).entries].reshape(-1, 2)
        joined = components(size, pairs)
        # An equation between variables that are already one stays, to be reported as one too many.
        merged = rows[_spanning(pairs, joined)]
        equations, label = equations.take(np.delete(np.arange(len(equations)), merged)), joined[label]

    rank = _ranks(model)
    order = stable_order(rank)
    new = np.empty(size, dtype=np.intp)
    new[order] = order[first_equal(label[order])]
    _move_rates(slots, new)
    # Of several guesses for one slot the last counts: that of a differentiated variable, and then the first by name.
    guesses = sorted(model.guesses, key=lambda guess: (rank[guess[0]], slots.names[guess[0]]), reverse=True)
    return replace(
        model,
        slots=slots,
        equations=equations,
        variables=np.flatnonzero(plain & (new == np.arange(size))),
        aliases=model.aliases[:0],
        guesses=guesses,
        original=model,
    ).renumbered(new)


def _is_equality(form: Form) -> bool:
    weights = linear(form) if form.arity == 2 and len(form.nodes) <= _LONGEST_EQUALITY else None
    return weights is not None and len(weights[0]) == 2 and weights[1] == 0 and sum(weights[0].values()) == 0


def _equalities(model: FlatModel, plain: Mask) -> Ints:
    """The rows that say that two unknowns are equal."""
    terms = model.equations.terms
    rows = np.flatnonzero(terms.by_form(_is_equality))
    return rows.compress(terms.take(rows).count_of(plain) == 2)


def _spanning(pairs: Ints, component: Ints) -> Mask:
    """Whether each pair joins two vertices that those before it have not joined."""
    size = len(component)
    has_circle = np.bincount(component[pairs[:, 0]], minlength=size) >= np.bincount(component, minlength=size)
    spans = np.ones(len(pairs), dtype=bool)
    if len(doubtful := np.flatnonzero(has_circle[component[pairs[:, 0]]])):
        from networkx.utils import UnionFind

        sets: UnionFind[int] = UnionFind()
        for number, (a, b) in zip(doubtful.tolist(), pairs[doubtful].tolist(), strict=True):
            spans[number] = sets[a] != sets[b]
            sets.union(a, b)
    return spans


def _ranks(model: FlatModel) -> Ints:
    rate = model.slots.rate
    rank = model.quantities.ranks(_NAMING_ORDER, _LAST_RANK, len(model.slots))
    rank[ints(rate)] = 0
    rank[ints(rate.values())] = _LAST_RANK
    return rank


def _move_rates(slots: Slots, new: Ints) -> None:
    """Rates follow their variables. Of those that merge, the first stands for all, under the name of its variable."""
    rates, moved = slots.rates(), np.flatnonzero(new != np.arange(len(new)))
    while len(moved := moved[rates[moved] >= 0]):
        affected = np.union1d(moved, new[moved])
        affected = affected[rates[affected] >= 0]
        for slot in affected.tolist():
            del slots.rate[slot]
        for slot in affected[np.argsort(rates[affected])].tolist():
            new[rates[slot]] = rate = slots.rate.setdefault(int(new[slot]), int(rates[slot]))
            slots.names[rate] = f"der({slots.names[new[slot]]})"
        # The rates of those rates are renamed even where they do not merge.
        moved = rates[affected]
