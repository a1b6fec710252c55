"""What follows from what at one instant."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import networkx as nx

from ..ir.system import System


def _reached(graph: nx.DiGraph[int], sources: Collection[int]) -> set[int]:
    return {slot for layer in nx.bfs_layers(graph, list(sources)) for slot in layer}


class Flow:
    """The graph has an edge from a slot to those that follow from it, and is built only if it is asked about."""

    def __init__(self, system: System, inputs: Collection[int]) -> None:
        self._system, self._inputs = system, inputs

    @cached_property
    def between_events(self) -> nx.DiGraph[int]:
        system = self._system
        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(len(system.slots.names)))
        graph.add_edges_from((arg, slot) for slot, term in system.assignments.items() for arg in term.args)
        # An algebraic unknown follows from each residual that it is in, and so does all on the way there.
        implicit = _reached(graph, system.algebraic).intersection(system.needed(system.residuals))
        graph.add_edges_from([(later, slot) for slot, later in graph.edges(implicit) if later in implicit])
        return graph

    @cached_property
    def fed(self) -> set[int]:
        """The slots that change with an input, even between events."""
        return _reached(self.between_events, self._inputs) if self._inputs else set()
