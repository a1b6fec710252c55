"""From a table that has been read to the object that it describes, for any class with declared settings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.settings import AgentName, Formula, Named, Number, Numbers, Setting, Several, Table, ValueType
from .callables import Array, bound_formula, frozen, numbers
from .tables import KIND, default_kind, fields_by_key, keys_of
from .values import located, unexpected

# In format 1 a draw for one of an attack's keys of these names is one number for all coordinates.
_DRAWN_ONCE = ("frequency", "phase", "factor")


@dataclass(frozen=True, kw_only=True)
class Scope:
    """What is known where a value is evaluated."""

    names: Mapping[str, Array]
    """What formulas can read."""
    find_agent: Callable[[str], str]
    seed: int
    size: int = 1
    order: int = 1
    agent: str = ""
    table: str = ""
    """What messages put in front of a key. A draw does not depend on it."""

    def stream(self, key: str) -> str:
        return f"{self.seed}/{key}/{self.agent}"

    def with_names(self, **names: Array) -> Scope:
        return replace(self, names={**self.names, **names})


def arguments(owner: type, values: Mapping[str, Any], key: str, scope: Scope) -> dict[str, Any]:
    """The keyword arguments of `owner` that a table's values stand for. `key` is where the table stands."""
    keys, fields = keys_of(owner), fields_by_key(owner)
    return {
        fields[name]: built(keys[name], value, f"{key}.{name}".lstrip("."), scope) for name, value in values.items()
    }


def made(owner: type, values: Mapping[str, Any], key: str, scope: Scope) -> Any:
    """An object of `owner`. If it has a seed, that is the scenario's by default."""
    seed = keys_of(owner).get("seed")
    if seed is not None and seed.default is not None:
        values = {"seed": scope.seed, **values}
    given = arguments(owner, values, key, scope)
    with located(scope.table + key):
        return owner(**given)


def built(declared: Setting, value: Any, key: str, scope: Scope) -> Any:
    """What Python takes for one setting."""
    match declared.type:
        case Table(of=owner):
            return made(owner, value, key, scope)
        case Several(each=Table(of=owner)):
            return tuple(made(owner, table, f"{key}.{number}", scope) for number, table in enumerate(value, 1))
        case Named(registry=registry):
            own = {name: entry for name, entry in value.items() if name != KIND}
            return made(registry[value.get(KIND) or default_kind(declared)], own, key, scope)
    with located(scope.table + key):
        return _evaluated(declared.type, value, key, scope)


def _evaluated(kind: ValueType, value: Any, key: str, scope: Scope) -> Any:
    match kind:
        case Number():
            return _numbers(kind, value, key, scope)
        case AgentName():
            return scope.find_agent(value)
        case Formula():
            return bound_formula(kind, value, scope.names, order=scope.order, size=scope.size)
        case Several():
            return tuple(_evaluated(kind.each, entry, f"{key}[{k}]", scope) for k, entry in enumerate(value))
    return value


def _numbers(kind: Number, written: Any, key: str, scope: Scope) -> Any:
    is_vector = isinstance(kind, Numbers) and kind.per_coordinate and key.rpartition(".")[2] not in _DRAWN_ONCE
    value = numbers(written, scope.names, stream=scope.stream(key), size=scope.size if is_vector else None)
    if value.ndim and not isinstance(kind, Numbers):
        raise unexpected(written, kind.describe())
    if any(kind.range.broken_by(entry) for entry in np.ravel(value)):
        is_literal = isinstance(written, int | float)
        raise unexpected(written if is_literal else frozen(value), kind.describe())
    return frozen(value)
