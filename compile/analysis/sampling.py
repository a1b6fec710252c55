"""Find the values that a model samples on a clock. An analysis that held those still would open their loops."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

from ...base.errors import ModelError, listed
from ..ir.expressions import Term
from ..ir.structure import TIME, Handler, Phase, Role, needed
from ..ir.system import System


class Sampled(NamedTuple):
    """A discrete variable that a clock keeps giving new values."""

    slot: int
    values: list[Term]
    gated: bool
    """Whether more than the clock decides when."""


class Sampling:
    def __init__(self, system: System) -> None:
        self._system, flat = system, system.model
        self._guards = {relation.side: relation.guard for relation in flat.relations}
        self._changing = {slot for handler in flat.handlers for slot, _ in _actions(handler)}
        self._changing.update(update.target for update in flat.updates if update.phase is Phase.ROUND)
        self._changing.update(counter.slot for counter in flat.counters)
        self.memories = {memory.slot: memory.of for memory in flat.memories}
        self._formulas = {**system.assignments, **self.memories}
        self._clockwork: set[int] = set()
        """The discrete slots that make the clocks: their sides, their next times, and flags that pass a tick on."""
        self._find_clocks()
        self.variables = self._sampled()

    def _reads(self, terms: Iterable[Term]) -> list[int]:
        """The leaves behind some terms, looking through `pre`."""
        slots = needed(self._formulas, [slot for term in terms for slot in term.args])
        return [slot for slot in slots if slot not in self._formulas]

    def _is_timer(self, slot: int) -> bool:
        """Time, or a state that counts it."""
        roles, rate = self._system.slots.roles, self._system.slots.rate.get(slot)
        if rate is None or slot not in self._changing:
            return slot == TIME
        return all(roles[leaf] is Role.PARAMETER for leaf in self._system.needed([rate]) if leaf not in self._formulas)

    def _find_clocks(self) -> None:
        roles, flat = self._system.slots.roles, self._system.model
        # One that is affine in time crosses once, unless an event moves it on.
        timed = {relation.side for relation in self._system.relations if relation.timing}
        for side, guard in self._guards.items():
            leaves = self._reads([guard])
            moving = [slot for slot in leaves if roles[slot] not in (Role.PARAMETER, Role.DISCRETE)]
            recurs = not self._changing.isdisjoint(leaves) or side not in timed
            if moving and all(map(self._is_timer, moving)) and recurs:
                self._clockwork.update([side, *self._changing.intersection(leaves)])
        self._clockwork.update(counter.slot for counter in flat.counters if TIME in self._reads([counter.argument]))
        conditions = {slot for handler in flat.handlers for slot in self._triggers(handler)}
        size = 0
        while size < len(self._clockwork):
            size = len(self._clockwork)
            for handler in filter(self._is_clocked, flat.handlers):
                flags = (slot for slot, value in _actions(handler) if not value.args)
                self._clockwork.update(conditions.intersection(flags))

    def _triggers(self, handler: Handler) -> list[int]:
        """What a condition reads, also through comparisons of what changes only at events, such as `trigger > 0.5`."""
        roles, found = self._system.slots.roles, []
        for slot in self._reads([handler.condition]):
            inner = self._reads([self._guards[slot]]) if slot in self._guards else []
            stepwise = inner and all(roles[leaf] in (Role.PARAMETER, Role.DISCRETE) for leaf in inner)
            found += inner if stepwise else [slot]
        return [slot for slot in found if roles[slot] is Role.DISCRETE]

    def _is_clocked(self, handler: Handler) -> bool:
        return not self._clockwork.isdisjoint(self._triggers(handler))

    def _sampled(self) -> dict[int, Sampled]:
        flat = self._system.model
        begun = {update.target for update in flat.updates if update.phase is Phase.ENTRY}
        found: dict[int, Sampled] = {}
        for handler in filter(self._is_clocked, flat.handlers):
            gated = not set(self._triggers(handler)) <= self._clockwork | begun
            for slot, value in _actions(handler):
                if slot not in self._clockwork and slot in flat.initializable:
                    earlier = found.get(slot, Sampled(slot, [], False))
                    found[slot] = Sampled(slot, list(dict.fromkeys([*earlier.values, value])), gated or earlier.gated)
        return found

    def behind(self, outputs: Iterable[int], held: Collection[int] = ()) -> list[Sampled]:
        """The sampled variables that the outputs follow from, directly or through others, but for those `held`."""
        return [self.variables[slot] for slot in self._all_behind(outputs, held) if self._is_free(slot, held)]

    def _is_free(self, slot: int, held: Collection[int]) -> bool:
        return slot in self.variables and slot not in held

    def _all_behind(self, outputs: Iterable[int], held: Collection[int] = ()) -> list[int]:
        pending, seen = list(outputs), {}
        while pending:
            fresh = [slot for slot in needed(self._formulas, pending) if slot not in seen]
            seen.update(dict.fromkeys(fresh))
            values = [value for slot in fresh if self._is_free(slot, held) for value in self.variables[slot].values]
            pending = [arg for value in values for arg in value.args if arg not in seen]
        return list(seen)

    def follows(self, variable: Sampled, sources: Collection[int]) -> bool:
        """Whether its new value depends on any of these slots."""
        return any(slot in sources for slot in self._all_behind(arg for term in variable.values for arg in term.args))

    def refusal(self, variables: Iterable[Sampled], consequence: str, argument: str) -> ModelError:
        names = [self._system.slots.names[variable.slot] for variable in variables]
        return ModelError(
            f"The model samples {listed(names)} on a clock, {consequence}. Put a continuous block in place of the "
            f"sampling, or hold a value on purpose, as in {argument}={{'{names[0]}': 0.0}}."
        )


def _actions(handler: Handler) -> tuple[tuple[int, Term], ...]:
    return (*handler.written_sets, *handler.written_equations)
