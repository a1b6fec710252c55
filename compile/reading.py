"""Variables by name, out of the samples of a run. What the run did not store is computed from them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain, groupby
from math import prod
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..base.errors import ModelError
from .ir.arrays import ints
from .ir.kernels import Indices
from .ir.quantities import Quantity
from .runtime.plans import Plans, bind
from .values import Vector

Rows: TypeAlias = NDArray[np.intp]

_MAPPED = 2000
"""Instances of a kernel that are evaluated in one call, if a row has fewer."""
_WIDE = 400
"""From so many columns on, picking them row by row is quicker than NumPy's general indexing."""


class Samples(NamedTuple):
    """The vector of a run at several times, with what seldom or never changes stored only as often as it does."""

    moving: Vector
    discrete: Vector
    epoch: NDArray[np.intp]
    """For each row of `moving`, its row of `discrete`."""
    constant: Vector
    places: Indices | None = None
    """Where each position of the vector is in `moving` and `discrete` side by side, if they are not in its order.
    A run stores its rows as its engine has them, as most are never read."""

    def stored(self, positions: Indices) -> Indices:
        """Positions as they are stored. The constants keep their order."""
        if self.places is None:
            return positions
        is_changing = positions < self.moving.shape[1] + self.discrete.shape[1]
        return np.where(is_changing, self.places[positions], positions)

    def last(self) -> Vector:
        """The whole vector at the last time."""
        changing = np.concatenate([self.moving[-1], self.discrete[self.epoch[-1]]])
        if self.places is not None:
            changing = changing[self.places[: len(changing)]]
        return np.concatenate([changing, self.constant])

    def gather(self, rows: Rows, positions: Indices) -> Vector:
        positions = self.stored(positions)
        first = self.moving.shape[1]
        second = first + self.discrete.shape[1]
        moving, constant = positions < first, positions >= second
        if moving.all():
            return _picked(self.moving, rows, positions)
        discrete = ~(moving | constant)
        out = np.empty((len(rows), len(positions)))
        out[:, moving] = _picked(self.moving, rows, positions[moving])
        out[:, discrete] = _picked(self.discrete, self.epoch[rows], positions[discrete] - first)
        out[:, constant] = self.constant[positions[constant] - second]
        return out


def _picked(table: Vector, rows: Rows, columns: Indices) -> Vector:
    if len(rows) and 0 <= rows[0] <= rows[-1] < len(table) and (rows[1:] == rows[:-1] + 1).all():
        return table[rows[0] : rows[-1] + 1].take(columns, axis=1)
    if len(columns) < _WIDE:
        return np.asarray(table[rows[:, None], columns])
    places = columns.astype(np.intp)
    out = np.empty((len(rows), len(columns)))
    for k, row in enumerate(rows.tolist()):
        out[k] = table[row].take(places)
    return out


class _Source:
    """Where the values of some slots come from."""

    def __init__(self, plans: Plans, slots: Sequence[int]) -> None:
        places = plans.system.places[ints(slots)]
        is_stored = bool((places >= 0).all())
        self._width = len(slots)
        self._positions = places.astype(np.int32) if is_stored else None
        self._batches = [] if is_stored else plans.plan(slots).batches

    def values(self, samples: Samples, rows: Rows) -> Vector:
        if self._positions is not None:
            return samples.gather(rows, self._positions)
        values = np.empty((len(rows), self._width))
        for function, gather, scatter in self._batches:
            # Making a map costs more than evaluating it, so a small one is made once, and used for all rows in turn.
            together = max(1, min(len(rows), _MAPPED // len(gather)))
            inputs, outputs = np.zeros((together, gather.size)), np.zeros((together, scatter.size))
            evaluate = bind(function.made.map(together * len(gather)), inputs.ravel(), outputs.ravel())
            feed = _Feed(samples, gather.ravel(), inputs)
            for start in range(0, len(rows), together):
                block = rows[start : start + together]
                feed.load(block)
                evaluate()
                values[start : start + len(block), scatter.ravel()] = outputs[: len(block)]
        return values


class _Feed:
    """Fills the inputs of a kernel, rows at a time. Most are parameters, which are put in place only once."""

    def __init__(self, samples: Samples, positions: Indices, inputs: Vector) -> None:
        self._samples, self._inputs = samples, inputs
        positions = samples.stored(positions)
        first = samples.moving.shape[1]
        second = first + samples.discrete.shape[1]
        self._moving = np.flatnonzero(positions < first)
        self._discrete = np.flatnonzero((positions >= first) & (positions < second))
        self._moving_columns = positions[self._moving]
        self._discrete_columns = positions[self._discrete] - first
        constant = positions >= second
        inputs[:, constant] = samples.constant[positions[constant] - second]

    def load(self, rows: Rows) -> None:
        samples, loaded = self._samples, self._inputs[: len(rows)]
        loaded[:, self._moving] = _picked(samples.moving, rows, self._moving_columns)
        loaded[:, self._discrete] = _picked(samples.discrete, samples.epoch[rows], self._discrete_columns)
        self._inputs[len(rows) :] = loaded[0]


class _Selection:
    """Some names, looked up."""

    def __init__(self, plans: Plans, names: tuple[str, ...], quantities: Sequence[Quantity]) -> None:
        self.names = names
        self._source = _Source(plans, list(chain.from_iterable([quantity.slots for quantity in quantities])))
        shapes = groupby([quantity.shape for quantity in quantities])
        self._stretches = [(shape, len(list(alike))) for shape, alike in shapes]
        """Each shape, and how many names in a row have it."""

    def stacks(self, samples: Samples, rows: Rows) -> list[Vector]:
        """For each stretch of names of one shape, their values by name, row and entry."""
        values = self._source.values(samples, rows)
        stacks, done = [], 0
        for shape, count in self._stretches:
            width = count * prod(shape)
            # A matrix is stored by columns.
            stack = values[:, done : done + width].reshape(len(rows), count, *shape[::-1]).swapaxes(0, 1)
            stacks.append(stack.swapaxes(2, 3) if len(shape) == 2 else stack)
            done += width
        return stacks

    def read(self, samples: Samples, rows: Rows) -> dict[str, Vector]:
        return dict(zip(self.names, chain.from_iterable(self.stacks(samples, rows)), strict=True))


_last_selections: WeakKeyDictionary[Plans, _Selection] = WeakKeyDictionary()
"""A study reads the same names out of each of a model's runs."""


def _selection(plans: Plans, names: Iterable[str]) -> _Selection:
    if not isinstance(names, Iterable):
        raise ModelError(f"Expected a name or a list of names, as in ['ball.h'], not {names!r}.")
    wanted = (names,) if isinstance(names, str) else tuple(names)
    last = _last_selections.get(plans)
    # Anything but text is left to the lookup, which refuses it: a symbol cannot even be compared with a name.
    if last is None or set(map(type, wanted)) != {str} or last.names != wanted:
        last = _last_selections[plans] = _Selection(plans, wanted, list(map(plans.system.quantity, wanted)))
    return last


def read(plans: Plans, samples: Samples, names: Iterable[str], rows: Rows) -> dict[str, Vector]:
    """Quantities at some of the samples, with the rows along the first axis."""
    return _selection(plans, names).read(samples, rows)


def read_present(plans: Plans, samples: Samples, names: Iterable[str], rows: Rows) -> dict[str, Vector]:
    """The same, for those of the names that the model has."""
    found = {name: quantity for name in names if (quantity := plans.system.find(name)) is not None}
    return _Selection(plans, tuple(found), list(found.values())).read(samples, rows)


def has_name(plans: Plans, name: object) -> bool:
    """Whether there is such a variable or parameter, element or derivative."""
    if not isinstance(name, str):
        return False
    # Telling that a plain name is there takes half as long as finding its slots.
    return plans.system.find(name) is not None if name.endswith(("]", ")")) else name in plans.system.quantities


def read_point(plans: Plans, vector: Vector, names: Iterable[str]) -> dict[str, Any]:
    """Quantities at one instant."""
    first = np.zeros(1, dtype=np.intp)
    selection = _selection(plans, names)
    stacks = selection.stacks(Samples(vector[None], np.zeros((1, 0)), first, np.zeros(0)), first)
    return dict(zip(selection.names, chain.from_iterable(stack[:, 0] for stack in stacks), strict=True))


def read_slots(plans: Plans, samples: Samples, slots: Sequence[int], rows: Rows) -> Vector:
    """Slots at some of the samples, with a column each."""
    return _Source(plans, slots).values(samples, rows)
