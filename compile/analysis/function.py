"""A system as one flat `casadi.Function`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import networkx as nx

from ..ir.algebra import constant, difference
from ..ir.expressions import Graph, Term
from ..ir.structure import TIME, inline
from ..ir.system import System


class Unfrozen(NamedTuple):
    """A system's assignments with each comparison and floor evaluated where it stands, as no events keep them."""

    assignments: dict[int, Term]
    algebraic: list[int]
    """The system's own, then the comparisons that depend on their own outcome, such as an ideal diode's."""
    residuals: list[int]


def unfrozen(system: System) -> Unfrozen:
    graph = Graph()
    literal = {slot: graph.term(graph.raw(ca.OP_FLOOR, graph.leaf(of))) for slot, of in system.floors.items()}
    for switch in system.relations:
        literal[switch.side] = graph.term(
            graph.raw(ca.OP_LT if switch.strict else ca.OP_LE, graph.zero, graph.leaf(switch.guard))
        )
    result = Unfrozen({**system.assignments, **literal}, list(system.algebraic), list(system.residuals))
    needs = (
        nx.DiGraph((slot, arg) for slot, term in result.assignments.items() for arg in term.args)
        if literal
        else nx.DiGraph()
    )
    looped = {slot for part in nx.strongly_connected_components(needs) if len(part) > 1 for slot in part}
    for number, slot in enumerate(sorted(looped & literal.keys()), start=len(system.slots.names)):
        result.assignments[number] = difference(slot, result.assignments.pop(slot))
        result.algebraic.append(slot)
        result.residuals.append(number)
    return result


def declared_discretes(system: System) -> list[int]:
    hidden = {switch.side for switch in system.relations} | system.floors.keys()
    return [slot for slot in system.discretes if slot not in hidden]


def flat_function(system: System, outputs: Sequence[int], parameters: Sequence[int]) -> ca.Function:
    """Parameters that are neither open inputs nor in `parameters` are fixed at their defaults."""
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
    columns = {name: ca.SX.sym(name, len(slots)) for name, slots in inputs.items()}
    symbols = {slot: columns[name][k] for name, slots in inputs.items() for k, slot in enumerate(slots)}
    assignments.update(
        {
            slot: constant(value)
            for slot, value in system.defaults.items()
            if slot not in symbols and slot not in assignments
        }
    )
    results = {"ode": [system.rates[k] for k in named], "alg": residuals, "invariants": system.invariants, "y": outputs}
    graph, roots = inline(assignments, [slot for slots in results.values() for slot in slots])
    offsets = [sum(map(len, list(results.values())[:k])) for k in range(len(results) + 1)]
    parts = ca.vertsplit(graph.to_casadi(roots, symbols.__getitem__), offsets)
    return ca.Function("model", list(columns.values()), parts, list(columns), list(results))
