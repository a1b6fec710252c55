"""Find the functions with a narrow feature, such as a peak of heat capacity, which a long step could pass unseen."""

from __future__ import annotations

import math
from functools import lru_cache

import casadi as ca
import numpy as np

from ..ir.algebra import partial
from ..ir.arrays import Lists, Mask, ints
from ..ir.expressions import ADD, CONSTANT, DIV, LEAF, MUL, Form, Graph, Term
from ..ir.terms import Terms
from .lower_spikes import spike_arguments
from .sort import Sorted
from .workspace import Workspace

_STEPS = (ca.OP_TANH, ca.OP_ERF, ca.OP_ATAN, ca.OP_COSH)
"""Their argument is on the right scale as it is."""
_POWERS = (ca.OP_POW, ca.OP_CONSTPOW)
_LIMITS = (ca.OP_FMAX, ca.OP_FMIN)
_WAVES = {ca.OP_SIN: ca.OP_COS, ca.OP_COS: ca.OP_SIN}
"""Each with the one that is zero at its crests."""
_SHAPING = frozenset({*_STEPS, *_LIMITS, *_POWERS, ca.OP_EXP, DIV, ca.OP_INV, ca.OP_CALL})
_SMALL_FORM = 12
_SMALL_CURVE = 16
_DEEPEST = 5
"""A feature that is wired from blocks of one operation each is followed through this many of them."""


def find_sharp_arguments(source: Sorted) -> Sorted:
    table = source.assignments.table
    residuals = Terms.of([term for term, _ in source.residuals])
    is_shaped = table.terms.by_form(_shaped_holes)
    if not is_shaped.any() and not residuals.by_form(_shaped_holes).any():
        return source
    work = Workspace(source)
    feeding, moving = work.feeding_the_states(*(delay.source for delay in source.delays)).mask, work.moving.mask
    terms = Terms.joined([residuals, table.terms.take(np.flatnonzero(is_shaped & feeding[table.slots]))])
    patterns, pattern_of = terms.patterns(moving[terms.args.entries])
    is_moved = np.array([any(moves[hole] for hole in _shaped_holes(form)) for form, moves in patterns], dtype=bool)
    terms = terms.take(np.flatnonzero(is_moved[pattern_of]))
    small = np.flatnonzero(terms.by_form(_is_small))
    terms = terms.replaced(small, _with_small_arguments(work, terms.take(small)))

    patterns, pattern_of = terms.patterns(moving[terms.args.entries])
    of_pattern = [_arguments(form, tuple(map(bool, moves))) for form, moves in patterns]
    arguments = Terms.of([argument for each in of_pattern for argument in each])
    chosen = Lists(ints(map(len, of_pattern)), np.arange(len(arguments))).take(pattern_of)
    found = dict.fromkeys(arguments.take(chosen.entries).on(terms.args.take(chosen.owners())))
    if not found:
        return source
    return work.finished(sharp=list(dict.fromkeys(work.define("a sharp feature", term) for term in found)))


def _is_small(form: Form) -> bool:
    return len(form.nodes) <= _SMALL_FORM


def _shaped_holes(form: Form) -> list[int]:
    """The holes that reach a function which can make a feature, or a denominator."""
    if form.operations.isdisjoint(_SHAPING):
        return []
    if _shaped_holes not in form.memo:
        reaching: set[int] = set()
        for node, (op, a, b) in reversed(list(enumerate(form.nodes))):
            if (node in reaching and op not in (LEAF, CONSTANT)) or op in _SHAPING:
                reaching.update((b,) if op == DIV and node not in reaching else (a, b))
        leaves = (form.nodes[node] for node in reaching if node >= 0)
        form.memo[_shaped_holes] = [hole for op, hole, _ in leaves if op == LEAF]
    holes: list[int] = form.memo[_shaped_holes]
    return holes


def _with_small_arguments(work: Workspace, terms: Terms) -> Terms:
    table = work.assignments.table
    opens: Mask = np.zeros(len(work.slots), dtype=bool)
    opens[table.slots] = table.terms.by_form(_is_small) & work.moving.mask[table.slots]
    for _ in range(_DEEPEST):
        slots = terms.args.entries
        if not len(places := np.flatnonzero(opens[slots])):
            break
        terms = terms.opened(Terms.reading(slots).replaced(places, table.terms.take(table.rows_of(slots[places]))))
    return terms


@lru_cache(maxsize=4096)
def _arguments(form: Form, moving: tuple[bool, ...]) -> list[Term]:
    finder = _Finder(form, moving)
    return [finder.graph.term(node) for node in dict.fromkeys(finder.features())]


class _Finder:
    def __init__(self, form: Form, moving: tuple[bool, ...]) -> None:
        self.graph = graph = Graph()
        self._moving_holes = {k for k, moves in enumerate(moving) if moves}
        self._are_moving: list[bool] = []
        """Of the graph's first nodes."""
        made: list[int] = []
        for op, a, b in form.nodes:
            if op in (LEAF, CONSTANT):
                made.append(graph.raw(op, a))
            else:
                made.append(self._squared(op, made[a], made[b] if b >= 0 else -1))
        self._root = made[-1]

    def _squared(self, op: int, a: int, b: int) -> int:
        """The operation, with d d and k d d written as squares."""
        graph = self.graph
        if op != MUL:
            return graph.raw(op, a, b)
        if a == b:
            return graph.raw(ca.OP_SQ, a)
        inner, first, second = graph.nodes[a]
        if inner in (ca.OP_NEG, ca.OP_TWICE) and first == b:
            return graph.raw(inner, graph.raw(ca.OP_SQ, b))
        if inner == MUL and b in (first, second):
            return graph.raw(MUL, second if first == b else first, graph.raw(ca.OP_SQ, b))
        return graph.raw(op, a, b)

    def _moves(self, node: int) -> bool:
        known = self._are_moving
        for op, a, b in self.graph.nodes[len(known) : node + 1]:
            if op in (LEAF, CONSTANT):
                known.append(op == LEAF and a in self._moving_holes)
            else:
                known.append(known[a] or (b >= 0 and known[b]))
        return known[node]

    def features(self) -> list[int]:
        graph, found = self.graph, []
        for node in graph.below([self._root]):
            op, a, b = graph.nodes[node]
            if op in _STEPS and self._moves(a):
                found.append(a)
            elif op == ca.OP_EXP:
                found += self._peaks(a, relative=False) or self._teeth(a) or self._crests(a, is_exponent=True)
            elif op in _POWERS and graph.nodes[a][0] in _WAVES and self._moves(a) and not self._moves(b):
                # cosⁿ is about exp(−n sin²/2).
                wave, angle, _ = graph.nodes[a]
                width = graph.op(ca.OP_SQRT, graph.op(ca.OP_FABS, graph.total([(0.5, b)])))
                found.append(graph.op(MUL, graph.op(_WAVES[wave], angle), width))
            elif op in (DIV, ca.OP_INV):
                found += self._in_denominator(b if op == DIV else a)
            elif op == ca.OP_CALL and self._moves(b):
                found += spike_arguments(graph, node)
            elif op in _LIMITS:
                gap = graph.raw(ca.OP_SUB, a, b)
                known = self._peaks(gap, relative=True, sign=-1) or self._cones(gap) or self._between_limits(node)
                found += known or self._crests(gap, is_exponent=False)
        return found

    def _teeth(self, exponent: int) -> list[int]:
        """For c + k cos a: √|2 k| times the sine of half the angle from the crest."""
        graph, found = self.graph, []
        for node in graph.below([exponent]):
            wave, angle, _ = graph.nodes[node]
            if wave in _WAVES and self._moves(node) and (split := self._affine_in(exponent, node)):
                quarter = graph.total([(math.pi / 2, graph.op(ca.OP_SIGN, split[0]))])
                crest = quarter if wave == ca.OP_SIN else graph.op(ca.OP_SUB, graph.constant(math.pi / 2), quarter)
                half = graph.total([(0.5, angle), (-0.5, crest)])
                width = graph.op(ca.OP_SQRT, graph.op(ca.OP_FABS, graph.total([(2.0, split[0])])))
                found.append(graph.op(MUL, graph.op(ca.OP_SIN, half), width))
        return found

    def _slope(self, node: int, hole: int) -> int:
        term = self.graph.term(node)
        if hole not in term.args:
            return self.graph.zero
        return self.graph.add(partial(term.form, term.args.index(hole)).on(term.args))

    def _holes_of_small(self, node: int) -> list[int]:
        """The moving holes of an expression that is small enough to be differentiated for this."""
        if len(self.graph.below([node])) > _SMALL_CURVE:
            return []
        return sorted(self._moving_holes.intersection(self.graph.slots_below(node)))

    def _crests(self, curve: int, is_exponent: bool) -> list[int]:
        """For any other curve, such as a square that is multiplied out: the feature of the parabola that touches it."""
        graph, found = self.graph, []
        for hole in self._holes_of_small(curve):
            slope = self._slope(curve, hole)
            bend = graph.op(ca.OP_TWICE, self._slope(slope, hole))
            if graph.value(bend) == 0:
                continue
            # An exponent's feature lies within 1 of its crest, and a limit's between the parabola's roots.
            spread = bend if is_exponent else graph.op(ca.OP_SUB, graph.op(ca.OP_SQ, slope), graph.op(MUL, curve, bend))
            found.append(graph.op(DIV, slope, graph.op(ca.OP_SQRT, graph.op(ca.OP_FABS, spread))))
        return found

    def _cones(self, gap: int) -> list[int]:
        """For c − k √(d² + ...): d k/c."""
        graph, found = self.graph, []
        for root in graph.below([gap]):
            op, squares, _ = graph.nodes[root]
            split = self._affine_in(gap, root) if op == ca.OP_SQRT and self._moves(root) else None
            if split is not None and split[1] != graph.zero:
                scale = graph.op(DIV, *split)
                found += [graph.op(MUL, peak, scale) for peak in self._peaks(squares, relative=False)]
        return found

    def _between_limits(self, outer: int) -> list[int]:
        """A limit of an opposite limit: a ramp between two levels, or a roof over one."""
        graph = self.graph
        op, level, inner = graph.nodes[outer]
        if self._moves(level):
            level, inner = inner, level
        inner_op, first, second = graph.nodes[inner]
        if self._moves(level) or inner_op == op or inner_op not in _LIMITS:
            return []
        if not self._moves(first):
            first, second = second, first
        if not self._moves(second):
            # From −1 at one level to 1 at the other.
            off_middle = graph.total([(2.0, first), (-1.0, level), (-1.0, second)])
            return [graph.op(DIV, off_middle, graph.op(ca.OP_SUB, level, second))] if self._moves(first) else []
        found = []
        apart = graph.op(ca.OP_SUB, first, second)
        for hole in self._holes_of_small(inner):
            to_ridge = graph.op(DIV, apart, self._slope(apart, hole))
            ridge = graph.op(ca.OP_SUB, first, graph.op(MUL, self._slope(first, hole), to_ridge))
            found.append(graph.op(DIV, apart, graph.op(ca.OP_SUB, ridge, level)))
        return found

    def _in_denominator(self, node: int) -> list[int]:
        """1 / (w² + d²) and the logistic 1 / (1 + exp(z)), also under a power or a root."""
        graph = self.graph
        while graph.nodes[node][0] in (*_POWERS, ca.OP_SQ, ca.OP_SQRT, ca.OP_TWICE):
            node = graph.nodes[node][1]
        op, a, b = graph.nodes[node]
        if op == MUL:
            return self._in_denominator(a) + self._in_denominator(b)
        found = self._peaks(node, relative=True, sign=1)
        if op != ADD:
            return found
        for summand in (a, b):
            if graph.nodes[summand][0] == ca.OP_EXP and self._moves(summand):
                found.append(graph.nodes[summand][1])
        return found

    def _peaks(self, node: int, relative: bool, sign: int = 0) -> list[int]:
        """For c + k |d|^p: d |k|^(1/p), or if `relative` d |k/c|^(1/p). `sign` is that which k/c needs for a peak."""
        graph, found = self.graph, []
        for even in graph.below([node]):
            degree = self._even_degree(even)
            split = self._affine_in(node, even) if degree and self._moves(even) else None
            if split is None or (relative and split[1] == graph.zero):
                continue
            # In x² − 2 a x the square is not the feature, as the rest moves it.
            if set(self._holes_of_small(node)) & graph.slots_below(even) & graph.slots_below(split[1]) and sign <= 0:
                continue
            ratio = graph.op(DIV, *split) if relative else split[0]
            if (graph.value(ratio) or 0.0) * sign < 0 or (sign > 0 and self._is_difference_of_squares(*split)):
                continue
            inner = graph.nodes[even][1]
            # CasADi writes d⁴ as (d²)², and only d itself has a sign.
            while self._even_degree(inner):
                degree, inner = degree * self._even_degree(inner), graph.nodes[inner][1]
            scale = graph.op(ca.OP_POW, graph.op(ca.OP_FABS, ratio), graph.constant(1 / degree))
            found.append(graph.op(MUL, inner, scale))
        return found

    def _is_difference_of_squares(self, factor: int, rest: int) -> bool:
        return (self.graph.value(factor) or 0.0) < 0 and self.graph.nodes[rest][0] == ca.OP_SQ

    def _even_degree(self, node: int) -> float:
        op, _, b = self.graph.nodes[node]
        if op in _POWERS:
            exponent = self.graph.value(b) or 0.0
            return exponent if exponent > 0 and exponent % 2 == 0 else 0
        return {ca.OP_SQ: 2, ca.OP_FABS: 1}.get(op, 0)

    def _affine_in(self, root: int, part: int) -> tuple[int, int] | None:
        """The factor and the rest, if the root is affine in one of its parts."""
        graph, stand_in = self.graph, -1
        split = graph.affine(graph.replaced(root, {part: graph.leaf(stand_in)}), [stand_in])
        return (split[0][stand_in], split[1]) if split and split[0] else None
