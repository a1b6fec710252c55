"""The names of a control law in LaTeX, and equations broken into lines that fit a page."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import casadi as ca

from ...compile.ir.notation import Binding, Spelled, spell

LINE_WIDTH = 52.0
"""The room for the right side of an equation, in letters. With the left side it fits the text of a 10 pt article."""

_GREEK_LETTERS = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau chi psi omega"
_GREEK = {name: f"\\{name}" for name in _GREEK_LETTERS.split()} | {"phi": r"\varphi", "Gamma": r"\Gamma"}
_ACCENTS = {"hat": r"\hat", "tilde": r"\tilde", "rate": r"\dot"}
_LETTERS = {"nonlinear_damping": r"\kappa_d"}
_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|\S")
_NO_WIDTH = {r"\left", r"\right", r"\mathrm", r"\operatorname", r"\,", *_ACCENTS.values()}
_WIDTHS = {"+": 2.3, "-": 2.3, r"\cdot": 1.5, r"\odot": 2.3, "&": 2.0, r"\sin": 2.8, r"\cos": 2.8, "(": 1.1, ")": 1.1}
_SCRIPT_SIZE = 0.8
_OPENS = ("{", r"\left", r"\begin")
_CLOSES = ("}", r"\right", r"\end")


class Equation(NamedTuple):
    left: str
    right: str


def latex_name(name: str, entry: tuple[int, ...] = ()) -> str:
    """A symbol or term such as "theta_hat_rate" or "dalpha_1/dx_1". `entry` picks one of its entries, from 0."""
    index = [str(place + 1) for place in entry]
    if "/" in name:
        top, bottom = (latex_name(part[1:]) for part in name.split("/"))
        partial = rf"\frac{{\partial {top}}}{{\partial {bottom}}}"
        return rf"\left[{partial}\right]_{{{','.join(index)}}}" if index else partial
    base, *marks = name.split("_")
    if name in _LETTERS:
        symbol, marks = _LETTERS[name], []
    elif base in _GREEK or len(base) == 1:
        symbol = _GREEK.get(base, base)
    else:
        symbol = rf"\mathrm{{{base}}}"
    below, above = [], ""
    for mark in marks:
        if mark in _ACCENTS:
            symbol = f"{_ACCENTS[mark]}{{{symbol}}}"
        elif base == "r" and mark.isdigit():
            above = "" if mark == "0" else f"^{{({mark})}}"
        else:
            below.append("O" if mark == "outer" else _GREEK.get(mark, mark))
    subscript = ",".join([*below, *index])
    return symbol + (f"_{{{subscript}}}" if subscript else "") + above


def typeset_operation(operation: int, operands: Sequence[Spelled]) -> Spelled:
    """One of CasADi's operations, with no fraction over a fraction, and each power set above its subscript."""
    first = operands[0]
    if operation == ca.OP_DIV and (fraction := _fraction(first.text)):
        top, bottom = fraction
        binding = Binding.SUM if len(_terms(bottom)) > 1 else Binding.PRODUCT
        below = spell(ca.OP_MUL, [Spelled(bottom, binding), operands[1]], latex=True)
        return spell(ca.OP_DIV, [Spelled(top), below], latex=True)
    spelled = spell(operation, operands, latex=True)
    braced = f"{{{first.text}}}^"
    if spelled.text.startswith(braced) and "^" not in first.text:
        return Spelled(f"{first.text}^{spelled.text.removeprefix(braced)}", spelled.binding)
    return spelled


def _fraction(latex: str) -> tuple[str, str] | None:
    """The numerator and the denominator, if the formula is one fraction."""
    if not latex.startswith(r"\frac{"):
        return None
    ends, depth = [], 0
    for place, letter in enumerate(latex):
        depth += {"{": 1, "}": -1}.get(letter, 0)
        if letter == "}" and depth == 0:
            ends.append(place)
    if ends[1] != len(latex) - 1:
        return None
    return latex[len(r"\frac{") : ends[0]], latex[ends[0] + 2 : -1]


def negated(formula: Spelled) -> Spelled:
    """Minus a formula, with the sign of each of its terms turned."""
    flipped = []
    for term in _terms(formula.text):
        sign = "+" if term.startswith("-") else "-"
        flipped.append(f"{sign} {term.lstrip('+- ')}")
    text = " ".join(flipped)
    return Spelled(text[2:] if text.startswith("+") else f"-{text[2:]}", Binding.SUM)


def width(latex: str) -> float:
    """About how many letters wide a formula is set."""
    tokens = iter(_TOKEN.findall(re.sub(r"\\(begin|end)\{\w+\}", "(", latex)))
    return _group_width(tokens)


def _group_width(tokens: Iterator[str]) -> float:
    """The widest row up to the closing brace."""
    rows = [0.0]
    for token in tokens:
        if token == "}":
            break
        if token == r"\\":
            rows.append(0.0)
        else:
            rows[-1] += _token_width(token, tokens)
    return max(rows)


def _token_width(token: str, rest: Iterator[str]) -> float:
    if token == "{":
        return _group_width(rest)
    if token == r"\frac":
        return 0.5 + max(_token_width(next(rest), rest), _token_width(next(rest), rest))
    if token in ("_", "^"):
        return _SCRIPT_SIZE * _token_width(next(rest), rest)
    return 0.0 if token in _NO_WIDTH else _WIDTHS.get(token, 1.15)


def aligned(equations: list[Equation]) -> str:
    """An `align*` in which each long sum is broken between its terms."""
    rows = []
    for left, right in equations:
        first, *further = _lines(right)
        rows.append(f"{left} &= {first}")
        rows.extend(rf"&\quad {line}" for line in further)
    body = " \\\\\n".join(rows)
    return f"\\begin{{align*}}\n{body}\n\\end{{align*}}"


def _lines(formula: str) -> list[str]:
    lines: list[str] = []
    for term in _terms(formula):
        if lines and width(f"{lines[-1]} {term}") <= LINE_WIDTH:
            lines[-1] += f" {term}"
        else:
            lines.append(term)
    return lines


def _terms(formula: str) -> list[str]:
    """The terms of the outermost sum, each with its sign."""
    cuts, depth = [0], 0
    for token in _TOKEN.finditer(formula):
        if token[0] in _OPENS:
            depth += 1
        elif token[0] in _CLOSES:
            depth -= 1
        elif token[0] in ("+", "-") and depth == 0 and token.start() > 0:
            cuts.append(token.start())
    return [formula[start:end].strip() for start, end in zip(cuts, [*cuts[1:], len(formula)], strict=True)]
