"""A model at one instant: its parameters and initial values, or values that the user chose."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.errors import ModelError, listed, nearest
from ..result import Samples, read
from ..structure import Role, System, UnknownName
from ..values import Vector, as_values
from .consistency import Consistency, Inconsistent
from .events import EventFailure, Events
from .routines import Routines, bind


def parameter_slots(system: System, name: str) -> list[int]:
    """The slots of something that a run can change."""
    try:
        slots = list(system.quantity(name).slots)
    except UnknownName:
        choices = (known for known, quantity in system.quantities.items() if quantity.slots[0] in system.defaults)
        raise UnknownName(f"The model has no parameter '{name}'. {nearest(str(name), choices)}") from None
    if slots[0] in system.defaults:
        return slots
    if system.slots.roles[slots[0]] is Role.PARAMETER:
        sources = listed(system.slots.names[slot] for slot in system.needed(slots) if slot in system.defaults)
        raise ModelError(f"The parameter '{name}' follows from {sources}. Change that instead.")
    raise ModelError(
        f"'{name}' is a variable, not a parameter. To change where it starts, give it start=Parameter(...)."
    )


def seeded_vector(routines: Routines, parameters: Mapping[str, ArrayLike]) -> Vector:
    """The vector of a run before the initial equations are solved."""
    system, vector = routines.system, routines.template.copy()
    if not isinstance(parameters, Mapping):
        raise ModelError(f"parameters must map names to values, as in {{'ball.e': 0.9}}, but is {parameters!r}.")
    for name, value in parameters.items():
        positions = routines.positions(parameter_slots(system, name))
        vector[positions] = as_values(name, value, system.quantity(name).shape)
    values, count = bind(routines.seeds.value_function, vector)(), len(system.seeds)
    for k in np.flatnonzero(values[count:] == 0):
        slot, message = system.assertions[k]
        given = (
            f"{system.slots.names[s]} = {vector[system.position[s]]:g}"
            for s in system.needed([slot])
            if s in system.defaults
        )
        raise ModelError(f"{message.rstrip('.')} ({listed(given)}).")
    vector[routines.seeded] = values[:count]
    for position in routines.seeded[np.isnan(values[:count])]:
        raise ModelError(
            f"The start or guess of {system.slots.names[system.leaves[position]]} is NaN with these parameters."
        )
    return vector


class Point(Mapping[str, Any]):
    """Every variable by name. It starts out as the consistent initial point, before any event at t = 0."""

    def __init__(self, routines: Routines, parameters: Mapping[str, ArrayLike]) -> None:
        self._routines, self._vector = routines, seeded_vector(routines, parameters)
        self._events = Events(routines, self._vector, Consistency(routines, self._vector, 1e-10, 1e-12))
        with np.errstate(all="ignore"):
            self._events.start()

    @classmethod
    def at(
        cls, routines: Routines, parameters: Mapping[str, ArrayLike], values: Mapping[str, ArrayLike], time: float
    ) -> Point:
        system = routines.system
        try:
            point = cls(routines, parameters)
            point._vector[0] = as_values("time", time, ())[0]
            free = {*system.states, *system.algebraic, *system.discretes}
            for name, value in values.items():
                quantity = system.quantity(name)
                if not free.issuperset(quantity.slots):
                    raise ModelError(
                        f"'{name}' cannot be given a value, as it is not a state. The states are {listed(system.state_names)}."
                    )
                point._vector[routines.positions(quantity.slots)] = as_values(name, value, quantity.shape)
            with np.errstate(all="ignore"):
                point._events.adopt()
        except (Inconsistent, EventFailure) as error:
            raise ModelError(str(error)) from None
        return point

    def __getitem__(self, name: str) -> Any:
        samples = Samples(self._vector[None], np.zeros((1, 0)), np.zeros(1, dtype=np.intp), np.zeros(0))
        return read(self._routines, samples, name, slice(None))[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._routines.system.quantities)

    def __len__(self) -> int:
        return len(self._routines.system.quantities)
