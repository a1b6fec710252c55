"""A model as C, with a variable-step solver and the program `simulate`."""

from __future__ import annotations

from itertools import accumulate
from os import PathLike
from pathlib import Path

from ..engine.matrices import stepping_for_good
from ..engine.tables import BDF_STAGES, DIRECTIONS, matrix_struct
from ..runtime.settings import Settings
from .embedding import DELAY_MEMORY, Embedded
from .errors import positive
from .folders import check_folder, write_folder
from .interface import Interface, Scalar
from .names import visible
from .rendering import index, makefile, port_indices, render


def write_program(
    interface: Interface,
    directory: str | PathLike[str],
    settings: Settings,
    output_step: float | None,
    delay_memory: int = DELAY_MEMORY,
) -> Path:
    if output_step is not None:
        positive("output_step", output_step)
    check_folder(directory)
    system, layout, name = interface.system, interface.plans.equations.jacobian, interface.name
    embedded, matrix = Embedded(interface, delay_memory=delay_memory), stepping_for_good(interface.plans)
    embedded.model |= {
        "stepping": matrix_struct(matrix),
        "stage_count": BDF_STAGES,
        "krylov": DIRECTIONS if matrix.approximate else 0,
    }
    embedded.port_tables()
    embedded.integers("row_beginnings", layout.row_starts)
    embedded.integers("row_entries", layout.columns - 1)
    embedded.sizes["jacobian"] = len(layout.columns)
    values = embedded.finish()

    unknowns = [Scalar(system.slots.names[slot] or "placeholder", slot) for slot in system.leaves[1 : 1 + system.size]]
    title = "Indices of x: the states, then any algebraic unknowns, then a multiplier for each constraint."
    indices = [index(title, "X", unknowns), *port_indices(interface)]
    sizes = [len(group) for group in interface.adjustables.values()]
    adjustables = zip(map(visible, interface.adjustables), accumulate(sizes, initial=0), sizes, strict=False)
    cells = [_cell(label) for label in ("t", *(scalar.name for scalar in interface.outputs))]
    files = {
        f"{name}.h": render("program.h", indices=indices, guard_notes=embedded.watched_names, **values),
        f"{name}.c": render("program.c", header=f"{name}.h", settings=settings, **values),
        "simulate.c": render("simulate.c", name, cells=cells, adjustables=adjustables, output_step=output_step),
        "Makefile": makefile([name, "simulate"], values["instructions"], program=True),
    }
    return write_folder(directory, files)


def _cell(text: str) -> str:
    """A name in the head of a CSV file, which stays one cell whatever separator a spreadsheet is set to."""
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text
