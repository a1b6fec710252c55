"""A model as C, with a variable-step solver and the program `simulate`."""

from __future__ import annotations

from itertools import accumulate
from os import PathLike
from pathlib import Path

from ..runtime.settings import Settings
from .errors import positive
from .folders import check_folder, write_folder
from .interface import Interface, Scalar
from .names import visible
from .rendering import index, makefile, model_values, port_indices, render
from .tables import Tables

_KRYLOV = 30


def write_program(
    interface: Interface, directory: str | PathLike[str], settings: Settings, output_step: float | None
) -> Path:
    if output_step is not None:
        positive("output_step", output_step)
    check_folder(directory)
    system, plan, name = interface.system, interface.routines.equations, interface.name
    tables = Tables(interface)
    tables.inputs()
    tables.sizes["KRYLOV"] = _KRYLOV if tables.dynamics(plan, approximate=True) else 0
    tables.routine("outputs", [scalar.slot for scalar in interface.outputs])
    tables.integers("jacobian_rows", plan.jacobian.row_starts)
    tables.integers("jacobian_places", plan.jacobian.columns - 1)
    for label, slots in (("frequencies", system.frequencies), ("angles", system.angles)):
        tables.routine(label, slots)
        tables.sizes[label] = len(slots)
    guards = tables.watch()
    values = model_values(tables)

    unknowns = [Scalar(system.slots.names[slot] or "placeholder", slot) for slot in system.leaves[1 : 1 + system.size]]
    title = "Indices of x: the states, then any algebraic unknowns, then a multiplier for each constraint."
    indices = [index(title, "X", unknowns), *port_indices(interface)]
    sizes = [len(group) for group in interface.adjustables.values()]
    adjustables = zip(map(visible, interface.adjustables), accumulate(sizes, initial=0), sizes, strict=False)
    cells = [_cell(label) for label in ("t", *(scalar.name for scalar in interface.outputs))]
    files = {
        f"{name}.h": render("program.h", indices=indices, guard_notes=guards, **values),
        f"{name}.c": render("program.c", header=f"{name}.h", settings=settings, **values),
        "simulate.c": render("simulate.c", name, cells=cells, adjustables=adjustables, output_step=output_step),
        "Makefile": makefile([name, "simulate"], values["instructions"], program=True),
    }
    return write_folder(directory, files)


def _cell(text: str) -> str:
    """A name in the head of a CSV file, which stays one cell whatever separator a spreadsheet is set to."""
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text
