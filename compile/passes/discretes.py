"""Decide what gives each `Discrete` its value: `Set`s, equations inside `When`s, or one equation outside them."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from ...base.errors import ModelError, listed
from ..ir.algebra import IDENTITY
from ..ir.expressions import SUB, Term
from ..ir.structure import Equation, FlatModel, Phase, Role, Update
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
    rows = {}
    for row, equation in enumerate(model.equations):
        form, args = equation.term
        if args and args[0] in idle and form.nodes[-1][:2] == (SUB, 0) and form.nodes[0] == IDENTITY.nodes[0]:
            rows[row] = args[0]
    if not rows:
        return {}
    wired = remove_aliases(model, wires_only=True)
    spare_rows, _ = match_variables(wired, wired.equations)[1].overdetermined()
    return {rows[row]: model.equations[row] for row in spare_rows if row in rows}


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
    starts = [start for start in model.starts if start[0] in earlier or start[0] not in computed]
    return replace(
        model,
        slots=slots,
        starts=[(earlier.get(slot, slot), value, name) for slot, value, name in starts],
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
    roles = model.slots.roles
    starts = {slot: value for slot, value, _ in model.starts if all(roles[arg] is Role.PARAMETER for arg in value.args)}
    seeds = [(m.slot, starts[m.of.args[0]]) for m in model.memories if m.of.form is IDENTITY and m.of.args[0] in starts]
    return replace(model, guesses=[*model.guesses, *seeds])
