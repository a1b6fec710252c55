"""How one operation is written, as plain text or as LaTeX. Every printer of expressions spells through this."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import casadi as ca


class Binding(IntEnum):
    """How tightly a text holds together. It needs brackets as the operand of anything that binds more tightly."""

    OR = 2
    AND = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    POWER = 7
    ATOM = 8


class Spelled(NamedTuple):
    text: str
    binding: int = Binding.ATOM


_FUNCTIONS = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
# The sign in plain text, the sign in LaTeX, and the binding.
_INFIX = {
    ca.OP_ADD: (" + ", " + ", Binding.SUM),
    ca.OP_SUB: (" - ", " - ", Binding.SUM),
    ca.OP_MUL: ("*", r"\, ", Binding.PRODUCT),
    ca.OP_DIV: ("/", "/", Binding.PRODUCT),
    ca.OP_LT: (" < ", " < ", Binding.COMPARISON),
    ca.OP_LE: (" <= ", r" \le ", Binding.COMPARISON),
    ca.OP_EQ: (" == ", " = ", Binding.COMPARISON),
    ca.OP_NE: (" != ", r" \ne ", Binding.COMPARISON),
    ca.OP_AND: (" and ", r" \land ", Binding.AND),
    ca.OP_OR: (" or ", r" \lor ", Binding.OR),
}
_ASSOCIATIVE = (ca.OP_ADD, ca.OP_MUL)


def spell_number(value: float, latex: bool = False, exact: bool = False) -> Spelled:
    """A number to twelve digits, or if `exact` to as many as it takes to read it back."""
    text = repr(value).removesuffix(".0") if exact else f"{value:.12g}"
    if latex:
        text = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text)
    if text.startswith("-"):
        return Spelled(text, Binding.SUM)
    return Spelled(text, Binding.PRODUCT if " " in text else Binding.ATOM)


def spell_call(function: str, operands: Sequence[Spelled], latex: bool = False) -> Spelled:
    name = r"\operatorname{" + function.replace("_", r"\_") + "}" if latex else function
    return Spelled(name + _bracketed(", ".join(operand.text for operand in operands), latex))


def spell(op: int, operands: Sequence[Spelled], latex: bool = False) -> Spelled:
    """One of CasADi's operations (`casadi.OP_ADD`, ...) on its one or two operands."""
    first, last = operands[0], operands[-1]
    match op:
        case ca.OP_TWICE:
            return spell(ca.OP_MUL, [Spelled("2"), first], latex)
        case ca.OP_INV:
            return spell(ca.OP_DIV, [Spelled("1"), first], latex)
        case ca.OP_SQ:
            return spell(ca.OP_POW, [first, Spelled("2")], latex)
        case ca.OP_NEG:
            return Spelled("-" + _held(first, Binding.PRODUCT, latex), Binding.SUM)
        case ca.OP_NOT:
            sign = r"\lnot " if latex else "not "
            return Spelled(sign + _held(first, Binding.SUM, latex), Binding.COMPARISON)
        case ca.OP_ADD if last.text.startswith("-") and last.binding >= Binding.SUM:
            return Spelled(f"{_held(first, Binding.SUM, latex)} - {last.text[1:]}", Binding.SUM)
        case ca.OP_POW | ca.OP_CONSTPOW:
            base = _held(first, Binding.ATOM, latex)
            text = f"{{{base}}}^{{{last.text}}}" if latex else f"{base}^{_held(last, Binding.ATOM, latex)}"
            return Spelled(text, Binding.POWER)
        case ca.OP_IF_ELSE_ZERO:
            return spell_call("if_else", [first, last, Spelled("0")], latex)
        case ca.OP_DIV if latex:
            return Spelled(rf"\frac{{{first.text}}}{{{last.text}}}", Binding.POWER)
        case ca.OP_SQRT if latex:
            return Spelled(rf"\sqrt{{{first.text}}}", Binding.POWER)
        case ca.OP_FABS if latex:
            return Spelled(rf"\left|{first.text}\right|")
    if op in _INFIX:
        return _infix(op, first, last, latex)
    return spell_call(_FUNCTIONS[op], operands, latex)


def _infix(op: int, first: Spelled, last: Spelled, latex: bool) -> Spelled:
    plain_sign, latex_sign, binding = _INFIX[op]
    left = _held(first, binding + 1 if binding == Binding.COMPARISON else binding, latex)
    right = _held(last, binding if op in _ASSOCIATIVE else binding + 1, latex)
    if latex and op == ca.OP_MUL and right[0].isdigit():
        latex_sign = r" \cdot "
    return Spelled(left + (latex_sign if latex else plain_sign) + right, binding)


def _held(operand: Spelled, binding: int, latex: bool) -> str:
    return operand.text if operand.binding >= binding else _bracketed(operand.text, latex)


def _bracketed(text: str, latex: bool) -> str:
    return rf"\left({text}\right)" if latex else f"({text})"
