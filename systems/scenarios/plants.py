"""From a scenario's plant table to a plant model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..fleet.plants import PlantModel, benchmark_plant, strict_feedback
from ..vehicles import vehicle
from .building import Scope, arguments
from .callables import Array, PlantFormula, frozen, numbers, states
from .schema import MAX_ORDER, MAX_PARAMETERS, PlantTable
from .values import ScenarioError, located, only_keys, unexpected

_KEYS = {
    "strict-feedback": ("phi", "theta", "size", "order", "beta", "drift", "limits", "coordinates"),
    "benchmark": ("order", "theta", "limits"),
}
_VEHICLE_KEYS = ("unknown_inertia", "limits", "current", "theta")


def plant_model(table: PlantTable, key: str, scope: Scope) -> PlantModel:
    """`key` is where the table stands in the file."""
    plant = _of_its_model(table, key, scope.names)
    if not table.others:
        return plant
    given = arguments(PlantModel, table.others, key, dataclasses.replace(scope, size=plant.size, order=plant.order))
    with located(key):
        return dataclasses.replace(plant, **given)


def _of_its_model(table: PlantTable, key: str, constants: Mapping[str, Array]) -> PlantModel:
    model = table.model or ("strict-feedback" if table.phi is not None else None)
    if model is None:
        raise ScenarioError(f'{key}.model: this key is missing. Give a model such as "rov", or "strict-feedback".')
    only_keys(table.given("model"), _KEYS.get(model, _VEHICLE_KEYS), key, f"the model '{model}'")
    given: dict[str, Any] = {}
    for name in ("theta", "limits", "current"):
        with located(f"{key}.{name}"):
            if getattr(table, name) is not None:
                given[name] = _vector(getattr(table, name), constants)
    theta = given.pop("theta", None)
    theta = (theta,) if isinstance(theta, float) else theta
    if model == "strict-feedback":
        return _from_formulas(table, key, constants, theta, given)
    with located(key):
        if model == "benchmark":
            plant = benchmark_plant(table.order or 2)
        else:
            plant = vehicle(model, unknown_inertia=bool(table.unknown_inertia), **given)
            given = {}
    if theta is not None:
        if len(theta) != len(plant.theta):
            raise ScenarioError(f"{key}.theta: {unexpected(theta, f'the {len(plant.theta)} parameters of this model')}")
        given["theta"] = theta
    with located(key):
        return dataclasses.replace(plant, **given) if given else plant


def _vector(value: Any, constants: Mapping[str, Array]) -> Any:
    result = numbers(value, constants)
    if result.ndim > 1:
        raise unexpected(value, "a number or a plain list of numbers")
    return frozen(result)


def _from_formulas(
    table: PlantTable, key: str, constants: Mapping[str, Array], theta: Any, given: dict[str, Any]
) -> PlantModel:
    if not theta and isinstance(table.phi, tuple) and all(stage == 0 for stage in table.phi):
        theta = (0.0,)  # nothing is unknown, but the laws need one parameter to estimate
    for name, value in (("phi", table.phi), ("theta", theta)):
        if not value:
            raise ScenarioError(f"{key}.{name}: this key is missing or empty, and a strict-feedback plant needs it.")
    with located(f"{key}.theta"):
        if len(theta) > MAX_PARAMETERS:
            raise ScenarioError(f"found {len(theta):,} parameters, and the limit is {MAX_PARAMETERS}.")
    with located(f"{key}.phi"):
        if not isinstance(table.phi, tuple) or not table.phi:
            raise unexpected(table.phi, 'a list with one matrix for each stage, as in [[["sin(x1)"]], [["x1*x2"]]]')
        order = len(table.phi)
        if order > MAX_ORDER:
            raise ScenarioError(f"found {order:,} stages, and the limit of a plant's order is {MAX_ORDER}.")
        if table.order not in (None, order):
            raise ScenarioError(f"found {order} stages, expected {table.order}, as order says.")
    size = table.size or (len(table.coordinates) if table.coordinates else 1)
    x = states(order, size)

    rows = f"It needs a row for each coordinate (size = {size})"
    rows_and_columns = f"{rows} and a column for each entry of theta ({len(theta)})"

    def formula(entries: Any, place: str, columns: int, rule: str = rows, identity: bool = False) -> PlantFormula:
        with located(f"{key}.{place}"):
            made = PlantFormula(entries, constants, (size, columns), identity, f"{rule}.")
            made(x)
        return made

    phi = [formula(stage, f"phi[{k}] (φ_{k + 1})", len(theta), rows_and_columns) for k, stage in enumerate(table.phi)]
    if table.beta is not None:
        given["beta"] = formula(table.beta, "beta", size, identity=True)
    if table.drift is not None:
        given["drift"] = formula(table.drift, "drift", 1)
    with located(key):
        return strict_feedback(phi, theta, size=size, coordinates=table.coordinates, **given)
