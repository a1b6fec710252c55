"""Steady states."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from ...base.errors import ModelError, listed
from ..engine.faults import Code, Failure, Fault
from ..ir.algebra import DIFFERENCE, renamed
from ..ir.expressions import SUB, Graph
from ..ir.kernels import Plan
from ..ir.structure import needed
from ..runtime.consistency import Inconsistent
from ..runtime.events import Events
from ..runtime.newton import Residuals, SquarePart
from ..values import Vector
from .operating import leave_the_run
from .sampling import Sampled, Sampling

_TOLERANCES = (1e-12, 1e-14)
_NEGLIGIBLE = 1e-12
"""Beside the largest entry of its row, which scaling has made 1."""
_MOST_RELAXATIONS = 500
_LONGEST_STEP = 1e30


class Equilibrium:
    """Moves a run's vector to where no state changes.

    There a delay equals its argument and a sampled value its next one. Each is a state with that gap as its rate.
    """

    def __init__(self, events: Events, moving: Sequence[str], held: Collection[int] = ()) -> None:
        leave_the_run(events)
        self.events, self.system, self.vector = events, events.system, events.vector
        system = self.system
        self.sampling = Sampling(system)
        self.sampled = self._sampled(held)
        self.slots = [*system.leaves[1 : 1 + system.size], *(delay.output for delay in system.delays)]
        self.slots += [variable.slot for variable in self.sampled]
        self.places = events.plans.positions(self.slots)
        self.rows = np.arange(len(self.slots), dtype=np.int32)
        self.is_state = (self.rows < len(system.states)) | (self.rows >= system.size)
        self.residuals = Residuals(self._plan(), events.instance, tolerances=_TOLERANCES)
        self.guess = self.vector.copy()
        for name in moving:
            if not set(system.states).issuperset(system.quantity(name).slots):
                states = listed(system.state_names)
                raise ModelError(f"moving names '{name}', which is not a state. The states are {states}.")
        self.moving = events.plans.positions([s for name in moving for s in system.quantity(name).slots]) - 1
        self.frame = self._frame()

    def _sampled(self, held: Collection[int]) -> list[Sampled]:
        """Those that bear on the states, and those that merely show a value. A counter that nothing feels is left."""
        system, sampling = self.system, self.sampling
        felt = sampling.behind([*system.rates, *system.residuals, *(delay.source for delay in system.delays)], held)
        if unclear := [variable for variable in felt if variable.gated or len(variable.values) > 1]:
            raise sampling.refusal(unclear, "under conditions from which no steady value follows", "guess")
        shown = [
            variable
            for variable in sampling.variables.values()
            if variable.slot not in held and not variable.gated and len(variable.values) == 1
        ]
        shown = [each for each in shown if each not in felt and not sampling.follows(each, [each.slot])]
        return felt + shown

    def _plan(self) -> Plan:
        system = self.system
        if len(self.slots) == system.size:
            return self.events.plans.equations
        slots, assignments = system.slots.copy(), system.assignments.copy()
        for slot, of in self.sampling.memories.items():
            if slot not in needed(assignments, of.args):
                assignments[slot] = of
        gaps = [renamed(DIFFERENCE, [delay.source, delay.output]) for delay in system.delays]
        for variable in self.sampled:
            graph = Graph()
            gaps.append(graph.term(graph.raw(SUB, graph.add(variable.values[0]), graph.leaf(variable.slot))))
        rows = [slots.add("") for _ in gaps]
        assignments |= dict(zip(rows, gaps, strict=True))
        at_rest = replace(system, slots=slots, assignments=assignments)
        return Plan(at_rest, [*system.held_rates, *system.residuals, *system.invariants, *rows], self.slots)

    def _frame(self) -> csc_array[np.float64]:
        """Takes the rates to a frame that travels with the moving states, and with whatever they drag along."""
        identity = csc_array(diags_array(np.ones(len(self.rows))))
        if not len(self.moving):
            return identity
        jacobian, others = self._jacobian().toarray(), np.setdiff1d(self.rows, self.moving)
        jacobian /= np.abs(jacobian).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
        dragged = np.zeros(jacobian.shape)
        dragged[self.moving, self.moving] = 1.0
        along = np.linalg.lstsq(jacobian[:, others], -jacobian[:, self.moving], rcond=None)[0]
        dragged[np.ix_(others, self.moving)] = along
        dragged[len(self.system.states) :] = 0.0
        return csc_array(identity - csc_array(np.where(np.abs(dragged) > _NEGLIGIBLE, dragged, 0.0)))

    def solve(self) -> None:
        """Newton's method finds the nearest, stable or not. If that is one of many, the run itself must choose."""
        with suppress(Failure):
            if not len(self.moving):
                self.events.adopt(self._newton)
                return
        self.vector[:] = self.guess
        if not (self._relax() and self._stays()):
            raise self._not_found()

    def _not_found(self) -> ModelError:
        system, values = self.system, self.residuals.values()
        first_sampled = len(self.slots) - len(self.sampled)
        unmet = self.residuals.unmet()[first_sampled:]
        if restless := [variable for variable, bad in zip(self.sampled, unmet, strict=True) if bad]:
            return self.sampling.refusal(restless, "and no steady state was found in which that comes to rest", "guess")
        names = [system.slots.names[slot] for slot in system.states]
        fastest = [k for k in np.argsort(-np.abs(values[: len(names)])) if values[k] and names[k]][:3]
        rates = listed(f"der({names[k]}) = {values[k]:.3g}" for k in fastest)
        return ModelError(
            f"No steady state was found{f': the search ended with {rates}' if rates else ''}. "
            "Check that the model has one, and give values near it in guess=. A state that goes on at a constant "
            "rate, like the angle of a running motor, belongs in moving=."
        )

    def _rates(self) -> Vector:
        return np.asarray(self.frame @ self.residuals.values())

    def _stays(self) -> bool:
        """Whether the motion leaves every rate as it is. It does not if, say, the load depends on the angle."""
        if not len(self.moving):
            return True
        rates, jacobian, size = self.residuals.values().copy(), self._jacobian(), self.system.size
        slope = np.zeros(len(rates))
        slope[:size] = self.events.consistency.slope(rates[:size])
        noise = 1e-8 * np.abs(slope) + 1e3 * self.residuals.reach()
        return bool((np.abs(np.asarray(jacobian @ slope)) <= abs(jacobian) @ noise).all())

    def _newton(self) -> None:
        self.vector[self.places] = self.guess[self.places]
        if not (SquarePart(self.residuals, self.rows, self.places).newton() and self._regular()):
            self.vector[self.places] = self.guess[self.places]
            raise Inconsistent(Fault(Code.NO_SOLUTION))

    def _jacobian(self) -> csc_array[np.float64]:
        residuals, size = self.residuals, len(self.rows)
        order = np.argsort(self.places)
        columns = np.searchsorted(self.places, residuals.columns, sorter=order)
        entries = (residuals.rows.astype(np.int32), order[columns].astype(np.int32))
        return csc_array((residuals.nonzeros(), entries), shape=(size, size))

    def _regular(self) -> bool:
        matrix = self._jacobian()
        for _ in range(2):
            largest = abs(matrix).max(axis=1).toarray().ravel()
            matrix = csc_array((diags_array(1 / np.where(largest > 0, largest, 1.0)) @ matrix).T)
        try:
            return bool(np.abs(splu(matrix).U.diagonal()).min() > _NEGLIGIBLE)
        except RuntimeError:
            return False

    def _relax(self) -> bool:
        """Implicit Euler steps that grow. They keep what the model conserves, such as the heat in a closed system."""
        residuals, states = self.residuals, self.is_state.astype(float)
        step = shortest = 0.1 / (float(abs(self._jacobian()).max()) or 1.0)
        drifting = False  # A model that drifts for ever gets so far that its rates look small beside its states.
        for _ in range(_MOST_RELAXATIONS):
            start, values = self.vector.copy(), self._rates()
            if (np.abs(values) <= abs(self.frame) @ residuals.reach()).all():
                return not drifting
            try:
                move = splu(csc_array(diags_array(states / step) - self.frame @ self._jacobian())).solve(values)
                self.vector[self.places] += move
                self.events.adopt()
            except (RuntimeError, Failure):
                self.vector[:], step = start, step * 0.3
                continue
            after = self._rates()
            surprise = np.linalg.norm(after - states * move / step)
            if surprise <= np.linalg.norm(values) or (step <= shortest and surprise < np.inf):
                far = np.abs(move) > 1e-3 * np.abs(self.vector[self.places]) + 1e-9
                drifting = bool((far & (np.abs(after) > 0.99 * np.abs(values)) & (states * values != 0)).any())
                step = min(1.5 * step, _LONGEST_STEP)
            else:
                self.vector[:], step = start, step / 4
        return False
