"""Find repeated structure in what a run evaluates, so that it is built, differentiated and compiled once.

Outputs are put in clusters, by block, and clusters that share costly work are merged. Each cluster is then described
without its slots, as the forms that it applies. Clusters with equal descriptions are instances of one kernel.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .expressions import Form, Graph
from .structure import TIME, needed
from .system import System

Indices: TypeAlias = NDArray[np.int32]

_COSTLY_TERM = 80
_COSTLY_CHAIN = 600
"""Work below these counts of operations is repeated in each cluster that needs it, which keeps clusters alike."""
_SMALL = 300
"""Clusters below this count of operations that occur only once are put in one kernel."""


class Description(NamedTuple):
    steps: tuple[bool | tuple[Form, tuple[int, ...]], ...]
    """A load of the next input (true if the Jacobian has a column for it), or a form applied to earlier steps."""
    outputs: tuple[int, ...]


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
        varying = frozenset(wrt)
        instances: dict[Description, list[tuple[list[int], list[int]]]] = {}

        def add(rows: list[int]) -> None:
            description, leaves = _describe(system, [outputs[row] for row in rows], varying)
            instances.setdefault(description, []).append((leaves, rows))

        if share:
            for rows in _clusters(system, outputs):
                add(rows)
        elif outputs:
            add(list(range(len(outputs))))
        lone = [d for d, found in instances.items() if len(found) == 1 and _operations(d) < _SMALL]
        if len(lone) > 1:
            add([row for description in lone for row in instances.pop(description)[0][1]])
        self.kernels = [_kernel(description) for description in instances]
        self.batches = [
            Batch(
                kernel.value,
                *(np.array(part, dtype=np.int32).reshape(len(found), -1) for part in zip(*found, strict=True)),
            )
            for kernel, found in zip(self.kernels, instances.values(), strict=True)
        ]

    @cached_property
    def jacobian(self) -> Sparse:
        derived = [kernel.jacobian for kernel in self.kernels]
        none = [np.zeros(0, dtype=np.int32)]
        rows = np.concatenate(none + [b.scatter[:, d[1]].ravel() for b, d in zip(self.batches, derived, strict=True)])
        columns = np.concatenate(none + [b.gather[:, d[2]].ravel() for b, d in zip(self.batches, derived, strict=True)])
        order = np.lexsort((columns, rows))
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


def _operations(description: Description) -> int:
    return sum(len(step[0].nodes) for step in description.steps if not isinstance(step, bool))


def _describe(system: System, outputs: list[int], varying: frozenset[int]) -> tuple[Description, list[int]]:
    assignments, position = system.assignments, system.position
    step_of: dict[int, int] = {}
    steps: list[bool | tuple[Form, tuple[int, ...]]] = []
    leaves = []
    for slot in needed(assignments, outputs):
        step_of[slot] = len(steps)
        term = assignments.get(slot)
        if term is None:
            steps.append(slot in varying)
            leaves.append(position[slot])
        else:
            steps.append((term.form, tuple([step_of[arg] for arg in term.args])))
    if not leaves:
        # CasADi maps a function without inputs to nothing at all.
        steps.append(False)
        leaves.append(position[TIME])
    return Description(tuple(steps), tuple(step_of[slot] for slot in outputs)), leaves


def _clusters(system: System, outputs: Sequence[int]) -> list[list[int]]:
    """The positions in `outputs`, grouped."""
    assignments: Mapping[int, tuple[Form, tuple[int, ...]]] = system.assignments
    joined: list[tuple[int, int]] = []
    chain: dict[int, int] = {}
    costly: dict[int, int] = {}

    def group(slot: int) -> int:
        return system.groups.get(slot, ~slot)

    for slot in system.needed(outputs):
        if slot in assignments:
            form, args = assignments[slot]
            shared = {costly[arg] for arg in args if arg in costly}
            chain[slot] = min(len(form.nodes) + sum([chain.get(arg, 0) for arg in args]), _COSTLY_CHAIN)
            if shared or len(form.nodes) >= _COSTLY_TERM or chain[slot] == _COSTLY_CHAIN:
                costly[slot] = group(slot)
                joined += [(group(slot), other) for other in shared]
    leader = _leaders(joined)
    clusters: dict[int, list[int]] = {}
    for row, slot in enumerate(outputs):
        clusters.setdefault(leader.get(group(slot), group(slot)), []).append(row)
    return list(clusters.values())


def _leaders(pairs: list[tuple[int, int]]) -> dict[int, int]:
    """For each number in the pairs, one that stands for all which they join it to."""
    parent: dict[int, int] = {}

    def root(key: int) -> int:
        while (above := parent.setdefault(key, key)) != key:
            parent[key] = parent[above]
            key = above
        return key

    for a, b in pairs:
        parent[root(a)] = root(b)
    return {key: root(key) for key in parent}
