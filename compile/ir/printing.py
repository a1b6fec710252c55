"""Terms and equations as text, in the user's names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import casadi as ca

from .calls import Callee
from .equations import Equation
from .expressions import ADD, CALL, CONSTANT, LEAF, NEG, PAIR, SUB, Node, Term
from .notation import Spelled, spell, spell_call, spell_number

LONGEST = 240
"""Texts are cut to this many characters, as shared parts would make them grow exponentially."""


class Abbreviations:
    """Gives long parts a name and a line of their own, so that nothing is cut."""

    def __init__(self, lines: list[str]) -> None:
        self._lines = lines
        self._names: dict[str, str] = {}

    def name(self, text: str) -> str:
        if text not in self._names:
            self._names[text] = f"${len(self._names) + 1}"
            self._lines.append(f"  {self._names[text]} := {text}")
        return self._names[text]


def cut(text: str, longest: int = LONGEST) -> str:
    return text if len(text) <= longest else text[: longest - 4] + " ..."


def _is_if_else(nodes: Sequence[Node], node: Node) -> bool:
    """CasADi holds if_else(c, a, b) as (a if c) + (b if not c)."""
    op, a, b = node
    if op != ADD or nodes[a][0] != ca.OP_IF_ELSE_ZERO or nodes[b][0] != ca.OP_IF_ELSE_ZERO:
        return False
    return nodes[nodes[b][1]] == (ca.OP_NOT, nodes[a][1], -1)


def _spelled(nodes: Sequence[Node], node: Node, done: Sequence[Spelled]) -> Spelled:
    op, a, b = node
    if op == CONSTANT:
        return Spelled(a.function.name()) if isinstance(a, Callee) else spell_number(a)
    if op == CALL:
        return spell_call(done[a].text, [done[b]])
    if op == PAIR:
        return Spelled(f"{done[a].text}, {done[b].text}")
    if _is_if_else(nodes, node):
        (_, condition, then), (_, _, otherwise) = nodes[a], nodes[b]
        return spell_call("if_else", [done[condition], done[then], done[otherwise]])
    return spell(op, [done[a], done[b]] if b >= 0 else [done[a]])


def _texts(term: Term, names: Sequence[str], abbreviations: Abbreviations | None) -> list[Spelled]:
    """The text of each node."""
    nodes = term.form.nodes
    done: list[Spelled] = []
    for node in nodes:
        if node[0] == LEAF:
            done.append(Spelled(names[term.args[node[1]]]))
            continue
        spelled = _spelled(nodes, node, done)
        is_root = len(done) == len(nodes) - 1
        if abbreviations is None:
            spelled = Spelled(cut(spelled.text), spelled.binding)
        elif len(spelled.text) > LONGEST // 2 and node[0] != PAIR and not is_root:
            spelled = Spelled(abbreviations.name(spelled.text))
        done.append(spelled)
    return done


def term_text(term: Term, names: Sequence[str], abbreviations: Abbreviations | None = None) -> str:
    return _texts(term, names, abbreviations)[-1].text


def equality_text(term: Term, names: Sequence[str], sign: str = "=", abbreviations: Abbreviations | None = None) -> str:
    """`term` = 0, with a difference split into its two sides."""
    texts = _texts(term, names, abbreviations)
    op, a, b = term.form.nodes[-1]
    if op == SUB:
        return f"{texts[a].text} {sign} {texts[b].text}"
    if op == NEG:
        return f"0 {sign} {texts[a].text}"
    return f"{texts[-1].text} {sign} 0"


def written(equations: Iterable[Equation]) -> Iterator[Equation]:
    """The user's own equations behind these."""
    for equation in equations:
        yield from equation.sources or (equation,)


def equation_lines(equations: Iterable[Equation], names: Sequence[str], most: int = 12) -> str:
    """An indented list for a message."""
    unique = list({(e.term, e.origin): e for e in written(equations)}.values())
    lines = [f"    {equality_text(e.term, names)}    [{e.origin}]" for e in unique[:most]]
    if len(unique) > most:
        lines.append(f"    and {len(unique) - most} more")
    return "\n".join(lines)
