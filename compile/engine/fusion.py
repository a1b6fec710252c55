"""One kernel for all the rates of a subsystem, where many subsystems are made of the same kernels.

Those kernels read much the same inputs, which are then fetched once, in one pass through memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from ..ir.derived import Derived
from ..ir.kernels import Batch, Indices
from .lanes.kernels import FEWEST_INSTANCES, suits_lanes

_MOST_INSTRUCTIONS = 5_000
"""Beyond this the code of a round would not stay in the nearest cache, and the C compiler slows down."""


def by_kind_of_subsystem(batches: Sequence[Batch], labels: Indices) -> list[Batch]:
    """Batches for the same rates, in which the commonest kind of subsystem comes first, and is fused if it can be.

    A kind is made of the same kernels. Without this order, one subsystem with a kernel of its own would put all that
    follow it out of step between two batches.
    """
    owners = [labels[batch.scatter[:, 0]] for batch in batches]
    marks = np.zeros(int(labels.max()) + 1)
    for number, owner in enumerate(owners):
        marks += np.bincount(owner, minlength=len(marks)) * np.log(2.5 + number)
    _, kinds, counts = np.unique(marks, return_inverse=True, return_counts=True)
    commonest = counts.argmax()
    joined, others, is_alone = [], [], []
    for batch, owner in zip(batches, owners, strict=True):
        order = np.lexsort((batch.scatter[:, 0], kinds[owner], -counts[kinds[owner]]))
        others.append(_instances(batch, order))
        is_alone.append(np.count_nonzero(kinds[owner] == commonest) != counts[commonest])
        if not is_alone[-1]:
            joined.append(_instances(batch, order[: counts[commonest]]))
    fused = _fused(joined) if len(joined) > 1 and counts[commonest] >= FEWEST_INSTANCES else None
    if fused is None:
        return others
    rest = slice(counts[commonest], None)
    left = (batch if alone else _instances(batch, rest) for batch, alone in zip(others, is_alone, strict=True))
    return [fused, *(batch for batch in left if len(batch.gather))]


def with_commonest_fused(batches: Sequence[Batch]) -> list[Batch]:
    """Batches for the same values, with one in place of those that have the most instances, if they share inputs."""
    most = max((len(batch.gather) for batch in batches), default=0)
    joined = [batch for batch in batches if len(batch.gather) == most]
    fused = _fused(joined) if len(joined) > 1 and most >= FEWEST_INSTANCES else None
    return [fused, *(batch for batch in batches if len(batch.gather) < most)] if fused else list(batches)


def _instances(batch: Batch, chosen: np.typing.NDArray[np.integer] | slice) -> Batch:
    return Batch(batch.function, batch.gather[chosen], batch.scatter[chosen])


class _Fused(Derived):
    """`taken` has its own input for each input of the functions, counted through."""

    def __init__(self, functions: Sequence[Derived], taken: list[int]) -> None:
        self._functions, self._taken = functions, taken
        super().__init__(("fused", [function.fingerprint for function in functions], taken))

    @cached_property
    def made(self) -> ca.Function:
        inputs, outputs, done = ca.SX.sym("x", max(self._taken) + 1), [], 0
        for function in self._functions:
            outputs += function.made.call([inputs[self._taken[done : done + function.sizes.inputs]]], True, False)
            done += function.sizes.inputs
        return ca.Function("fused", [inputs], [ca.vcat(outputs)])


def _fused(batches: Sequence[Batch]) -> Batch | None:
    """Of batches with as many instances. None if they share no input, or would not run in lanes together."""
    functions = [batch.function for batch in batches]
    for function in functions:
        function.keep()
    if sum(f.n_instructions() for f in functions) > _MOST_INSTRUCTIONS or not all(f.fingerprint for f in functions):
        return None
    columns = np.concatenate([batch.gather.T for batch in batches])
    numbers: dict[bytes, int] = {}
    taken = [numbers.setdefault(column.tobytes(), len(numbers)) for column in columns]
    if len(numbers) == len(columns):
        return None
    fused = _Fused(functions, taken)
    fused.keep()
    gather = np.empty((columns.shape[1], len(numbers)), dtype=np.int32)
    gather[:, taken] = columns.T
    return Batch(fused, gather, np.hstack([batch.scatter for batch in batches])) if suits_lanes(fused) else None
