"""A system's equations as text, in the order in which they are evaluated."""

from __future__ import annotations

from ...base.errors import listed
from ..ir.printing import Abbreviations, equality_text, term_text
from ..ir.system import System


def listing(system: System) -> str:
    names, assignments = system.slots.names, system.following().assignments
    lines = [f"states: {listed(filter(None, (names[slot] for slot in system.states)), most=10**9) or 'none'}"]
    abbreviations = Abbreviations(lines)

    def value(slot: int) -> str:
        made = slot in assignments and slot not in system.origins and slot not in declared
        return term_text(assignments[slot], names, abbreviations) if made else names[slot]

    def section(title: str, slots: list[int]) -> None:
        lines.extend([title] * bool(slots))
        for slot in slots:
            text = equality_text(assignments[slot], names, "=", abbreviations)
            lines.append(f"  {text}    [{system.origins[slot].origin}]")

    declared = {slot for quantity in system.quantities.values() for slot in quantity.slots}
    implicit = {*system.residuals, *system.invariants, *system.initial}
    lines.append("in order:")
    for slot in assignments:
        if slot not in implicit and (slot in system.origins or slot in declared):
            text = term_text(assignments[slot], names, abbreviations)
            origin = system.origins[slot].origin if slot in system.origins else "parameter"
            lines.append(f"  {names[slot]} := {text}    [{origin}]")
    section(f"solved together for {listed((names[s] for s in system.algebraic), most=10**9)}:", system.residuals)
    section("constraints that the integrator holds:", system.invariants)
    section("at t = 0:", system.initial)
    lines.extend(["events:"] * bool(system.actions))
    for action in system.actions:
        steps = [f"{names[target]} := {value(new)}" for target, new in action.sets]
        steps += [f"stop ({action.stop})"] * (action.stop is not None)
        lines.append(f"  {action.name}: when {value(action.condition)}: {'; '.join(steps) or 'nothing'}")
    return "\n".join(lines)
