"""A member of a scenario's sweep: its own scenario, run on a fleet that is compiled once."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from ...base.errors import ModelError, nearest
from ...blocks.coordination.designs import DESIGNS
from ...blocks.coordination.optimizers import OPTIMIZERS
from ..attacks import ATTACKS
from ..runs.run import Run
from ..scenarios.scenario import Scenario
from ..scenarios.values import folded
from .digest import contents_of
from .fleets import FleetCache
from .jobs import Job, Measures, wholes_first
from .plan import Row, SweepError

# The diagram's blocks are called agent4 and agent_alice, which no key of a scenario starts with.
_IN_THE_MODEL = re.compile(r"agent[\d_]")
# A run of this many seconds shows which signals there are.
_GLIMPSE = 1e-6


class ScenarioJob(Job):
    def __init__(self, scenario: Scenario, keys: Iterable[str], measures: Measures, backend: str) -> None:
        super().__init__(keys, measures)
        self.scenario = scenario
        self.fleets = FleetCache(backend)
        self.model_keys = [key for key in self.keys if _IN_THE_MODEL.match(key)]
        for key in self.keys:
            if key not in self.model_keys:
                scenario.get(key)

    def identity(self, members: list[dict[str, Any]]) -> dict[str, object]:
        # A member that names a file depends on what the file holds.
        named = [key for key in self.keys if _may_name_a_file(key, members)]
        changes = ({key: member[key] for key in named if key in member} for member in members)
        read = {repr(change): change for change in changes if change}
        parts: dict[str, object] = {
            "scenario": (self.scenario.to_dict(), [self._changed(change) for change in read.values()]),
            "back end": self.fleets.backend,
            "measures": self.measure or self.finals,
        }
        for name, kind in self._own_kinds(members).items():
            parts[f"code of the {name}"] = contents_of(kind)
        return parts

    def users_code(self, members: list[dict[str, Any]]) -> list[Any]:
        methods = [member for kind in self._own_kinds(members).values() for _, member in contents_of(kind)]
        return [*super().users_code(members), *filter(inspect.isfunction, methods)]

    def possible_files(self, members: list[dict[str, Any]]) -> list[str]:
        return [*_texts(members), *self._texts_of_own_kinds]

    @cached_property
    def _texts_of_own_kinds(self) -> list[str]:
        """A scenario holds the contents of the files that Shoal reads. A class of the user's may read others."""
        return list(_texts(self.scenario.to_dict())) if self._own_kinds([]) else []

    def _own_kinds(self, members: list[dict[str, Any]]) -> dict[str, type]:
        """The user's own designs, optimisers and attacks that the scenario or a member names."""
        words = {folded(text) for text in _texts([self.scenario.to_dict(), members])}
        return {
            f"{registry.noun} '{name}'": registry[name]
            for registry in (DESIGNS, OPTIMIZERS, ATTACKS)
            for name in registry
            if name not in registry.built_ins and folded(name) in words
        }

    def _changed(self, change: dict[str, Any]) -> object:
        try:
            return self.scenario.override(change).to_dict()
        except ModelError:
            return None

    def prepare(self, members: list[dict[str, Any]]) -> None:
        refusals = []
        for values in members:
            try:
                scenario, _ = self.task(values)
                compiled = self.fleets.prepare(scenario)
            except ModelError as error:
                refusals.append(error)
                continue
            for key in self.model_keys:
                compiled.model.check_parameter(key)
            # A model's first run compiles the C for its peaks, which each worker would otherwise do.
            if self.finals or compiled.model.backend == "c":
                glimpse = compiled.simulate(min(scenario.duration, _GLIMPSE))
                for name in self.finals:
                    _final(glimpse, name)
            return
        raise SweepError(f"No member of the sweep is valid. The first: {refusals[0]}")

    def task(self, values: dict[str, Any]) -> tuple[Scenario, dict[str, Any]]:
        changes = {key: value for key, value in values.items() if key not in self.model_keys}
        parameters = {key: value for key, value in values.items() if key in self.model_keys}
        return self.scenario.override(changes), wholes_first(parameters)

    def _run(self, task: tuple[Scenario, dict[str, Any]]) -> Row:
        run = self.fleets.run(*task)
        return self._measured(run.outcome.row(), run, lambda name: _final(run, name))


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, (list, dict)):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _texts(entry)


def _may_name_a_file(key: str, members: list[dict[str, Any]]) -> bool:
    return "file" in key.casefold() or any(_holds_a_table(member.get(key)) for member in members)


def _holds_a_table(value: object) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(item, dict) for item in value))


def _final(run: Run, name: str) -> Any:
    if name not in run.signals:
        raise SweepError(
            f"The run has no signal '{name}' to measure. Write AGENT.QUANTITY. {nearest(name, run.signals)}"
        )
    return run.signals[name][-1]
