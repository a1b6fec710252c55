"""Values that satisfy the algebraic equations: at the start, within a step, and after an event."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np

from ..engine import thresholds
from ..engine.faults import Code, Failure, Fault
from ..values import Vector
from .instance import Instance
from .newton import Flags, Residuals, SquarePart, least_squares, search


class Inconsistent(Failure):
    """No values were found. Its subjects are the equations that are not met."""


def _unmet(code: Code, rows: Flags, first: int = 0) -> Inconsistent:
    return Inconsistent(Fault(code, tuple((first + np.flatnonzero(rows)).tolist()) or (first,)))


class Consistency:
    def __init__(self, instance: Instance) -> None:
        self.instance, self.plans, self.system = instance, instance.plans, instance.system
        self.vector = instance.vector
        self._algebraic = slice(1 + instance.states, 1 + instance.tested)
        self._multipliers = slice(1 + instance.tested, 1 + self.system.size)

    @cached_property
    def _implicit(self) -> SquarePart:
        residuals = Residuals(self.plans.implicit, self.instance)
        places = self.plans.positions(self.system.algebraic)
        residuals.release(places)
        return SquarePart(residuals, np.arange(residuals.size, dtype=np.int32), places)

    @cached_property
    def _constraints(self) -> Residuals:
        return Residuals(self.plans.constraints, self.instance)

    def solve(self, keep_digits: bool = True) -> None:
        """The algebraic unknowns, for the states as they are."""
        if not self.system.algebraic:
            return
        start = self.vector[self._algebraic].copy()
        if self._implicit.newton(keep_digits):
            return
        self.vector[self._algebraic] = start
        if not search(self._implicit, self.vector.copy()):
            unmet = self._implicit.residuals.unmet()
            self.vector[self._algebraic] = start
            raise _unmet(Code.NO_SOLUTION, unmet)

    def slope(self, rates: Vector) -> Vector:
        """The derivatives of all the integrator's unknowns, from those of the states."""
        states = self.instance.states
        slope = np.concatenate([rates[:states], np.zeros(self.system.size - states)])
        if self.system.algebraic:
            residuals = self._implicit.residuals
            moving = np.append(1.0, slope)[residuals.columns]
            drift = np.bincount(residuals.rows, residuals.nonzeros() * moving, residuals.size).astype(float)
            change = self._implicit.solver()(drift)
            if np.isfinite(change).all():
                slope[states : self.instance.tested] = -change
        return slope

    def meet_starts(self) -> None:
        """Meet the algebraic equations, the constraints and all starts. What they leave free keeps its seed."""
        initial = self.plans.initial
        if not initial.rows:
            return
        residuals = Residuals(initial.residuals, self.instance, initial.sizes)
        residuals.release(initial.chosen_places)
        square, outset = SquarePart(residuals, initial.chosen_rows, initial.chosen_places), self.vector.copy()
        solved = square.newton()
        conflicts = residuals.unmet(thresholds.START_SLACK)
        conflicts[initial.chosen_rows] = False
        if (solved and not conflicts.any()) or search(square, outset):
            return
        # The choice may be singular. Other states may move then, but only for a start or a constraint that reads them.
        asking = residuals.unmet() & (np.arange(residuals.size) >= len(self.system.residuals))
        asked = np.intersect1d(initial.movable, residuals.columns[asking[residuals.rows]])
        if not residuals.free[asked].all():
            residuals.free[asked] = True
            if search(square, outset):
                return
        if not solved:
            raise _unmet(Code.NO_SOLUTION, residuals.unmet())
        self.vector[:] = outset
        raise _unmet(Code.CONFLICTING_STARTS, conflicts)

    @property
    def _drift(self) -> float:
        """In the tolerances of `solve`, how far an integrator may have left the constraints."""
        settings, own = self.instance.settings, self._constraints
        return thresholds.DRIFT * max(settings.rtol / own.rtol, settings.atol / own.atol)

    def project(self, held: Collection[int] = ()) -> bool:
        """Move the states the least way onto the constraints: all, or those that new values at the places `held` upset.

        Nothing else is touched, as the smallest move could take back the crossing that caused an event.
        True if the states had to move, and could have moved in another way.
        """
        if not self.system.invariants:
            return False
        residuals, start = self._constraints, self.vector.copy()
        states = set(range(1, 1 + self.instance.states)).difference(held)
        positions = set((1 + np.flatnonzero(self.plans.is_position)).tolist())
        attempts = [states]
        if held and positions.isdisjoint(held):
            # A new velocity changes no position, if that can be helped.
            attempts.insert(0, states - positions)
        for movable in attempts:
            self.vector[:] = start
            self._link(set(held) or states, movable)
            if not residuals.counted.any():
                return False
            self.vector[self._multipliers] = 0.0
            is_open = residuals.free.sum() > residuals.counted.sum()
            had_choice = bool(is_open and residuals.unmet(thresholds.START_SLACK * self._drift, 1.0).any())
            if least_squares(residuals) or not (unmet := residuals.unmet(self._drift, 1.0)).any():
                return had_choice
        raise _unmet(Code.BROKEN_CONSTRAINT, unmet, len(self.system.residuals) + len(self.system.initial))

    def _link(self, upset: set[int], movable: set[int]) -> None:
        """Heed the constraints that read an upset place, free the states that those read, and so on."""
        residuals, reads = self._constraints, self.plans.constraint_reads
        residuals.free[:] = residuals.counted[:] = False
        while rows := [k for k, read in enumerate(reads) if not (residuals.counted[k] or upset.isdisjoint(read))]:
            freed = movable.intersection(place for k in rows for place in reads[k])
            residuals.counted[rows] = residuals.free[list(freed)] = True
            upset = upset | freed
