"""Exact sensitivities of a run, by integrating the derivative of every equation beside it.

At an event that moves by τ for each unit of a parameter, the sensitivities S of the states jump: S gains f τ with the
rates f from before, passes through the derivative of each `Set`, and loses f τ with the rates from after. See Galán,
Feehery and Barton, "Parametric sensitivity functions for hybrid discrete/continuous systems" (1999).
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...base.errors import UnknownName, listed, nearest
from ..engine.faults import Code, Failure, Fault
from ..ir.algebra import constant, safe_tangent
from ..ir.structure import TIME, Instant, Role
from ..ir.system import System
from ..result import Result, history
from ..runtime.delays import Past
from ..runtime.events import Events
from ..runtime.instance import Instance
from ..runtime.plans import Plans
from ..runtime.point import parameter_slots
from ..values import Vector
from .operating import refuse_delays, refuse_pinned


@dataclass(frozen=True)
class Extended:
    """A system with its derivatives in some scalar parameters."""

    base: System
    system: System
    tangents: list[dict[int, int]]
    """For each of those parameters, the slot of every slot's derivative, where that is not zero."""
    by_name: dict[str, list[dict[int, int]]]
    """The same, for each name in `wrt`."""
    zero: int


def _name(variable: str, parameter: str) -> str:
    return f"d({variable})/d({parameter})"


def extend(base: System, wrt: Sequence[str], given: Collection[int]) -> Extended:
    """The parameters in `given` have values of their own, and follow no other."""
    delayed = [delay.output for delay in base.delays]
    refuse_delays(base, delayed, "through which sensitivities do not pass. Take the difference of two runs instead")
    refuse_pinned(base, [slot for name in wrt for slot in parameter_slots(base, name)])
    slots, assignments = base.slots.copy(), base.assignments.copy()
    origins = base.origins.copy()
    zero, one = slots.add("0"), slots.add("1")
    assignments[zero], assignments[one] = constant(0.0), constant(1.0)
    sides = {relation.side for relation in base.relations} | base.floors.keys()
    # The derivative of time is how far an event moves.
    stepping = [TIME, *(slot for slot in base.discretes if slot not in sides)]

    def derivatives_in(parameter: int) -> dict[int, int]:
        of, label = {parameter: one}, slots.names[parameter]
        of |= {slot: slots.add(_name(slots.names[slot], label)) for slot in base.leaves[1 : 1 + base.size]}
        of |= {slot: slots.add(_name(slots.names[slot], label), Role.DISCRETE) for slot in stepping}
        for slot, term in base.following(given).assignments.items():
            if not of.keys().isdisjoint(term.args):
                of[slot] = slots.add(_name(slots.names[slot], label))
                assignments[of[slot]] = safe_tangent(term, of)
                if slot in origins:
                    origins[of[slot]] = origins[slot]
        return of

    by_name = {name: [derivatives_in(parameter) for parameter in parameter_slots(base, name)] for name in wrt}
    tangents = [of for own in by_name.values() for of in own]

    def both(original: Sequence[int]) -> list[int]:
        return [*original, *(of.get(slot, zero) for of in tangents for slot in original)]

    def both_pairs(pairs: Collection[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
        targets, values = both([target for target, _ in pairs]), both([value for _, value in pairs])
        return tuple(zip(targets, values, strict=True))

    system = replace(
        base,
        slots=slots,
        assignments=assignments,
        origins=origins,
        states=both(base.states),
        rates=both(base.rates),
        held_rates=both(base.held_rates),
        algebraic=both(base.algebraic),
        residuals=both(base.residuals),
        invariants=both(base.invariants),
        multipliers=both(base.multipliers),
        initial=both(base.initial),
        free_discretes=both(base.free_discretes),
        discretes=[*base.discretes, *(of[slot] for of in tangents for slot in stepping)],
        seeds=dict(both_pairs(base.seeds.items())),
        actions=[action._replace(sets=both_pairs(action.sets)) for action in base.actions],
        instant=Instant(*map(both_pairs, base.instant)),
    )
    return Extended(base, system, tangents, by_name, zero)


def extended_plans(extended: Extended, base: Plans) -> Plans:
    """The derivatives of the initial values solve the derivatives of the very equations that those solve."""
    plans, leaves, chosen = Plans(extended.system, base.tuned), extended.base.leaves, base.initial
    row_of = {slot: k for k, slot in enumerate(plans.initial.rows)}

    def with_tangents(slots: list[int]) -> list[int]:
        return [*slots, *(of[slot] for of in extended.tangents for slot in slots)]

    rows = with_tangents([chosen.rows[row] for row in chosen.chosen_rows])
    plans.initial = replace(
        plans.initial,
        chosen_rows=np.array([row_of[slot] for slot in rows], dtype=np.int32),
        chosen_places=plans.positions(with_tangents([leaves[place] for place in chosen.chosen_places])),
        movable=plans.positions(with_tangents([leaves[place] for place in chosen.movable])),
    )
    return plans


def _undefined(words: str) -> Failure:
    return Failure(Fault(Code.SENSITIVITY), words)


class SensitiveEvents(Events):
    def __init__(self, extended: Extended, instance: Instance, past: Past) -> None:
        super().__init__(instance, past)
        base, tangents, plans = extended.base, extended.tangents, instance.plans
        self._base = base
        self._states = np.array([plans.positions([of[slot] for slot in base.states]) for of in tangents])
        self._shifts = plans.positions([of[TIME] for of in tangents])
        self._rates = instance.bind(plans.plan(base.rates))
        self._moving = np.flatnonzero([relation.moves for relation in base.relations])
        slopes = [of[base.relations[k].guard] for k in self._moving for of in tangents]
        self._guard_slopes = instance.bind(plans.plan(slopes))

    def _shift(self, delay: Vector, keep: bool = True) -> None:
        """Look at the run not at a fixed time, but at one that moves by `delay` for each unit of the parameters."""
        self.vector[self._states] += np.outer(delay, self._rates())
        self.vector[self._shifts] = delay * keep
        self.consistency.solve()

    def _delay(self) -> Vector:
        """How the time of the crossing moves, such that the guard stays zero."""
        count, kept = len(self._shifts), self.vector.copy()
        crossed = (self.sides.wanted(literal=False) != self.sides.present)[self._moving]
        if not crossed.any():
            return np.zeros(count)
        before = self._guard_slopes().reshape(-1, count)[crossed]
        self._shift(np.ones(count))
        delays = np.where(before == 0, 0.0, before / (before - self._guard_slopes().reshape(-1, count)[crossed]))
        self.vector[:] = kept
        if not np.allclose(delays, delays[0], rtol=1e-6, atol=1e-9) or not np.isfinite(delays).all():
            names = listed(self.system.slots.names[self.system.relations[k].side] for k in self._moving[crossed])
            why = "coincide, and a parameter parts them" if len(delays) > 1 else "only just happens"
            raise _undefined(f"The sensitivity is not defined here: {names} {why}. Move the parameters a little.")
        first: Vector = delays[0]
        return first

    def _project(self, held: Collection[int]) -> None:
        if self.consistency.project(held):
            slots = (self.system.leaves[place] for place in held)
            names = listed(self.system.slots.names[slot] for slot in slots if slot in self._base.position)
            raise _undefined(
                f"The sensitivity is not known here: the new values of {names} leave open how the other states keep "
                "the constraints. Set those too."
            )

    def handle(self) -> bool:
        self.consistency.solve()
        delay = self._delay()
        self._shift(delay)
        changed = super().handle()
        self._shift(-delay, keep=False)
        return changed or bool(delay.any())


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """`sensitivities["a.x", "a.k"]` is the derivative of a variable in a parameter, at each time of `result.t`.

    Its axes are time, then the variable's, then the parameter's.

    Attributes:
        result: The run itself.
    """

    result: Result
    _extended: Extended = field(repr=False)

    def __getitem__(self, key: tuple[str, str]) -> Vector:
        if not (isinstance(key, tuple) and len(key) == 2):
            raise UnknownName(f"A sensitivity takes a variable and a parameter, as in ['a.x', 'a.k'], not {key!r}.")
        extended, (variable, parameter) = self._extended, key
        if parameter not in extended.by_name:
            raise UnknownName(f"'{parameter}' was not among wrt. {nearest(str(parameter), extended.by_name)}")
        inner, outer = extended.base.quantity(variable), extended.base.quantity(parameter)
        slots = [of.get(slot, extended.zero) for of in extended.by_name[parameter] for slot in inner.slots]
        flat = history(self.result, slots, _name(variable, parameter))
        return flat.reshape((len(flat), *inner.shape, *outer.shape), order="F")
