"""Put the outputs of a plan in clusters: by block, and with those merged that share costly work."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .arrays import Classes, Ints, Lists, Mask, components
from .equations import NO_GROUP
from .formulas import Table

_COSTLY_TERM = 80
_COSTLY_CHAIN = 600
"""Work below these counts of operations is repeated in each cluster that needs it, which keeps clusters alike."""


class Clustering:
    """What all plans of one system share. `groups` has that of each slot."""

    def __init__(self, table: Table, groups: Ints) -> None:
        self._table = table
        # A slot without a group is one by itself.
        self._groups = np.where(groups == NO_GROUP, np.arange(len(groups)), len(groups) + groups)

    @cached_property
    def _is_costly(self) -> Mask:
        """For each row, whether it or one that it needs is a long term, or the end of a long chain."""
        table, links = self._table, self._table.links
        sizes = table.terms.by_form(lambda form: len(form.nodes), int)
        # A chain's length is counted up from below. Each round adds at least one to all that are not yet right.
        chain = np.minimum(sizes, _COSTLY_CHAIN)
        while not np.array_equal(chain, longer := np.minimum(sizes + links.sums(chain[links.entries]), _COSTLY_CHAIN)):
            chain = longer
        return table.readers.reached(np.flatnonzero((sizes >= _COSTLY_TERM) | (chain == _COSTLY_CHAIN)))

    @cached_property
    def _sharing(self) -> tuple[Ints, Ints]:
        """The rows that read costly work of another group, and for each its own group and that other."""
        links = self._table.links
        costly = np.flatnonzero(self._is_costly[links.entries])
        rows = np.column_stack([links.owners()[costly], links.entries[costly]])
        pairs = self._groups[self._table.slots[rows]]
        apart = pairs[:, 0] != pairs[:, 1]
        return rows[apart, 0], pairs[apart]

    def clusters(self, outputs: Ints) -> Lists:
        """The positions in `outputs`, grouped."""
        groups, (readers, pairs) = self._groups[outputs], self._sharing
        if len(pairs) and len(pairs := pairs[self._table.rows_behind(outputs)[readers]]):
            distinct, numbers = Classes.of(np.concatenate([groups, pairs.ravel()]))
            groups = components(len(distinct), numbers[len(groups) :])[numbers[: len(groups)]]
        return Classes.of(groups).members()
