"""Find the sines of time, which steps must follow, each with the amplitude that says whether it still matters."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import casadi as ca

from ..ir.algebra import coefficient, has_angles
from ..ir.expressions import ADD, CONSTANT, DIV, LEAF, MUL, NEG, SUB, Graph, Term
from ..ir.formulas import Formulas
from ..ir.structure import TIME

_PASSING = (ADD, SUB, NEG, ca.OP_TWICE)
"""These hand on a wave with its amplitude, as far as its rise and fall goes."""


def find_waves(terms: Formulas, wanted: list[int], is_timed: Callable[[int], bool]) -> list[tuple[Term, Term]]:
    """The frequency and the amplitude of each wave behind some slots. `is_timed` says that a slot reads no state."""
    table = terms.table
    args = table.terms.args
    timed = args.rows_holding(args.entries == TIME)
    waving = timed[table.terms.take(timed).by_form(has_angles)]
    if not len(waving):
        return []
    counts = table.rows_behind(wanted)
    waving = waving[counts[waving]]

    def readers(slot: int) -> list[int]:
        return [int(table.slots[row]) for row in table.readers[table.row_of(slot)] if counts[row]]

    found = []
    for slot in sorted(table.slots[waving].tolist()):
        graph = Graph()
        root = graph.add(terms[slot])
        for node in graph.below([root]):
            op, argument, _ = graph.nodes[node]
            frequency = _frequency(graph.term(argument)) if op in (ca.OP_SIN, ca.OP_COS) else None
            if frequency is None:
                continue
            amplitude, is_whole = _factors(graph, node, root, graph.one, is_timed)
            carrier = slot
            # A product of two sources is spread over three blocks.
            while is_whole and len(readers(carrier)) == 1:
                wave, carrier = graph.leaf(carrier), readers(carrier)[0]
                amplitude, is_whole = _factors(graph, wave, graph.add(terms[carrier]), amplitude, is_timed)
            found.append((frequency, graph.term(amplitude)))
    return list(dict.fromkeys(found))


def _frequency(angle: Term) -> Term | None:
    slope = coefficient(angle.form, angle.args.index(TIME)) if TIME in angle.args else None
    return slope.on(angle.args) if slope else None


def _factors(graph: Graph, wave: int, root: int, amplitude: int, is_timed: Callable[[int], bool]) -> tuple[int, bool]:
    """The amplitude times what multiplies a node on its way to the root, and whether that way is all there is to it."""
    users = defaultdict(list)
    for node in graph.below([root]):
        op, a, b = graph.nodes[node]
        if op not in (LEAF, CONSTANT):
            users[a].append(node)
            users[b].append(node)
    while wave != root:
        if len(users[wave]) != 1:
            return amplitude, False
        (user,) = users[wave]
        op, a, b = graph.nodes[user]
        other = b if a == wave else a
        scales = op == MUL or (op == DIV and a == wave) or (op == ca.OP_IF_ELSE_ZERO and b == wave)
        if not scales and op not in _PASSING:
            return amplitude, False
        if scales and all(map(is_timed, graph.slots_below(other))):
            amplitude = graph.op(op, amplitude, other) if a == wave else graph.op(op, other, amplitude)
        wave = user
    return amplitude, True
