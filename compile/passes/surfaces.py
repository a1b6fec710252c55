"""Find the surfaces on which a run could slide: those where crossing changes the rate at which it is crossed."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite

from ..ir.algebra import rooted_magnitudes, tangent
from ..ir.arrays import mask_of
from ..ir.expressions import Term
from ..ir.formulas import Formulas
from ..ir.structure import TIME, Relation, Role, inlined, needed
from .workspace import Workspace

_PROBES = 3
_DIGITS = 9
"""Guards whose values at `_PROBES` random points are in one proportion, to this many digits, have one surface."""
_TRIALS = 8
_SECANT_STEPS = 30
_BESIDE = 1e-14
_LEAST_JUMP = 1e-10
"""Beside a surface a continuous rate differs by about `_BESIDE`. A root, as in sign(s) sqrt|s|, counts as a jump."""
_MOST_COPIES = 500_000
"""Of slots, over all surfaces. Beyond that sliding is left out, and a run that needs it stops as chattering."""


@dataclass
class Surface:
    """Where `guard` is zero. Above it the guard is positive."""

    guard: Term
    leaves: list[int]
    """What the guard is computed from."""
    members: dict[int, int] = field(default_factory=dict)
    """The side of each relation that switches here, with 1 if it is true above the surface and -1 if below."""
    rate: int = -1
    """The slot of the guard's time derivative."""
    reach: list[int] = field(default_factory=list)
    """The computed slots, and the sides of further relations, that follow from the members."""
    roots: list[tuple[int, Term]] = field(default_factory=list)
    """Each slot in the reach that takes a root of |d|, where d is a multiple of the guard; and that d."""


def find_surfaces(work: Workspace) -> list[Surface]:
    return _Search(work).run() if work.model.relations else []


class _Search:
    def __init__(self, work: Workspace) -> None:
        self.work, self.relations = work, {relation.side: relation for relation in work.model.relations}
        self.states = set(work.source.reduced.states)
        self.acting: set[int] = set()
        """The sides that a formula reads."""
        self._jumping: dict[tuple[object, ...], bool] = {}

    @cached_property
    def rates(self) -> dict[int, int]:
        """The slot of each slot's time derivative, as far as those have been needed."""
        return {state: self.work.slots.rate[state] for state in self.states}

    def run(self) -> list[Surface]:
        is_read = mask_of(self.work.assignments.table.terms.args.entries, len(self.work.slots))
        self.acting = {side for side in self.relations if is_read[side]}
        candidates = [self.relations[side] for side in sorted(self.acting) if self._feeds_back(side)]
        if not candidates:
            return []
        surfaces = self._grouped(candidates)
        for surface in surfaces:
            surface.rate = self._rate(surface.guard)
        surfaces = [surface for surface in surfaces if self._jumps(surface)]
        for surface in surfaces:
            surface.reach = self._reach(surface)
            surface.roots = self._roots(surface)
        # A guard that jumps when another surface is crossed has no rate while the run slides on that one.
        switching = {slot for surface in surfaces for slot in (*surface.members, *surface.reach)}
        surfaces = [s for s in surfaces if switching.isdisjoint(s.leaves) and self._unblendable.isdisjoint(s.reach)]
        surfaces = [s for s in surfaces if self._unblendable.isdisjoint(s.members)]
        return surfaces if sum(len(surface.reach) for surface in surfaces) <= _MOST_COPIES else []

    @cached_property
    def _formulas(self) -> Formulas:
        """The assignments, and for each side its guard."""
        return self.work.assignments | {side: relation.guard for side, relation in self.relations.items()}

    def _feeds_back(self, side: int) -> bool:
        """Whether the guard is a formula of states whose rates read its side."""
        roles = self.work.slots.roles
        leaves = self.work.leaves(self.relations[side].guard.args)
        moved = [slot for slot in leaves if roles[slot] in (Role.UNKNOWN, Role.DELAYED)]
        if not moved or side in leaves or not self.states.issuperset(moved):
            return False
        return side in needed(self._formulas, [self.rates[state] for state in moved])

    def _inlined(self, term: Term) -> Term:
        return inlined(self.work.assignments, term)

    def _signature(self, guard: Term) -> tuple[object, int]:
        """Equal for guards that are multiples of each other, and the sign of the guard at the first point."""
        form, args = self._inlined(guard)
        values = [form.evaluate([_drawn(slot, probe) for slot in args]) for probe in range(_PROBES)]
        if not all(map(isfinite, values)) or not values[0]:
            return (form, args), 1
        ratios = tuple(f"{value / values[0]:.{_DIGITS}g}" for value in values[1:])
        return (frozenset(args), ratios), 1 if values[0] > 0 else -1

    def _grouped(self, candidates: Sequence[Relation]) -> list[Surface]:
        """Each surface with all its relations, also those that only a `When` reads."""
        found: dict[object, tuple[Surface, int]] = {}
        for relation in candidates:
            key, sign = self._signature(relation.guard)
            found.setdefault(key, (Surface(relation.guard, self.work.leaves(relation.guard.args)), sign))
        leaf_sets = {frozenset(surface.leaves) for surface, _ in found.values()}
        for relation in self.relations.values():
            if frozenset(self.work.leaves(relation.guard.args)) in leaf_sets:
                key, sign = self._signature(relation.guard)
                if key in found:
                    surface, own_sign = found[key]
                    surface.members[relation.side] = sign * own_sign
        return [surface for surface, _ in found.values()]

    def _rate(self, guard: Term) -> int:
        work = self.work
        for slot in work.needed(guard.args):
            term = work.assignments.get(slot)
            if term and slot not in self.rates and (TIME in term.args or not self.rates.keys().isdisjoint(term.args)):
                self.rates[slot] = work.define(f"der({work.names[slot]})", tangent(term, self.rates, TIME))
        # A slot of its own even if it is a state's rate, as each surface needs the slot before any blending.
        slot = work.slots.add("the rate of a guard")
        work.assignments[slot] = tangent(guard, self.rates, TIME)
        return slot

    def _jumps(self, surface: Surface) -> bool:
        """Whether the guard's rate differs on the two sides of the surface. A limiter's, for one, does not."""
        guard, rate = self._inlined(surface.guard), self._inlined(self.work.assignments[surface.rate])
        others = [slot for slot in rate.args if slot in self.relations and slot not in surface.members]
        guards = {side: self._inlined(self.relations[side].guard) for side in others}
        if any(not surface.members.keys().isdisjoint(needed(self._formulas, g.args)) for g in guards.values()):
            return True
        own = self.states.intersection(guard.args)
        linked = {side: other for side, other in guards.items() if self.states.intersection(other.args) == own}
        place = {slot: k for k, slot in enumerate(dict.fromkeys((*guard.args, *rate.args)))}
        key = (
            guard.form,
            rate.form,
            tuple((place[slot], surface.members.get(slot), slot in self.states) for slot in rate.args),
            tuple((other.form, tuple(map(place.get, other.args))) for other in linked.values()),
        )
        if key not in self._jumping:
            verdicts = list(self._trials(surface, guard, rate, linked))
            self._jumping[key] = not verdicts or any(verdicts)
        return self._jumping[key]

    def _trials(self, surface: Surface, guard: Term, rate: Term, linked: dict[int, Term]) -> Iterator[bool]:
        """Compare the two rates at random points of the surface. A side that is not `linked` to those is drawn too."""
        draw = random.Random(0)
        slots = dict.fromkeys(slot for term in (guard, rate, *linked.values()) for slot in term.args)
        movable = [slot for slot in guard.args if slot in self.states]
        for trial in range(_TRIALS if movable else 0):
            values = {slot: self._trial_value(slot, trial, draw) for slot in slots}
            if not _move_onto(guard, values, movable[trial % len(movable)]):
                continue
            values.update({side: float(_evaluated(other, values) > 0) for side, other in linked.items()})
            above, below = _on_both_sides(surface, rate, values)
            if isfinite(above - below):
                yield abs(above - below) > _LEAST_JUMP * max(abs(above), abs(below), self._scale(surface, rate, values))

    def _scale(self, surface: Surface, rate: Term, values: dict[int, float]) -> float:
        """How far the two rates are apart away from the surface."""
        away = {slot: value + 1 if slot in self.states else value for slot, value in values.items()}
        above, below = _on_both_sides(surface, rate, away)
        return abs(above - below) if isfinite(above - below) else 0.0

    def _trial_value(self, slot: int, trial: int, draw: random.Random) -> float:
        role = self.work.slots.roles[slot]
        if role is Role.PARAMETER:
            # A run may give a parameter another value, so what holds for the default alone must not count.
            default = self.work.source.reduced.nominal[slot]
            return (default if default and isfinite(default) else 1.0) * draw.uniform(1, 1.1)
        if role is Role.DISCRETE:
            return float(1 - trial if trial < 2 else draw.randrange(2))
        size = draw.uniform(0.5, 1.5) * 10.0 ** (trial % 3 - 1)
        return size if role is Role.TIME or trial % 2 else size * draw.choice((-1, 1))

    @cached_property
    def _readers(self) -> dict[int, list[int]]:
        readers: dict[int, list[int]] = {}
        guards = {side: self.relations[side].guard for side in sorted(self.acting)}
        for slot, term in (self.work.assignments | guards).items():
            for arg in term.args:
                readers.setdefault(arg, []).append(slot)
        return readers

    def _reach(self, surface: Surface) -> list[int]:
        reached, seen = list(surface.members), set(surface.members)
        for slot in reached:
            fresh = [reader for reader in self._readers.get(slot, ()) if reader not in seen]
            seen.update(fresh)
            reached += fresh
        return reached[len(surface.members) :]

    def _roots(self, surface: Surface) -> list[tuple[int, Term]]:
        terms = {slot: self.work.assignments[slot] for slot in surface.reach if slot in self.work.assignments}
        rooted = [(slot, inner.on(args)) for slot, (form, args) in terms.items() for inner in rooted_magnitudes(form)]
        own = self._signature(surface.guard)[0] if rooted else None
        return [(slot, inner) for slot, inner in rooted if self._signature(inner)[0] == own]

    @cached_property
    def _unblendable(self) -> set[int]:
        """The slots that cannot take a value between those of the two sides, or are read by what cannot."""
        source, model = self.work.source, self.work.model
        terms = [term for term, _ in source.residuals] + [equation.term for equation in source.reduced.invariants]
        terms += [counter.argument for counter in model.counters] + model.stepwise
        return {slot for term in terms for slot in term.args}.union(source.reduced.dependent_states)


def _drawn(slot: int, probe: int) -> float:
    return random.Random(slot * _PROBES + probe).uniform(0.5, 1.5)


def _evaluated(term: Term, values: dict[int, float]) -> float:
    return term.form.evaluate([values[slot] for slot in term.args])


def _on_both_sides(surface: Surface, term: Term, values: dict[int, float]) -> tuple[float, float]:
    above = {side: float(sign > 0) for side, sign in surface.members.items()}
    below = {side: 1 - value for side, value in above.items()}
    return _evaluated(term, values | above), _evaluated(term, values | below)


def _move_onto(guard: Term, values: dict[int, float], state: int) -> bool:
    """Move one state, by the secant method, to just beside where the guard is zero."""
    before, height_before = values[state], _evaluated(guard, values)
    values[state] *= 1.1
    for _ in range(_SECANT_STEPS):
        here, height = values[state], _evaluated(guard, values)
        if not isfinite(height) or (height and height == height_before):
            return False
        step = height * (here - before) / (height - height_before) if height else 0.0
        before, height_before, values[state] = here, height, here - step
        if abs(step) <= _BESIDE * max(abs(here), 1.0):
            values[state] += _BESIDE * max(abs(here), 1.0)
            return True
    return False
