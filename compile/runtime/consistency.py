"""Values that satisfy the algebraic equations: at the start, and after each event."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
from networkx.utils import UnionFind

from ...base.errors import listed
from ..ir.kernels import Indices
from ..ir.printing import equation_lines
from ..ir.structure import Role
from ..ir.system import System
from ..passes.matching import Matching, numbered
from ..values import Vector
from .newton import Residuals, Square, least_squares
from .routines import Routines

_SLACK = 100.0
"""Starts that a user gave to eight digits or so are consistent."""


class Inconsistent(Exception):
    """No values were found. `certain` says that there are none, and not just that the search failed."""

    def __init__(self, message: str, certain: bool = False) -> None:
        super().__init__(message)
        self.certain = certain


class Consistency:
    def __init__(self, routines: Routines, vector: Vector, rtol: float = 1e-8, atol: float = 1e-10) -> None:
        self.routines, self.system, self.vector = routines, routines.system, vector
        self._tolerances = (min(rtol, 1e-8), min(atol, 1e-10))
        self._drift = 10 * max(rtol / 1e-8, atol / 1e-10, 1.0)
        """In those tolerances, how far the integrator may have left the invariants."""
        self._implicit = bool(self.system.algebraic)
        self._solved = np.zeros(0)

    @cached_property
    def _algebraic(self) -> Square:
        residuals = Residuals(self.routines.algebraic, self.vector, *self._tolerances)
        return Square(
            residuals, np.arange(residuals.size, dtype=np.int32), self.routines.positions(self.system.algebraic)
        )

    def solve(self) -> None:
        """The algebraic unknowns, for the states as they are."""
        # Solving again would change the last digits, and could take back a crossing that was found to the last digit.
        if self._implicit and not np.array_equal(self.vector, self._solved):
            square = self._algebraic
            start = self.vector[square.columns]
            if not (square.newton() or _search(square.residuals, square.columns, start)):
                unmet = square.residuals.unmet()
                self.vector[square.columns] = start
                raise Inconsistent(_no_solution(self.system, self.system.residuals, unmet.tolist()))
            self._solved = self.vector.copy()

    def slope(self, rates: Vector) -> Vector:
        """The derivatives of all the integrator's unknowns, from those of the states."""
        states = len(self.system.states)
        slope = np.concatenate([rates[:states], np.zeros(self.system.size - states)])
        if self._implicit:
            square, residuals = self._algebraic, self._algebraic.residuals
            moving = np.append(1.0, slope)[residuals.columns]
            change = square.solver()(
                np.bincount(residuals.rows, residuals.nonzeros() * moving, residuals.size).astype(float)
            )
            slope[square.columns - 1] = np.where(np.isfinite(change), -change, 0.0)
        return slope

    def project(self, held: Collection[int]) -> bool:
        """Move the states the least way onto the invariants: all of them, or those that new values of `held` disturb.

        Nothing else is touched, as the smallest move could take back the crossing that caused an event.
        True if the states had to move, and could have moved in another way.
        """
        system, reads = self.system, self.routines.constraint_reads
        disturbed = [row for row in system.invariants if not held or not reads[row].isdisjoint(held)]
        if not disturbed:
            return False
        self.vector[self.routines.positions(system.multipliers)] = 0.0
        # A new velocity changes no position, if that can be helped.
        positions = {slot for row in system.invariants if not system.origins[row].sources for slot in reads[row]}
        free, start = set(system.states).difference(held), self.vector.copy()
        for movable in [free - positions] * bool(held and positions.isdisjoint(held)) + [free]:
            self.vector[:] = start
            rows, moving = _linked(reads, disturbed, movable)
            residuals = Residuals(self.routines.plan(rows, system.states), self.vector, *self._tolerances)
            choice = len(moving) > len(rows) and bool(residuals.unmet(_SLACK * self._drift).any())
            least_squares(residuals, self.routines.positions(moving))
            if not (unmet := residuals.unmet(self._drift)).any():
                return choice
        names, broken = system.slots.names, (system.origins[rows[k]] for k in np.flatnonzero(unmet))
        raise Inconsistent(
            f"The new values of {listed(names[slot] for slot in held or moving)} break this constraint or its "
            f"derivative:\n{equation_lines(broken, names)}\nSet values that keep it."
        )

    def initialise(self) -> None:
        """Meet the algebraic equations, the invariants and all starts. What they leave free keeps its seed."""
        system, routines = self.system, self.routines
        if not routines.initial.size:
            return
        residuals = Residuals(routines.initial, self.vector, *self._tolerances)
        if routines.initial_choice is None:
            routines.initial_choice = _choose(routines, residuals)
        rows, columns, movable = routines.initial_choice
        start = self.vector.copy()
        solved = Square(residuals, rows, columns).newton()
        unmet = residuals.unmet(_SLACK)
        unmet[rows] = False
        if solved and not unmet.any():
            return
        if _search(residuals, columns, start[columns]):
            return
        # The choice may be singular. Other states may move then, but only for a start or a constraint that reads them.
        asking = residuals.unmet() & (np.arange(residuals.size) >= len(system.residuals))
        wider = np.union1d(columns, np.intersect1d(movable, residuals.columns[asking[residuals.rows]]))
        if len(wider) > len(columns) and _search(residuals, wider, start[wider]):
            return
        slots = routines.initial_rows
        if solved:
            raise Inconsistent(_conflict(system, slots, residuals, unmet.tolist(), movable), certain=True)
        raise Inconsistent(_no_solution(system, slots, residuals.unmet().tolist()))


def _linked(reads: Mapping[int, set[int]], rows: list[int], movable: set[int]) -> tuple[list[int], list[int]]:
    """The rows, with all that share a movable slot with them, directly or through others; and those slots."""
    linked = UnionFind(rows)
    linked.union(*rows)
    for row, slots in reads.items():
        linked.union(row, *(slots & movable))
    group = linked[rows[0]]
    return [row for row in reads if linked[row] == group], sorted(slot for slot in movable if linked[slot] == group)


def _search(residuals: Residuals, columns: Indices, start: Vector) -> bool:
    """When Newton's method fails: least squares from the same start, then from beside it, as zero is often singular."""
    for shift in (0.0, 1e-3, 1.0):
        residuals.vector[columns] = start + shift * (start == 0)
        if least_squares(residuals, columns):
            return True
    return False


def _choose(routines: Routines, residuals: Residuals) -> tuple[Indices, Indices, Indices]:
    """A square part of the initial equations that solves for every algebraic unknown, and all that is free to move."""
    system = routines.system
    # A state with a guess keeps it, if one without can move instead.
    free = sorted((slot for slot in system.states if slot not in system.fixed), key=lambda slot: slot in system.seeds)
    movable = routines.positions([*system.algebraic, *system.free_discretes, *free])
    users: dict[int, list[int]] = {column: [] for column in movable.tolist()}
    for row, column in zip(residuals.rows.tolist(), residuals.columns.tolist(), strict=True):
        if column in users:
            users[column].append(row)
    count, implicit = len(system.algebraic), len(system.residuals)
    first = Matching([users[column] for column in movable[:count].tolist()], numbered(range(implicit)), implicit)
    column_of = {
        row: column for row, column in zip(first.column_of.tolist(), movable.tolist(), strict=False) if row >= 0
    }
    # Augmenting paths never unmatch a column, so those that come first have priority.
    exhausted: set[int] = set()
    row_of = {column: row for row, column in column_of.items()}
    for column in movable.tolist():
        came_from: dict[int, int] = {}
        queue, end = [column] * (column not in row_of), None
        for current in queue:
            fresh = [row for row in users[current] if row not in came_from and row not in exhausted]
            came_from.update(dict.fromkeys(fresh, current))
            end = next((row for row in fresh if row not in column_of), None)
            if end is not None:
                break
            queue.extend(column_of[row] for row in fresh)
        if end is None:
            exhausted.update(came_from)
        while end is not None:
            current = came_from[end]
            column_of[end], row_of[current], end = current, end, row_of.get(current)
    rows, columns = np.array(list(column_of), dtype=np.int32), np.array(list(column_of.values()), dtype=np.int32)
    return rows, columns, movable


def _no_solution(system: System, slots: Sequence[int], unmet: Sequence[bool]) -> str:
    failing = [slot for slot, bad in zip(slots, unmet, strict=True) if bad] or list(slots)
    unknowns = [s for s in system.needed(failing) if s in system.position and system.slots.roles[s] is Role.UNKNOWN]
    implicit = set(system.algebraic)
    names = [system.slots.names[slot] for slot in [s for s in unknowns if s in implicit] or unknowns]
    return (
        f"No values of {listed(names)} were found that satisfy\n"
        f"{equation_lines((system.origins[slot] for slot in failing), system.slots.names)}\n"
        "Check that a solution exists, and give these variables a guess= close to it."
    )


def _conflict(
    system: System, slots: Sequence[int], residuals: Residuals, unmet: Sequence[bool], movable: Indices
) -> str:
    """The rows that are not met, with those that decide the same unknowns, and the starts that they rest on."""
    shared = np.isin(residuals.columns, movable)
    chosen = np.array(unmet)
    for _ in range(3):
        touched = residuals.columns[shared & chosen[residuals.rows]]
        chosen[residuals.rows[np.isin(residuals.columns, touched)]] = True
    involved = system.needed(slot for slot, taken in zip(slots, chosen, strict=True) if taken)
    equations = [system.origins[slot] for slot in reversed(involved) if slot in system.origins]
    equations.sort(key=lambda equation: not equation.origin.startswith(("the start", "an initial")))
    starts = [f"{system.fixed[s]} = {residuals.vector[system.position[s]]:.9g}" for s in involved if s in system.fixed]
    wanted = [e.origin.removeprefix("the start of ") for e in equations if e.origin.startswith("the start of ")]
    names = wanted + [system.fixed[slot] for slot in involved if slot in system.fixed]
    return (
        f"{_conflicting(list(dict.fromkeys(names)))} "
        f"{f'With the start {listed(starts)}, these' if starts else 'These'} cannot all hold at t = 0:\n"
        f"{equation_lines(equations, system.slots.names)}\n"
        "Remove a start, or turn it into a guess=, or make the values agree."
    )


def _conflicting(names: list[str]) -> str:
    if len(names) > 1:
        return f"The initial values of {listed(names)} conflict."
    return f"The start of {names[0]} conflicts with the equations." if names else "The initial equations conflict."
