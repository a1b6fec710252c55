"""Decide what gives each `Discrete` its value: `Set`s, equations inside `When`s, or one equation outside them."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from ...base.errors import ModelError, listed
from ..ir.algebra import IDENTITY
from ..ir.arrays import ints, mask_of
from ..ir.equations import Equation
from ..ir.expressions import SUB, Form, Term
from ..ir.structure import FlatModel, Phase, Role, Update
from .aliases import remove_aliases
from .balance import match_variables
from .workspace import substituted


def define_discretes(model: FlatModel) -> FlatModel:
    """A `Discrete` that an equation outside any `When` gives becomes an unknown like the others."""
    set_targets = {target for handler in model.handlers for target, _ in handler.sets}
    given = Counter(update.target for update in model.updates if update.phase is Phase.EQUATION)
    if twice := [slot for slot, count in given.items() if count > 1 or slot in set_targets]:
        raise ModelError(
            f"{listed(model.slots.names[slot] for slot in twice)} has an Eq inside a When, and also a Set or an Eq in "
            "another block. Give it its values in one way, and in one block."
        )
    computed = _computed(model, model.initializable - set_targets - given.keys())
    return _with_seeded_memories(_as_unknowns(model, computed) if computed else model)


def _computed(model: FlatModel, idle: set[int]) -> dict[int, Equation]:
    """Those that stand alone on the left of an equation which has nothing else to determine."""
    if not idle:
        return {}
    terms = model.equations.terms
    explicit = np.flatnonzero(terms.by_form(_has_hole_on_left))
    lefts = terms.args.entries[terms.args.starts[explicit]]
    is_idle = mask_of(idle, len(model.slots))[lefts]
    rows = dict(zip(explicit[is_idle].tolist(), lefts[is_idle].tolist(), strict=True))
    if not rows:
        return {}
    wired = remove_aliases(model, wires_only=True)
    spare_rows, _ = match_variables(wired, wired.equations)[1].overdetermined()
    return {rows[row]: model.equations[row] for row in spare_rows if row in rows}


def _has_hole_on_left(form: Form) -> bool:
    return form.nodes[-1][:2] == (SUB, 0) and form.nodes[0] == IDENTITY.nodes[0]


def _as_unknowns(model: FlatModel, computed: dict[int, Equation]) -> FlatModel:
    """Their starts and initial equations are those of their `pre`."""
    slots, unbalanced = model.slots.copy(), dict(model.unbalanced)
    for slot, equation in computed.items():
        slots.roles[slot] = Role.UNKNOWN
        if equation.origin in unbalanced:
            equations, unknowns, inherits = unbalanced[equation.origin]
            unbalanced[equation.origin] = (equations, unknowns + 1, inherits)
    earlier: dict[int, int] = {}
    memories, updates = [], list(model.updates)
    for memory in model.memories:
        slot = memory.of.args[0]
        if memory.of.form is not IDENTITY or slot not in computed:
            memories.append(memory)
            continue
        updates.append(Update(Phase.ROUND, memory.slot, memory.of))
        if earlier.setdefault(slot, memory.slot) != memory.slot:
            updates.append(Update(Phase.EQUATION, memory.slot, Term(IDENTITY, (earlier[slot],))))
    starts = model.starts.take(np.flatnonzero(~np.isin(model.starts.slots, ints(computed.keys() - earlier.keys()))))
    return replace(
        model,
        slots=slots,
        starts=starts._replace(slots=ints(earlier.get(slot, slot) for slot in starts.slots.tolist())),
        initial=[equation._replace(term=substituted(equation.term, earlier)) for equation in model.initial],
        memories=memories,
        updates=updates,
        initializable=(model.initializable - computed.keys()) | set(earlier.values()),
        stepwise=[Term(IDENTITY, (slot,)) for slot in computed],
        unbalanced={name: counts for name, counts in unbalanced.items() if counts[0] != counts[1]},
    )


def _with_seeded_memories(model: FlatModel) -> FlatModel:
    """pre(d) comes to equal d at the start in any case. From d's own start, no trial has to divide by a zero."""
    if not model.memories:
        return model
    starts = model.constant_starts(mask_of((slot for m in model.memories for slot in m.of.args), len(model.slots)))
    seeds = [(m.slot, starts[m.of.args[0]]) for m in model.memories if m.of.form is IDENTITY and m.of.args[0] in starts]
    return replace(model, guesses=[*model.guesses, *seeds])
