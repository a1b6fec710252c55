"""Expressions written out entry by entry, with a name for each subexpression that is shared or long."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import casadi as ca

from ...compile.ir.notation import Binding, Spelled, spell, spell_number
from .latex_layout import LINE_WIDTH, latex_name, typeset_operation, width

# In text, a subexpression with more operations than this gets a line of its own, even if it is used only once.
_MOST_OPERATIONS = 9
# In LaTeX, a shared subexpression narrower than this many letters reads better written out each time.
_NARROW = 14
_DIGITS = 6


@dataclass(frozen=True)
class Line:
    """One definition. `uses` holds the places of the lines that it refers to, and `term` is what it belongs to."""

    term: str
    left: str
    right: str
    uses: frozenset[int] = frozenset()
    is_helper: bool = False


@dataclass(frozen=True)
class _Printed:
    """An expression as it is written, with the number of operations that it shows and the lines that it refers to."""

    spelled: Spelled
    operations: int = 0
    uses: frozenset[int] = frozenset()


class Listing:
    """Walks the graph of some terms once, in their order, and defines each entry that is not 0."""

    def __init__(
        self, symbols: Mapping[str, ca.SX], terms: Mapping[str, ca.SX], *, latex: bool, helper: str = "xi"
    ) -> None:
        self.latex = latex
        self.helper = helper
        self.lines: list[Line] = []
        self._printed: dict[int, _Printed] = {}
        self._helpers = 0
        for name, symbol in symbols.items():
            for row in range(symbol.numel()):
                label = self._name(f"c_{row + 1}") if name == "c" else self._name(name, _entry(symbol, row, 0))
                self._printed[symbol[row].element_hash()] = _Printed(Spelled(label))
        # Nodes are known by their addresses, so they must stay alive for as long as the listing is made.
        self._terms = dict(zip(terms, ca.cse([ca.densify(term) for term in terms.values()]), strict=True))
        self._readers = _count_readers(self._terms.values())
        for name, term in self._terms.items():
            self._add(name, term)

    def lines_for(self, terms: Iterable[str]) -> list[Line]:
        """The lines of some terms, with all that they are built from."""
        wanted = set(terms)
        needed = {place for place, line in enumerate(self.lines) if line.term in wanted and not line.is_helper}
        for place in reversed(range(len(self.lines))):
            if place in needed:
                needed |= self.lines[place].uses
        return [self.lines[place] for place in sorted(needed)]

    def _add(self, name: str, term: ca.SX) -> None:
        entries = [(i, j) for i in range(term.size1()) for j in range(term.size2()) if not term[i, j].is_zero()]
        for i, j in entries:
            self._define(name, self._name(name, _entry(term, i, j)), term[i, j], self._print(name, term[i, j]))
        if not entries:
            self.lines.append(Line(name, self._name(name), "0"))

    def _define(self, term: str, label: str, node: ca.SX, value: _Printed, is_helper: bool = False) -> None:
        self.lines.append(Line(term, label, value.spelled.text, value.uses, is_helper))
        if value.operations:
            binding = Binding.POWER if label.startswith(r"\frac") else Binding.ATOM
            self._printed[node.element_hash()] = _Printed(Spelled(label, binding), 0, frozenset([len(self.lines) - 1]))

    def _print(self, term: str, root: ca.SX) -> _Printed:
        stack = [root]
        while stack:
            node = stack[-1]
            key = node.element_hash()
            if key not in self._printed:
                parts = [node.dep(k) for k in range(node.n_dep())]
                if waiting := [part for part in parts if part.element_hash() not in self._printed]:
                    stack += reversed(waiting)
                    continue
                value = self._operation(node, [self._printed[part.element_hash()] for part in parts])
                self._printed[key] = value
                if len(stack) > 1 and self._needs_a_name(value, is_shared=self._readers[key] > 1):
                    self._helpers += 1
                    self._define(term, self._name(f"{self.helper}_{self._helpers}"), node, value, is_helper=True)
            stack.pop()
        return self._printed[root.element_hash()]

    def _needs_a_name(self, value: _Printed, *, is_shared: bool) -> bool:
        if not self.latex:
            return value.operations > (1 if is_shared else _MOST_OPERATIONS)
        # A sum can be broken into lines, but two factors side by side must fit on one.
        room = LINE_WIDTH if value.spelled.binding == Binding.SUM else LINE_WIDTH / 2
        return value.operations > 0 and width(value.spelled.text) > (_NARROW if is_shared else room * 0.9)

    def _operation(self, node: ca.SX, parts: list[_Printed]) -> _Printed:
        if node.is_constant():
            number = float(f"{float(node):.{_DIGITS}g}") if self.latex else float(node)
            return _Printed(spell_number(number, self.latex, exact=True))
        # As a product the text runs as Python, where a comparison is 0 or 1.
        operation = ca.OP_MUL if node.op() == ca.OP_IF_ELSE_ZERO else node.op()
        operands = [part.spelled for part in parts]
        spelled = typeset_operation(operation, operands) if self.latex else spell(operation, operands)
        uses = frozenset().union(*(part.uses for part in parts))
        return _Printed(spelled, 1 + sum(part.operations for part in parts), uses)

    def _name(self, name: str, entry: tuple[int, ...] = ()) -> str:
        if self.latex:
            return latex_name(name, entry)
        return name.replace("/", "_") + (f"[{','.join(map(str, entry))}]" if entry else "")


def _entry(term: ca.SX, row: int, column: int) -> tuple[int, ...]:
    if term.is_scalar():
        return ()
    return (row + column,) if term.is_vector() else (row, column)


def _count_readers(terms: Iterable[ca.SX]) -> Counter[int]:
    readers: Counter[int] = Counter()
    stack = [node for term in terms for node in ca.vertsplit(ca.vec(term))]
    while stack:
        node = stack.pop()
        readers[node.element_hash()] += 1
        if readers[node.element_hash()] == 1:
            stack += [node.dep(k) for k in range(node.n_dep())]
    return readers
