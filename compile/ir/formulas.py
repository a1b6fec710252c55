"""The formula of each computed slot, and what follows from what."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from .arrays import NONE, Ints, Lists, Mask, ints, mask_of
from .expressions import Term
from .lazy import BySlot, Column
from .terms import NO_TERMS, Terms


class Table(Column[Term]):
    """Formulas as arrays. A mask has an entry for every slot of the model."""

    def __init__(self, slots: Ints, terms: Terms) -> None:
        super().__init__(slots, terms)
        self.terms = terms

    @cached_property
    def links(self) -> Lists:
        """For each row, the rows that it reads."""
        return self._links_of(self.terms)

    def _links_of(self, terms: Terms) -> Lists:
        rows = terms.args.holding(self.rows_of(terms.args.entries))
        return rows.kept(rows.entries >= 0)

    def extended(self, slots: Ints, terms: Terms) -> Table:
        """With further rows. Those of new slots, which no earlier row reads, leave the earlier links as they are."""
        table = Table(np.concatenate([self.slots, slots]), Terms.joined([self.terms, terms]))
        if "links" in vars(self) and len(slots) and slots.min() > self.terms.args.entries.max(initial=0):
            table.links = Lists.joined([self.links, table._links_of(terms)])
        return table

    @cached_property
    def readers(self) -> Lists:
        """For each row, the rows that read it."""
        return Lists.grouped(self.links.entries, len(self.slots), self.links.owners())

    def rows_behind(self, outputs: Iterable[int]) -> Mask:
        """Whether the outputs need each row."""
        rows = self.rows_of(ints(outputs))
        return self.links.reached(rows[rows >= 0])

    def behind(self, outputs: Iterable[int], size: int) -> Mask:
        """The slots that the outputs depend on, themselves and leaves included."""
        wanted, args = ints(outputs), self.terms.args
        found = mask_of(wanted, size)
        if len(wanted):
            found[args.entries[args.spread(self.rows_behind(wanted))]] = True
        return found

    def following(self, sources: Mask) -> Mask:
        """The sources, and all that depends on them."""
        found = sources.copy()
        found[self.slots[self.readers.reached(self.terms.rows_reading(sources))]] = True
        return found

    def leaves(self, size: int) -> Mask:
        """The slots that have no formula."""
        return ~mask_of(self.slots, size)


class Formulas(BySlot[Term]):
    """A dict of terms by their slots. Its `table` has them as arrays, in the same order."""

    _column: Table

    def __init__(self, slots: Ints = NONE, terms: Terms = NO_TERMS) -> None:
        super().__init__(Table(slots, terms))

    @staticmethod
    def of(formulas: Mapping[int, Term]) -> Formulas:
        return formulas if isinstance(formulas, Formulas) else Formulas(ints(formulas), Terms.of(formulas.values()))

    @property
    def table(self) -> Table:
        return self.settled()._column

    def settled(self) -> Formulas:
        """These formulas, all moved into the table, which copies then share."""
        if self._later:
            old, slots, terms = self._column, ints(self._later), Terms.of(self._later.values())
            rows = old.rows_of(slots)
            changed, added = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
            if len(changed):
                old = Table(old.slots, old.terms.replaced(rows[changed], terms.take(changed)))
            self._column = old.extended(slots[added], terms.take(added))
            self._later = {}
        return self

    def after(self, earlier: Mapping[int, Term]) -> Formulas:
        """With the formulas of other slots in front."""
        table = self.table
        terms = Terms.joined([Terms.of(earlier.values()), table.terms])
        return Formulas(np.concatenate([ints(earlier), table.slots]), terms) if earlier else self

    def where(self, wanted: Mask) -> dict[int, Term]:
        """Some rows of the table."""
        table, rows = self.table, np.flatnonzero(wanted)
        return dict(zip(table.slots[rows].tolist(), table.terms.take(rows), strict=True)) if len(rows) else {}
