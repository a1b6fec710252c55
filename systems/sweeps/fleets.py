"""Runs of many scenarios, compiled once for each structure among them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...compile import Model
from ..fleet.simulation import CompiledFleet, compile_fleet
from ..runs.run import Run
from ..scenarios.scenario import Scenario

_STRUCTURES_KEPT = 8


class FleetCache:
    """Scenarios that differ only in their numbers share a model. What `prepare` compiled travels in its pickle."""

    def __init__(self, backend: str = "auto") -> None:
        self.backend = backend
        self._prepared: tuple[Scenario, Model] | None = None
        self._compiled: list[CompiledFleet] = []

    def __getstate__(self) -> dict[str, Any]:
        # A fleet holds parsed formulas, and is recognised by them, so each process makes its own from the scenario.
        return {**self.__dict__, "_compiled": []}

    def prepare(self, scenario: Scenario) -> CompiledFleet:
        """Compile a scenario here, so that no worker has to."""
        compiled = self._compiled_for(scenario)
        self._prepared = scenario, compiled.model
        return compiled

    def run(self, scenario: Scenario, parameters: Mapping[str, Any] | None = None) -> Run:
        """What `scenario.run()` gives, with these parameters of the diagram changed."""
        return self._compiled_for(scenario).simulate(
            scenario.duration,
            output_step=scenario.output_step,
            fleet=scenario.to_fleet(),
            parameters=parameters,
            scenario=scenario.to_toml(),
            **scenario.simulation_options,
        )

    def _compiled_for(self, scenario: Scenario) -> CompiledFleet:
        if self._prepared and not self._compiled:
            prepared, model = self._prepared
            self._compiled.append(CompiledFleet(prepared.to_fleet(), model))
        fleet = scenario.to_fleet()
        for compiled in self._compiled:
            if compiled.accepts(fleet):
                return compiled
        if len(self._compiled) >= _STRUCTURES_KEPT:
            # The first is the prepared one, which is the likeliest to be needed again.
            del self._compiled[1]
        self._compiled.append(compile_fleet(fleet, self.backend))
        return self._compiled[-1]
