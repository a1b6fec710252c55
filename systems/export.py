"""Take a fleet out of Python: the whole of it, one agent's controller and decision layer, or terms of its law."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from pathlib import Path

import numpy as np

from ..base.errors import ModelError
from ..base.values import number
from ..compile.export import ExportError
from ..compile.export.diagrams import UnitPlan, check_target, export_diagram, export_units, write_functions
from .fleet.budgets import with_budgets
from .fleet.description import Fleet
from .fleet.network import block_name, build_diagram, controller_diagram, decision_diagram
from .runs.storage import position_columns
from .scenarios.scenario import Scenario
from .theory.derivation import derive

__all__ = ["export_agent", "export_fleet", "export_terms"]

_USUAL_STEPS = 400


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
    """Write the whole fleet, with its links and attacks, as a C program or an FMU.

    Args:
        source: A scenario, which brings its duration, output step and tolerances, or a fleet.
        path: The folder for the program `simulate`, or the file of the FMU.
        to: "c" or "fmu".
        name: What the model is called there.
        outputs: Variables of the diagram, or a label for each. By default they are the columns of positions.csv.
        duration: In seconds. A `Fleet` needs one.
        output_step: The seconds between two rows.

    Returns:
        The path that was written.

    Raises:
        ExportError: The place holds other files, or the fleet has something that cannot be exported, which it names.
    """
    fleet, solver = _fleet(source), {}
    if isinstance(source, Scenario):
        duration = source.duration if duration is None else duration
        output_step = source.output_step if output_step is None else output_step
        solver = source.simulation_options
    check_target(path, to)
    duration = number(duration, "duration", above=0, error=ExportError)
    # Each of these holds one end of its edges, so a change would set it apart from the other end.
    weights = [f"{block_name(agent)}.{label}" for agent in fleet.names for label in ("weights", "out_weights")]
    return export_diagram(
        build_diagram(fleet),
        path,
        to=to,
        name=name,
        outputs=_positions(fleet) if outputs is None else outputs,
        stop=duration,
        output_step=duration / _USUAL_STEPS if output_step is None else output_step,
        fixed=weights,
        solver={"max_events": with_budgets({}, fleet, duration)["max_events"], **solver},
    )


def export_agent(
    source: Scenario | Fleet,
    directory: str | PathLike[str],
    *,
    agent: Hashable | None = None,
    period: float = 0.01,
    substeps: int = 1,
    name: str | None = None,
) -> Path:
    """Write one agent's `controller` and `decision` layer as two C units, each with an `init` and a `step`.

    They are the agent's own software, so they hold no plant, link or attack.

    Args:
        source: A scenario or a fleet.
        directory: The folder to write.
        agent: The agent. By default it is the first.
        period: The seconds between two calls of `step`.
        substeps: The number of equal steps in which a period is integrated.
        name: It goes before both names, so that the units of different agents can be in one program.

    Returns:
        The folder.

    Raises:
        ExportError: The folder holds other files, or an argument is faulty.
    """
    fleet = _fleet(source)
    agent = fleet.names[0] if agent is None else fleet.name_of(agent)
    check_target(directory)
    _warn_if_slow(fleet, agent, number(period, "period", above=0, error=ExportError))
    prefix = "" if name is None else f"{name}_"
    note = (
        f"The controller of agent '{agent}'. x is the plant's state, stage after stage, and u is its input. The other "
        "inputs are the decision layer's latest outputs; until there are any, command is the start followed by zeros."
    )
    controller = UnitPlan(
        block=controller_diagram(fleet, agent),
        name=f"{prefix}controller",
        period=period,
        substeps=substeps,
        # Against a held x the command filter would run ahead, and the adaptation would take that for an error.
        smooth=["x"],
        notes=[note],
    )
    decision = UnitPlan(
        block=decision_diagram(fleet, agent),
        name=f"{prefix}decision",
        period=period,
        substeps=substeps,
        notes=[_decision_note(fleet, agent)],
    )
    return export_units([controller, decision], directory)


def export_terms(
    source: Scenario | Fleet, directory: str | PathLike[str], terms: Iterable[str], *, agent: Hashable | None = None
) -> Path:
    """Write terms of an agent's derivation, each as a C function of its own.

    Args:
        source: A scenario or a fleet.
        directory: The folder to write.
        terms: Names such as "alpha_1" or "dalpha_1/dx_1".
        agent: The agent. By default it is the first.

    Returns:
        The folder.

    Raises:
        ModelError: There is no such term, or the folder holds other files.
    """
    derivation = derive(_fleet(source), agent)
    wanted = [derivation.spelling(term) for term in ([terms] if isinstance(terms, str) else terms)]
    if not wanted:
        raise ExportError(f"Name at least one term to export: {', '.join(derivation)}.")
    return write_functions({term: derivation.function(term) for term in wanted}, directory)


def _fleet(source: Scenario | Fleet) -> Fleet:
    if not isinstance(source, Scenario | Fleet):
        raise ModelError(f"Expected a Scenario or a Fleet, not {source!r}. Scenario.load reads a file or a built-in.")
    return source.to_fleet() if isinstance(source, Scenario) else source


def _decision_note(fleet: Fleet, agent: str) -> str:
    senders = ", ".join(f"neighbours[{k}] from '{other}'" for k, other in enumerate(fleet.neighbours(agent)))
    passed = "y and the controller's r of the same instant" if fleet.design.filters_command else "y"
    sentences = [
        f"The decision layer of agent '{agent}'. It takes the measurement {passed}, and each neighbour's latest "
        f"message: {senders or 'there are none'}. For one that has not been heard yet, set the message's last entry "
        f"(number {fleet.layout.width - 1}) to 1, which leaves it out."
    ]
    if fleet.optimizer.edge_states:
        sentences.append("Send messages[k] to the agent that neighbours[k] comes from.")
    if fleet.directed:
        hearers = ", ".join(f"listeners[{k}] for '{other}'" for k, other in enumerate(fleet.listeners(agent)))
        sentences.append(f"Set an entry of listeners to 1 while that agent does not listen: {hearers}.")
    if fleet.control.leaves:
        sentences.append("at_wall is the controller's output of that name.")
    return " ".join(sentences)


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
    size, sources = len(fleet.coordinates), []
    for name, agent in fleet.agents.items():
        state = f"{block_name(name)}.plant.x"
        sources += [state] if agent.plant.order * size == 1 else [f"{state}[{k}]" for k in range(size)]
    return dict(zip(position_columns(fleet.names, fleet.coordinates), sources, strict=True))
