"""Compile a fleet, run it, and gather the result into a `Run`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...base.errors import ModelError
from ...base.writing import uninterrupted
from ...blocks.coordination.values import Array, scalar
from ...compile import Interrupted, Model, SimulationError, compile_diagram
from ..runs.advice import step_budget
from ..runs.run import Run
from ..runs.summary import summarise
from ..theory.checks import fleet_warnings
from .description import Fleet
from .network import block_name, build_diagram, parameter_values, structure
from .readout import Readout

_PEAKS = ("inner.u", "inner.funnel_use")


class FleetInterrupted(KeyboardInterrupt):
    """Ctrl-C during a simulation. `run` holds it up to then."""

    def __init__(self, run: Run) -> None:
        super().__init__(run.summary["message"])
        self.run = run

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.run,)


class CompiledFleet:
    """A fleet and its compiled `model`, which can be run many times with other numbers."""

    def __init__(self, fleet: Fleet, model: Model, build_time: float = 0.0) -> None:
        self.fleet, self.model, self.build_time = fleet, model, build_time

    def accepts(self, fleet: Fleet) -> bool:
        """Whether another fleet differs from this one in its numbers alone, so that the same model can run it."""
        return fleet is self.fleet or structure(fleet) == self._structure

    def simulate(
        self,
        duration: float,
        *,
        output_step: float | None = None,
        parameters: Mapping[str, Any] | None = None,
        fleet: Fleet | None = None,
        progress: Callable[[float], object] | None = None,
        scenario: str | None = None,
        **solver: Any,
    ) -> Run:
        """Run for `duration` seconds. A run that fails or hits a funnel wall is returned too: see its `status`.

        `fleet` is a variant that this model `accepts`. `parameters` changes numbers by their names in the diagram.
        `progress` is called with the time reached. Other keywords, such as `rtol`, go to `Model.simulate`.
        """
        times, values = _grid(duration, output_step), self._values(fleet, parameters or {})
        for name in {"stop", "times", "peaks"} & set(solver):
            raise ModelError(f"A fleet's run takes a duration and an output_step. For {name}=, use compiled.model.")
        solver.setdefault("max_steps", step_budget(duration, solver.get("max_step")))
        fleet = fleet or self.fleet
        warnings, began, interrupted = fleet_warnings(fleet), time.perf_counter(), False
        try:
            result = self.model.simulate(
                duration, times=times, parameters=values, peaks=self._peaks, progress=progress, **solver
            )
        except SimulationError as error:
            if isinstance(error, ModelError):
                raise
            result = error.result
        except Interrupted as interruption:
            result, interrupted = interruption.result, True
        timings = {"build": self.build_time, "solve": time.perf_counter() - began}

        run = None
        try:
            with uninterrupted():
                readout = Readout(fleet, result)
                summary = summarise(readout, warnings)
                summary |= {"duration": float(duration), "backend": self.model.backend, "timings": timings}
                run = Run(result.t, fleet.names, fleet.coordinates, fleet.edges, readout.signals(), summary, scenario)
        except KeyboardInterrupt:
            if run is None:
                raise
            interrupted = True
        if interrupted:
            raise FleetInterrupted(run)
        return run

    @cached_property
    def _structure(self) -> Hashable:
        return structure(self.fleet)

    @cached_property
    def _peaks(self) -> list[str]:
        known = set(self.model.variables)
        return [path for name in self.fleet.names for peak in _PEAKS if (path := f"{block_name(name)}.{peak}") in known]

    def _values(self, fleet: Fleet | None, parameters: Mapping[str, Any]) -> dict[str, Any]:
        for name in parameters:
            if str(name).partition("[")[0].endswith(".weights"):
                raise ModelError(
                    f"'{name}' holds one end of each edge, and the graph must stay undirected. "
                    "To change weights, pass a fleet with the other graph: simulate(..., fleet=other)."
                )
        if fleet is None or fleet is self.fleet:
            return dict(parameters)
        if not self.accepts(fleet):
            raise ModelError("This fleet differs from the compiled one in more than its numbers. Compile it anew.")
        return {**parameter_values(fleet), **parameters}


def compile_fleet(fleet: Fleet, backend: str = "auto") -> CompiledFleet:
    """Build a fleet's diagram and compile it. `backend` is as for `compile_diagram`."""
    began = time.perf_counter()
    model = compile_diagram(build_diagram(fleet), backend)
    return CompiledFleet(fleet, model, time.perf_counter() - began)


def simulate_fleet(fleet: Fleet, duration: float, *, backend: str = "auto", **options: Any) -> Run:
    """Compile a fleet and run it once. The options are those of `CompiledFleet.simulate`."""
    _grid(duration, options.get("output_step"))
    return compile_fleet(fleet, backend).simulate(duration, **options)


def _grid(duration: float, output_step: float | None) -> Array:
    scalar(duration, "The duration", above=0)
    if output_step is None:
        return np.linspace(0.0, duration, 401)
    scalar(output_step, "The output step", above=0)
    if duration / output_step > 1e7:
        raise ModelError(f"An output step of {output_step:g} gives over 10 million rows in {duration:g} s. Raise it.")
    return np.minimum(output_step * np.arange(math.floor(duration / output_step + 1e-9) + 1.0), duration)
