"""Operations on single terms. Each is worked out once for a form and remembered on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import casadi as ca

from .expressions import CALL, CONSTANT, DIV, LEAF, NEG, PAIR, ROOTS, SUB, Form, Graph, Term, new_term, record

P = ParamSpec("P")
R = TypeVar("R")

IDENTITY = Form(((LEAF, 0, -1),))
DIFFERENCE = Form(((LEAF, 0, -1), (LEAF, 1, -1), (SUB, 0, 1)))
POSITIVE = Form(((CONSTANT, 0.0, -1), (LEAF, 0, -1), (ca.OP_LT, 0, 1)))


def _remembered(function: Callable[Concatenate[Form, P], R]) -> Callable[Concatenate[Form, P], R]:
    @wraps(function)
    def wrapper(form: Form, /, *args: P.args, **kwargs: P.kwargs) -> R:
        key = (function, *args)
        try:
            result: R = form.memo[key]
        except KeyError:
            result = form.memo[key] = function(form, *args, **kwargs)
        return result

    return wrapper


def _opened(form: Form) -> tuple[Graph, int]:
    graph = Graph()
    return graph, graph.splice(form, [graph.leaf(k) for k in range(form.arity)])


def constant(value: float) -> Term:
    graph = Graph()
    return graph.term(graph.constant(value))


ZERO = constant(0.0)


@lru_cache(maxsize=256)
def combination(weights: tuple[float, ...]) -> Term:
    """The sum of each weight times its place."""
    graph = Graph()
    return graph.term(graph.total((weight, graph.leaf(k)) for k, weight in enumerate(weights)))


def difference(slot: int, term: Term) -> Term:
    graph = Graph()
    return graph.term(graph.raw(SUB, graph.leaf(slot), graph.add(term)))


class Affine(NamedTuple):
    """A form as the sum of `coefficients[k]` times hole k, plus `rest`. All arguments are holes of that form."""

    coefficients: dict[int, Term]
    rest: Term


@_remembered
def affine(form: Form, holes: tuple[int, ...]) -> Affine | None:
    graph, root = _opened(form)
    split = graph.affine(root, set(holes))
    if split is None:
        return None
    return Affine({k: graph.term(c) for k, c in split[0].items()}, graph.term(split[1]))


@_remembered
def _affine_in_all(form: Form) -> Affine | None:
    return affine(form, tuple(range(form.arity)))


@_remembered
def linear(form: Form) -> tuple[dict[int, float], float] | None:
    """The numeric weights of the holes and the offset, if the form is no more than that."""
    split = _affine_in_all(form)
    if split is None:
        return None
    return {k: c.form.evaluate(()) for k, c in split.coefficients.items()}, split.rest.form.evaluate(())


def coefficient(form: Form, hole: int) -> Term | None:
    """The coefficient of one hole, if the form is affine in it. A long sum is split once, not once for each hole."""
    split = _affine_in_all(form) or affine(form, (hole,))
    return None if split is None else split.coefficients.get(hole, ZERO)


@_remembered
def _is_explicit(form: Form, hole: int) -> bool:
    """Whether the form is that hole minus something without it, as most equations are written."""
    *inner, root = form.nodes
    if hole or not inner or inner[0] != (LEAF, 0, -1) or root != (SUB, 0, len(inner) - 1) or len(inner) == 1:
        return False
    return not any(b == 0 or (a == 0 and op not in (LEAF, CONSTANT)) for op, a, b in inner)


def _right_side(form: Form) -> Term:
    """Of an explicit form. Without the first node, all other nodes and holes move up by one."""
    nodes = [(op, a, b) if op == CONSTANT else (op, a - 1, b - 1 if b > 0 else b) for op, a, b in form.nodes[1:-1]]
    return Term(Form(tuple(nodes)), tuple(range(1, form.arity)))


@_remembered
def solved(form: Form, hole: int) -> Term | None:
    """The value of a hole that makes the form zero, if the form is affine in it."""
    if _is_explicit(form, hole):
        return _right_side(form)
    split = affine(form, (hole,))
    if split is None or hole not in split.coefficients:
        return None
    graph = Graph()
    return graph.term(graph.op(DIV, graph.op(NEG, graph.add(split.rest)), graph.add(split.coefficients[hole])))


@_remembered
def divisor(form: Form, hole: int) -> Term | None:
    """What `solved` divides by, unless that is a plain number."""
    split = None if _is_explicit(form, hole) else affine(form, (hole,))
    factor = None if split is None else split.coefficients.get(hole)
    return factor if factor is not None and factor.args else None


def with_values(term: Term, values: Mapping[int, float]) -> Term:
    """The term with numbers for some of its slots, and simplified."""
    graph = Graph()
    made: list[int] = []
    for op, a, b in term.form.nodes:
        if op == LEAF:
            slot = term.args[a]
            made.append(graph.constant(values[slot]) if slot in values else graph.leaf(slot))
        elif op == CONSTANT:
            made.append(graph.raw(op, a))
        else:
            make = graph.raw if op in (CALL, PAIR) else graph.op
            made.append(make(op, made[a], made[b] if b >= 0 else -1))
    return graph.term(made[-1])


@_remembered
def vanishes(form: Form, zero_holes: tuple[int, ...]) -> bool:
    """Whether the form is zero when these holes are, whatever is in the others."""
    return with_values(Term(form, tuple(range(form.arity))), dict.fromkeys(zero_holes, 0.0)) == ZERO


def has_angles(form: Form) -> bool:
    return ca.OP_SIN in form.operations or ca.OP_COS in form.operations


@_remembered
def angles(form: Form) -> list[Term]:
    """The argument of each sine and cosine."""
    if not has_angles(form):
        return []
    graph, _ = _opened(form)
    return [graph.term(a) for op, a, _ in graph.nodes if op in (ca.OP_SIN, ca.OP_COS)]


@_remembered
def rooted_magnitudes(form: Form) -> list[Term]:
    """Each d of which a root or a power of |d| is taken."""
    if form.operations.isdisjoint(ROOTS):
        return []
    graph, _ = _opened(form)
    bases = (graph.nodes[a] for op, a, _ in graph.nodes if op in ROOTS)
    return [graph.term(a) for op, a, _ in bases if op == ca.OP_FABS]


def renamed(form: Form, args: Sequence[int]) -> Term:
    """A form on slots that may repeat. What cancels for that reason is dropped."""
    if len(set(args)) == len(args):
        return new_term((form, tuple(args)))
    distinct = tuple(dict.fromkeys(args))
    place = {slot: k for k, slot in enumerate(distinct)}
    return _merged(form, tuple(place[slot] for slot in args)).on(distinct)


@_remembered
def _merged(form: Form, holes: tuple[int, ...]) -> Term:
    graph = Graph()
    return tidied(graph.term(graph.splice(form, [graph.leaf(k) for k in holes])))


def tidied(term: Term) -> Term:
    """The term without the arguments that cancel out of it."""
    holes = [k for k in range(term.form.arity) if coefficient(term.form, k) == ZERO]
    split = affine(term.form, tuple(holes)) if holes else None
    return split.rest.on(term.args) if split and not split.coefficients else term


def _through_casadi(form: Form, operation: Callable[[ca.SX, list[ca.SX]], Any]) -> list[Term]:
    """Apply a CasADi operation to a form. Symbols beyond its arity are the operation's to use."""
    graph, root = _opened(form)
    symbols = [ca.SX.sym(str(k)) for k in range(2 * form.arity)]
    tape = record(ca.vec(operation(graph.to_casadi([root], symbols.__getitem__), symbols)))
    leaves = [graph.leaf(int(name)) for name in tape.symbols]
    return [graph.term(node) for node in graph.replay(tape, leaves, [graph.constant(c) for c in tape.constants])]


@_remembered
def partial(form: Form, hole: int) -> Term:
    return coefficient(form, hole) or _through_casadi(form, lambda value, symbols: ca.jacobian(value, symbols[hole]))[0]


@_remembered
def _tangent(form: Form, moving: tuple[int, ...], unit: int) -> Term:
    def directional(value: ca.SX, symbols: list[ca.SX]) -> Any:
        rates = [ca.SX(1.0) if k == unit else symbols[form.arity + k] for k in moving]
        return ca.jtimes(value, ca.vcat([symbols[k] for k in moving]), ca.vcat(rates))

    return _through_casadi(form, directional)[0] if moving else ZERO


def tangent(term: Term, rates: Mapping[int, int], unit: int = -1) -> Term:
    """The derivative of a term when each slot in `rates` moves at the rate in another, and slot `unit` at rate 1."""
    moving = tuple(k for k, slot in enumerate(term.args) if slot in rates or slot == unit)
    local = _tangent(term.form, moving, term.args.index(unit) if unit in term.args else -1)
    slots = (*term.args, *(rates.get(slot, -1) for slot in term.args))
    return renamed(local.form, [slots[k] for k in local.args])


def safe_tangent(term: Term, rates: Mapping[int, int]) -> Term:
    """Like `tangent`, but a root that rests at zero has the derivative zero and not 0/0, as in a drag |v| v at rest."""
    if term.form.operations.isdisjoint(ROOTS):
        return tangent(term, rates)
    graph = Graph()
    made: list[int] = []
    for op, a, b in term.form.nodes:
        if op in (LEAF, CONSTANT):
            made.append(graph.raw(op, term.args[a] if op == LEAF else a))
            continue
        node = graph.raw(op, made[a], made[b] if b >= 0 else -1)
        if op in ROOTS:
            alive = graph.raw(ca.OP_OR, node, graph.add(tangent(graph.term(made[a]), rates)))
            node = graph.raw(ca.OP_IF_ELSE_ZERO, alive, node)
        made.append(node)
    return tangent(graph.term(made[-1]), rates)


def known_value(term: Term, values: Mapping[int, float]) -> float | None:
    """The term's value, if `values` has all its arguments."""
    form, args = term
    for slot in args:
        if slot not in values:
            return None
    return form.evaluate([values[slot] for slot in args])


class KnownValues:
    """The values of some slots, and of the terms that follow from them."""

    def __init__(self, values: Mapping[int, float]) -> None:
        self.known = dict(values)
        self._zeros = {slot for slot, value in values.items() if value == 0}

    def of(self, term: Term) -> float | None:
        """Known also for a product of which one factor is zero, as in R (1 + α T)."""
        value, zeros = known_value(term, self.known), self._zeros
        if value is not None or zeros.isdisjoint(term.args):
            return value
        return 0.0 if vanishes(term.form, tuple([k for k, slot in enumerate(term.args) if slot in zeros])) else None

    def assign(self, slot: int, term: Term) -> None:
        value = self.of(term)
        if value is not None:
            self.known[slot] = value
        if value == 0:
            self._zeros.add(slot)
        elif slot in self._zeros:
            self._zeros.remove(slot)
