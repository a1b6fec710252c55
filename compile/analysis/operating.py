"""The point at which a model is analysed, and what is taken to hold there."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import ModelError, listed
from ..ir.system import System
from ..passes.operators import NOT_YET
from ..result import Point
from ..runtime.events import Events
from ..runtime.point import explained

_MOST_DELAYS_IN_A_ROW = 100


def leave_the_run(events: Events) -> None:
    """Outside a run no clock ticks, and a delay that has no past yet passes its argument on."""
    plans, system, vector = events.plans, events.system, events.vector
    vector[plans.positions(system.model.running_flags)] = 0.0
    fresh = [each for each in system.model.transports if vector[system.position[each.begun]] == NOT_YET]
    if fresh:
        source_of = {delay.output: delay.source for delay in system.delays}
        sources = events.instance.bind(plans.plan([source_of[transport.output] for transport in fresh]))
        outputs = plans.positions([transport.output for transport in fresh])
        vector[outputs] = sources()
        vector[plans.positions([transport.begun for transport in fresh])] = -NOT_YET
        with explained(plans, vector):
            for _ in range(min(len(fresh), _MOST_DELAYS_IN_A_ROW)):
                events.adopt()
                if np.array_equal(vector[outputs], sources()):
                    break
                vector[outputs] = sources()
            events.adopt()


def held_by_name(system: System, values: Mapping[str, ArrayLike] | None) -> set[int]:
    """The slots that the user has given a value. A whole point holds none on purpose."""
    if values is None or isinstance(values, Point):
        return set()
    return {slot for name in values for slot in system.quantity(name).slots}


def refuse_pinned(system: System, parameters: Collection[int]) -> None:
    """The equations no longer read such a parameter, so they would show no effect of it."""
    pinned = system.model.pinned
    behind = system.following(parameters).needed(pinned)
    if names := [system.slots.names[slot] for slot in parameters if slot in behind]:
        raise ModelError(
            f"At its present value {listed(names)} changes the structure of the equations, which are therefore not "
            "known as a function of it. Build the model with a small value that is not zero."
        )


def refuse_delays(system: System, read: Collection[int], consequence: str) -> None:
    """`read` has the slots that an analysis depends on."""
    if names := [system.slots.names[delay.output] for delay in system.delays if delay.output in read]:
        raise ModelError(f"The model has {listed(names)}, {consequence}.")
