"""Read the numbers that symbols carry: defaults, starts, guesses and nominal sizes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from math import isfinite, isnan

import casadi as ca
import numpy as np

from ...base.errors import ModelError
from ...blocks.language.operators import marker_of
from ...blocks.language.symbols import Discrete, Expression, Parameter, Symbol, Variable, as_expression, plain_numbers
from ..ir.algebra import IDENTITY, POSITIVE
from ..ir.arrays import ints
from ..ir.calls import Callee
from ..ir.equations import Starts
from ..ir.expressions import Graph, Term, new_term
from ..ir.structure import Role
from ..ir.terms import Terms
from .capture import checked_tape
from .declarations import Declarations


def read_numbers(declared: Declarations) -> None:
    reader = _Reader(declared)
    for name, symbol in declared.numbered:
        slots = declared.slots_of(symbol)
        if isinstance(symbol, Parameter):
            reader.parameter(name, symbol, slots)
        elif isinstance(symbol, Variable):
            reader.variable(name, symbol, slots)
    started = ints(reader.started)
    declared.starts.append(Starts(started, Terms.of(reader.starts), started))


class _Reader:
    def __init__(self, declared: Declarations) -> None:
        self.declared, self.model = declared, declared.model
        self._shapes: dict[object, list[Term]] = {}
        self.started: list[int] = []
        self.starts: list[Term] = []

    def parameter(self, name: str, symbol: Parameter, slots: Sequence[int]) -> None:
        value = symbol._value
        if not isinstance(value, np.ndarray):
            where = f"the value of {name}"
            terms = self._constant(value, len(slots), where, self.declared.open_inputs)
            self.model.bindings.update(zip(slots, terms, strict=True))
        elif len(slots) == 1:
            self.model.defaults[slots[0]] = value.item()
        else:
            self.model.defaults.update(zip(slots, value.ravel(order="F").tolist(), strict=True))

    def variable(self, name: str, symbol: Variable, slots: Sequence[int]) -> None:
        model = self.model
        if slots[0] in self.declared.open_inputs:
            return
        if symbol._start is not None:
            # A discrete variable may start at infinity, for a time that never comes.
            terms = self._terms(symbol._start, len(slots), f"the start of {name}", not isinstance(symbol, Discrete))
            self.started += slots
            self.starts += terms
        if symbol._guess is not None:
            terms = self._constant(symbol._guess, len(slots), f"the guess of {name}")
            model.guesses.extend(zip(slots, terms, strict=True))
        if symbol._nominal is not None:
            self._nominal(symbol, name, slots)

    def _nominal(self, symbol: Variable, name: str, slots: Sequence[int]) -> None:
        model, first_new = self.model, len(self.model.slots)
        terms = self._constant(symbol._nominal, len(slots), f"the nominal of {name}")
        model.nominals.extend(zip(slots, terms, strict=True))
        message = f"The nominal of {name} must be greater than 0"
        for term in dict.fromkeys(terms):
            if term.form is not IDENTITY or term.args[0] < first_new:
                graph = Graph()
                model.assertions.append((graph.term(graph.splice(POSITIVE, [graph.add(term)])), message))
            elif not model.defaults[term.args[0]] > 0:
                raise ModelError(f"{message}, not {model.defaults[term.args[0]]:g}. It is the variable's usual size.")

    def _constant(self, value: Expression, size: int, where: str, refused: Collection[int] = ()) -> list[Term]:
        terms = self._terms(value, size, where)
        roles = self.model.slots.roles
        for term in terms:
            for slot in term.args:
                if roles[slot] is not Role.PARAMETER or slot in refused:
                    raise ModelError(
                        f"In {where}: it depends on {self.model.slots.names[slot]}, but may depend on parameters "
                        "only. For a value that changes, use an Input."
                    )
        return terms

    def _terms(self, value: Expression, size: int, where: str, finite: bool = True) -> list[Term]:
        """One term for each of `size` elements."""
        terms = self._elements(value, where, finite)
        if len(terms) not in (1, size):
            raise ModelError(f"There are {len(terms)} values in {where}, but its size is {size}.")
        return terms if len(terms) == size else terms * size

    def _elements(self, value: Expression, where: str, finite: bool) -> list[Term]:
        if isinstance(value, (int, float)):
            return self._numbers([float(value)], where, finite)
        if isinstance(value, Symbol) and self.declared.holds(value):
            return [new_term((IDENTITY, (slot,))) for slot in self.declared.slots_of(value)]
        if (array := plain_numbers(value)) is not None:
            return self._numbers(array.ravel(order="F").tolist(), where, finite)
        if isinstance(value, (list, tuple)) and any(isinstance(item, Symbol) for item in value):
            return [term for item in value for term in self._elements(item, where, finite)]
        try:
            expression = ca.vec(as_expression(value))
        except ModelError as error:
            raise ModelError(f"In {where}: {error}") from None
        if expression.is_constant():
            return self._numbers(np.ravel(ca.evalf(expression).full()).tolist(), where, finite)
        return self._formula(expression, where)

    def _numbers(self, numbers: list[float], where: str, finite: bool) -> list[Term]:
        """Each gets a slot, so that blocks which differ in these numbers alone stay equal."""
        if not all(map(isfinite, numbers)) and (finite or any(map(isnan, numbers))):
            raise ModelError(
                f"There is a NaN or an infinity in {where}. On a Parameter, use CasADi's functions, not math's."
            )
        return [new_term((IDENTITY, (self.declared.number(number),))) for number in numbers]

    def _formula(self, expression: ca.SX, where: str) -> list[Term]:
        tape = checked_tape([expression], where)
        slots = [self.declared.slot(symbol, where) for symbol in tape.symbols]
        place = {slot: k for k, slot in enumerate(dict.fromkeys(slots))}
        key = (tape.instructions, tape.constants, tuple([place[slot] for slot in slots]))
        if key not in self._shapes:
            graph = Graph()
            constants = [graph.constant(number) for number in tape.constants]
            roots = graph.replay(tape, [graph.leaf(k) for k in key[2]], constants)
            if any(isinstance(held, Callee) and marker_of(held.function) for _, held, _ in graph.nodes):
                raise ModelError(f"In {where}: pre, sample and delay belong in equations(), and have no value here.")
            self._shapes[key] = [graph.term(root) for root in roots]
        distinct = list(place)
        return [term.on(distinct) for term in self._shapes[key]]
