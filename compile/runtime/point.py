"""A model at one instant: its parameters and initial values, or values that the user chose."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import ModelError, listed, nearest
from ..ir.system import System, UnknownName
from ..result import Point
from ..values import Vector, as_values
from .consistency import Consistency, Inconsistent
from .events import Events
from .modes import EventFailure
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
    raise ModelError(
        f"'{name}' is a variable, not a parameter. To change where it starts, give it start=Parameter(...)."
    )


def _assign(routines: Routines, vector: Vector, parameters: Mapping[str, ArrayLike]) -> None:
    if not isinstance(parameters, Mapping):
        raise ModelError(f"parameters must map names to values, as in {{'ball.e': 0.9}}, but is {parameters!r}.")
    system, changed = routines.system, set()
    for name, value in parameters.items():
        slots = parameter_slots(system, name)
        vector[routines.positions(slots)] = as_values(name, value, system.quantity(name).shape)
        changed.update(slots)
    for slot, term in system.bindings.items() if changed else ():
        if slot not in changed and not changed.isdisjoint(term.args):
            vector[system.position[slot]] = _bound_value(system, vector, slot)
            changed.add(slot)


def _bound_value(system: System, vector: Vector, slot: int) -> float:
    form, args = system.bindings[slot]
    return form.evaluate([float(vector[system.position[arg]]) for arg in args])


def overridden(system: System, vector: Vector) -> set[int]:
    """The bound parameters that have been given a value of their own."""
    return {slot for slot in system.bindings if _bound_value(system, vector, slot) != vector[system.position[slot]]}


def seeded_vector(routines: Routines, parameters: Mapping[str, ArrayLike]) -> Vector:
    """The vector of a run before the initial equations are solved."""
    system, vector = routines.system, routines.template.copy()
    _assign(routines, vector, parameters)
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


@contextmanager
def as_model_error() -> Iterator[None]:
    """Outside a run there is no trajectory to hand over, and a failure is a fault of the model or the request."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (Inconsistent, EventFailure) as error:
        raise ModelError(str(error)) from None


def initialised(routines: Routines, parameters: Mapping[str, ArrayLike]) -> Events:
    """Consistent initial values, before any event at t = 0, in the vector of the answer."""
    vector = seeded_vector(routines, parameters)
    events = Events(routines, vector, Consistency(routines, vector))
    with np.errstate(all="ignore"):
        events.start()
    return events


def placed(
    routines: Routines,
    parameters: Mapping[str, ArrayLike] | None,
    values: Mapping[str, ArrayLike] | None,
    time: float | None,
    exactly: bool = True,
) -> Events:
    """The initial point with the given values and time. `values` may be a whole point of this model.

    Unless `exactly`, they are hints, which give way to the constraints.
    """
    system = routines.system
    if not isinstance(values, Mapping | None):
        raise ModelError(f"Values must be given by name, as in {{'ball.h': 1.0}}, and not as {values!r}.")
    if isinstance(values, Point):
        other = values._routines.system
        if other is not system and (other.slots.names, other.leaves) != (system.slots.names, system.leaves):
            raise ModelError("This point belongs to another model. Give the values of the states by name instead.")
        vector = values._vector.copy()
        _assign(routines, vector, parameters or {})
        events, values = Events(routines, vector, Consistency(routines, vector)), {}
    else:
        constants = {n: v for n, v in (values or {}).items() if system.quantity(n).slots[0] in system.defaults}
        values = {name: value for name, value in (values or {}).items() if name not in constants}
        events = initialised(routines, {**constants, **(parameters or {})})
    if time is not None:
        events.vector[0] = as_values("time", time, ())[0]
    free = {*system.states, *system.algebraic, *system.discretes}
    given: set[int] = set()
    following = {}
    for name, value in values.items():
        slots, shape, *_ = system.quantity(name)
        if free.issuperset(slots):
            events.vector[routines.positions(slots)] = as_values(name, value, shape)
            given.update(slots)
        else:
            following[name] = as_values(name, value, shape)
    events.consistency.project(given if exactly else ())
    events.adopt()
    for name, numbers in following.items():
        if not np.allclose(np.ravel(Point(routines, events.vector)[name], order="F"), numbers, rtol=1e-6, atol=1e-9):
            raise ModelError(
                f"'{name}' cannot be given a value, as it is not a state. The states are {listed(system.state_names)}."
            )
    return events
