"""Which of the variables that an importer sets can change which of those that it reads.

Without this, an importer takes every output to follow every input at once, and sees loops that are none.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import networkx as nx

from .interface import Interface


def while_running(interface: Interface) -> nx.DiGraph[int]:
    """An edge from each slot to those that it can change at once, also through an event."""
    system, graph = interface.system, interface.flow.between_events.copy()
    instant = system.instant
    graph.add_edges_from((relation.guard, relation.side) for relation in system.relations)
    for slot, value in (*system.counters, *instant.equations, *instant.on_entry, *instant.after_round):
        graph.add_edge(value, slot)
    for action in system.actions:
        for slot, value in action.sets:
            graph.add_edges_from([(action.condition, slot), (value, slot)])
    # The time of a delay may be zero.
    for delay in system.delays:
        graph.add_edges_from([(delay.source, delay.output), (delay.time, delay.output)])
    return graph


def at_the_start(interface: Interface) -> nx.DiGraph[int]:
    """The same during initialisation, when states too follow from their starts and from the initial equations."""
    system, graph = interface.system, while_running(interface)
    graph.add_edges_from((value, slot) for slot, value in system.seeds.items())
    free = {*system.states, *system.algebraic, *system.free_discretes} - system.fixed.keys()
    for residual in (*system.initial, *system.invariants):
        graph.add_edges_from((residual, slot) for slot in free.intersection(system.needed([residual])))
    return graph


def causes(graph: nx.DiGraph[int], knowns: Mapping[int, int], slots: Iterable[int]) -> list[Sequence[int]]:
    """For each slot, the knowns that reach it. `knowns` has the value reference of each known's slot."""
    order = nx.condensation(graph)
    reaching: dict[int, frozenset[int]] = {}
    for part in nx.topological_sort(order):
        own = frozenset(knowns[slot] for slot in order.nodes[part]["members"] if slot in knowns)
        reaching[part] = own.union(*(reaching[earlier] for earlier in order.predecessors(part)))
    return [sorted(reaching[order.graph["mapping"][slot]]) for slot in slots]
