"""Formulas as CasADi expressions, from a fixed list of functions and the names that the caller offers.

The text is never handed to Python, so a formula can do nothing but arithmetic.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import casadi as ca

from ...base.errors import did_you_mean, listed, nearest, sentences
from ...blocks.language.symbols import Expression, as_expression
from .formula_syntax import COMPARISONS, FormulaError, Node, parse

__all__ = ["FormulaError", "evaluate_formula", "names_in"]

MAX_OPERATIONS = 1_000_000
CONSTANTS = {"pi": math.pi, "e": math.e}


class _Function(NamedTuple):
    apply: Callable[..., Any]
    least: int = 1
    most: int | None = 1


def _clip(x: ca.SX, low: ca.SX, high: ca.SX) -> Any:
    return ca.fmin(ca.fmax(x, low), high)


def _extreme(pair: Callable[..., Any]) -> _Function:
    """Over the entries of one argument, or entry by entry over several."""
    return _Function(lambda *xs: reduce(pair, xs if len(xs) > 1 else ca.vertsplit(ca.vec(xs[0]))), 1, None)


def _logsumexp(x: ca.SX) -> Any:
    # Taken out, so that exp cannot overflow. It is a smooth maximum, as the derivative of fmax would make events.
    largest = reduce(lambda a, b: (a + b + ca.hypot(a - b, 1)) / 2, ca.vertsplit(ca.vec(x)))
    return largest + ca.log(ca.sum1(ca.exp(ca.vec(x) - largest)))


_PLAIN = (
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log1p log10 sqrt erf sign floor ceil"
)
FUNCTIONS: dict[str, _Function] = {
    **{name: _Function(getattr(ca, name)) for name in _PLAIN.split()},
    "log2": _Function(lambda x: ca.log(x) / math.log(2)),
    "abs": _Function(ca.fabs),
    "step": _Function(lambda x: x >= 0),
    "atan2": _Function(ca.atan2, 2, 2),
    "hypot": _Function(ca.hypot, 2, 2),
    "pow": _Function(operator.pow, 2, 2),
    "mod": _Function(lambda a, b: a - b * ca.floor(a / b), 2, 2),
    "min": _extreme(ca.fmin),
    "max": _extreme(ca.fmax),
    "clip": _Function(_clip, 3, 3),
    "if_else": _Function(ca.if_else, 3, 3),
    "sum": _Function(lambda x: ca.sum1(ca.vec(x))),
    "sumsqr": _Function(ca.sumsqr),
    "norm": _Function(lambda x: ca.sqrt(ca.sumsqr(x))),
    "dot": _Function(lambda a, b: ca.sum1(ca.vec(a * b)), 2, 2),
    "logsumexp": _Function(_logsumexp),
}
_ALIASES = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "ln": "log",
    "fabs": "abs",
    "fmin": "min",
    "fmax": "max",
    "norm_2": "norm",
    "where": "if_else",
}
_PREFIXES: dict[str, Callable[..., Any]] = {"-": operator.neg, "+": ca.SX, "not": ca.logic_not}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": ca.eq,
    "!=": ca.ne,
    "and": ca.logic_and,
    "or": ca.logic_or,
}


def evaluate_formula(text: str, names: Mapping[str, Expression] | None = None) -> ca.SX:
    """The value of a formula, where `names` gives each name a number, vector, matrix or CasADi expression."""
    return _Evaluation(text, names or {}).value(parse(text))


def names_in(text: str) -> frozenset[str]:
    """The names that a formula reads, its functions aside."""
    found, pending = set(), [parse(text)]
    while pending:
        node = pending.pop()
        pending.extend(node.children)
        if node.kind == "name":
            found.add(node.text)
    return frozenset(found)


def describe_shape(shape: tuple[int, int]) -> str:
    rows, columns = shape
    if columns > 1:
        return f"a {rows}-by-{columns} matrix"
    return "a single number" if rows == 1 else f"a vector of {rows}"


class _Evaluation:
    def __init__(self, text: str, names: Mapping[str, Expression]) -> None:
        self.text = text
        self.names = names
        self.operations = 0

    def fault(self, problem: str, position: int) -> FormulaError:
        return FormulaError(problem, self.text, position)

    def value(self, node: Node) -> ca.SX:
        if node.kind == "number":
            return self.finite(ca.SX(float(node.text)), node.position)
        if node.kind == "name":
            return self.named(node)
        if node.kind == "call":
            return self.called(node)
        values = [self.value(child) for child in node.children]
        if node.kind == "chain":
            return self.chained(node, values)
        if node.kind == "list":
            return self.stacked(node, values)
        if node.kind == "prefix":
            return self.entrywise(node.text, _PREFIXES[node.text], values, node.position)
        return self.part(node, values[0])

    def named(self, node: Node) -> ca.SX:
        name = node.text
        if name in self.names:
            return as_expression(self.names[name])
        if name in CONSTANTS:
            return ca.SX(CONSTANTS[name])
        if name in FUNCTIONS:
            raise self.fault(f"'{name}' is a function: write {name}(...).", node.position)
        known = [*self.names, *CONSTANTS]
        # Another letter case is only suggested: T, the period, must never be taken for t, the time.
        advice = sentences(did_you_mean(name, known), f"The names here are {listed(known, 20)}.")
        raise self.fault(f"Unknown name '{name[:40]}'. {advice}", node.position)

    def called(self, node: Node) -> ca.SX:
        name = _ALIASES.get(node.text.lower(), node.text.lower())
        if name not in FUNCTIONS:
            if node.text in self.names or node.text in CONSTANTS:
                advice = f"Write {node.text}[0] for its first entry, or {node.text}*(...) for a product."
                raise self.fault(f"'{node.text}' is not a function. {advice}", node.position)
            raise self.fault(f"Unknown function '{node.text[:40]}'. {nearest(name, FUNCTIONS)}", node.position)
        apply, least, most = FUNCTIONS[name]
        count = len(node.children)
        if count < least or (most is not None and count > most):
            takes = "1 argument" if most == 1 else f"{least} arguments"
            advice = " Decimals are written with a point." if most and count > most else ""
            raise self.fault(f"{name} takes {takes}, not {count}.{advice}", node.position)
        values = [self.value(child) for child in node.children]
        if name == "dot" and values[0].shape != values[1].shape:
            raise self.mismatch(name, values, node.position)
        return self.entrywise(name, apply, values, node.position)

    def chained(self, node: Node, values: list[ca.SX]) -> ca.SX:
        if node.operators[0].text in COMPARISONS:
            links = zip(node.operators, values, values[1:], strict=False)
            tests = [self.entrywise(o.text, _OPERATORS[o.text], [a, b], o.position) for o, a, b in links]
            return self.entrywise("and", lambda *each: reduce(ca.logic_and, each), tests, node.position)
        total = values[0]
        for token, value in zip(node.operators, values[1:], strict=True):
            if token.text != "@":
                total = self.entrywise(token.text, _OPERATORS[token.text], [total, value], token.position)
                continue
            # As in NumPy, a vector on the left counts as a row.
            left = total.T if total.size2() == 1 else total
            if left.size2() != value.size1():
                raise self.mismatch("@", [total, value], token.position)
            self.spend(left.numel() * value.size2(), token.position)
            product = ca.SX(ca.mtimes(left, value))
            total = self.finite(product.T if total.size2() == 1 else product, token.position)
        return total

    def stacked(self, node: Node, values: list[ca.SX]) -> ca.SX:
        self.spend(sum(value.numel() for value in values), node.position)
        rows = [child.kind == "list" for child in node.children]
        uneven = all(rows) and len({value.shape for value in values}) > 1
        if any(value.size2() > 1 for value in values) or any(rows) != all(rows) or uneven:
            raise self.fault("A list holds numbers and vectors, or rows of equal length.", node.position)
        return ca.SX(ca.hcat(values).T if all(rows) else ca.vcat(values))

    def part(self, node: Node, whole: ca.SX) -> ca.SX:
        size = whole.size1()
        before, _, after = node.text.partition(":")
        first = int(before or 0)
        last = first + 1 if node.kind == "index" else int(after or size)
        if not first < last <= size:
            raise self.fault(
                f"There is no [{node.text}] in {describe_shape(whole.shape)}. Indices run from 0 to {size - 1}.",
                node.position,
            )
        rows = whole[first:last, :]
        return ca.SX(rows.T if node.kind == "index" else rows)

    def entrywise(self, name: str, apply: Callable[..., Any], values: list[ca.SX], position: int) -> ca.SX:
        # CasADi would quietly repeat a vector along a matrix.
        if len({value.shape for value in values} - {(1, 1)}) > 1:
            raise self.mismatch(name, values, position)
        self.spend(sum(value.numel() for value in values), position)
        return self.finite(ca.SX(apply(*values)), position)

    def mismatch(self, name: str, values: list[ca.SX], position: int) -> FormulaError:
        shapes = " and ".join(describe_shape(value.shape) for value in values[:3])
        advice = " A matrix product is written with @." if name == "*" and values[0].size2() > 1 else ""
        return self.fault(f"The sizes do not fit: '{name}' got {shapes}.{advice}", position)

    def finite(self, value: ca.SX, position: int) -> ca.SX:
        value = ca.SX(ca.densify(value))
        entries: list[Any] = list(value.nonzeros())
        if any(entry.is_constant() and not math.isfinite(float(entry)) for entry in entries):
            raise self.fault(
                "This has no finite value: a division by zero, an overflow, or a function outside its domain.", position
            )
        return value

    def spend(self, operations: int, position: int) -> None:
        self.operations += operations
        if self.operations > MAX_OPERATIONS:
            raise self.fault(f"The formula takes more than the limit of {MAX_OPERATIONS:,} operations.", position)
