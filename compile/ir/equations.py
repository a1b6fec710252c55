"""Equations and starts, one at a time and as tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .arrays import NONE, Ints, ints
from .expressions import Term
from .lazy import BySlot, Chained, Column, Lazy, Picked
from .terms import NO_TERMS, Terms

NO_GROUP = -1


class Equation(NamedTuple):
    """`term` = 0."""

    term: Term
    origin: str
    """The block that yielded it, or the connection that it stands for."""
    group: int = NO_GROUP
    """Equations of one group share subexpressions, and are best evaluated together."""
    sources: tuple[Equation, ...] = ()
    """The user's equations, if the compiler made this one from them."""


@dataclass(frozen=True, eq=False, repr=False)
class Equations(Lazy[Equation]):
    """Each field of `Equation`, for all rows."""

    terms: Terms
    origins: Sequence[str]
    groups: Ints
    sources: Sequence[tuple[Equation, ...]]

    @staticmethod
    def of(equations: Iterable[Equation]) -> Equations:
        if isinstance(equations, Equations):
            return equations
        listed = list(equations)
        if not listed:
            return NO_EQUATIONS
        terms, origins, groups, sources = zip(*listed, strict=True)
        return Equations(Terms.of(terms), origins, ints(groups), sources)

    @staticmethod
    def written(terms: Terms, origins: Sequence[str], groups: Ints | None = None) -> Equations:
        """The user's own."""
        zeros = np.zeros(len(terms), dtype=np.intp)
        return Equations(terms, origins, zeros + NO_GROUP if groups is None else groups, Picked([()], zeros))

    @staticmethod
    def joined(parts: Iterable[Equations]) -> Equations:
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else NO_EQUATIONS
        return Equations(
            terms=Terms.joined(part.terms for part in filled),
            origins=Chained(part.origins for part in filled),
            groups=np.concatenate([part.groups for part in filled]),
            sources=Chained(part.sources for part in filled),
        )

    def __len__(self) -> int:
        return len(self.terms)

    def item(self, index: int) -> Equation:
        return Equation(self.terms.item(index), self.origins[index], int(self.groups[index]), self.sources[index])

    def __iter__(self) -> Iterator[Equation]:
        return map(Equation, self.terms, self.origins, self.groups.tolist(), self.sources)

    def take(self, rows: Ints) -> Equations:
        return Equations(
            self.terms.take(rows), Picked(self.origins, rows), self.groups[rows], Picked(self.sources, rows)
        )

    def replaced(self, others: dict[int, Equation]) -> Equations:
        """With other equations in some rows."""
        if not others:
            return self
        chosen = np.arange(len(self))
        chosen[ints(others)] = len(self) + np.arange(len(others))
        return Equations.joined([self, Equations.of(others.values())]).take(chosen)

    def renumbered(self, new: Ints) -> Equations:
        return replace(self, terms=self.terms.renumbered(new))


NO_EQUATIONS = Equations(NO_TERMS, (), NONE, ())


class Origins(BySlot[Equation]):
    """The equation behind each of some slots: at first `equations[rows[k]]` for `slots[k]`."""

    def __init__(self, slots: Ints = NONE, equations: Equations = NO_EQUATIONS, rows: Ints = NONE) -> None:
        super().__init__(Column(slots, Picked(equations, rows)))
        self._groups = equations.groups[rows]

    def groups(self, size: int) -> Ints:
        """For each of `size` slots."""
        groups = np.full(size, NO_GROUP, dtype=np.intp)
        groups[self._column.slots] = self._groups
        groups[ints(self._later)] = [equation.group for equation in self._later.values()]
        return groups


class Starts(NamedTuple):
    """The value that each of some slots has at the start of a run."""

    slots: Ints = NONE
    values: Terms = NO_TERMS
    askers: Ints = NONE
    """The slots that were declared with these starts, whose names messages use."""

    @staticmethod
    def joined(parts: Sequence[Starts]) -> Starts:
        slots, values, askers = zip(Starts(), *parts, strict=True)
        return Starts(np.concatenate(slots), Terms.joined(values), np.concatenate(askers))

    def take(self, rows: Ints) -> Starts:
        return Starts(self.slots[rows], self.values.take(rows), self.askers[rows])

    def by_slot(self) -> dict[int, Term]:
        """Of several for one slot, the last."""
        return dict(zip(self.slots.tolist(), self.values, strict=True))
