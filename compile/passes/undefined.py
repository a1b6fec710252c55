"""Find where a NaN would vanish without a trace: in `fmin`, `fmax`, `no_event`, or a test for equality.

A limiter that is fed the root of a negative number, or 0/0, puts out one of its limits. So each formula that could do
that gets a slot which is 1 while it does, and a run watches those. A branch of `if_else` is taken to be guarded.
"""

from __future__ import annotations

from enum import IntEnum
from functools import lru_cache

import casadi as ca
import numpy as np

from ..ir.algebra import ZERO
from ..ir.arrays import Ints, mask_of
from ..ir.expressions import ADD, CONSTANT, DIV, LEAF, MUL, Form, Graph, Node, Term
from ..ir.structure import Role
from ..ir.terms import Terms
from .sort import Sorted
from .workspace import Workspace

_DROPPING = frozenset({ca.OP_FMIN, ca.OP_FMAX, ca.OP_EQ, ca.OP_NE})
_POWERS = (ca.OP_POW, ca.OP_CONSTPOW)
_OF_POSITIVES = frozenset({ca.OP_SQRT, ca.OP_LOG, ca.OP_LOG1P, *_POWERS})
_OF_A_RANGE = frozenset({ca.OP_ASIN, ca.OP_ACOS, ca.OP_ACOSH, ca.OP_ATANH, ca.OP_ERFINV})
_NEVER_NEGATIVE = frozenset({ca.OP_SQ, ca.OP_FABS, ca.OP_SQRT, ca.OP_EXP, ca.OP_COSH, ca.OP_HYPOT})
_KEEPING_THE_SIGN = frozenset({ADD, MUL, DIV, ca.OP_TWICE, ca.OP_FMIN})
_SUSPECT = _OF_POSITIVES | _OF_A_RANGE | {DIV}


class _Value(IntEnum):
    """The worst that a value can be."""

    OF_TIME = 0
    """It follows from parameters and time. A quotient with such a side is not expected to be 0/0."""
    FREE = 1
    NAN = 2


def find_dropped_nans(source: Sorted) -> Sorted:
    table, model = source.assignments.table, source.reduced.model
    others = [(term, equation.origin) for term, equation in source.residuals]
    others += [(relation.guard, relation.name) for relation in model.relations]
    parts = (table.terms, Terms.of([term for term, _ in others]))
    own, further = (np.flatnonzero(part.by_form(_drops)) for part in parts)
    terms = Terms.joined([parts[0].take(own), parts[1].take(further)])
    if not len(terms):
        return source
    work = Workspace(source)
    patterns, pattern_of = terms.patterns(_values(work, terms)[terms.args.entries])
    signs = [_sign_of_dropping(form, holes) for form, holes in patterns]
    rows = np.flatnonzero(np.array([sign != ZERO for sign in signs], dtype=bool)[pattern_of])
    found = Terms.of(signs).take(pattern_of[rows]).on(terms.args.take(rows))
    dropping = []
    for row, sign in zip(rows.tolist(), found, strict=True):
        name = work.names[table.slots[own[row]]] if row < len(own) else others[further[row - len(own)]][1]
        dropping.append(work.define(name, sign))
    return work.finished(dropping=dropping) if dropping else source


def _drops(form: Form) -> bool:
    return not form.operations.isdisjoint(_DROPPING)


def _is_suspect(form: Form) -> bool:
    return not form.operations.isdisjoint(_SUSPECT)


def _values(work: Workspace, wanted: Terms) -> Ints:
    """The `_Value` of each slot that some terms read."""
    table, size = work.assignments.table, len(work.slots)
    is_free = table.leaves(size) & ~work.slots.having(Role.PARAMETER, Role.TIME)
    is_free[work.model.open_inputs()] = True
    values = table.following(is_free) * int(_Value.FREE)
    rows = np.flatnonzero(table.rows_behind(wanted.args.entries) & table.terms.by_form(_is_suspect))
    suspects = table.terms.take(rows)
    patterns, pattern_of = suspects.patterns(values[suspects.args.entries])
    makes_nan = np.array([_of_nodes(*pattern)[-1] is _Value.NAN for pattern in patterns], dtype=bool)
    values[table.following(mask_of(table.slots[rows[makes_nan[pattern_of]]], size))] = _Value.NAN
    return values


def _of_nodes(form: Form, holes: tuple[int, ...]) -> list[_Value]:
    values: list[_Value] = []
    is_positive: list[bool] = []
    for node in form.nodes:
        op, a, b = node
        if op in (LEAF, CONSTANT):
            values.append(_Value(holes[a]) if op == LEAF else _Value.OF_TIME)
            is_positive.append(op == CONSTANT and isinstance(a, float) and a >= 0)
            continue
        operands = [a, b] if b >= 0 else [a]
        value = max(values[k] for k in operands)
        if op in _DROPPING or op == ca.OP_IF_ELSE_ZERO:
            value = min(value, _Value.FREE)
        is_free_quotient = op == DIV and _Value.OF_TIME not in (values[a], values[b])
        is_outside = op in _OF_A_RANGE or (
            op in _OF_POSITIVES and not is_positive[a] and not _is_whole_power(form, node)
        )
        values.append(_Value.NAN if is_free_quotient or is_outside else value)
        signs = [is_positive[k] for k in operands]
        follows = (op in _KEEPING_THE_SIGN and all(signs)) or (op == ca.OP_FMAX and any(signs))
        is_positive.append(op in _NEVER_NEGATIVE or (op == MUL and a == b) or follows)
    return values


def _is_whole_power(form: Form, node: Node) -> bool:
    kind, exponent, _ = form.nodes[node[2]]
    return node[0] in _POWERS and kind == CONSTANT and exponent % 1 == 0


@lru_cache(maxsize=4096)
def _sign_of_dropping(form: Form, holes: tuple[int, ...]) -> Term:
    values, graph = _of_nodes(form, holes), Graph()
    made: list[int] = []
    for op, a, b in form.nodes:
        made.append(graph.raw(op, a) if op in (LEAF, CONSTANT) else graph.raw(op, made[a], made[b] if b >= 0 else -1))
    unguarded, dropped = {len(made) - 1}, []
    for node, (op, a, b) in reversed(list(enumerate(form.nodes))):
        if node in unguarded and op not in (LEAF, CONSTANT):
            operands = [a] if b < 0 or op == ca.OP_IF_ELSE_ZERO else [a, b]
            unguarded.update(operands)
            dropped += [made[k] for k in operands if op in _DROPPING and values[k] is _Value.NAN]
    return graph.term(graph.any_of(*(_is_nan(graph, node) for node in dict.fromkeys(dropped))))


def _is_nan(graph: Graph, node: int) -> int:
    """Only NaN is neither at most zero nor above it. CasADi would simplify x != x to false."""
    is_number = graph.any_of(graph.raw(ca.OP_LE, node, graph.zero), graph.raw(ca.OP_LT, graph.zero, node))
    return graph.op(ca.OP_NOT, is_number)
