"""A member of a scenario's sweep: its own scenario, run on a fleet that is compiled once."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ...base.errors import ModelError, nearest
from ...compile import Model
from ...compile.runtime.point import parameter_slots
from ..fleet.simulation import CompiledFleet, compile_fleet
from ..runs.run import Run
from ..scenarios.scenario import Scenario
from .jobs import Job, Measures, wholes_first
from .plan import SweepError
from .result import Row

_STRUCTURES_KEPT = 8


class ScenarioJob(Job):
    def __init__(self, scenario: Scenario, keys: Iterable[str], measures: Measures, backend: str) -> None:
        super().__init__(keys, measures)
        self.scenario, self.backend = scenario, backend
        # The diagram's blocks are called agent4 and agent_alice, which no key of a scenario starts with.
        self.model_keys = [key for key in self.keys if re.match(r"agent[\d_]", key)]
        for key in self.keys:
            if key not in self.model_keys:
                scenario.get(key)
        self._first: tuple[Scenario, Model] | None = None
        self._compiled: list[CompiledFleet] = []

    def __getstate__(self) -> dict[str, Any]:
        # A fleet holds parsed formulas, and is recognised by them, so each process makes its own from the scenario.
        return {**self.__dict__, "_compiled": []}

    def identity(self, members: list[dict[str, Any]]) -> dict[str, object]:
        # A member that names a file depends on what the file holds.
        named = [key for key in self.keys if "file" in key.casefold() or any(isinstance(m[key], dict) for m in members)]
        read = {repr(change): change for change in ({key: m[key] for key in named} for m in members) if change}
        return {
            "scenario": (self.scenario.to_dict(), [self._changed(change) for change in read.values()]),
            "back end": self.backend,
            "measures": self.measure or self.finals,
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
                compiled = self._compiled_for(scenario)
            except ModelError as error:
                refusals.append(error)
                continue
            self._first = scenario, compiled.model
            for key in self.model_keys:
                parameter_slots(compiled.model._system, key)
            if self.finals:
                glimpse = compiled.simulate(min(scenario.duration, 1e-6))
                for name in self.finals:
                    _final(glimpse, name)
            return
        raise SweepError(f"No member of the sweep is valid. The first: {refusals[0]}")

    def task(self, values: dict[str, Any]) -> tuple[Scenario, dict[str, Any]]:
        changes = {key: value for key, value in values.items() if key not in self.model_keys}
        return self.scenario.override(changes), {key: values[key] for key in self.model_keys}

    def _compiled_for(self, scenario: Scenario) -> CompiledFleet:
        if not self._compiled and self._first:
            self._compiled.append(CompiledFleet(self._first[0].to_fleet(), self._first[1]))
        fleet = scenario.to_fleet()
        for compiled in self._compiled:
            if compiled.accepts(fleet):
                return compiled
        del self._compiled[1 : 1 - _STRUCTURES_KEPT]
        self._compiled.append(compile_fleet(fleet, self.backend))
        return self._compiled[-1]

    def _run(self, task: tuple[Scenario, dict[str, Any]]) -> Row:
        scenario, values = task
        compiled = self._compiled_for(scenario)
        run = compiled.simulate(
            scenario.duration,
            output_step=scenario.output_step,
            fleet=scenario.to_fleet(),
            parameters=wholes_first(values),
            scenario=scenario.to_toml(),
            **scenario.simulation_options,
        )
        return self._measured(_verdict(run.summary), run, lambda name: _final(run, name))


def _final(run: Run, name: str) -> Any:
    if name not in run.signals:
        raise SweepError(
            f"The run has no signal '{name}' to measure. Write AGENT.QUANTITY. {nearest(name, run.signals)}"
        )
    return run.signals[name][-1]


def _verdict(summary: Mapping[str, Any]) -> Row:
    alarms = summary["alarms"]

    def extreme(pick: Callable[[list[float]], float], values: Iterable[float | None]) -> float | None:
        known = [float(value) for value in values if value is not None and not math.isnan(value)]
        return pick(known) if known else None

    return {
        "status": summary["status"],
        "end_time": float(summary["end_time"]),
        "alarms": len(alarms),
        "first_alarm": extreme(min, (alarm["time"] for alarm in alarms)),
        "detection_delay": extreme(max, (alarm["delay"] for alarm in alarms)),
        "undetected": len(summary["undetected"]),
        "false_alarms": len(summary["false_alarms"]),
        "isolated": ", ".join(summary["isolated"]) or None,
        "parts": len(summary["parts"]),
        "error": extreme(max, (part["error"] for part in summary["parts"])),
        "peak_input": extreme(max, [summary["peak_input"]]),
        "funnel_use": extreme(max, summary["funnel_use"].values()),
        "message": None if summary["status"] == "completed" else summary["message"],
    }
