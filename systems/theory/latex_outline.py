"""A control law in whole vectors and matrices.

The design's own `derive` runs once more, on CasADi's matrix expressions, with a fresh symbol for each term that it
defines. So each equation refers to the earlier ones by name, and there is no second statement of any law.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ...blocks.coordination.backstepping import Derivation
from ...blocks.coordination.law import Law
from ...blocks.language.symbols import Expression
from ...compile.ir.notation import Binding, Spelled, spell_number
from .latex_layout import LINE_WIDTH, Equation, latex_name, negated, typeset_operation, width

_BETA_INVERSE = "beta_inverse"
_ZERO = Spelled("0")
_WIDE_FUNNEL = 1.3
"""A δ that holds every error between the values that the outline is tested at."""


class _NoOutline(Exception):
    """The design does something that cannot be said in whole vectors and matrices."""


def outline(derivation: Derivation) -> list[Equation] | None:
    """The law's equations by name. It is None for a design whose law can be written out only entry by entry."""
    try:
        law = _Outline(derivation)
        derivation.rules.with_keys(law.symbols).derive(law)
        law.verify()
        return _Writer().equations(law.definitions)
    except (_NoOutline, NotImplementedError, RuntimeError, TypeError):
        # The last three are CasADi's, where a design insists on scalar expressions.
        return None


class _Outline(Law):
    def __init__(self, exact: Derivation) -> None:
        super().__init__(exact.dynamics, exact.cost, exact.damping, exact.symbols)
        self.exact = exact
        self.definitions: dict[str, ca.MX] = {}
        self._meanings: dict[str, ca.SX] = {}
        self._named: dict[str, Expression] = {}
        gains = [self._symbol(f"c_{i + 1}", c) for i, c in enumerate(ca.vertsplit(exact.symbols.get("c", ca.SX())))]
        self.symbols = {name: self._symbol(name, symbol) for name, symbol in exact.symbols.items()}
        self.symbols["c"] = ca.vcat(gains)
        self.x = [self.symbols[f"x_{i}"] for i in range(1, exact.dynamics.order + 1)]
        self.phi = [self._symbol(f"phi_{i}", phi) for i, phi in enumerate(exact.phi, 1)]
        self.beta = self._symbol("beta", exact.beta)
        self.drift = self._symbol("f", exact.drift)
        self.feedforward = self._symbol("feedforward", exact.feedforward)

    def _symbol(self, name: str, meaning: ca.SX) -> Expression:
        """A name for an exact expression. What is 0 or the identity stays so, and drops out of the equations."""
        if meaning.is_zero():
            return ca.MX(*meaning.shape)
        if ca.sparsify(meaning).is_eye():
            return ca.MX.eye(meaning.size1())
        self._meanings[name] = meaning
        return ca.MX.sym(name, *meaning.shape)

    def define(self, name: str, value: Expression) -> Expression:
        if name not in self._named:
            self._named[name] = self._symbol(name, self.exact[name])
        if "/" not in name and self._named[name].is_symbolic():
            self.definitions[name] = ca.MX(value)
        return self._named[name]

    def abbreviate(self, name: str, value: Expression) -> Expression:
        if value.is_symbolic() or value.is_zero():
            return value
        if name not in self._named:
            inputs = ca.symvar(value)
            meaning = ca.Function("meaning", inputs, [value]).call([self._meanings[each.name()] for each in inputs])
            self._named[name] = self._symbol(name, meaning[0])
            # What a function of the plant gives is listed with the plant, and a partial explains itself.
            if not value.is_output() and "/" not in name:
                self.definitions[name] = value
        return self._named[name]

    def steer(self, wanted: Expression) -> Expression:
        return self._symbol(_BETA_INVERSE, ca.inv(self.exact.beta)) @ (wanted - self.drift)

    def differentiate(self, name: str, by: Sequence[str]) -> None:
        for symbol in by:
            self.define(f"d{name}/d{symbol}", None)

    def __getitem__(self, name: str) -> Expression:
        return self._named[name]

    def verify(self) -> None:
        """A design that differentiates a term by itself would get 0 here, so each equation is put to a test."""
        symbols = self.exact.symbols
        random = np.random.default_rng(0)
        point = {name: random.uniform(0.1, 0.5, symbol.numel()) for name, symbol in symbols.items()}
        point["delta"] = np.array([_WIDE_FUNNEL])
        meanings = {name: meaning for name, meaning in self._meanings.items() if name != "feedforward"}
        exact = ca.Function("exact", list(symbols.values()), list(meanings.values()))
        values = dict(zip(meanings, exact.call(list(point.values())), strict=True))
        for name, definition in self.definitions.items():
            inputs = ca.symvar(definition)
            (value,) = ca.Function("line", inputs, [definition]).call([values[each.name()] for each in inputs])
            expected = values[name].full()
            if np.abs(value.full() - expected).max() > 1e-6 * np.abs(expected).max():
                raise _NoOutline


class _Writer:
    """Spells matrix expressions. A bracket that is too wide for a line gets a name and a line of its own."""

    def __init__(self) -> None:
        self._equations: list[Equation] = []
        self._helpers: dict[str, str] = {}

    def equations(self, definitions: dict[str, ca.MX]) -> list[Equation]:
        for name, definition in definitions.items():
            right = self._spell(definition).text
            self._equations.append(Equation(latex_name(name), right))
        return self._equations

    def _spell(self, node: ca.MX) -> Spelled:
        if node.is_zero():
            return _ZERO
        if node.is_symbolic():
            return _name(node.name())
        if node.is_constant():
            return _constant(node)
        parts = [node.dep(k) for k in range(node.n_dep())]
        match node.op():
            case ca.OP_PROJECT | ca.OP_HORZREPMAT if node.shape == parts[0].shape or parts[0].is_scalar():
                return self._spell(parts[0])
            case ca.OP_TRANSPOSE | ca.OP_RESHAPE if node.shape == parts[0].shape[::-1]:
                return typeset_operation(ca.OP_POW, [self._factor(parts[0]), Spelled(r"\top")])
            case ca.OP_MTIMES:
                return _sum(self._spell(parts[0]), self._product(parts[1], parts[2]))
            case ca.OP_ADD:
                return _sum(self._spell(parts[0]), self._spell(parts[1]))
            case ca.OP_SUB:
                return _sum(self._spell(parts[0]), self._negated(parts[1]))
            case ca.OP_NEG:
                return self._negated(parts[0])
            case ca.OP_MUL:
                return self._scaled(*parts)
            case ca.OP_DOT:
                return self._inner_product(*parts)
            case ca.OP_HORZCAT | ca.OP_VERTCAT | ca.OP_DIAGCAT:
                return self._joined(node.op(), parts)
            case ca.OP_GETNONZEROS:
                return self._selected(node, parts[0])
        if not (node.is_unary() or node.is_binary()):
            raise _NoOutline
        return typeset_operation(node.op(), [self._factor(part) for part in parts])

    def _factor(self, node: ca.MX) -> Spelled:
        spelled = self._spell(node)
        if width(spelled.text) <= LINE_WIDTH * 0.7:
            return spelled
        if spelled.text not in self._helpers:
            self._helpers[spelled.text] = latex_name(f"zeta_{len(self._helpers) + 1}")
            self._equations.append(Equation(self._helpers[spelled.text], spelled.text))
        return Spelled(self._helpers[spelled.text])

    def _negated(self, node: ca.MX) -> Spelled:
        if node.is_zero():
            return _ZERO
        return negated(self._spell(node))

    def _product(self, left: ca.MX, right: ca.MX) -> Spelled:
        if left.is_op(ca.OP_NEG):
            return typeset_operation(ca.OP_NEG, [self._product(left.dep(0), right)])
        return typeset_operation(ca.OP_MUL, [self._factor(left), self._factor(right)])

    def _scaled(self, left: ca.MX, right: ca.MX) -> Spelled:
        """An entry-by-entry product. One factor is nearly always a number."""
        if left.is_scalar() or right.is_scalar():
            return self._product(left, right)
        return Spelled(
            rf"\left({self._factor(left).text}\right) \odot \left({self._factor(right).text}\right)", Binding.PRODUCT
        )

    def _inner_product(self, left: ca.MX, right: ca.MX) -> Spelled:
        first, second = self._factor(left).text, self._factor(right).text
        if first == second:
            return Spelled(rf"\left\|{first}\right\|^{{2}}", Binding.POWER)
        return Spelled(rf"\left\langle {first}, {second}\right\rangle")

    def _joined(self, operation: int, parts: list[ca.MX]) -> Spelled:
        entries = [self._factor(part).text for part in parts]
        if operation == ca.OP_DIAGCAT:
            return Spelled(rf"\operatorname{{diag}}\left({', '.join(entries)}\right)")
        separator = " & " if operation == ca.OP_HORZCAT else r" \\ "
        return Spelled(rf"\begin{{bmatrix}} {separator.join(entries)} \end{{bmatrix}}")

    def _selected(self, node: ca.MX, whole: ca.MX) -> Spelled:
        if whole.is_scalar() and node.sparsity().is_diag():
            return typeset_operation(ca.OP_MUL, [self._factor(whole), Spelled("I")])
        places = [int(place) + 1 for place in node.mapping().nonzeros()]
        if not whole.is_vector() or not whole.is_dense() or places != list(range(places[0], places[-1] + 1)):
            raise _NoOutline
        span = str(places[0]) if len(places) == 1 else f"{places[0]}:{places[-1]}"
        return Spelled(rf"\left[{self._factor(whole).text}\right]_{{{span}}}")


def _name(name: str) -> Spelled:
    if name == _BETA_INVERSE:
        return Spelled(r"\beta^{-1}", Binding.POWER)
    return Spelled(latex_name(name), Binding.POWER if "/" in name else Binding.ATOM)


def _constant(node: ca.MX) -> Spelled:
    value = ca.evalf(node).full()
    if value.size > 1 and np.array_equal(value, np.eye(len(value))):
        return Spelled("I")
    if np.ptp(value) > 0:
        raise _NoOutline
    return spell_number(float(f"{value.flat[0]:.6g}"), latex=True)


def _sum(first: Spelled, second: Spelled) -> Spelled:
    if _ZERO in (first, second):
        return second if first == _ZERO else first
    return typeset_operation(ca.OP_ADD, [first, second])
