"""A model at one instant: its parameters and initial values, or values that the user chose."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import ModelError, UnknownName, listed, nearest
from ..engine.faults import Code, Failure, Fault
from ..ir.system import System
from ..result import Point
from ..values import Vector, as_values
from .delays import Past
from .events import Events
from .failures import Explainer
from .instance import Instance
from .plans import Plans, bind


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


def parameter_values(system: System, parameters: Mapping[str, ArrayLike]) -> dict[int, float]:
    """The number for each slot."""
    if not isinstance(parameters, Mapping):
        raise ModelError(f"parameters must map names to values, as in {{'ball.e': 0.9}}, but is {parameters!r}.")
    values: dict[int, float] = {}
    for name, value in parameters.items():
        slots = parameter_slots(system, name)
        values.update(zip(slots, as_values(name, value, system.quantity(name).shape).tolist(), strict=True))
    return values


def _assign(plans: Plans, vector: Vector, parameters: Mapping[str, ArrayLike]) -> None:
    system, values = plans.system, parameter_values(plans.system, parameters)
    if not values:
        return
    vector[plans.positions(list(values))] = list(values.values())
    changed = set(values)
    for slot, term in system.bindings.items():
        if slot not in changed and not changed.isdisjoint(term.args):
            vector[system.position[slot]] = _bound_value(system, vector, slot)
            changed.add(slot)


def _bound_value(system: System, vector: Vector, slot: int) -> float:
    form, args = system.bindings[slot]
    return form.evaluate([float(vector[system.position[arg]]) for arg in args])


def overridden(system: System, vector: Vector) -> set[int]:
    """The bound parameters that have been given a value of their own."""
    return {slot for slot in system.bindings if _bound_value(system, vector, slot) != vector[system.position[slot]]}


def bare_vector(plans: Plans, parameters: Mapping[str, ArrayLike], start: float = 0.0) -> Vector:
    """The vector of a run with its time and its parameters, and all else zero."""
    vector = plans.template.copy()
    _assign(plans, vector, parameters)
    vector[0] = start
    return vector


def seeded_vector(plans: Plans, parameters: Mapping[str, ArrayLike], start: float = 0.0) -> Vector:
    """The vector of a run before the initial equations are solved."""
    return sown(plans, bare_vector(plans, parameters, start))


def sown(plans: Plans, vector: Vector) -> Vector:
    """Check the parameters in a bare vector, and give its unknowns their seeds."""
    system = plans.system
    for k in np.flatnonzero(bind(plans.assertions.value_function, vector)() == 0):
        slot, message = system.assertions[k]
        given = (
            f"{system.slots.names[s]} = {vector[system.position[s]]:g}"
            for s in system.needed([slot])
            if s in system.defaults
        )
        raise ModelError(f"{message.rstrip('.')} ({listed(given)}).")
    values = vector[plans.seeds.places] = bind(plans.seeds.values.value_function, vector)()
    with explained(plans, vector):
        if bad := plans.seeds.places[np.isnan(values)].tolist():
            raise Failure(Fault(Code.NAN_START, (bad[0],)))
        Instance(plans, vector)
    for delay in system.delays:
        vector[plans.positions([delay.behind, delay.ahead])] = -np.inf, np.inf
    return vector


@contextmanager
def explained(plans: Plans, vector: Vector) -> Iterator[None]:
    """Outside a run there is no trajectory to hand over, and a failure is a fault of the model or the request."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Failure as failure:
        cause = Explainer(plans, vector).cause(failure, float(vector[0]))
        raise ModelError(cause.message, cause=failure.fault.code) from None


def initialised(plans: Plans, parameters: Mapping[str, ArrayLike]) -> Events:
    """Consistent initial values, before any event at t = 0, in the vector of the answer."""
    instance = Instance(plans, seeded_vector(plans, parameters))
    with explained(plans, instance.vector):
        Events(instance, Past(instance)).start()
    return Events(instance)


def placed(
    plans: Plans,
    parameters: Mapping[str, ArrayLike] | None,
    values: Mapping[str, ArrayLike] | None,
    time: float | None,
    exactly: bool = True,
) -> Events:
    """The initial point with the given values and time. `values` may be a whole point of this model.

    Unless `exactly`, they are hints, which give way to the constraints.
    """
    system = plans.system
    if not isinstance(values, Mapping | None):
        raise ModelError(f"Values must be given by name, as in {{'ball.h': 1.0}}, and not as {values!r}.")
    if isinstance(values, Point):
        other = values._plans.system
        if other is not system and (other.slots.names, other.leaves) != (system.slots.names, system.leaves):
            raise ModelError("This point belongs to another model. Give the values of the states by name instead.")
        vector = values._vector.copy()
        _assign(plans, vector, parameters or {})
        events, values = Events(Instance(plans, vector)), {}
    else:
        constants = {n: v for n, v in (values or {}).items() if system.quantity(n).slots[0] in system.defaults}
        values = {name: value for name, value in (values or {}).items() if name not in constants}
        events = initialised(plans, {**constants, **(parameters or {})})
    if time is not None:
        events.vector[0] = as_values("time", time, ())[0]
    free = {*system.states, *system.algebraic, *system.discretes}
    given: set[int] = set()
    following = {}
    for name, value in values.items():
        slots, shape, *_ = system.quantity(name)
        if free.issuperset(slots):
            events.vector[plans.positions(slots)] = as_values(name, value, shape)
            given.update(slots)
        else:
            following[name] = as_values(name, value, shape)
    with explained(plans, events.vector):
        events.consistency.project(plans.positions(list(given)).tolist() if exactly else ())
        events.adopt()
    for name, numbers in following.items():
        if not np.allclose(np.ravel(Point(plans, events.vector)[name], order="F"), numbers, rtol=1e-6, atol=1e-9):
            raise ModelError(
                f"'{name}' cannot be given a value, as it is not a state. The states are {listed(system.state_names)}."
            )
    return events
