"""Take a fleet out of Python: the whole of it, one agent's controller and decision layer, or terms of its law."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ..base.errors import ModelError
from ..base.values import choice
from ..blocks.language.symbols import Input
from ..compile.export.errors import ExportError, positive
from ..compile.export.fmu import build_command, check_fmu, write_fmu
from ..compile.export.folders import check_folder
from ..compile.export.function import write_functions
from ..compile.export.interface import Interface
from ..compile.export.program import write_program
from ..compile.export.unit import Unit, write_units
from ..compile.pipeline import build_system
from ..compile.runtime.routines import Routines
from ..compile.runtime.settings import Settings
from ..graphs.diagram import Diagram
from .fleet.description import Fleet
from .fleet.network import block_name, build_diagram, controller_diagram, decision_diagram
from .runs.storage import position_columns
from .scenarios.scenario import Scenario
from .theory.derivation import derive

__all__ = ["export_agent", "export_fleet", "export_terms"]


def export_fleet(
    source: Scenario | Fleet,
    path: str | PathLike[str],
    *,
    to: str = "c",
    name: str = "fleet",
    outputs: Iterable[str] | Mapping[str, str] | None = None,
    duration: float | None = None,
    output_step: float | None = None,
) -> Path:
    """Write the whole fleet: `to="c"` a folder with the program `simulate`, and `to="fmu"` an FMU.

    The outputs are the columns of positions.csv, unless `outputs` names others. A scenario brings its duration, its
    output step and its tolerances; a `Fleet` needs `duration`.
    """
    choice(to, ("c", "fmu"), "The format")
    fleet, solver = _fleet(source), {}
    if isinstance(source, Scenario):
        duration = source.duration if duration is None else duration
        output_step = source.output_step if output_step is None else output_step
        solver = source.simulation_options
    duration = positive("duration", duration)
    output_step = duration / 400 if output_step is None else output_step
    # What can be refused is refused before the wait for a large diagram.
    if to == "c":
        check_folder(path)
    else:
        check_fmu(path)
        build_command()
    # The exported solver has one method, so a scenario's choice of method and of linear solver does not apply.
    settings = replace(Settings(duration, 1e-8, 1e-10, "auto", "auto", None, None, 100_000), **solver)

    routines = Routines(build_system(build_diagram(fleet), {}))
    # Each holds one end of its edges, so a change would make the graph directed.
    weights = [
        label for agent in fleet.names if (label := f"{block_name(agent)}.weights") in routines.system.quantities
    ]
    interface = Interface(routines, name, _positions(fleet) if outputs is None else outputs, None, weights)
    if to == "c":
        return write_program(interface, path, settings, output_step)
    return write_fmu(interface, path, duration, output_step, settings.rtol)


def export_agent(
    source: Scenario | Fleet,
    directory: str | PathLike[str],
    *,
    agent: Hashable | None = None,
    period: float = 0.01,
    substeps: int = 1,
    name: str | None = None,
) -> Path:
    """Write one agent's `controller` and `decision` layer (by default the first agent's) as two C units.

    Each has `init`, and a `step` to call every `period` seconds. `name` goes before both names, so that the units of
    different agents can be in one program.
    """
    fleet = _fleet(source)
    agent = fleet.names[0] if agent is None else fleet.name_of(agent)
    check_folder(directory)
    _warn_if_slow(fleet, agent, positive("period", period))
    prefix, size = "" if name is None else f"{name}_", len(fleet.coordinates)
    neighbours = ", ".join(f"neighbours[{k}] from '{other}'" for k, other in enumerate(fleet.neighbours(agent)))
    passed = "y and the controller's r of the same instant" if fleet.control.filtered else "y"
    controller = (
        f"The controller of agent '{agent}'. x is the plant's state, stage after stage, and u is its input. The other "
        "inputs are the decision layer's latest outputs; until there are any, command is the start followed by zeros."
    )
    decision = (
        f"The decision layer of agent '{agent}'. It takes the measurement {passed}, and each neighbour's latest "
        f"message: {neighbours or 'there are none'}. For one that has not been heard yet, set the message's last entry "
        f"(number {2 * size}) to 1, which leaves it out."
    )
    units = [
        # Against a held x the command filter would run ahead, and the adaptation would take that for an error.
        Unit(_open(controller_diagram(fleet, agent), f"{prefix}controller"), period, ["x"], substeps, [controller]),
        Unit(_open(decision_diagram(fleet, agent), f"{prefix}decision"), period, [], substeps, [decision]),
    ]
    return write_units(units, directory)


def export_terms(
    source: Scenario | Fleet, directory: str | PathLike[str], terms: Iterable[str], *, agent: Hashable | None = None
) -> Path:
    """Write terms of an agent's derivation, such as "alpha_1" or "dalpha_1/dx_1", each as a C function of its own."""
    derivation = derive(_fleet(source), agent)
    wanted = [derivation.spelling(term) for term in ([terms] if isinstance(terms, str) else terms)]
    if not wanted:
        raise ExportError(f"Name at least one term to export: {', '.join(derivation)}.")
    return write_functions({term: derivation.function(term) for term in wanted}, directory)


def _fleet(source: Scenario | Fleet) -> Fleet:
    if not isinstance(source, (Scenario, Fleet)):
        raise ModelError(f"Expected a Scenario or a Fleet, not {source!r}. Scenario.load reads a file or a built-in.")
    return source.to_fleet() if isinstance(source, Scenario) else source


def _warn_if_slow(fleet: Fleet, agent: str, period: float) -> None:
    """At the funnel's floor the last stage is fed back with the gain Σc + 1/δ, and a held input bears 2/period."""
    control, plant = fleet.control_of(agent), fleet.agents[agent].plant
    floor = float(np.asarray(control.funnel.floor).item())
    longest = 2 / (np.broadcast_to(np.asarray(control.c), plant.order).sum() + math.sqrt(plant.size) / floor)
    if period >= longest:
        warnings.warn(
            f"A period of {period:g} s is too long for these gains: expect the loop to turn unstable as the funnel "
            f"narrows. Take one well below {longest:.2g} s, or raise the funnel's floor.",
            stacklevel=3,
        )


def _positions(fleet: Fleet) -> dict[str, str]:
    size = len(fleet.coordinates)
    sources = [f"{block_name(agent)}.plant.x[{k}]" for agent in fleet.names for k in range(size)]
    if size == 1:
        sources = [
            name if fleet.agents[agent].plant.order > 1 else name.removesuffix("[0]")
            for agent, name in zip(fleet.names, sources, strict=True)
        ]
    return dict(zip(position_columns(fleet.names, fleet.coordinates), sources, strict=True))


def _open(diagram: Diagram, name: str) -> Interface:
    """A stand-alone diagram, with its own inputs left open and its own outputs as the outputs."""
    inputs = {label: np.zeros(port.numel()) for label, port in diagram.members().items() if isinstance(port, Input)}
    system = build_system(diagram, inputs)
    # The diagram declares all the agent's parameters. One that only the other unit reads would change nothing here.
    read = set(system.following().needed([*system.assignments, *system.seeds.values()]))
    idle = [label for label, q in system.quantities.items() if q.kind == "Parameter" and read.isdisjoint(q.slots)]
    return Interface(Routines(system), name, None, None, idle)
