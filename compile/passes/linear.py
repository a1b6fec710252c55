"""Formulas for the solution of a sparse linear system whose entries are slots, and which needs no pivoting."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from functools import reduce

import casadi as ca

from ..ir.calls import callee
from ..ir.expressions import CALL, CONSTANT, DIV, MUL, PAIR, SUB
from .workspace import Workspace

Row = dict[int, int]
"""The slot of the entry in each column."""

_MOST_PRODUCTS = 2000
_PRODUCTS_A_ROW = 50
"""An elimination that takes more than both would keep a C compiler busy. It is left to CasADi's factorisation."""


def solve_linear(work: Workspace, rows: Sequence[Row], right: Sequence[int], name: str) -> list[int]:
    """The slots of the solution. Each row has its diagonal."""
    order, products = _least_fill(rows)
    if products > max(_MOST_PRODUCTS, _PRODUCTS_A_ROW * len(rows)):
        return _by_call(work, rows, right, name)
    return _by_elimination(work, [dict(row) for row in rows], list(right), order, name)


def _least_fill(rows: Sequence[Row]) -> tuple[list[int], int]:
    """The order of minimum degree, and about how many products an elimination takes in it."""
    neighbours: dict[int, set[int]] = {k: set(row) - {k} for k, row in enumerate(rows)}
    for k, row in enumerate(rows):
        for column in row.keys() - {k}:
            neighbours[column].add(k)
    queue = sorted((len(others), k) for k, others in neighbours.items())
    order, products = [], 0
    while queue:
        degree, pivot = heapq.heappop(queue)
        if pivot not in neighbours or degree != len(neighbours[pivot]):
            continue
        others = neighbours.pop(pivot)
        order.append(pivot)
        products += len(others) ** 2
        for k in others:
            neighbours[k] = (neighbours[k] | others) - {k, pivot}
            heapq.heappush(queue, (len(neighbours[k]), k))
    return order, products


def _by_elimination(work: Workspace, rows: list[Row], right: list[int], order: list[int], name: str) -> list[int]:
    graph, leaf = work.graph, work.graph.leaf

    def less(slot: int | None, factor: int, other: int) -> int:
        start = graph.zero if slot is None else leaf(slot)
        return work.put(name, graph.op(SUB, start, graph.op(MUL, leaf(factor), leaf(other))))

    readers: dict[int, set[int]] = {k: set() for k in order}
    for k, row in enumerate(rows):
        for column in row:
            readers[column].add(k)
    done = set()
    for pivot in order:
        done.add(pivot)
        for k in sorted(readers[pivot] - done):
            factor = work.put(name, graph.op(DIV, leaf(rows[k].pop(pivot)), leaf(rows[pivot][pivot])))
            right[k] = less(right[k], factor, right[pivot])
            for column, entry in rows[pivot].items():
                if column != pivot:
                    rows[k][column] = less(rows[k].get(column), factor, entry)
                    readers[column].add(k)
    solution: dict[int, int] = {}
    for pivot in reversed(order):
        rest = leaf(right[pivot])
        for column, entry in rows[pivot].items():
            if column != pivot:
                rest = graph.op(SUB, rest, graph.op(MUL, leaf(entry), leaf(solution[column])))
        solution[pivot] = work.put(name, graph.op(DIV, rest, leaf(rows[pivot][pivot])))
    return [solution[k] for k in range(len(rows))]


def _by_call(work: Workspace, rows: Sequence[Row], right: Sequence[int], name: str) -> list[int]:
    graph, size = work.graph, len(rows)
    entries = sorted((column, k, slot) for k, row in enumerate(rows) for column, slot in row.items())
    pattern = ca.Sparsity.triplet(size, size, [k for _, k, _ in entries], [column for column, _, _ in entries])
    nonzeros, column = ca.MX.sym("nonzeros", len(entries)), ca.MX.sym("right", size)
    # With eps = 0 no matrix is refused as singular.
    function = ca.Function("solve", [nonzeros, column], [ca.solve(ca.MX(pattern, nonzeros), column, "qr", {"eps": 0})])
    slots = [slot for _, _, slot in entries] + list(right)
    arguments = reduce(lambda a, b: graph.raw(PAIR, a, b), map(graph.leaf, slots))
    calls = (graph.raw(CALL, graph.raw(CONSTANT, callee(function, k)), arguments) for k in range(size))
    return [work.put(name, call) for call in calls]
