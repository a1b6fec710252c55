"""Solve all equations that are blocks by themselves, once for each form, and find which of them give constants."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ..ir.algebra import ZERO, KnownValues, divisor, solved, vanishes
from ..ir.arrays import Classes, Ints, Lists, Mask, ints, mask_of
from ..ir.expressions import Term
from ..ir.formulas import Formulas, Table
from ..ir.terms import Terms


class Singles:
    """The equations that are blocks by themselves and have a formula, in the order of the blocks."""

    def __init__(self, terms: Terms, unknown_of: Ints, first_rows: Ints, stands_alone: Mask) -> None:
        blocks = np.flatnonzero(stands_alone)
        terms, unknowns = terms.take(first_rows[blocks]), unknown_of[first_rows[blocks]]
        holes = terms.args.places()[terms.args.entries == terms.args.spread(unknowns)]
        first, key_of = Classes.of(holes * len(terms.forms) + terms.kinds)
        tasks = [
            (terms.forms[kind], hole)
            for kind, hole in zip(terms.kinds[first].tolist(), holes[first].tolist(), strict=True)
        ]
        values = [solved(*task) for task in tasks]
        solvable = np.flatnonzero(np.array([value is not None for value in values], dtype=bool)[key_of])
        args = terms.args if len(solvable) == len(terms) else terms.args.take(solvable)

        def of_each(found: Sequence[Term | None]) -> Terms:
            return Terms.of([term or ZERO for term in found]).take(key_of[solvable]).on(args)

        self.blocks = blocks[solvable]
        self.rows = first_rows[self.blocks]
        self.is_solved = mask_of(self.blocks, len(first_rows))
        self.formulas = Formulas(unknowns[solvable], of_each(values))
        self.pivots = of_each([divisor(*task) for task in tasks])
        """What each divides by. It has no arguments where that is a plain number."""


class Spread:
    """Works out the values of the formulas that follow from known ones. It looks only at those that may."""

    def __init__(self, values: KnownValues, table: Table, size: int) -> None:
        self._values, self._table = values, table
        terms, known = table.terms, values.known
        slots = ints(known)
        is_zero = mask_of(slots[np.fromiter(known.values(), dtype=float) == 0], size)
        promising = terms.count_of(mask_of(slots, size)) == terms.args.counts
        with_zero = terms.take(rows := terms.rows_reading(is_zero))
        patterns, pattern_of = with_zero.patterns(is_zero[with_zero.args.entries])
        vanishing = [vanishes(form, tuple(np.flatnonzero(zeros).tolist())) for form, zeros in patterns]
        promising[rows] |= np.array(vanishing, dtype=bool)[pattern_of]
        self._pending: list[int] = np.flatnonzero(promising).tolist()
        """A heap of rows."""
        self._size = size

    @cached_property
    def _readers(self) -> Lists:
        """The rows that read each slot."""
        args = self._table.terms.args
        return Lists.grouped(args.entries, self._size, args.owners())

    def _assign(self, slot: int, term: Term, readers: Iterable[int]) -> None:
        self._values.assign(slot, term)
        if slot in self._values.known:
            for row in readers:
                heapq.heappush(self._pending, row)

    def assign(self, assignments: Sequence[tuple[int, Term, int]]) -> None:
        for slot, term, _ in assignments:
            self._assign(slot, term, self._readers[slot])

    def up_to(self, end: int) -> None:
        """Deal with the rows before this one."""
        last = -1
        while self._pending and self._pending[0] < end:
            row = heapq.heappop(self._pending)
            if row != last:
                self._assign(int(self._table.slots[row]), self._table.terms.item(row), self._table.readers[row])
            last = row
