"""The last pass: give everything that a run evaluates a slot, and classify the events."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from ...base.errors import ModelError, listed
from ..ir.algebra import IDENTITY, angles, constant, difference, has_angles, linear, partial
from ..ir.arrays import Mask, first_equal, mask_of
from ..ir.equations import Equation
from ..ir.expressions import ADD, DIV, MUL, SUB, Graph, Term
from ..ir.formulas import Formulas
from ..ir.lazy import BySlot, Column, Picked
from ..ir.structure import TIME, Delay, Handler, Relation, Role, Slots, inline, needed
from ..ir.system import Action, LoweredDelay, LoweredRelation, System, Wave
from .lower_waves import find_waves
from .sort import Sorted

_CONSTANT, _DISCRETE, _TIMED, _CONTINUOUS = range(4)
"""What a slot depends on at the most: parameters, discrete variables, time, or the states."""
_BY_ROLE = {Role.PARAMETER: _CONSTANT, Role.DISCRETE: _DISCRETE, Role.TIME: _TIMED}


def lower(source: Sorted) -> System:
    return _Lowering(source).run()


class _Variation(dict[int, int]):
    """What each slot depends on at the most. That of a slot which is added later is worked out when it is asked for."""

    def __init__(self, slots: Slots, assignments: Formulas) -> None:
        self._roles, self._assignments = slots.roles, assignments
        table = assignments.table
        by_role = np.array([_BY_ROLE.get(role, _CONTINUOUS) for role in Role], dtype=np.uint8)
        of_leaves = by_role[slots.role_numbers()] * table.leaves(len(slots))
        self.at_first = np.zeros(len(slots), dtype=np.uint8)
        """Of the slots that there were at first."""
        for level in (_DISCRETE, _TIMED, _CONTINUOUS):
            self.at_first[table.following(of_leaves == level)] = level
        self._at_first = self.at_first.tobytes()

    def __missing__(self, slot: int) -> int:
        if slot < len(self._at_first):
            return self._at_first[slot]
        term = self._assignments.get(slot)
        if term is None:
            return _BY_ROLE.get(self._roles[slot], _CONTINUOUS)
        self[slot] = max(map(self.__getitem__, term.args), default=_CONSTANT)
        return self[slot]


class _Lowering:
    def __init__(self, source: Sorted) -> None:
        self.source, self.model = source, source.reduced.model
        self.slots = self.model.slots.copy()
        self.assignments, self.origins = source.assignments.copy(), source.origins.copy()
        self.started: dict[int, str] = {}
        self.varies = _Variation(self.slots, self.assignments)

    def _variation(self, term: Term) -> int:
        return max(map(self.varies.__getitem__, term.args), default=_CONSTANT)

    def _define(self, name: str, term: Term, origin: Equation | None = None) -> int:
        if term.form is IDENTITY and origin is None:
            return term.args[0]
        slot = self.slots.add(name)
        self.assignments[slot] = term
        if origin is not None:
            self.origins[slot] = origin
        return slot

    def run(self) -> System:
        source, model, reduced = self.source, self.model, self.source.reduced
        states = list(reduced.states)
        rates = list(map(self.slots.rate.__getitem__, states))
        if not states:
            # The integrators need something to integrate, to find events and follow algebraic unknowns.
            states, rates = [self.slots.add("")], [self._define("", constant(0.0))]
        residuals = [self._define(f"a residual of {e.origin}", term, e) for term, e in self.source.residuals]
        invariants = [self._define(f"a constraint of {e.origin}", e.term, e) for e in reduced.invariants]
        multipliers = [self.slots.add(f"the drift of a constraint of {e.origin}") for e in reduced.invariants]
        held_rates = self._hold(states, rates, invariants, multipliers)
        outputs = [*rates, *residuals, *invariants, *(delay.source for delay in source.delays)]
        relations = self._relations(outputs)
        guards = [relation.guard for relation in relations if relation.moves and relation.timing is None]
        waves = find_waves(self.assignments, outputs + guards, lambda slot: self.varies[slot] <= _TIMED)
        guard_angles = self._angles(guards)
        delays = [self._delay(delay, relations) for delay in source.delays]
        discretes = np.flatnonzero(self.slots.having(Role.DISCRETE)).tolist()
        seeds, fixed, initial = self._initial(mask_of(states + discretes, len(self.slots)))
        mentioned = {slot for residual in initial for slot in self.assignments[residual].args}
        offsets = {relation.side: relation.timing[0] for relation in relations if relation.timing}
        system = System(
            slots=self.slots,
            quantities=model.quantities,
            assignments=self.assignments,
            origins=self.origins,
            states=states,
            rates=rates,
            algebraic=self.source.algebraic,
            residuals=residuals,
            invariants=invariants,
            multipliers=multipliers,
            held_rates=held_rates,
            discretes=discretes,
            defaults=reduced.nominal,
            bindings={slot: model.bindings[slot] for slot in reduced.nominal if slot in model.bindings},
            inputs=model.inputs,
            seeds=seeds,
            fixed=fixed,
            started=self.started,
            free_discretes=sorted(slot for slot in model.initializable & mentioned if slot not in fixed),
            initial=initial,
            relations=relations,
            waves=[Wave(self._define("a frequency", rate), self._define("an amplitude", size)) for rate, size in waves],
            angles=[self._define("an angle", a) for a in guard_angles if self._variation(a) >= _TIMED],
            counters=[(slot, self._define(self.slots.names[slot], term)) for slot, _, term in model.counters],
            floors={slot: self._define(self.slots.names[slot], term) for slot, term, _ in model.counters},
            dependent_states=reduced.dependent_states,
            actions=[self._action(handler, offsets) for handler in model.handlers],
            assertions=[(self._define(text, term), text) for term, text in self.source.assertions],
            impulse_checks=source.impulse_checks + self._switched(invariants, states, relations),
            instant=source.instant,
            checks=source.checks,
            delays=delays,
            nominals=source.nominals,
            first_guards=source.first_guards,
            sharp=source.sharp,
            dropping=source.dropping,
            unblended=source.unblended,
            divisors=source.divisors,
            model=replace(model, slots=self.slots),
        )
        self.assignments.settled()
        return system

    def _switched(self, invariants: list[int], states: list[int], relations: list[LoweredRelation]) -> list[int]:
        """The invariants that a side bears on. A Set may move the states onto a new constraint, but that may not."""
        if not invariants:
            return []
        switching = [*(relation.side for relation in relations), *(counter.slot for counter in self.model.counters)]
        table = self.assignments.table
        with_state, jumping = (table.following(mask_of(slots, len(self.slots))) for slots in (states, switching))
        return [slot for slot in invariants if with_state[slot] and jumping[slot]]

    def _hold(self, states: list[int], rates: list[int], invariants: list[int], multipliers: list[int]) -> list[int]:
        """x' = f + Gᵀμ with g(x) = 0, after Gear, Gupta and Leimkuhler (1985): no drift, and no choice of states."""
        pulls: dict[int, list[tuple[Term, int]]] = {}
        for invariant, multiplier in zip(invariants, multipliers, strict=True):
            graph, (root,) = inline(self.assignments, [invariant])
            form, args = graph.term(root)
            for hole, slot in enumerate(args):
                if self.slots.roles[slot] is Role.UNKNOWN:
                    pulls.setdefault(slot, []).append((partial(form, hole).on(args), multiplier))
        held = list(rates)
        for k, state in enumerate(states):
            if state in pulls:
                graph = Graph()
                total = graph.leaf(rates[k])
                for slope, multiplier in pulls[state]:
                    total = graph.op(ADD, total, graph.op(MUL, graph.add(slope), graph.leaf(multiplier)))
                held[k] = self._define(self.slots.names[rates[k]], graph.term(total))
        return held

    def _guesses(self) -> dict[int, Term]:
        """A guess on a variable that is a multiple of an algebraic unknown, like a pin's current, guides that one."""
        guesses = dict(self.model.guesses)
        implicit = set(self.source.algebraic)
        for slot in reversed(needed(self.assignments, list(guesses) if implicit else [])):
            if slot not in self.assignments:
                continue
            form, args = self.assignments[slot]
            line = linear(form) if slot in guesses and len(args) == 1 and args[0] not in guesses else None
            if line and line[0] and (args[0] in implicit or args[0] in self.assignments):
                graph = Graph()
                shifted = graph.op(SUB, graph.add(guesses[slot]), graph.constant(line[1]))
                guesses[args[0]] = graph.term(graph.op(DIV, shifted, graph.constant(line[0][0])))
        return {slot: term for slot, term in guesses.items() if slot not in self.assignments}

    def _initial(self, fixable: Mask) -> tuple[dict[int, int], BySlot[str], list[int]]:
        """The first start of a state or a discrete variable fixes it, if that is made of parameters and time."""
        seeds = {slot: self._define("a guess", term) for slot, term in self._guesses().items()}
        residuals = [self._define(e.origin, e.term, e) for e in self.model.initial]
        slots, values, askers = self.model.starts
        changes = self.varies.at_first > _CONSTANT
        changes[TIME] = False
        seeding = (values.count_of(changes) == 0) & (self.assignments.table.rows_of(slots) < 0)
        rows = np.flatnonzero(seeding & fixable[slots])
        rows = rows[first_equal(slots[rows]) == np.arange(len(rows))]
        fixed = BySlot(Column(slots[rows], Picked(self.slots.names.copy(), askers[rows])))
        fixes = mask_of(rows, len(slots))
        # Most starts are a parameter by itself, which needs no slot of its own.
        plain = fixes & values.by_form(lambda form: form is IDENTITY)
        seeds.update(
            zip(slots[plain].tolist(), values.args.entries[values.args.starts[:-1][plain]].tolist(), strict=True)
        )
        for row in np.flatnonzero(~plain).tolist():
            slot, term, name = int(slots[row]), values[row], self.slots.names[askers[row]]
            if fixes[row] or (seeding[row] and not fixable[slot]):
                seeds[slot] = self._define(f"the start of {name}", term)
            if not fixes[row]:
                start = Equation(difference(slot, term), f"the start of {name}")
                residuals.append(self._define(start.origin, start.term, start))
                self.started[residuals[-1]] = name
        return seeds, fixed, residuals

    def _relations(self, stepped: list[int]) -> list[LoweredRelation]:
        if not self.model.relations:
            return []
        acts = self.assignments.table.behind(stepped, len(self.slots))
        acts[self.model.equations.terms.args.entries] = True
        return [self._relation(relation, bool(acts[relation.side])) for relation in self.model.relations]

    def _relation(self, relation: Relation, acts: bool) -> LoweredRelation:
        name = self.slots.names[relation.side]
        guard = self._define(name, relation.guard)
        timing = None
        if self.varies[guard] == _TIMED:
            graph, (root,) = inline(self.assignments, [guard])
            split = graph.affine(root, (TIME,))
            if split is not None:
                offset, slope = split[1], split[0].get(TIME, graph.zero)
                timing = (self._define(name, graph.term(offset)), self._define(name, graph.term(slope)))
        return LoweredRelation(
            side=relation.side,
            guard=guard,
            timing=timing,
            strict=relation.strict,
            moves=self.varies[guard] >= _TIMED,
            acts=acts,
            name=relation.name or name,
            logged=relation.logged,
        )

    def _delay(self, delay: Delay, relations: list[LoweredRelation]) -> LoweredDelay:
        """Adds the relations by which a jump or a kink of the source becomes an event when it is read."""
        name, graph = self.slots.names[delay.output], Graph()
        behind, ahead = self.slots.add("", Role.DISCRETE), self.slots.add("", Role.DISCRETE)
        read = graph.raw(SUB, graph.leaf(TIME), graph.leaf(delay.time))

        def add(larger: int, smaller: int, strict: bool) -> int:
            guard = graph.term(graph.raw(SUB, larger, smaller))
            hidden = Relation(self.slots.add("", Role.DISCRETE), guard, strict, name, logged=False)
            relations.append(self._relation(hidden, acts=False))
            return len(relations) - 1

        arrives = add(read, graph.leaf(ahead), strict=False)
        returns = -1 if self.varies[delay.time] == _CONSTANT else add(graph.leaf(behind), read, strict=True)
        return LoweredDelay(*delay, behind=behind, ahead=ahead, arrives=arrives, returns=returns)

    def _angles(self, outputs: list[int]) -> list[Term]:
        """The argument of every sine and cosine behind these slots."""
        table = self.assignments.table
        terms = self.assignments.where(table.rows_behind(outputs) & table.terms.by_form(has_angles)).values()
        return list(dict.fromkeys(angle.on(args) for form, args in terms for angle in angles(form)))

    def _action(self, handler: Handler, offsets: dict[int, int]) -> Action:
        names = self.slots.names
        moving = [names[slot] for slot in handler.condition.args if self.varies[slot] >= _TIMED]
        if moving:
            equality = not handler.condition.form.operations.isdisjoint((ca.OP_EQ, ca.OP_NE))
            raise ModelError(
                f"The condition of the event '{handler.name}' depends on {listed(moving)} "
                f"{'through ==, != or no_event' if equality else 'without a comparison'}, so the moment that it turns "
                "true cannot be found. Write it with <, <=, > or >=."
            )
        sets = tuple((target, self._define(f"the new value of {names[target]}", term)) for target, term in handler.sets)
        # drafting.py has marked the clocks within one block. This finds those whose next time comes through a wire.
        due = needed(self.assignments, [offsets[slot] for slot in handler.condition.args if slot in offsets])
        clock = any(target in due and not {target, TIME}.isdisjoint(value.args) for target, value in handler.sets)
        condition = self._define(handler.name, handler.condition)
        return Action(handler.name, condition, sets, handler.stop, handler.at_start or clock)
