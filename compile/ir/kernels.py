"""Find repeated structure in what a run evaluates, so that it is built, differentiated and compiled once.

Outputs are put in clusters, by block, and clusters that share costly work are merged. Each cluster is then described
without its slots, as the forms that it applies. Clusters with equal descriptions are instances of one kernel.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .arrays import Ints, Lists, ints, mask_of, stable_order
from .descriptions import Describer, Description, Found
from .expressions import Graph
from .system import System

Indices: TypeAlias = NDArray[np.int32]

_SMALL = 300
"""Clusters below this count of operations that occur only once are put in one kernel."""


class Kernel:
    """The functions for one description. Both map a dense vector of inputs to a dense vector."""

    def __init__(self, description: Description) -> None:
        graph = Graph()
        nodes: list[int] = []
        self.varying: list[bool] = []
        for step in description.steps:
            if isinstance(step, bool):
                nodes.append(graph.leaf(len(self.varying)))
                self.varying.append(step)
            else:
                nodes.append(graph.splice(step[0], [nodes[k] for k in step[1]]))
        self.kinked = any(node[0] in (ca.OP_FMIN, ca.OP_FMAX, ca.OP_CALL) for node in graph.nodes)
        self._input = ca.SX.sym("x", len(self.varying))
        self._symbols = ca.vertsplit(self._input)
        self._output = graph.to_casadi([nodes[k] for k in description.outputs], self._symbols.__getitem__)
        self.value = ca.Function("value", [self._input], [self._output])

    @cached_property
    def jacobian(self) -> tuple[ca.Function, Indices, Indices]:
        """The function for the nonzeros, and for each the output and the input that it belongs to."""
        inputs = np.flatnonzero(self.varying).astype(np.int32)
        wrt = ca.vcat([self._symbols[k] for k in inputs]) if len(inputs) else ca.SX(0, 1)
        matrix = ca.jacobian(self._output, wrt)
        rows, columns = (np.array(part, dtype=np.int32) for part in matrix.sparsity().get_triplet())
        nonzeros = ca.cse(ca.vec(matrix.nz[:])) if len(rows) else ca.SX(0, 1)
        return ca.Function("jacobian", [self._input], [nonzeros]), rows, inputs[columns]


_kernel = lru_cache(maxsize=512)(Kernel)


class Batch(NamedTuple):
    """All instances of a function: a row of `gather` has one's inputs, and that of `scatter` where its outputs go."""

    function: ca.Function
    gather: Indices
    scatter: Indices


class Sparse(NamedTuple):
    """A Jacobian in compressed rows, whose nonzeros the batches write."""

    batches: list[Batch]
    row_starts: Indices
    rows: Indices
    columns: Indices


class Plan:
    """How to compute some slots from the vector of a run, and their Jacobian on the leaves in `wrt`.

    The Jacobian's columns are positions in that vector. `share=False` makes one flat kernel of everything.
    """

    def __init__(self, system: System, outputs: Sequence[int], wrt: Collection[int] = (), share: bool = True) -> None:
        self.size, self.leaves = len(outputs), len(system.leaves)
        self.kernels: list[Kernel] = []
        self.batches: list[Batch] = []
        for description, leaves, rows in _instances(system, ints(outputs), wrt, share) if len(outputs) else ():
            self.kernels.append(kernel := _kernel(description))
            self.batches.append(Batch(kernel.value, system.places[leaves].astype(np.int32), rows.astype(np.int32)))

    @cached_property
    def jacobian(self) -> Sparse:
        derived = [kernel.jacobian for kernel in self.kernels]
        none = [np.zeros(0, dtype=np.int32)]
        rows = np.concatenate(none + [b.scatter[:, d[1]].ravel() for b, d in zip(self.batches, derived, strict=True)])
        columns = np.concatenate(none + [b.gather[:, d[2]].ravel() for b, d in zip(self.batches, derived, strict=True)])
        order = np.argsort(rows.astype(np.int64) * self.leaves + columns, kind="stable")
        place = np.empty(len(order), dtype=np.int32)
        place[order] = np.arange(len(order))
        batches, done = [], 0
        for batch, (function, entries, _) in zip(self.batches, derived, strict=True):
            count = len(batch.gather) * len(entries)
            if count:
                batches.append(Batch(function, batch.gather, place[done : done + count].reshape(len(batch.gather), -1)))
            done += count
        starts = np.searchsorted(rows[order], np.arange(self.size + 1)).astype(np.int32)
        return Sparse(batches, starts, rows[order], columns[order])

    @cached_property
    def value_function(self) -> ca.Function:
        return _assemble(self.batches, self.leaves, self.size)

    @cached_property
    def jacobian_function(self) -> ca.Function:
        return _assemble(self.jacobian.batches, self.leaves, len(self.jacobian.columns))


def _assemble(batches: list[Batch], leaves: int, size: int) -> ca.Function:
    """One CasADi function from the vector of a run to all outputs, with each kernel mapped over its instances."""
    vector = ca.MX.sym("vector", leaves)
    if not batches:
        return ca.Function("plan", [vector], [ca.MX(size, 1)])
    pieces = []
    for function, gather, _ in batches:
        count, width = gather.shape
        inputs = ca.reshape(vector.nz[gather.ravel().tolist()], width, count)
        pieces.append(ca.vec(function.map(count)(inputs)))
    order = np.argsort(np.concatenate([batch.scatter.ravel() for batch in batches]))
    return ca.Function("plan", [vector], [ca.vec(ca.vcat(pieces).nz[order.tolist()])])


class _Instances(NamedTuple):
    """A row for each instance of a description: the slots that it loads, and its places among a plan's outputs."""

    description: Description
    leaves: Ints
    rows: Ints


def _instances(system: System, outputs: Ints, wrt: Collection[int], share: bool) -> list[_Instances]:
    describer = Describer(system.assignments.table, mask_of(wrt, len(system.slots)))
    whole = Lists(np.array([len(outputs)]), np.arange(len(outputs)))
    clusters = system.clustering.clusters(outputs) if share else whole
    parts: dict[Description, list[Found]] = {}
    for found in sorted(describer.all(clusters.holding(outputs[clusters.entries])), key=lambda each: each.clusters[0]):
        parts.setdefault(found.description, []).append(found)
    instances = [_joined(each, clusters) for each in parts.values()]
    lone = [each for each in instances if _is_lone(each)]
    if len(lone) < 2:
        return instances
    rows = np.hstack([each.rows for each in lone])
    description, leaves = describer.one(outputs[rows[0]].tolist())
    return [*(each for each in instances if not _is_lone(each)), _Instances(description, ints(leaves)[None], rows)]


def _joined(parts: list[Found], clusters: Lists) -> _Instances:
    descriptions, numbers, leaves = zip(*parts, strict=True)
    chosen = np.concatenate(numbers)
    order = stable_order(chosen)
    rows = clusters.take(chosen[order]).entries.reshape(len(order), -1)
    return _Instances(descriptions[0], np.concatenate(leaves)[order], rows)


def _is_lone(instances: _Instances) -> bool:
    return len(instances.rows) == 1 and instances.description.operations() < _SMALL
