"""Compile a fleet, run it, and gather the result into a `Run`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np

from ...base.collector import collector_paused
from ...base.errors import ModelError
from ...base.progress import stage
from ...base.signals import uninterrupted
from ...base.values import instance, number
from ...blocks.coordination.values import Array
from ...compile import Interrupted, Model, SimulationError, SimulationWarning, compile_diagram
from ...compile.model import count_states, has_variable
from ..runs.gather import gather_run
from ..runs.room import check_room
from ..runs.run import Run
from ..runs.sampling import sampling
from ..theory.checks import fleet_warnings
from .budgets import with_budgets
from .description import Fleet
from .network import block_name, build_diagram
from .variants import fits, parameter_values

_PEAKS = ("inner.u", "actuator.y", "inner.funnel_use")
_USUAL_ROWS = 401
_MOST_ROWS = 1e7


class FleetInterrupted(KeyboardInterrupt):
    """Ctrl-C during a simulation.

    Args:
        run: The run up to then. It is kept as `run`.
    """

    def __init__(self, run: Run) -> None:
        super().__init__(run.outcome.message)
        self.run = run

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.run,)


class CompiledFleet:
    """A fleet and its compiled model, which can be run many times with other numbers. `compile_fleet` makes one.

    Args:
        fleet: The fleet.
        model: Its compiled diagram, in which every variable can be read.
        build_time: The seconds that compiling took.
    """

    def __init__(self, fleet: Fleet, model: Model, build_time: float = 0.0) -> None:
        self.fleet, self.model, self.build_time = fleet, model, build_time

    def accepts(self, fleet: Fleet) -> bool:
        """Whether this model can run another fleet.

        Args:
            fleet: The other fleet.

        Returns:
            True if it differs from the compiled one in its numbers alone.
        """
        return instance(fleet, Fleet, "The fleet") is self.fleet or fits(fleet, self.fleet)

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
        """Run the fleet.

        Args:
            duration: In seconds.
            output_step: The seconds between the times that are kept. By default there are 400 steps.
            parameters: Numbers to change, by their names in the diagram.
            fleet: A variant that this model `accepts`.
            progress: It is called now and then with the time reached.
            scenario: The text of the scenario, to keep with the run.
            **solver: Keywords of `Model.simulate`, such as `rtol`.

        Returns:
            The run, also if it failed or hit the wall of a funnel: see its `status`.

        Raises:
            ModelError: An argument is faulty.
            FleetInterrupted: Ctrl-C was pressed.
        """
        output, values = _grid(duration, output_step), self._values(fleet, parameters or {})
        if ours := sorted({"stop", "times", "peaks"} & set(solver)):
            raise ModelError(f"A fleet's run takes a duration and an output_step. For {ours[0]}=, use compiled.model.")
        fleet = fleet or self.fleet
        check_room(fleet, duration, output_step or duration / _USUAL_ROWS)
        solver = with_budgets(solver, fleet, duration)
        sampled = sampling(output, duration, count_states(self.model), (attack.start for attack in fleet.attacks))
        stage("starting the solver")
        warnings = fleet_warnings(fleet, duration)
        began, interrupted = time.perf_counter(), False
        try:
            with catch_warnings():
                # The run's summary and verdict carry these, in the terms of the fleet.
                simplefilter("ignore", SimulationWarning)
                result = self.model.simulate(
                    duration, times=sampled.times, parameters=values, peaks=self._peaks, progress=progress, **solver
                )
        except SimulationError as error:
            if isinstance(error, ModelError):
                raise
            result = error.result
        except Interrupted as interruption:
            result, interrupted = interruption.result, True
        timings = {"build": self.build_time, "solve": time.perf_counter() - began}

        stage("reading out")
        run = None
        try:
            with uninterrupted(), collector_paused():
                run = gather_run(
                    fleet,
                    result,
                    sampled,
                    duration=duration,
                    warnings=warnings,
                    backend=self.model.backend,
                    timings=timings,
                    scenario=scenario,
                )
        except KeyboardInterrupt:
            if run is None:
                raise
            interrupted = True
        if interrupted:
            raise FleetInterrupted(run)
        return run

    @cached_property
    def _peaks(self) -> list[str]:
        # An agent may lack one.
        paths = (f"{block_name(name)}.{peak}" for name in self.fleet.names for peak in _PEAKS)
        return [path for path in paths if has_variable(self.model, path)]

    def _values(self, fleet: Fleet | None, parameters: Mapping[str, Any]) -> dict[str, Any]:
        for name in parameters:
            if str(name).partition("[")[0].endswith((".weights", ".out_weights")):
                rule = "both ends must agree" if self.fleet.directed else "the graph must stay undirected"
                raise ModelError(
                    f"'{name}' holds one end of each edge, and {rule}. "
                    "To change weights, pass a fleet with the other graph: simulate(..., fleet=other)."
                )
        if fleet is None or fleet is self.fleet:
            return dict(parameters)
        if not self.accepts(fleet):
            raise ModelError("This fleet differs from the compiled one in more than its numbers. Compile it anew.")
        return {**parameter_values(fleet), **parameters}


def compile_fleet(fleet: Fleet, backend: str = "auto") -> CompiledFleet:
    """Build a fleet's diagram and compile it.

    Args:
        fleet: The fleet.
        backend: "auto", "c" or "vm", as for `compile_diagram`.

    Returns:
        The compiled fleet.

    Raises:
        ModelError: The fleet's diagram is faulty.
    """
    began = time.perf_counter()
    model = compile_diagram(build_diagram(fleet), backend)
    return CompiledFleet(fleet, model, time.perf_counter() - began)


def simulate_fleet(fleet: Fleet, duration: float, *, backend: str = "auto", **options: Any) -> Run:
    """Compile a fleet and run it once.

    Args:
        fleet: The fleet.
        duration: In seconds.
        backend: "auto", "c" or "vm", as for `compile_diagram`.
        **options: Those of `CompiledFleet.simulate`.

    Returns:
        The run, also if it ended early: see its `status`.

    Raises:
        ModelError: The fleet or an option is faulty.
        FleetInterrupted: Ctrl-C was pressed.

    Example:
        >>> import networkx as nx
        >>> from shoal.systems import Agent, Fleet, benchmark_plant
        >>> fleet = Fleet(nx.path_graph(2), [Agent(benchmark_plant(1), start) for start in (0.0, 1.0)])
        >>> simulate_fleet(fleet, 100.0).positions[-1].round(3).tolist()
        [[0.5], [0.5]]
    """
    _grid(duration, options.get("output_step"))
    check_room(instance(fleet, Fleet, "The fleet"), duration, options.get("output_step") or duration / _USUAL_ROWS)
    return compile_fleet(fleet, backend).simulate(duration, **options)


def _grid(duration: float, output_step: float | None) -> Array:
    number(duration, "The duration", above=0)
    if output_step is None:
        return np.linspace(0.0, duration, _USUAL_ROWS)
    number(output_step, "The output step", above=0)
    if duration / output_step > _MOST_ROWS:
        raise ModelError(f"An output step of {output_step:g} gives over 10 million rows in {duration:g} s. Raise it.")
    steps = math.floor(duration / output_step + 1e-9)
    return np.minimum(output_step * np.arange(steps + 1.0), duration)
