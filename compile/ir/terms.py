"""Many terms as one table. What a pass works out for one row serves every row that has the same pattern."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .algebra import IDENTITY, renamed
from .arrays import NONE, Classes, Ints, Lists, Mask, first_equal, ints
from .expressions import Form, Graph, Term, new_term
from .lazy import Lazy


class Terms(Lazy[Term]):
    """Row k is `forms[kinds[k]]` applied to `args[k]`. The forms are distinct, and some may be in no row."""

    def __init__(self, forms: Sequence[Form], kinds: Ints, args: Lists) -> None:
        self.forms, self.kinds, self.args = forms, kinds, args

    @staticmethod
    def of(terms: Iterable[Term]) -> Terms:
        if isinstance(terms, Terms):
            return terms
        listed = list(terms)
        kind_of: dict[Form, int] = {}
        kinds = [kind_of.setdefault(form, len(kind_of)) for form, _ in listed]
        return Terms(list(kind_of), ints(kinds), Lists.of([args for _, args in listed]))

    @staticmethod
    def reading(slots: Ints) -> Terms:
        """Each slot by itself."""
        return Terms([IDENTITY], np.zeros(len(slots), dtype=np.intp), Lists(np.ones(len(slots), dtype=np.intp), slots))

    @staticmethod
    def joined(parts: Iterable[Terms]) -> Terms:
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else NO_TERMS
        kind_of: dict[Form, int] = {}
        kinds = [ints([kind_of.setdefault(form, len(kind_of)) for form in part.forms])[part.kinds] for part in filled]
        return Terms(list(kind_of), np.concatenate(kinds), Lists.joined([part.args for part in filled]))

    def __len__(self) -> int:
        return len(self.kinds)

    def item(self, index: int) -> Term:
        return new_term((self.forms[self.kinds[index]], self.args[index]))

    def __iter__(self) -> Iterator[Term]:
        return map(new_term, zip(map(self.forms.__getitem__, self.kinds.tolist()), self.args, strict=True))

    def take(self, rows: Ints) -> Terms:
        return Terms(self.forms, self.kinds[rows], self.args.take(rows))

    def replaced(self, rows: Ints, others: Terms) -> Terms:
        """With other terms in some rows."""
        if not len(rows):
            return self
        chosen = np.arange(len(self))
        chosen[rows] = len(self) + np.arange(len(rows))
        return Terms.joined([self, others]).take(chosen)

    def by_form(self, function: Callable[[Form], Any], dtype: type = bool) -> NDArray[Any]:
        """A function of each row's form. It is called once for each form that is in a row."""
        values: NDArray[Any] = np.zeros(len(self.forms), dtype=dtype)
        used = np.flatnonzero(np.bincount(self.kinds))
        values[used] = [dtype(function(self.forms[kind])) for kind in used.tolist()]
        return values[self.kinds]

    def count_of(self, wanted: Mask) -> Ints:
        """How many arguments of each row are among the wanted slots."""
        return self.args.sums(wanted.take(self.args.entries))

    def rows_reading(self, wanted: Mask) -> Ints:
        return self.args.rows_holding(wanted.take(self.args.entries))

    def patterns(self, codes: NDArray[Any]) -> tuple[list[tuple[Form, tuple[int, ...]]], Ints]:
        """Given a code for every argument: the distinct forms with their codes, and the number of each row's."""
        coded = self.args.holding(codes.astype(np.intp, copy=False))
        first_rows, pattern_of = coded.classes(self.kinds) if len(self) else Classes(NONE, NONE)
        return [(self.forms[self.kinds[row]], coded[row]) for row in first_rows.tolist()], pattern_of

    def on(self, slots: Lists) -> Terms:
        """As `Term.on`, for each row on its own row of slots."""
        places = self.args.spread(slots.starts[:-1])
        places += self.args.entries
        return Terms(self.forms, self.kinds, self.args.holding(slots.entries[places]))

    def tiled(self, slots: Ints) -> Terms:
        """All rows on the first row of a matrix of slots, then all on its second, and so on."""
        args = Lists(np.tile(self.args.counts, len(slots)), slots[:, self.args.entries].ravel())
        return Terms(self.forms, np.tile(self.kinds, len(slots)), args)

    def renumbered(self, new: Ints) -> Terms:
        """With `new[slot]` for every slot. What cancels for that reason is dropped."""
        return Terms(self.forms, self.kinds, self.args.holding(new[self.args.entries]))._merged()

    def opened(self, inner: Terms) -> Terms:
        """With a term in the place of every argument."""
        patterns, pattern_of = self.patterns(inner.kinds)
        composed = Terms.of([_composed(form, [inner.forms[kind] for kind in kinds]) for form, kinds in patterns])
        slots = Lists(self.args.sums(inner.args.counts), inner.args.entries)
        return composed.take(pattern_of).on(slots)._merged()

    def _merged(self) -> Terms:
        """Proper terms, from rows in which a slot may stand twice."""
        width = int(self.args.entries.max(initial=0)) + 1
        keys = np.sort(self.args.owners() * width + self.args.entries, kind="stable")
        repeated = keys[1:][keys[1:] == keys[:-1]]
        if not len(repeated):
            return self
        rows = np.unique(repeated // width)
        part = self.take(rows)
        first = first_equal(part.args.owners() * width + part.args.entries)
        patterns, pattern_of = part.patterns(part.args.places()[first])
        merged = Terms.of([renamed(form, holes) for form, holes in patterns])
        return self.replaced(rows, merged.take(pattern_of).on(part.args))


NO_TERMS = Terms([], NONE, Lists(NONE, NONE))


def _composed(outer: Form, inner: Sequence[Form]) -> Term:
    """Its arguments are the holes of the inner forms, counted through."""
    graph, nodes, first = Graph(), [], 0
    for form in inner:
        nodes.append(graph.splice(form, [graph.leaf(first + hole) for hole in range(form.arity)]))
        first += form.arity
    return graph.term(graph.splice(outer, nodes))
