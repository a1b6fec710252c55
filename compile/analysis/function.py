"""A system as one flat `casadi.Function`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import casadi as ca

from ..ir.algebra import ZERO, constant, difference
from ..ir.arrays import components
from ..ir.expressions import Graph, Term
from ..ir.structure import TIME, Phase, inline, needed
from ..ir.system import System
from .operating import refuse_delays, refuse_pinned


class Unfrozen(NamedTuple):
    """A system's assignments with each comparison and floor evaluated where it stands, as no events keep them."""

    assignments: dict[int, Term]
    algebraic: list[int]
    """The system's own, then the comparisons that depend on their own outcome, such as an ideal diode's."""
    residuals: list[int]


def as_written(system: System) -> dict[int, Term]:
    """The assignments, without what the compiler has added to them for sliding and for small differences."""
    guard_of = {relation.side: relation.guard for relation in system.relations} if system.unblended else {}
    return {**system.assignments, **{guard_of.get(slot, slot): term for slot, term in system.unblended.items()}}


def unfrozen(system: System) -> Unfrozen:
    graph = Graph()
    literal = {slot: graph.term(graph.raw(ca.OP_FLOOR, graph.leaf(of))) for slot, of in system.floors.items()}
    for relation in system.relations:
        comparison = ca.OP_LT if relation.strict else ca.OP_LE
        literal[relation.side] = graph.term(graph.raw(comparison, graph.zero, graph.leaf(relation.guard)))
    result = Unfrozen({**as_written(system), **literal}, list(system.algebraic), list(system.residuals))
    if not literal:
        return result
    reads = [(slot, arg) for slot, term in result.assignments.items() for arg in term.args]
    loop_of = components(len(system.slots.names), reads, strong=True)
    own = {relation.side for relation in system.relations if relation.logged} | system.floors.keys()
    looped = [slot for slot in sorted(own) if loop_of[slot] == loop_of[literal[slot].args[0]]]
    for number, slot in enumerate(looped, start=len(system.slots.names)):
        result.assignments[number] = difference(slot, result.assignments.pop(slot))
        result.algebraic.append(slot)
        result.residuals.append(number)
    return result


def declared_discretes(system: System) -> list[int]:
    """The user's `Discrete`s that no formula gives, and then each `pre` that the equations read."""
    model = system.model
    declared = {
        slot for quantity in system.quantities.values() if quantity.kind == "Discrete" for slot in quantity.slots
    }
    remembered = {memory.slot for memory in model.memories}
    stepwise = {term.args[0] for term in model.stepwise}
    for phase, target, value in model.updates:
        if phase is Phase.ROUND and len(value.args) == 1 and value.args[0] in stepwise:
            remembered.add(target)
    if remembered:
        remembered &= {slot for equation in model.equations for slot in equation.term.args}
    return [slot for slot in system.discretes if slot in declared or slot in remembered]


def flat_function(system: System, outputs: Sequence[int], parameters: Sequence[int]) -> ca.Function:
    """Parameters that are neither open inputs nor in `parameters` are fixed at their defaults."""
    refuse_pinned(system, parameters)
    assignments, algebraic, residuals = unfrozen(system.following(parameters))
    named = [k for k, slot in enumerate(system.states) if system.slots.names[slot]]
    inputs = {
        "t": [TIME],
        "x": [system.states[k] for k in named],
        "z": algebraic,
        "u": [slot for name in system.inputs for slot in system.quantities[name].slots if slot not in parameters],
        "p": list(parameters),
        "q": declared_discretes(system),
    }
    results = {"ode": [system.rates[k] for k in named], "alg": residuals, "invariants": system.invariants, "y": outputs}
    wanted = [slot for slots in results.values() for slot in slots]
    read = needed(assignments, wanted)
    refuse_delays(system, set(read), "which a function of the present alone cannot hold. Make it an open input")
    columns = {name: ca.SX.sym(name, len(slots)) for name, slots in inputs.items()}
    symbols = {slot: columns[name][k] for name, slots in inputs.items() for k, slot in enumerate(slots)}
    for slot in read:
        if slot not in symbols and slot not in assignments:
            # The compiler's own discrete slots are zero outside a run, so that no clock ticks.
            assignments[slot] = constant(system.defaults[slot]) if slot in system.defaults else ZERO
    graph, roots = inline(assignments, wanted)
    offsets = [0, *accumulate(map(len, results.values()))]
    parts = ca.vertsplit(graph.to_casadi(roots, symbols.__getitem__), offsets)
    return ca.Function("model", list(columns.values()), parts, list(columns), list(results))
