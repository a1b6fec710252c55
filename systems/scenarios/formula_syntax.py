"""The grammar of formulas: from text to a tree. Nothing here gives a name a meaning."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from ...base.errors import ModelError

MAX_LENGTH = 10_000
MAX_DEPTH = 100
_SHOWN_BEFORE, _SHOWN_AFTER = 50, 30


class FormulaError(ModelError):
    """A formula is at fault. The message shows the place."""

    def __init__(self, problem: str, text: str | None = None, position: int = 0) -> None:
        if text is not None:
            first, last = max(position - _SHOWN_BEFORE, 0), position + _SHOWN_AFTER
            shown = "".join(c if c.isprintable() else " " for c in text[first:last])
            lead = "..." if first > 0 else ""
            tail = "..." if len(text) > last else ""
            problem += f"\n    {lead}{shown}{tail}\n    {' ' * (len(lead) + position - first)}^"
        super().__init__(problem)


@dataclass(frozen=True)
class Node:
    """`kind` is number, name, call, list, index, slice, prefix or chain.

    A chain is operands of one precedence with `operators` between them. It is flat, so that a long sum has no depth.
    """

    kind: str
    position: int
    text: str = ""
    children: tuple[Node, ...] = ()
    operators: tuple[Token, ...] = ()

    @cached_property
    def depth(self) -> int:
        return 1 + max((child.depth for child in self.children), default=0)


class Token(NamedTuple):
    kind: str
    text: str
    position: int


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NOT, _SIGN, _POWER = 3, 7, 8
_PRECEDENCE = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "@": 6}

# What a paste from a paper, MATLAB or C brings. Every operator already acts entry by entry.
_SPELLINGS = {
    "**": "^",
    ".^": "^",
    ".*": "*",
    "./": "/",
    "&&": "and",
    "||": "or",
    "~=": "!=",
    "−": "-",
    "–": "-",
    "×": "*",
    "·": "*",
    "⋅": "*",
    "÷": "/",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "π": "pi",
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\ufeff]+)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
      | (?P<raised>⁻?[{_RAISED}]+)
      | (?P<name>[^\W\d{_RAISED}][^\W{_RAISED}]*)
      | (?P<operator>\*\*|\.[*/^]|&&|\|\||[<>=!~]=|[-+*/^@<>()\[\],:−–×·⋅÷≤≥≠])""",
    re.VERBOSE,
)
_ADVICE = {
    "=": "A formula is only the right-hand side; to compare, write ==.",
    ".": "Functions have no prefix: write sin(x), not np.sin(x).",
    "%": "Write mod(a, b).",
    "|": "Write abs(x) for a magnitude, norm(x) for a length, and 'or' between conditions.",
    "&": "Write 'and' between conditions.",
    "!": "Write 'not' before a condition.",
    ";": "Separate arguments and entries with commas.",
    "{": "Group with round brackets.",
    "'": "For a product of two vectors write dot(a, b).",
    "\\": "Write sin(x) and pi, without LaTeX's backslash.",
}


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    """The tree of a formula."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"The formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
    parser = _Parser(text)
    if parser.next.kind == "end":
        raise FormulaError("The formula is empty. Write 0 for nothing.")
    tree = parser.expression(0)
    if parser.next.kind != "end":
        raise parser.unexpected("an operator")
    return tree


def _tokens(text: str) -> Iterator[Token]:
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            found = text[position]
            raise FormulaError(f"A formula cannot hold {found!r}. {_ADVICE.get(found, '')}".strip(), text, position)
        kind, word = str(match.lastgroup), _SPELLINGS.get(match[0], match[0])
        if kind == "raised":
            yield Token("operator", "^", position)
            yield Token("number", word.translate(str.maketrans("⁻" + _RAISED, "-0123456789")), position)
        elif word in ("and", "or", "not"):
            yield Token("operator", word, position)
        elif kind != "space":
            yield Token(kind, word.replace("−", "-"), position)
        position = match.end()
    yield Token("end", "", position)


class _Parser:
    """Precedence climbing. As in mathematics, -x^2 is -(x^2), 2^-1 is a half, and a^b^c is a^(b^c)."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.rest = _tokens(text)
        self.next = next(self.rest)
        self.depth = 0

    def take(self) -> Token:
        token, self.next = self.next, next(self.rest, self.next)
        return token

    def expression(self, weakest: int) -> Node:
        """The longest expression whose operators bind more tightly than `weakest`."""
        self.depth += 1
        self.limit(self.depth)
        left = self.operand(weakest)
        while (level := _PRECEDENCE.get(self.next.text, 0)) > weakest:
            operands, operators = [left], []
            while _PRECEDENCE.get(self.next.text) == level:
                operators.append(self.take())
                operands.append(self.expression(level))
            left = Node("chain", left.position, children=tuple(operands), operators=tuple(operators))
        self.depth -= 1
        self.limit(left.depth)
        return left

    def limit(self, depth: int) -> None:
        """Both the brackets and the tree are bounded, as reading recurses on one and evaluating on the other."""
        if depth > MAX_DEPTH:
            raise FormulaError(f"The formula is nested more than {MAX_DEPTH} deep.", self.text, self.next.position)

    def operand(self, weakest: int) -> Node:
        if self.next.text in ("+", "-") or (self.next.text == "not" and weakest <= _NOT):
            token = self.take()
            inner = self.expression(_NOT if token.text == "not" else _SIGN)
            return Node("prefix", token.position, token.text, (inner,))
        node = self.atom()
        while self.next.text == "[":
            node = self.subscript(node)
            self.limit(node.depth)
        if self.next.text == "^":
            token = self.take()
            return Node("chain", node.position, children=(node, self.expression(_POWER)), operators=(token,))
        return node

    def atom(self) -> Node:
        if self.next.kind not in ("number", "name") and self.next.text not in ("(", "["):
            raise self.unexpected("a number, a name or a bracket")
        token = self.take()
        if token.text == "(":
            inner = self.expression(0)
            self.close(token)
            return inner
        if token.text == "[":
            return Node("list", token.position, children=self.entries(token))
        if token.kind == "name" and self.next.text == "(":
            opening = self.take()
            return Node("call", token.position, token.text, self.entries(opening))
        return Node(token.kind, token.position, token.text)

    def entries(self, opening: Token) -> tuple[Node, ...]:
        entries = [self.expression(0)]
        while self.next.text == ",":
            self.take()
            entries.append(self.expression(0))
        self.close(opening)
        return tuple(entries)

    def subscript(self, whole: Node) -> Node:
        opening = self.take()
        kind, text = "index", self.whole_number()
        if self.next.text == ":":
            kind, text = "slice", text + self.take().text + self.whole_number()
        if not text or self.next.text != "]":
            raise FormulaError(
                "An index is a whole number from 0, as in x[0], or a range, as in x[0:3].",
                self.text,
                self.next.position,
            )
        self.take()
        return Node(kind, opening.position, text, (whole,))

    def whole_number(self) -> str:
        fits = self.next.kind == "number" and self.next.text.isdigit() and len(self.next.text) < 10
        return self.take().text if fits else ""

    def close(self, opening: Token) -> None:
        closing = ")" if opening.text == "(" else "]"
        if self.next.kind == "end":
            raise FormulaError(f"This '{opening.text}' is never closed.", self.text, opening.position)
        if self.next.text != closing:
            raise self.unexpected(f"an operator or '{closing}'")
        self.take()

    def unexpected(self, expected: str) -> FormulaError:
        token = self.next
        found = "the end of the formula" if token.kind == "end" else f"'{token.text[:40]}'"
        advice = ""
        if token.text == "," and re.fullmatch(r"\d,\d", self.text[max(token.position - 1, 0) : token.position + 2]):
            advice = " Decimals are written with a point: 0.5."
        elif token.text in ("if", "else"):
            advice = " A choice is written if_else(condition, a, b)."
        elif expected.startswith("an operator") and (token.kind in ("name", "number") or token.text == "("):
            advice = " A product needs its *, as in 2*x, and a function its brackets, as in sin(x)."
        return FormulaError(f"Found {found}, expected {expected}.{advice}", self.text, token.position)
