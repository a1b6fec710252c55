"""Describe a cluster of outputs without its slots, and find all the clusters that a description fits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Classes, Ints, Lists, Mask, ints
from .expressions import Form
from .formulas import Table
from .structure import TIME, needed

_FEWEST_MATCHED = 6
"""Fewer clusters are described one by one, which is then quicker."""
_MOST_ROUNDS = 32
"""Clusters that begin alike but differ in more ways than this are described one by one too."""
_FIXED_LEAF, _VARYING_LEAF = -1, -2
"""In the place of the number of a form."""


class Description(NamedTuple):
    steps: tuple[bool | tuple[Form, tuple[int, ...]], ...]
    """A load of the next input (true if the Jacobian has a column for it), or a form applied to earlier steps."""
    outputs: tuple[int, ...]

    def operations(self) -> int:
        return sum(len(step[0].nodes) for step in self.steps if not isinstance(step, bool))


class Found(NamedTuple):
    """Some clusters, and for each a row with the slots that the description loads."""

    description: Description
    clusters: Ints
    leaves: Ints


class Describer:
    """`varying` says of each slot whether the Jacobian has a column for it."""

    def __init__(self, table: Table, varying: Mask) -> None:
        self._table, self._varying = table, varying

    def one(self, outputs: Sequence[int]) -> tuple[Description, list[int]]:
        """The description of a cluster, and the slots that it loads."""
        formula, varying = self._table.get, self._varying.data
        step_of: dict[int, int] = {}
        steps: list[bool | tuple[Form, tuple[int, ...]]] = []
        leaves = []
        for slot in needed(self._table, outputs):
            step_of[slot] = len(steps)
            term = formula(slot)
            if term is None:
                steps.append(bool(varying[slot]))
                leaves.append(slot)
            else:
                steps.append((term.form, tuple([step_of[arg] for arg in term.args])))
        if not leaves:
            # CasADi maps a function without inputs to nothing at all.
            steps.append(False)
            leaves.append(TIME)
        return Description(tuple(steps), tuple(step_of[slot] for slot in outputs)), leaves

    def all(self, outputs: Lists) -> Iterator[Found]:
        """For each row of slots. A description may come more than once."""
        if len(outputs) < _FEWEST_MATCHED:
            yield from self._one_by_one(outputs, np.arange(len(outputs)))
            return
        kinds = self._kinds[outputs.entries] - _VARYING_LEAF
        are_single = len(kinds) == len(outputs)
        classes = Classes.of(kinds) if are_single else outputs.holding(kinds).classes(outputs.counts)
        beginning_alike = classes.members()
        for left in np.split(beginning_alike.entries, beginning_alike.starts[1:-1]):
            for _ in range(_MOST_ROUNDS):
                if len(left) < _FEWEST_MATCHED:
                    break
                description, _leaves = self.one(outputs[int(left[0])])
                fits, leaves = self._matched(description, outputs.take(left).entries.reshape(len(left), -1))
                yield Found(description, left[fits], leaves[fits])
                left = left[~fits]
            yield from self._one_by_one(outputs, left)

    def _one_by_one(self, outputs: Lists, clusters: Ints) -> Iterator[Found]:
        for cluster in clusters.tolist():
            description, leaves = self.one(outputs[cluster])
            yield Found(description, np.array([cluster]), np.array([leaves]))

    @cached_property
    def _kinds(self) -> Ints:
        """Of each slot: the number of its form, or what kind of leaf it is."""
        kinds = np.where(self._varying, _VARYING_LEAF, _FIXED_LEAF)
        kinds[self._table.slots] = self._table.terms.kinds
        return kinds

    def _matched(self, description: Description, outputs: Ints) -> tuple[Mask, Ints]:
        """Whether the description, which is that of the first row of outputs, fits each; and what each would load.

        All rows follow its steps at once, from the outputs down. One that does not fit goes astray, to no harm.
        """
        table, args = self._table, self._table.terms.args
        links, depths = _links(description)
        slots = np.full((len(description.steps), len(outputs)), TIME, dtype=np.intp)
        slots[list(description.outputs)] = outputs.T

        def read(readers: Ints, holes: Ints) -> Ints:
            return args.entries.take(args.starts[table.rows_of(slots[readers])] + holes[:, None], mode="clip")

        readers, holes, steps = links.T
        by_depth = Lists.grouped(depths, int(depths.max(initial=0)) + 1)
        for chosen in np.split(by_depth.entries, by_depth.starts[1:-1])[1:]:
            slots[steps[chosen]] = read(readers[chosen], holes[chosen])
        kinds = self._kinds[slots]
        fits = (kinds == kinds[:, :1]).all(axis=0) & (slots[list(description.outputs)] == outputs.T).all(axis=0)
        if len(again := np.flatnonzero(depths == 0)):
            fits &= (read(readers[again], holes[again]) == slots[steps[again]]).all(axis=0)
        in_order = np.sort(slots.T, axis=1, kind="stable")
        fits &= (in_order[:, 1:] != in_order[:, :-1]).all(axis=1)
        return fits, slots[[isinstance(step, bool) for step in description.steps]].T


def _links(description: Description) -> tuple[Ints, Ints]:
    """A row of reader, hole and step for each argument. Also how deep a step lies that is first met there, else 0."""
    depth_of = dict.fromkeys(description.outputs, 0)
    links: list[int] = []
    depths = []
    for reader, step in reversed(list(enumerate(description.steps))):
        for hole, arg in enumerate(() if isinstance(step, bool) else step[1]):
            links += (reader, hole, arg)
            depths.append(0 if arg in depth_of else depth_of.setdefault(arg, depth_of[reader] + 1))
    return ints(links).reshape(-1, 3), ints(depths)
