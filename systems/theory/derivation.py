"""An agent's control law by name, and as text or LaTeX."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import casadi as ca

from ...blocks.coordination.backstepping import Derivation, derivation
from ...blocks.coordination.control import one_of
from ..fleet.description import Fleet

__all__ = ["Derivation", "derive", "format_derivation"]

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
# A subexpression with more operations than this gets a line of its own, even if it is used only once.
_LONGEST = 9
_OPERATIONS = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_RELATIONS = {"lt": ("<", "<"), "le": ("<=", r"\le"), "eq": ("==", "="), "ne": ("!=", r"\ne")}
_GREEK = {"alpha", "omega", "tau", "theta", "mu", "rho", "pi", "delta", "gamma", "kappa", "xi"}


def derive(fleet: Fleet, agent: Hashable | None = None) -> Derivation:
    """The control law of one agent, by default the first: every term by name, as a CasADi expression."""
    name = fleet.names[0] if agent is None else fleet.name_of(agent)
    member = fleet.agents[name]
    return derivation(member.plant.dynamics, fleet.control_of(name), member.objective)


def format_derivation(derivation: Derivation, *, style: str = "text", names: Iterable[str] | None = None) -> str:
    """The terms, one entry a line, each from the symbols and earlier lines. Shared subexpressions are named xi_k.

    `style` is "text" or "latex". `names` picks terms; what they are built from is printed with them.
    """
    one_of(style, ("text", "latex"), "The style")
    wanted = list(derivation) if names is None else [names] if isinstance(names, str) else list(names)
    lines = _Listing(derivation, style == "latex").lines_for([derivation.spelling(name) for name in wanted])
    dynamics = derivation.dynamics
    title = f"The {derivation.design} design for order n = {dynamics.order} and size m = {dynamics.size}."
    notes = [title, "Entries count from 0, and those that are not listed are 0."]
    if style == "latex":
        body = " \\\\\n".join(f"{line.left} &= {line.right}" for line in lines)
        head = "".join(f"% {note}\n" for note in [*notes, "It needs the amsmath package."])
        return f"{head}{{\\allowdisplaybreaks\n\\begin{{align*}}\n{body}\n\\end{{align*}}}}\n"
    notes.append(derivation.rules.legend)
    text = [f"# {note}" for note in notes]
    for previous, line in zip([None, *lines], lines, strict=False):
        gap = [""] if previous is None or previous.term != line.term else []
        text += [*gap, f"{line.left} = {line.right}"]
    return "\n".join(text) + "\n"


@dataclass(frozen=True)
class _Text:
    """A printed expression: how tightly it binds, how many operations it shows, and the lines that it refers to."""

    text: str
    binding: int = _ATOM
    weight: int = 0
    uses: frozenset[int] = frozenset()


@dataclass(frozen=True)
class _Line:
    term: str
    left: str
    right: str
    uses: frozenset[int]
    helper: bool


class _Listing:
    """Walks the graph of all terms once, in the order of the derivation."""

    def __init__(self, derivation: Derivation, latex: bool) -> None:
        self.latex = latex
        self.lines: list[_Line] = []
        self.printed: dict[int, _Text] = {}
        self.helpers = 0
        for name, symbol in derivation.symbols.items():
            for row in range(symbol.numel()):
                label = (f"c_{row + 1}", "") if name == "c" else (name, _entry(symbol, row, 0))
                self.printed[symbol[row].element_hash()] = _Text(self._name(*label))
        # Nodes are known by their addresses, so they must stay alive for as long as the listing is made.
        self.terms = dict(zip(derivation, ca.cse([ca.densify(term) for term in derivation.values()]), strict=True))
        self.readers = _count_readers(self.terms.values())
        for name, term in self.terms.items():
            entries = [(i, j) for i in range(term.size1()) for j in range(term.size2()) if not term[i, j].is_zero()]
            for i, j in entries:
                self._define(name, self._name(name, _entry(term, i, j)), term[i, j], self._print(name, term[i, j]))
            if not entries:
                self.lines.append(_Line(name, self._name(name, ""), "0", frozenset(), False))

    def lines_for(self, terms: list[str]) -> list[_Line]:
        needed = {index for index, line in enumerate(self.lines) if line.term in terms and not line.helper}
        for index in reversed(range(len(self.lines))):
            if index in needed:
                needed |= self.lines[index].uses
        return [self.lines[index] for index in sorted(needed)]

    def _define(self, term: str, label: str, node: ca.SX, value: _Text, helper: bool = False) -> None:
        self.lines.append(_Line(term, label, value.text, value.uses, helper))
        if value.weight:
            binding = _POWER if label.startswith(r"\frac") else _ATOM
            self.printed[node.element_hash()] = _Text(label, binding, 0, frozenset([len(self.lines) - 1]))

    def _print(self, term: str, root: ca.SX) -> _Text:
        stack = [root]
        while stack:
            node = stack[-1]
            key = node.element_hash()
            if key not in self.printed:
                parts = [node.dep(k) for k in range(node.n_dep())]
                if waiting := [part for part in parts if part.element_hash() not in self.printed]:
                    stack += reversed(waiting)
                    continue
                value = self.printed[key] = self._operation(node, [self.printed[p.element_hash()] for p in parts])
                shared = self.readers[key] > 1 and value.weight > 1
                if len(stack) > 1 and (shared or value.weight > _LONGEST):
                    self.helpers += 1
                    self._define(term, self._name(f"xi_{self.helpers}", ""), node, value, helper=True)
            stack.pop()
        return self.printed[root.element_hash()]

    def _operation(self, node: ca.SX, parts: list[_Text]) -> _Text:
        if node.is_constant():
            number = repr(float(node)).removesuffix(".0")
            if self.latex:
                number = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", number)
            return _Text(number, _SUM if number.startswith("-") else _PRODUCT if " " in number else _ATOM)
        text, binding = self._spell(_OPERATIONS[node.op()], parts)
        uses = frozenset().union(*(part.uses for part in parts))
        return _Text(text, binding, 1 + sum(part.weight for part in parts), uses)

    def _spell(self, operation: str, parts: list[_Text]) -> tuple[str, int]:
        if operation in ("twice", "inv", "sq"):
            operation, parts = {
                "twice": ("mul", [_Text("2"), *parts]),
                "inv": ("div", [_Text("1"), *parts]),
                "sq": ("pow", [*parts, _Text("2")]),
            }[operation]
        a, b = parts[0], parts[-1]
        match operation:
            case "add":
                return (f"{a.text} - {b.text[1:]}" if b.text.startswith("-") else f"{a.text} + {b.text}"), _SUM
            case "sub":
                return f"{a.text} - {self._held(b, _PRODUCT)}", _SUM
            case "neg":
                return f"-{self._held(a, _PRODUCT)}", _SUM
            case "mul" | "if_else_zero":
                left, right = self._held(a, _PRODUCT), self._held(b, _PRODUCT)
                times = "*" if not self.latex else r" \cdot " if right[0].isdigit() else r"\, "
                return left + times + right, _PRODUCT
            case "div" if self.latex:
                return rf"\frac{{{a.text}}}{{{b.text}}}", _POWER
            case "div":
                return f"{self._held(a, _PRODUCT)}/{self._held(b, _POWER)}", _PRODUCT
            case "pow" | "constpow" if self.latex:
                return f"{{{self._held(a, _ATOM)}}}^{{{b.text}}}", _POWER
            case "pow" | "constpow":
                return f"{self._held(a, _ATOM)}^{self._held(b, _ATOM)}", _POWER
            case "lt" | "le" | "eq" | "ne":
                return self._bracketed(f"{a.text} {_RELATIONS[operation][self.latex]} {b.text}"), _ATOM
            case "sqrt" if self.latex:
                return rf"\sqrt{{{a.text}}}", _POWER
            case "fabs" if self.latex:
                return rf"\left|{a.text}\right|", _ATOM
        function = rf"\operatorname{{{operation}}}" if self.latex else operation
        return function + self._bracketed(", ".join(part.text for part in parts)), _ATOM

    def _held(self, part: _Text, binding: int) -> str:
        return part.text if part.binding >= binding else self._bracketed(part.text)

    def _bracketed(self, text: str) -> str:
        return rf"\left({text}\right)" if self.latex else f"({text})"

    def _name(self, name: str, entry: str) -> str:
        if not self.latex:
            return name.replace("/", "_") + (f"[{entry}]" if entry else "")
        if "/" in name:
            top, bottom = (_latex_symbol(part[1:], "") for part in name.split("/"))
            partial = rf"\frac{{\partial {top}}}{{\partial {bottom}}}"
            return rf"\left[{partial}\right]_{{{entry}}}" if entry else partial
        return _latex_symbol(name, entry)


def _latex_symbol(name: str, entry: str) -> str:
    base, *marks = name.split("_")
    symbol = f"\\{base}" if base in _GREEK else base if len(base) == 1 else rf"\mathrm{{{base}}}"
    below = []
    for mark in marks:
        if mark in ("hat", "tilde", "rate"):
            symbol = rf"\{mark.replace('rate', 'dot')}{{{symbol}}}"
        elif base == "r":
            symbol += f"^{{({mark})}}"
        else:
            below.append(f"\\{mark}" if mark in _GREEK else "O" if mark == "outer" else mark)
    index = ",".join(below) + (f"[{entry}]" if entry else "")
    return f"{symbol}_{{{index}}}" if index else symbol


def _entry(term: ca.SX, row: int, column: int) -> str:
    return "" if term.is_scalar() else str(row + column) if term.is_vector() else f"{row},{column}"


def _count_readers(terms: Iterable[ca.SX]) -> Counter[int]:
    readers: Counter[int] = Counter()
    stack = [node for term in terms for node in ca.vertsplit(ca.vec(term))]
    while stack:
        node = stack.pop()
        readers[node.element_hash()] += 1
        if readers[node.element_hash()] == 1:
            stack += [node.dep(k) for k in range(node.n_dep())]
    return readers
