"""Solve the equations of one algebraic loop as far as that is safe, and leave the rest to IDAS."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from math import isfinite
from typing import NamedTuple

import casadi as ca

from ..ir.algebra import coefficient, known_value, solved
from ..ir.expressions import ADD, CONSTANT, DIV, LEAF, MUL, NEG, SUB, Graph, Term, apply

_LARGEST_ELIMINATED = 120
"""Beyond this a loop's solution is dense in the states, and a sparse solver does better than a formula."""
_LARGEST_BY_DETERMINANTS = 8
"""Determinants keep entries of very different sizes apart, which friction parts that hold one shaft rely on."""
_LEAST_PIVOT = 1e-8
_DEEPEST_TEAR = 10
_LARGEST_GAIN = 20.0
"""IDAS controls the error of the torn variables alone. Substitution from them must not amplify it much more."""


class Solution(NamedTuple):
    """Rows number the loop's equations."""

    implicit: list[int]
    assignments: list[tuple[int, Term, int]]
    """Slot, value and row, in order."""
    residuals: list[tuple[Term, int]]
    sound: Term | None = None
    """False for parameters that make a pivot vanish, which was chosen for their defaults."""
    divisors: Sequence[Term] = ()
    """The pivots that depend on parameters."""


class Singular(Exception):
    """With the default parameters the loop has no unique solution."""


def solve_loop(
    terms: Sequence[Term], unknowns: Sequence[int], nominal: Mapping[int, float], hinted: Collection[int]
) -> Solution:
    """`nominal` has the values of what is constant, and `hinted` the slots for which the user gave a guess."""
    if len(terms) <= _LARGEST_ELIMINATED:
        # In local numbers, equal loops are the same problem.
        slots = list(dict.fromkeys([*unknowns, *(slot for term in terms for slot in term.args)]))
        local = {slot: k for k, slot in enumerate(slots)}
        rows = tuple(Term(term.form, tuple(local[slot] for slot in term.args)) for term in terms)
        solution = _eliminate(rows, tuple(nominal.get(slot) for slot in slots))
        if solution is not None:
            return Solution(
                [slots[k] for k in solution.implicit],
                [(slots[k], term.on(slots), row) for k, term, row in solution.assignments],
                [(term.on(slots), row) for term, row in solution.residuals],
                solution.sound and solution.sound.on(slots),
                [term.on(slots) for term in solution.divisors],
            )
    return _tear(terms, unknowns, nominal, hinted)


class _Values:
    """The default value of each node of a growing graph: None if it varies, and 0 if it is lost in cancellation."""

    def __init__(self, graph: Graph, leaves: Sequence[float | None]) -> None:
        self.graph, self.leaves = graph, leaves
        self.values: list[float | None] = []

    def __call__(self, node: int) -> float | None:
        for op, a, b in self.graph.nodes[len(self.values) : node + 1]:
            if op in (LEAF, CONSTANT):
                self.values.append(self.leaves[a] if op == LEAF else a)
                continue
            x, y = self.values[a], self.values[b] if b >= 0 else None
            value = None if x is None or (b >= 0 and y is None) else apply(op, x, y)
            if isinstance(value, float) and not isfinite(value):
                value = None
            lost = op in (ADD, SUB) and value is not None and x is not None and abs(value) <= 1e-15 * abs(x)
            self.values.append(0.0 if lost else value)
        return self.values[node]


@lru_cache(maxsize=256)
def _eliminate(terms: tuple[Term, ...], nominal: tuple[float | None, ...]) -> Solution | None:
    """Gaussian elimination on a linear loop, with pivots that cannot vanish during a run. None if it is not linear."""
    graph, size = Graph(), len(terms)
    value = _Values(graph, nominal)
    rows: dict[int, dict[int, int]] = {}
    rests: dict[int, int] = {}
    for number, term in enumerate(terms):
        split = graph.affine(graph.add(term), range(size))
        if split is None:
            return None
        rows[number], rests[number] = split

    def total(row: Mapping[int, int], rest: int) -> int:
        for column, entry in row.items():
            rest = graph.op(ADD, rest, graph.op(MUL, entry, graph.leaf(column)))
        return rest

    def outweigh(pivot: int, entries: Iterable[int]) -> int:
        sizes = ((1.0, graph.op(ca.OP_FABS, entry)) for entry in entries if value(entry) is not None)
        least = graph.op(MUL, graph.constant(_LEAST_PIVOT), graph.total(sizes))
        return graph.zero if least == graph.zero else graph.op(ca.OP_LT, graph.op(ca.OP_FABS, pivot), least)

    assignments, lost, divisors = [], [], []
    while (pivot := _pivot(graph, rows, value)) is not None:
        number, column = pivot
        row, rest = rows.pop(number), rests.pop(number)
        diagonal = row.pop(column)
        if graph.value(diagonal) is None:
            divisors.append(graph.term(diagonal))
            # Beside its row or its column alone, a pivot may be small through scaling.
            below = [entries[column] for entries in rows.values() if column in entries]
            lost.append((1.0, graph.op(MUL, outweigh(diagonal, row.values()), outweigh(diagonal, below))))
        assignments.append((column, graph.term(graph.op(DIV, graph.op(NEG, total(row, rest)), diagonal)), number))
        for other, entries in rows.items():
            if column in entries:
                factor = graph.op(DIV, entries.pop(column), diagonal)
                rests[other] = graph.op(SUB, rests[other], graph.op(MUL, factor, rest))
                for k, entry in row.items():
                    entries[k] = graph.op(SUB, entries.get(k, graph.zero), graph.op(MUL, factor, entry))
                    if entries[k] == graph.zero:
                        del entries[k]
    assignments.reverse()
    sound = None if graph.total(lost) == graph.zero else graph.term(graph.op(ca.OP_NOT, graph.total(lost)))
    left = sorted(set(range(size)) - {column for column, _, _ in assignments})
    usable = {(number, k) for number, row in rows.items() for k, entry in row.items() if value(entry) != 0}
    if min(len({number for number, _ in usable}), len({k for _, k in usable})) < len(left):
        raise Singular
    if len(left) > _LARGEST_BY_DETERMINANTS:
        residuals = [(graph.term(total(row, rests[k])), k) for k, row in rows.items()]
        return Solution(left, assignments, residuals, sound, divisors)
    # Cramer's rule needs no pivot, so it holds whichever of the varying entries passes through zero.
    matrix = [[row.get(column, graph.zero) for column in left] for row in rows.values()]
    for k, (column, number) in enumerate(zip(left, rows, strict=True)):
        swapped = [[*row[:k], rest, *row[k + 1 :]] for row, rest in zip(matrix, rests.values(), strict=True)]
        quotient = graph.op(DIV, graph.op(NEG, _determinant(graph, swapped)), _determinant(graph, matrix))
        assignments.insert(0, (column, graph.term(quotient), number))
    return Solution([], assignments, [], sound, divisors)


def _pivot(graph: Graph, rows: Mapping[int, Mapping[int, int]], value: _Values) -> tuple[int, int] | None:
    """Plain numbers first, as no parameter can make them zero; then little fill; never one far below its column."""
    counts: dict[int, int] = {}
    largest: dict[int, float] = {}
    entries = []
    for number, row in rows.items():
        for column, entry in row.items():
            counts[column] = counts.get(column, 0) + 1
            if size := abs(value(entry) or 0.0):
                largest[column] = max(largest.get(column, 0.0), size)
                entries.append((number, column, size, graph.value(entry)))
    ranked = [
        (plain is None, (len(rows[number]) - 1) * (counts[column] - 1), -size / largest[column], number, column)
        for number, column, size, plain in entries
        if size >= 0.01 * largest[column] or plain in (1, -1)
    ]
    return min(ranked)[-2:] if ranked else None


def _determinant(graph: Graph, matrix: Sequence[Sequence[int]]) -> int:
    """By expansion along the rows. Each minor is made once, so the cost is n 2ⁿ and not n factorial."""

    @cache
    def minor(columns: tuple[int, ...]) -> int:
        if not columns:
            return graph.one
        row = matrix[len(matrix) - len(columns)]
        products = []
        for k, column in enumerate(columns):
            if row[column] != graph.zero:
                rest = minor(columns[:k] + columns[k + 1 :])
                products.append(((-1.0) ** k, graph.op(MUL, row[column], rest)))
        return graph.total(products)

    return minor(tuple(range(len(matrix))))


def _tear(
    terms: Sequence[Term], unknowns: Sequence[int], nominal: Mapping[int, float], hinted: Collection[int]
) -> Solution:
    """Greedy tearing: solve whatever has one unknown left, and when nothing has, take one more unknown as given."""
    users: dict[int, list[int]] = {slot: [] for slot in unknowns}
    slopes: list[dict[int, float]] = [{} for _ in terms]
    awkward = set()
    left = [0] * len(terms)
    for row, (form, args) in enumerate(terms):
        for hole, slot in enumerate(args):
            if slot in users:
                users[slot].append(row)
                left[row] += 1
                factor_of = coefficient(form, hole)
                if factor_of is None:
                    awkward.add(slot)
                elif slope := known_value(factor_of.on(args), nominal):
                    slopes[row][slot] = abs(slope)
    depth: dict[int, int] = {}
    gain: dict[int, float] = {}
    solution = Solution([], [], [])
    ready: deque[int] = deque()
    used = set()

    def know(slot: int, steps: int, factor: float) -> None:
        depth[slot], gain[slot] = steps, factor
        for row in users[slot]:
            left[row] -= 1
            if left[row] == 1:
                ready.append(row)

    # Newton's method starts from the user's guess only if the guessed variable is among those it iterates on.
    for torn in sorted(unknowns, key=lambda slot: (slot not in awkward, slot not in hinted, -len(users[slot]))):
        if torn not in depth:
            solution.implicit.append(torn)
            know(torn, 0, 1.0)
        while ready:
            row = ready.popleft()
            form, args = terms[row]
            steps = 1 + max(depth.get(slot, 0) for slot in args)
            for hole, slot in enumerate(args):
                if slot not in depth and slot in slopes[row] and steps <= _DEEPEST_TEAR:
                    value = solved(form, hole)
                    factor = sum(slopes[row].get(s, 1.0) * gain.get(s, 0.0) for s in args) / slopes[row][slot]
                    if value is not None and factor <= _LARGEST_GAIN and not (slot in hinted and slot in awkward):
                        solution.assignments.append((slot, value.on(args), row))
                        used.add(row)
                        know(slot, steps, factor)
    solution.residuals.extend((term, row) for row, term in enumerate(terms) if row not in used)
    return solution
