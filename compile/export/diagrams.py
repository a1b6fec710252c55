"""Export a diagram without compiling it for a run. It is all that an assembly above the compiler needs of export."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...base.values import choice
from ...blocks.language.block import Block, members_of
from ...blocks.language.symbols import Input
from ..pipeline import build_system
from ..runtime.plans import Plans
from ..runtime.settings import Settings
from .fmu import check_fmu, fmu_tools, write_fmu
from .folders import check_folder
from .function import write_functions
from .interface import Interface
from .program import write_program
from .unit import Unit, write_units

__all__ = ["UnitPlan", "check_target", "export_diagram", "export_units", "write_functions"]


@dataclass(frozen=True, kw_only=True)
class UnitPlan:
    """A block to be written as a C unit. Its own `Input`s are left open, and its own `Output`s are the outputs.

    Attributes:
        block: The block or diagram.
        name: The unit's name.
        period: The seconds between two calls of its step.
        substeps: The number of equal steps in which a period is integrated.
        smooth: The inputs that are interpolated between two calls. The others are held.
        notes: Paragraphs for the head of its header.
    """

    block: Block
    name: str
    period: float
    substeps: int = 1
    smooth: Sequence[str] = ()
    notes: Sequence[str] = ()


def check_target(path: str | PathLike[str], to: str = "c") -> None:
    """Refuse a place, or a machine, that cannot take an export, before the wait for a large diagram."""
    if choice(to, ("c", "fmu"), "The format") == "c":
        check_folder(path)
    else:
        check_fmu(path)
        fmu_tools()


def export_diagram(
    diagram: Block,
    path: str | PathLike[str],
    *,
    to: str,
    name: str,
    outputs: Iterable[str] | Mapping[str, str] | None,
    stop: float,
    output_step: float,
    fixed: Collection[str] = (),
    solver: Mapping[str, Any] | None = None,
) -> Path:
    """Write a program or an FMU. The parameters in `fixed` become constants, and `solver` has `simulate`'s keywords."""
    settings = Settings(stop=stop, **(solver or {}))
    system = build_system(diagram, {})
    interface = Interface(Plans(system), name, outputs, None, [each for each in fixed if each in system.quantities])
    if to == "c":
        return write_program(interface, path, settings, output_step)
    return write_fmu(interface, path, stop, output_step, settings.rtol)


def export_units(plans: Iterable[UnitPlan], directory: str | PathLike[str]) -> Path:
    """Write several units into one folder."""
    units = [Unit(_opened(plan), plan.period, plan.smooth, plan.substeps, plan.notes) for plan in plans]
    return write_units(units, directory)


def _opened(plan: UnitPlan) -> Interface:
    inputs = {
        label: np.zeros(port.numel()) for label, port in members_of(plan.block).items() if isinstance(port, Input)
    }
    system = build_system(plan.block, inputs)
    # A parameter that nothing reads would change nothing, so it is not offered.
    read = set(system.following().needed([*system.assignments, *system.seeds.values()]))
    idle = [label for label, q in system.quantities.items() if q.kind == "Parameter" and read.isdisjoint(q.slots)]
    return Interface(Plans(system), plan.name, None, None, idle)
