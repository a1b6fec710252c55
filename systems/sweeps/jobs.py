"""What one member of a sweep does: run a model or a scenario with its values, and give a row of the table."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from ...base.errors import ModelError, nearest
from ...base.values import is_number
from ...compile import Model, SimulationError
from .plan import Row, SweepError, plain
from .result import OWN_COLUMNS

Measures: TypeAlias = Sequence[str] | Callable[[Any], Mapping[str, Any]] | None

MOST_DEFAULT_STATES = 100

MODEL = "model"
"""The part of a sweep's identity that is its compiled model."""


class Job(ABC):
    """`identity`, `prepare` and `task` run where the sweep was started, and `row` wherever the member runs."""

    def __init__(self, keys: Iterable[str], measures: Measures) -> None:
        self.keys = list(keys)
        if not (measures is None or callable(measures) or isinstance(measures, (str, list, tuple))):
            raise SweepError(f"measures must be a list of names, or a function of the run, not {measures!r}.")
        self.measure = measures if callable(measures) else None
        self.finals: list[str] = []
        if isinstance(measures, str):
            self.finals = [measures]
        elif isinstance(measures, (list, tuple)):
            self.finals = list(measures)
        if taken := [name for name in (*self.keys, *self.finals) if name in OWN_COLUMNS]:
            raise SweepError(f"The table has a column '{taken[0]}' of its own. Give yours another name in the model.")
        if twice := [name for name in self.finals if name in self.keys]:
            raise SweepError(f"'{twice[0]}' is varied, so it is in the table already. Leave it out of the measures.")

    @abstractmethod
    def identity(self, members: list[dict[str, Any]]) -> dict[str, object]:
        """All that decides the rows besides the members' values, under names that fit a message."""

    def users_code(self, members: list[dict[str, Any]]) -> list[Any]:
        """The functions of the user's that a member runs."""
        return [self.measure]

    def possible_files(self, members: list[dict[str, Any]]) -> list[str]:
        """The texts that may name files which these members read."""
        return []

    @abstractmethod
    def prepare(self, members: list[dict[str, Any]]) -> None:
        """Compile, and refuse what would be wrong for every member."""

    @abstractmethod
    def task(self, values: dict[str, Any]) -> Any:
        """What a worker needs for one member. Any file is read now, because the worker may have another disk."""

    @abstractmethod
    def _run(self, task: Any) -> Row: ...

    def row(self, task: Any) -> Row:
        try:
            return self._run(task)
        except ModelError as error:
            return {"status": "invalid", "message": str(error)}
        except Exception as error:
            return {"status": "failed", "message": f"{type(error).__name__}: {error}"}

    def _measured(self, row: Row, outcome: Any, final: Callable[[str], Any]) -> Row:
        try:
            found = self.measure(outcome) if self.measure else {name: final(name) for name in self.finals}
            if not isinstance(found, Mapping):
                raise TypeError(f"expected a dict from names to values, not {type(found).__name__}")
            cells = {name: cell for key, value in found.items() for name, cell in _cells(str(key), plain(value))}
            if taken := [name for name in cells if name in (*row, *OWN_COLUMNS, *self.keys)]:
                raise ValueError(f"the table has a column '{taken[0]}' already")
        except Exception as error:
            return {**row, "status": "failed", "message": f"The measures failed. {type(error).__name__}: {error}"}
        return {**row, **cells}


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from _cells(f"{name}[{index}]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _cells(f"{name}.{key}", item)
    else:
        yield name, None if isinstance(value, float) and math.isnan(value) else value


def wholes_first(values: Mapping[str, Any]) -> dict[str, Any]:
    """So that an entry such as gain[1] is set within a gain that is given too."""
    return {key: values[key] for key in sorted(values, key=len)}


class ModelJob(Job):
    def __init__(self, model: Model, keys: Iterable[str], measures: Measures, options: dict[str, Any]) -> None:
        if measures is None and len(model.states) > MOST_DEFAULT_STATES:
            raise SweepError(f"The model has {len(model.states):,} states. Name those for the table in measures.")
        super().__init__(keys, list(model.states) if measures is None else measures)
        self.model, self.options = model, dict(sorted(options.items()))
        self.fixed = dict(self.options.pop("parameters", None) or {})
        known = [name for name in inspect.signature(model.simulate).parameters if name != "progress"]
        if unknown := sorted(self.options.keys() - known):
            raise SweepError(f"A sweep has no option '{unknown[0]}'. {nearest(unknown[0], known)}")
        stop = options.get("stop")
        if stop is None or not is_number(stop) or stop <= options.get("start", 0):
            raise SweepError("Say how long each member runs, with a positive time such as stop=10.0.")
        for key in (*self.keys, *self.fixed):
            model.check_parameter(key)
        for name in self.finals:
            model.check_variable(name)

    def identity(self, members: list[dict[str, Any]]) -> dict[str, object]:
        return {
            MODEL: (self.model.digest, self.model.parameters),
            "back end": self.model.backend,
            "options": (self.options, self.fixed),
            "measures": self.measure or self.finals,
        }

    def prepare(self, members: list[dict[str, Any]]) -> None:
        """The model came compiled, and its names are checked."""

    def task(self, values: dict[str, Any]) -> dict[str, Any]:
        return wholes_first({**self.fixed, **values})

    def _run(self, task: dict[str, Any]) -> Row:
        try:
            result = self.model.simulate(parameters=task, **self.options)
        except SimulationError as error:
            status = "invalid" if isinstance(error, ModelError) else "failed"
            return {"status": status, "end_time": error.result.end_time, "message": str(error)}
        row = {"status": result.status, "end_time": float(result.end_time), "message": result.reason or None}
        return self._measured(row, result, result.final.__getitem__)
