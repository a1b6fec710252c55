"""Give the engines their lists for an event: what to remember, the discrete equations in order, checks and delays."""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence
from itertools import chain

from ...base.errors import ModelError, listed
from ..ir.algebra import known_value
from ..ir.arrays import mask_of
from ..ir.expressions import Term
from ..ir.structure import Check, Delay, Instant, Phase, Role, Update, inlined, needed
from .sort import Sorted
from .workspace import Workspace, substituted

_TRIALS = 64


def schedule_instants(source: Sorted) -> Sorted:
    model = source.reduced.model
    if not (model.updates or model.memories or model.run_assertions or model.transports or model.stepwise):
        return source
    work = Workspace(source)
    for term in model.stepwise:
        _require_still(
            work, term, f"The Discrete {work.names[term.args[0]]}", "Make it a Variable, or put its Eq in a When"
        )
    updates = [*model.updates, *_remembering(work)]

    def pairs(phase: Phase) -> list[tuple[int, int]]:
        chosen = (update for update in updates if update.phase is phase)
        return [(target, work.define(work.names[target], value)) for _, target, value in chosen]

    checks = []
    for condition, message, fatal in model.run_assertions:
        _require_still(work, condition, f"The assertion '{message}'", "Write it with <, <=, > or >=")
        checks.append(Check(work.define(message, condition), message, fatal))
    equations = _in_order(work, [update for update in updates if update.phase is Phase.EQUATION])
    instant = Instant(on_entry=pairs(Phase.ENTRY), equations=equations, after_round=pairs(Phase.ROUND))
    return work.finished(instant=instant, checks=checks, delays=_delays(work))


def _require_still(work: Workspace, term: Term, what: str, remedy: str) -> None:
    if not work.moving.isdisjoint(term.args):
        causes = (work.names[slot] for slot in work.leaves(term.args) if slot in work.moving)
        raise ModelError(f"{what} would change between events, along with {listed(causes)}. {remedy}.")


def _remembering(work: Workspace) -> list[Update]:
    """The updates that keep each `pre`."""
    graph, updates, snapshots = work.graph, [], set()
    for slot, of, running in work.model.memories:
        if work.moving.isdisjoint(of.args):
            initially = graph.choose(graph.leaf(running), graph.leaf(slot), graph.add(of))
            updates += [Update(Phase.EQUATION, slot, graph.term(initially)), Update(Phase.ROUND, slot, of)]
        else:
            updates.append(Update(Phase.ENTRY, slot, of))
            snapshots.add(slot)
    if snapshots:
        _refuse_stale(work, snapshots)
    return updates


def _refuse_stale(work: Workspace, snapshots: set[int]) -> None:
    """Between events these hold the value at the last one, whichever block made it, which is of use to nobody."""
    model = work.model
    lasting: Iterable[Term] = chain(
        model.equations.terms.take(model.equations.terms.rows_reading(mask_of(snapshots, len(work.slots)))),
        (relation.guard for relation in model.relations),
        (handler.condition for handler in model.handlers),
        (transport.source for transport in model.transports),
    )
    for term in lasting:
        if stale := snapshots.intersection(term.args):
            raise ModelError(
                f"{work.names[min(stale)]} stands outside the actions of a When, but its argument changes between "
                "events. There pre, edge and change take a Discrete or a comparison. For an earlier value, use delay()."
            )


def _in_order(work: Workspace, equations: Sequence[Update]) -> list[tuple[int, int]]:
    """Each discrete equation reads the new values of those before it, so that one pass settles a whole chain.

    What passes through a comparison or an implicit unknown on its way takes a further pass of the engine's.
    """
    values = {target: value for _, target, value in equations}
    new: dict[int, int] = {}
    for slot in needed(work.assignments | values, values):
        term = values.get(slot) or work.assignments.get(slot)
        if term is not None and (slot in values or not new.keys().isdisjoint(term.args)):
            new[slot] = work.define(work.names[slot], substituted(term, new))
    return [(target, new[target]) for target in values]


def _is_instantaneous(work: Workspace, source: Term) -> bool:
    """Whether a term reads a tick or a `pre`, and is zero once an instant has passed, whatever else it reads."""
    leaves = set(work.leaves(source.args))
    memories = {memory.slot: memory.of for memory in work.model.memories if memory.slot in leaves}
    flags = leaves.intersection(work.model.running_flags)
    behind = work.leaves(slot for term in memories.values() for slot in term.args)
    if not (memories or flags) or not memories.keys().isdisjoint(behind):
        return False
    during, after = inlined(work.assignments, source), inlined(work.assignments | memories, source)
    sides = {relation.side for relation in work.model.relations}
    draw, pulses = random.Random(0), False
    for trial in range(_TRIALS):
        # Sides are all true at first, and then ever more rarely. Numbers are of any size, to get past a dead zone.
        values = {
            slot: float(draw.random() >= trial / _TRIALS) if slot in sides else draw.gauss() * 10 ** draw.uniform(-3, 9)
            for slot in (*during.args, *after.args)
        }
        if known_value(after, values | dict.fromkeys(flags, 0.0)):
            return False
        pulses = pulses or bool(known_value(during, values | dict.fromkeys(memories, 0.0) | dict.fromkeys(flags, 1.0)))
    return pulses


def _delays(work: Workspace) -> list[Delay]:
    delays = []
    for output, source, time, maximum, _ in work.model.transports:
        name = work.names[output]
        if any(work.slots.roles[slot] is Role.DELAYED for slot in work.leaves(time.args)):
            raise ModelError(f"The time of {name} depends on a delay itself. Pass it through a first-order filter.")
        if _is_instantaneous(work, source):
            raise ModelError(
                f"The argument of {name} is true only within an instant, like sample(), edge() and change(), and a "
                "delay sees what lasts. Give the clock a later start, or delay a count of the events."
            )
        delays.append(
            Delay(
                output=output,
                source=work.define(f"the argument of {name}", source),
                time=work.define(f"the time of {name}", time),
                maximum=work.define(f"the maximum of {name}", maximum),
            )
        )
    return delays
