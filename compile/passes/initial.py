"""The pass that makes the system for the start of a run: its equations, and what they are solved for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ..ir.arrays import numbering
from ..ir.expressions import ADD, CONSTANT, DIV, LEAF, MUL, NEG, SUB, Graph, Term
from ..ir.kernels import Indices, Plan
from ..ir.system import System
from .matching import Matching


@dataclass(frozen=True)
class InitialSystem:
    """The algebraic equations, the starts and the constraints, in that order. What they leave free keeps its seed."""

    rows: list[int]
    """Their slots."""
    residuals: Plan
    chosen_rows: Indices
    chosen_places: Indices
    """A square part, which solves for every algebraic unknown. The other rows must agree with its solution."""
    movable: Indices
    """The places that no start holds."""
    sizes: Plan
    """Of the terms in each row, against which that agreement is judged. Empty if no row is left over."""


def initial_system(system: System, share: bool = True) -> InitialSystem:
    rows = [*system.residuals, *system.initial, *system.invariants]
    residuals = Plan(system, rows, [*system.states, *system.algebraic, *system.free_discretes], share)
    movable = _movable(system) if rows else []
    place_of = _match(residuals, movable, len(system.algebraic))
    sized, sizes = _with_sizes(system, rows) if len(place_of) < len(rows) else (system, [])
    return InitialSystem(
        rows=rows,
        residuals=residuals,
        chosen_rows=np.array(list(place_of), dtype=np.int32),
        chosen_places=np.array(list(place_of.values()), dtype=np.int32),
        movable=np.array(movable, dtype=np.int32),
        sizes=Plan(sized, sizes, (), share),
    )


def _movable(system: System) -> list[int]:
    # A state with a guess keeps it, if one without can move instead.
    free = sorted((slot for slot in system.states if slot not in system.fixed), key=lambda slot: slot in system.seeds)
    return [system.position[slot] for slot in (*system.algebraic, *system.free_discretes, *free)]


def _match(residuals: Plan, movable: list[int], implicit: int) -> dict[int, int]:
    """A place for as many rows as can have one. The first `implicit` places and rows go to each other if they can."""
    users: dict[int, list[int]] = {place: [] for place in movable}
    for row, place in zip(residuals.jacobian.rows.tolist(), residuals.jacobian.columns.tolist(), strict=True):
        if place in users:
            users[place].append(row)
    first = Matching([users[place] for place in movable[:implicit]], numbering(range(implicit)), implicit)
    place_of = {row: place for row, place in zip(first.column_of.tolist(), movable, strict=False) if row >= 0}
    row_of = {place: row for row, place in place_of.items()}
    exhausted: set[int] = set()
    # Augmenting paths never unmatch a place, so those that come first have priority.
    for place in movable:
        if place in row_of:
            continue
        end, came_from = _path_to_free_row(place, users, place_of, exhausted)
        if end is None:
            exhausted.update(came_from)
        while end is not None:
            taker = came_from[end]
            given_up = row_of.get(taker)
            place_of[end], row_of[taker] = taker, end
            end = given_up
    return place_of


def _path_to_free_row(
    place: int, users: Mapping[int, list[int]], place_of: Mapping[int, int], exhausted: set[int]
) -> tuple[int | None, dict[int, int]]:
    """The nearest row without a place, if there is one, and for each row on the way the place that led to it."""
    came_from: dict[int, int] = {}
    queue = [place]
    for current in queue:
        for row in users[current]:
            if row in came_from or row in exhausted:
                continue
            came_from[row] = current
            if row not in place_of:
                return row, came_from
            queue.append(place_of[row])
    return None, came_from


def _with_sizes(system: System, rows: Sequence[int]) -> tuple[System, list[int]]:
    """The system with a slot for the size of each row: what it would be if no term cancelled another."""
    slots, assignments, origins = system.slots.copy(), system.assignments.copy(), system.origins.copy()
    size_of: dict[int, int] = {}
    for slot in system.needed(rows):
        if slot in system.assignments:
            size_of[slot] = slots.add("")
            assignments[size_of[slot]] = _size(system.assignments[slot], size_of)
            if slot in origins:
                origins[size_of[slot]] = origins[slot]
    return replace(system, slots=slots, assignments=assignments, origins=origins), [size_of[row] for row in rows]


def _size(term: Term, size_of: Mapping[int, int]) -> Term:
    graph = Graph()
    values: list[int] = []
    sizes: list[int] = []
    for op, a, b in term.form.nodes:
        if op in (LEAF, CONSTANT):
            value = graph.raw(op, term.args[a] if op == LEAF else a)
        else:
            value = graph.raw(op, values[a], values[b] if b >= 0 else -1)
        if op == LEAF and term.args[a] in size_of:
            size = graph.leaf(size_of[term.args[a]])
        elif op in (ADD, SUB, MUL):
            size = graph.raw(MUL if op == MUL else ADD, sizes[a], sizes[b])
        elif op == DIV:
            size = graph.raw(DIV, sizes[a], graph.raw(ca.OP_FABS, values[b]))
        elif op in (NEG, ca.OP_FABS):
            size = sizes[a]
        elif op == ca.OP_IF_ELSE_ZERO:
            size = graph.raw(op, values[a], sizes[b])
        elif op in (ca.OP_SIN, ca.OP_COS):
            # sin(pi) is as uncertain as sin(3), and sin(1e-12) as certain as its argument.
            size = graph.raw(ca.OP_FMAX, graph.raw(ca.OP_FABS, value), graph.raw(ca.OP_FMIN, sizes[a], graph.one))
        else:
            size = graph.raw(ca.OP_FABS, value)
        values.append(value)
        sizes.append(size)
    return graph.term(sizes[-1])
