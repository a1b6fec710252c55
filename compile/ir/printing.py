"""Terms and equations as text, in the user's names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import casadi as ca

from .calls import Callee
from .expressions import ADD, CALL, CONSTANT, DIV, LEAF, MUL, NEG, PAIR, SUB, Term
from .structure import Equation

_ATOM, _POWER, _PRODUCT, _SUM = 8, 7, 6, 5
_INFIX = {
    ADD: (" + ", _SUM),
    SUB: (" - ", _SUM),
    MUL: ("*", _PRODUCT),
    DIV: ("/", _PRODUCT),
    ca.OP_POW: ("^", _POWER),
    ca.OP_CONSTPOW: ("^", _POWER),
    ca.OP_LT: (" < ", 4),
    ca.OP_LE: (" <= ", 4),
    ca.OP_EQ: (" == ", 4),
    ca.OP_NE: (" != ", 4),
    ca.OP_AND: (" and ", 3),
    ca.OP_OR: (" or ", 2),
}
_AROUND = {
    NEG: ("-{}", _SUM),
    ca.OP_SQ: ("{}^2", _POWER),
    ca.OP_TWICE: ("2*{}", _PRODUCT),
    ca.OP_INV: ("1/{}", _PRODUCT),
    ca.OP_NOT: ("not {}", 4),
}
_FUNCTIONS = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_LONGEST = 240


class Spill:
    """Gives long parts a name and a line of their own, so that nothing is cut."""

    def __init__(self, lines: list[str]) -> None:
        self._lines = lines
        self._names: dict[str, str] = {}

    def name(self, text: str) -> str:
        if text not in self._names:
            self._names[text] = f"${len(self._names) + 1}"
            self._lines.append(f"  {self._names[text]} := {text}")
        return self._names[text]


def _texts(term: Term, names: Sequence[str], spill: Spill | None) -> list[tuple[str, int]]:
    """Each node's text and how tightly it binds. Long texts are cut, as shared parts would grow exponentially."""
    done: list[tuple[str, int]] = []

    def operand(node: int, least: int) -> str:
        text, binding = done[node]
        return text if binding >= least else f"({text})"

    nodes = term.form.nodes
    for op, a, b in nodes:
        if op == LEAF:
            text, binding = names[term.args[a]], _ATOM
        elif op == CONSTANT and isinstance(a, Callee):
            text, binding = a.function.name(), _ATOM
        elif op == CONSTANT:
            text, binding = f"{a:.12g}", _ATOM if a >= 0 else _SUM
        elif op in (CALL, PAIR):
            text, binding = ("{}({})" if op == CALL else "{}, {}").format(done[a][0], done[b][0]), _ATOM
        elif op == ADD and nodes[a][0] == nodes[b][0] == ca.OP_IF_ELSE_ZERO and _opposite(term, a, b):
            text, binding = f"if_else({done[nodes[a][1]][0]}, {done[nodes[a][2]][0]}, {done[nodes[b][2]][0]})", _ATOM
        elif op == ca.OP_IF_ELSE_ZERO:
            text, binding = f"if_else({done[a][0]}, {done[b][0]}, 0)", _ATOM
        elif op in _INFIX:
            sign, binding = _INFIX[op]
            text = operand(a, binding + (binding == _POWER)) + sign + operand(b, binding + (op not in (ADD, MUL)))
        elif op in _AROUND:
            pattern, binding = _AROUND[op]
            text = pattern.format(operand(a, binding + 1))
        else:
            text, binding = f"{_FUNCTIONS[op]}({', '.join(done[k][0] for k in (a, b) if k >= 0)})", _ATOM
        if spill and len(text) > _LONGEST // 2 and op not in (LEAF, PAIR) and len(done) < len(nodes) - 1:
            text, binding = spill.name(text), _ATOM
        done.append((text if spill or len(text) <= _LONGEST or op == LEAF else text[: _LONGEST - 4] + " ...", binding))
    return done


def _opposite(term: Term, a: int, b: int) -> bool:
    nodes = term.form.nodes
    return nodes[nodes[b][1]] == (ca.OP_NOT, nodes[a][1], -1)


def term_text(term: Term, names: Sequence[str], spill: Spill | None = None) -> str:
    return _texts(term, names, spill)[-1][0]


def equality_text(term: Term, names: Sequence[str], sign: str = "=", spill: Spill | None = None) -> str:
    """`term` = 0, with a difference split into its two sides."""
    texts = _texts(term, names, spill)
    op, a, b = term.form.nodes[-1]
    if op == SUB:
        return f"{texts[a][0]} {sign} {texts[b][0]}"
    return f"0 {sign} {texts[a][0]}" if op == NEG else f"{texts[-1][0]} {sign} 0"


def written(equations: Iterable[Equation]) -> Iterator[Equation]:
    """The user's own equations behind these."""
    for equation in equations:
        yield from equation.sources or (equation,)


def equation_lines(equations: Iterable[Equation], names: Sequence[str], most: int = 12) -> str:
    """An indented list for a message."""
    unique = list({(e.term, e.origin): e for e in written(equations)}.values())
    lines = [f"    {equality_text(e.term, names)}    [{e.origin}]" for e in unique[:most]]
    return "\n".join(lines + ([f"    and {len(unique) - most} more"] if len(unique) > most else []))
