"""The export methods of `Model`. Each loads its exporter when it is called, so a run never pays for them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from ..runtime.routines import Routines


class Exports:
    """In every method, `outputs` lists variables, or maps a label to each; `parameters` replaces default values.

    Without `outputs`, they are the diagram's own `Output`s, or if it has none, those of its blocks and the states.
    A model that cannot be exported raises `ExportError` before any file is written.
    """

    _routines: Routines

    def export_c(
        self,
        directory: str | PathLike[str],
        *,
        name: str = "model",
        outputs: Iterable[str] | Mapping[str, str] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        stop: float = 1.0,
        output_step: float | None = None,
        rtol: float = 1e-8,
        atol: float = 1e-10,
        max_step: float | None = None,
        event_resolution: float | None = None,
        max_events: int = 100_000,
    ) -> Path:
        """Write the model as C99, with a stiff solver, a Makefile, and a program `simulate` that prints CSV.

        `stop` and the keywords after it are that program's defaults.
        """
        from ..runtime.settings import Settings
        from .interface import Interface
        from .program import write_program

        settings = Settings(stop, rtol, atol, "auto", "auto", max_step, event_resolution, max_events)
        return write_program(Interface(self._routines, name, outputs, parameters), directory, settings, output_step)

    def export_unit(
        self,
        directory: str | PathLike[str],
        *,
        period: float,
        name: str = "unit",
        outputs: Iterable[str] | Mapping[str, str] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        smooth: Iterable[str] = (),
        substeps: int = 1,
    ) -> Path:
        """Write the model as a C99 unit with `init`, and a `step` to call every `period` seconds.

        Inputs are held from one call to the next, but for those named in `smooth`, which are interpolated.
        A period is integrated in `substeps` equal steps.
        """
        from .interface import Interface
        from .unit import Unit, write_units

        interface = Interface(self._routines, name, outputs, parameters)
        return write_units([Unit(interface, period, smooth, substeps)], directory)

    def export_fmu(
        self,
        path: str | PathLike[str],
        *,
        name: str = "model",
        outputs: Iterable[str] | Mapping[str, str] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        stop: float = 1.0,
        output_step: float | None = None,
        rtol: float = 1e-8,
    ) -> Path:
        """Write an FMI 3.0 Model Exchange unit, with sources and a binary. It needs FMPy and a C compiler.

        `stop`, `output_step` and `rtol` are its default experiment.
        """
        from .fmu import write_fmu
        from .interface import Interface

        return write_fmu(Interface(self._routines, name, outputs, parameters), path, stop, output_step, rtol)
