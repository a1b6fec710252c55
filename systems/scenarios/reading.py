"""How a file writes each type of setting. Reading checks a value as far as that can be done without the fleet."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca

from ...base.errors import ModelError, listed
from ...base.settings import AgentName, Choice, Flag, Formula, Number, Numbers, Several, Text, ValueType, Whole
from .formulas import describe_shape, evaluate_formula
from .values import ScenarioError, agent_name, chosen, formulas, is_number, located, shown, unexpected

_TRUE = ("true", "yes", "on", "1")
_FALSE = ("false", "no", "off", "0")
_DRAWS = ({"low", "high"}, {"mean", "std"})


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Where in a scenario a value stands, and what is known there."""

    scenario: Mapping[str, Any] = field(default_factory=dict)
    constants: Mapping[str, Any] = field(default_factory=dict)
    place: str = ""
    varying: bool = False
    """Whether numbers here are evaluated for each agent."""
    homes: Callable[[str], list[str]] = lambda key: []
    """The tables that have a key, for the advice on one that is misplaced."""
    faults: list[str] = field(default_factory=list)

    def at(self, key: object) -> Reading:
        part = str(key)[:80]
        return replace(self, place=f"{self.place}.{part}" if self.place else part)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note a fault from inside and go on, so that one message can list them all."""
        try:
            with located(self.place):
                yield
        except ScenarioError as error:
            self.faults.append(str(error))


class FileValue(ValueType):
    """A type of value that only files have."""

    @abstractmethod
    def read(self, value: Any, reading: Reading) -> Any: ...

    def check(self, value: Any, what: str) -> Any:
        return value


@dataclass(frozen=True)
class Form(FileValue):
    """A `FileValue` from the function that reads it."""

    reader: Callable[[Any, Reading], Any]
    description: str

    def read(self, value: Any, reading: Reading) -> Any:
        return self.reader(value, reading)

    def describe(self) -> str:
        return self.description


@dataclass(frozen=True, kw_only=True)
class Draw:
    """Seeded random numbers: uniform from `low` to `high`, or normal."""

    low: Any = None
    high: Any = None
    mean: Any = None
    std: Any = None


@dataclass(frozen=True)
class Varying(FileValue):
    """Formulas or a `Draw`, to be evaluated for each agent."""

    def read(self, value: Any, reading: Reading) -> Any:
        return _draw(value) if isinstance(value, Mapping) else formulas(value)

    def describe(self) -> str:
        return "numbers, formulas or a draw"


FORMULAS = Form(lambda value, _: formulas(value), "numbers or formulas")
NAME = Form(lambda value, _: agent_name(value), "a name")


def read_value(kind: ValueType, value: Any, reading: Reading) -> Any:
    """A value that is no table. Lists of numbers, formulas and agents' names wait for `building`."""
    match kind:
        case FileValue():
            return kind.read(value, reading)
        case Number() if reading.varying and isinstance(value, Mapping):
            return _draw(value)
        case Number() if reading.varying or isinstance(kind, Numbers):
            return formulas(value, infinite=kind.infinite)
        case Number() | Whole():
            return read_number(kind, value, reading)
        case Flag():
            return _flag(value)
        case Choice():
            return chosen(value, kind.words)
        case Text() if not isinstance(value, str):
            raise unexpected(value, kind.describe())
        case AgentName():
            return agent_name(value)
        case Formula():
            return formulas(float(value) if isinstance(value, bool) else value)
        case Several():
            entries = read_list(value, lambda entry: read_value(kind.each, entry, reading))
            if kind.count not in (None, len(entries)):
                raise unexpected(value, kind.describe())
            return entries
    return kind.check(value, "The value")


def read_number(kind: Number | Whole, given: Any, reading: Reading) -> float:
    """A number, which may be written as a formula of the scenario's constants."""
    if isinstance(kind, Number) and kind.infinite and given in (math.inf, "inf"):
        return math.inf
    value = given
    if isinstance(given, str):
        with located(f"found {shown(given)}, expected {kind.describe()}"):
            result = evaluate_formula(given, reading.constants)
        if result.numel() != 1:
            raise unexpected(given, kind.describe(), f"It is {describe_shape(result.shape)}.")
        value = float(ca.evalf(result))
    is_whole = isinstance(kind, Whole)
    if not is_number(value) or (is_whole and value % 1):
        raise unexpected(given, kind.describe())
    if kind.range.broken_by(value):
        too_many = is_whole and kind.most is not None and value > kind.most
        raise unexpected(given, kind.describe(), f"The limit is {kind.most:,}." if too_many else "")
    return int(value) if is_whole else float(value)


def read_list(value: Any, read_entry: Callable[[Any], Any]) -> list[Any]:
    """A list. One value without brackets is a list of one."""
    if not isinstance(value, list):
        return [read_entry(value)]
    entries = []
    try:
        for entry in value:
            entries.append(read_entry(entry))
    except ModelError as error:
        raise ScenarioError(f"at [{len(entries)}]: {error}") from None
    return entries


def _flag(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in _TRUE + _FALSE:
        raise unexpected(value, Flag().describe())
    return word in _TRUE


def _draw(table: Mapping[str, Any]) -> Draw:
    if set(table) not in _DRAWS:
        raise ScenarioError(f"found {listed(table) or 'no keys'}, expected low and high, or mean and std.")
    return Draw(**{key: formulas(value) for key, value in table.items()})
