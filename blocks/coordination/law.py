"""The terms of a control law by name, as a design writes them down."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

import casadi as ca

from ...base.errors import UnknownName, nearest
from ..language.symbols import Expression, as_expression
from .cost import CostForm
from .dynamics import Dynamics
from .values import solved_by_blocks


def _copy(term: ca.SX) -> ca.SX:
    """An SX can be changed in place. `ca.SX(term)` would take four times as long, to try its other overloads."""
    return as_expression(term[:, :])


class Law(Mapping[str, ca.SX]):
    """Terms by name, each a CasADi expression of `symbols`.

    Args:
        dynamics: The plant, as far as the controller knows it.
        cost: The agent's cost, for a design that reads it.
        damping: The value of `control.damping`.
        symbols: The states, the command, the estimates and the gains, by name.

    Attributes:
        x: The list of x_1 .. x_n.
        phi: The list of φ_1 .. φ_n.
        beta: The input gain β.
        drift: The known part f of x_n'.
        feedforward: The symbol for what the outer loop hands to the inner one.
        wired_input: u as a function of `feedforward`, where that is not the term "u" itself.
    """

    def __init__(self, dynamics: Dynamics, cost: CostForm | None, damping: str, symbols: dict[str, ca.SX]) -> None:
        self.dynamics = dynamics
        self.cost = cost
        self.damping = damping
        self.symbols = symbols
        self.x = [symbols[f"x_{i}"] for i in range(1, dynamics.order + 1)]
        *self.phi, self.beta, self.drift = dynamics.terms(ca.vcat(self.x))
        self.feedforward = ca.SX.sym("feedforward", dynamics.size)
        self.wired_input: ca.SX | None = None
        self._terms: dict[str, ca.SX] = {}

    def define(self, name: str, value: Expression) -> Expression:
        """Add a term.

        Args:
            name: What it is called, such as "z_1".
            value: Its expression.

        Returns:
            The term, for later terms to use.
        """
        self._terms[name] = _copy(as_expression(value))
        return self._terms[name]

    def abbreviate(self, name: str, value: Expression) -> Expression:
        """Give an expression a name in the typeset law, without making it a term.

        Args:
            name: What it is called, such as "lambda_hat".
            value: Its expression.

        Returns:
            The expression.
        """
        return value

    def steer(self, wanted: Expression) -> Expression:
        """Invert the last stage.

        Args:
            wanted: The value that β u + f is to have.

        Returns:
            The input u.
        """
        return solved_by_blocks(self.beta, wanted - self.drift)

    def differentiate(self, name: str, by: Sequence[str]) -> None:
        """Add the partials of a term with respect to some symbols, such as "dalpha_1/dx_1".

        Each step of backstepping differentiates the one before, so a subexpression that is there twice would be
        there many times over by the last. All terms are therefore merged first, and one sweep gives all partials.

        Args:
            name: The term.
            by: The names of the symbols.
        """
        self._share()
        symbols = [self.symbols[symbol] for symbol in by]
        slopes = ca.jacobian(self._terms[name], ca.vcat(symbols))
        first = 0
        for label, symbol in zip(by, symbols, strict=True):
            self.define(f"d{name}/d{label}", slopes[:, first : first + symbol.numel()])
            first += symbol.numel()

    def _share(self) -> None:
        self._terms = dict(zip(self._terms, ca.cse(list(self._terms.values())), strict=True))

    def spelling(self, name: str) -> str:
        """The key of a term. A partial may also be written as in print, such as "dalpha_1_dx_1".

        Args:
            name: The term, in either spelling.

        Returns:
            Its key.

        Raises:
            ModelError: There is no such term. It is a `KeyError` too.
        """
        key = re.sub(r"^(dalpha_\d+(?:_outer)?)_d", r"\1/d", str(name))
        if key not in self._terms:
            raise UnknownName(f"The derivation has no '{name}'. {nearest(str(name), self._terms)}")
        return key

    def __getitem__(self, name: str) -> ca.SX:
        return _copy(self._terms[self.spelling(name)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def __eq__(self, other: object) -> bool:
        # A Mapping would compare its values, and those are symbolic.
        return self is other

    def __hash__(self) -> int:
        return id(self)
