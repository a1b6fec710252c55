"""How many steps and events a fleet's run may take before it is given up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.errors import ModelError
from ..attacks import Jam, Table
from ..runs.advice import step_budget
from .description import Fleet
from .packets import link_events
from .wiring import directions

_EVENTS_WITHOUT_LINKS = 100_000
_EVENTS_A_BURST = 4
_STEPS_A_RESTART = 100
_MOST_TICKS = 1e7


def with_budgets(solver: Mapping[str, Any], fleet: Fleet, duration: float) -> dict[str, Any]:
    """The solver's options, with `max_steps` and `max_events` that leave room for every packet and burst."""
    jams = [attack for attack in fleet.attacks if isinstance(attack, Jam) and attack.period is not None]
    periods = {"jam": [jam.period for jam in jams]}
    if fleet.link is not None:
        periods["link"] = [link.period for _, _, link in directions(fleet) if link.trigger is None]
    for what, lengths in periods.items():
        shortest = min(filter(None, lengths), default=duration)
        if duration / shortest > _MOST_TICKS:
            raise ModelError(f"A {what}'s period of {shortest:g} s comes round over 10 million times. Lengthen it.")
    events, instants = link_events(fleet, duration)
    for jam in jams:
        changes = int(_EVENTS_A_BURST * duration / (jam.period or duration))
        events += changes * (1 + len(fleet.struck_edges(jam)))
        instants += changes
    # In a noisy table every row is a corner, at which the solver slows down as it does at an event.
    rows = sum(np.size(attack.times) for attack in fleet.attacks if isinstance(attack, Table))
    events += rows
    instants += rows
    steps = step_budget(duration, solver.get("max_step")) + _STEPS_A_RESTART * instants
    return {"max_steps": steps, "max_events": _EVENTS_WITHOUT_LINKS + events, **solver}
