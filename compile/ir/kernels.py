"""Find repeated structure in what a run evaluates, so that it is built, differentiated and compiled once.

Outputs are put in clusters, by block, and clusters that share costly work are merged. Each cluster is then described
without its slots, as the forms that it applies. Clusters with equal descriptions are instances of one kernel.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property, lru_cache
from itertools import count
from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .arrays import Ints, Lists, ints, mask_of, stable_order
from .derived import Derived
from .descriptions import Describer, Description, Found
from .expressions import Form, Graph
from .system import System

Indices: TypeAlias = NDArray[np.int32]

_SMALL = 300
"""Clusters below this count of operations that occur only once are put in one kernel."""
_KINKS = (ca.OP_FMIN, ca.OP_FMAX, ca.OP_CALL)


class Kernel(Derived):
    """The function for one description."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self._forms: dict[Form, int] = {}
        steps = [
            step if isinstance(step, bool) else (self._forms.setdefault(step[0], len(self._forms)), step[1])
            for step in description.steps
        ]
        super().__init__(([form.nodes for form in self._forms], steps, description.outputs))

    @cached_property
    def symbolic(self) -> tuple[ca.SX, ca.SX]:
        """Its inputs, and its outputs in terms of those."""
        graph, loads = Graph(), count()
        nodes: list[int] = []
        for step in self._description.steps:
            if isinstance(step, bool):
                nodes.append(graph.leaf(next(loads)))
            else:
                nodes.append(graph.splice(step[0], [nodes[k] for k in step[1]]))
        inputs = ca.SX.sym("x", len(self.varying))
        outputs = graph.to_casadi([nodes[k] for k in self._description.outputs], ca.vertsplit(inputs).__getitem__)
        return inputs, outputs

    @cached_property
    def made(self) -> ca.Function:
        inputs, outputs = self.symbolic
        return ca.Function("value", [inputs], [outputs])

    @property
    def varying(self) -> list[bool]:
        """For each input, whether the Jacobian has a column for it."""
        return [step for step in self._description.steps if isinstance(step, bool)]

    @cached_property
    def kinked(self) -> bool:
        return any(not form.operations.isdisjoint(_KINKS) for form in self._forms)

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self)

    def keep(self) -> None:
        super().keep()
        # A Jacobian without nonzeros is in no batch, so nothing else would note that.
        if "jacobian" in vars(self):
            self.jacobian.keep()


class Jacobian(Derived):
    """The function for the nonzeros of a kernel's Jacobian."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        super().__init__(("jacobian", kernel._subject) if kernel._subject else None)

    @cached_property
    def _derived(self) -> tuple[ca.Function, Indices]:
        (inputs, outputs), varying = self._kernel.symbolic, np.flatnonzero(self._kernel.varying)
        matrix = ca.jacobian(outputs, inputs[varying.tolist(), 0] if len(varying) else ca.SX(0, 1))
        entries = np.array(matrix.sparsity().get_triplet(), dtype=np.int32)
        entries[1] = varying[entries[1]]
        nonzeros = ca.cse(ca.vec(matrix.nz[:])) if entries.size else ca.SX(0, 1)
        return ca.Function("jacobian", [inputs], [nonzeros]), entries

    @property
    def made(self) -> ca.Function:
        function, entries = self._derived
        assert np.array_equal(entries, self.entries), "CasADi gives another pattern than it gave before."
        return function

    @cached_property
    def entries(self) -> Indices:
        """Two rows, with the output and the input that each nonzero belongs to."""
        return np.array(self._noted["entries"], dtype=np.int32) if self._noted else self._derived[1]

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"entries": self.entries.tolist()}


_kernel = lru_cache(maxsize=512)(Kernel)


class Batch(NamedTuple):
    """All instances of a function: a row of `gather` has one's inputs, and that of `scatter` where its outputs go."""

    function: Derived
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
            self.batches.append(Batch(kernel, system.places[leaves].astype(np.int32), rows.astype(np.int32)))

    @cached_property
    def jacobian(self) -> Sparse:
        derived = [(kernel.jacobian, batch) for kernel, batch in zip(self.kernels, self.batches, strict=True)]
        none = [np.zeros(0, dtype=np.int32)]
        rows = np.concatenate(none + [batch.scatter[:, each.entries[0]].ravel() for each, batch in derived])
        columns = np.concatenate(none + [batch.gather[:, each.entries[1]].ravel() for each, batch in derived])
        order = np.argsort(rows.astype(np.int64) * self.leaves + columns, kind="stable")
        place = np.empty(len(order), dtype=np.int32)
        place[order] = np.arange(len(order))
        batches, done = [], 0
        for jacobian, (_, gather, _) in derived:
            nonzeros = len(gather) * jacobian.entries.shape[1]
            if nonzeros:
                batches.append(Batch(jacobian, gather, place[done : done + nonzeros].reshape(len(gather), -1)))
            done += nonzeros
        rows = rows[order]
        starts = np.searchsorted(rows, np.arange(self.size + 1, dtype=np.int32)).astype(np.int32)
        return Sparse(batches, starts, rows, columns[order])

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
        instances, width = gather.shape
        inputs = ca.reshape(vector.nz[gather.ravel().tolist()], width, instances)
        pieces.append(ca.vec(function.made.map(instances)(inputs)))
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
