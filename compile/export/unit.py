"""A model as a C unit that is stepped at a fixed period."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from ...base.errors import listed, nearest
from ...base.values import whole
from ..engine.matrices import stepping
from ..engine.tables import matrix_struct
from .embedding import DELAY_MEMORY, Embedded
from .errors import ExportError, positive
from .folders import check_folder, write_folder
from .interface import Interface
from .rendering import makefile, port_indices, render

_MOST_SUBSTEPS = 1_000_000
_STAGES = 3
"""The vectors of `shoal_step_to`."""


@dataclass(frozen=True)
class Unit:
    """`notes` are paragraphs for the head of its header."""

    interface: Interface
    period: float
    smooth: Iterable[str] = ()
    substeps: int = 1
    notes: Sequence[str] = ()
    delay_memory: int = DELAY_MEMORY


def write_units(units: Sequence[Unit], directory: str | PathLike[str]) -> Path:
    """Each unit is one header and one source file, and needs nothing else."""
    check_folder(directory)
    files: dict[str, str] = {}
    instructions = 0
    for unit in units:
        header, source, size = _texts(unit)
        files |= {f"{unit.interface.name}.h": header, f"{unit.interface.name}.c": source}
        instructions = max(instructions, size)
    files["Makefile"] = makefile([unit.interface.name for unit in units], instructions)
    return write_folder(directory, files)


def _texts(unit: Unit) -> tuple[str, str, int]:
    interface, system, period = unit.interface, unit.interface.system, positive("period", unit.period)
    substeps = whole(unit.substeps, "substeps", 1, _MOST_SUBSTEPS, error=ExportError)
    smooth = [unit.smooth] if isinstance(unit.smooth, str) else list(unit.smooth)
    for label in smooth:
        if label not in system.inputs:
            raise ExportError(f"smooth names '{label}', which is no open input. {nearest(str(label), system.inputs)}")
    slots = {scalar.slot for label in smooth for scalar in interface.adjustables[label]}

    # A one-step method holds constraints by projection, and has no use for the multipliers.
    equations = interface.plans.plan([*system.rates, *system.residuals], [*system.states, *system.algebraic])
    embedded = Embedded(interface, outside=True, equations=equations, delay_memory=unit.delay_memory)
    embedded.model |= {
        "stepping": matrix_struct(stepping(interface.plans, equations, "direct")),
        "stage_count": _STAGES,
        "driven": interface.plans.driven or bool(slots),
    }
    embedded.port_tables()
    embedded.strings("output_names", (scalar.name for scalar in interface.outputs))
    embedded.integers("smooth_inputs", (k for k, scalar in enumerate(interface.inputs) if scalar.slot in slots))
    embedded.sizes |= {"OUTPUTS": len(interface.outputs), "SMOOTH": len(slots), "SUBSTEPS": substeps}
    values = embedded.finish()

    holding = "Each input is taken to keep its value until the next step"
    holding += f", but for {listed(smooth)}, which is interpolated." if smooth else "."
    notes = textwrap.wrap(" ".join([*unit.notes, *([holding] if system.inputs else [])]), 114)
    header = render("unit.h", indices=port_indices(interface), period=period, notes=notes, **values)
    return header, render("unit.c", header=f"{interface.name}.h", **values), values["instructions"]
