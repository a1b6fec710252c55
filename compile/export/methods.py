"""The export methods of `Model`. Each loads its exporter when it is called, so a run never pays for them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from ...base.values import whole
from ..runtime.plans import Plans
from ..runtime.settings import SettingsFrom
from .errors import ExportError

_LEAST_MEMORY, _MOST_MEMORY = 8, 10_000_000


def _pieces(delay_memory: int) -> int:
    return whole(delay_memory, "delay_memory", _LEAST_MEMORY, _MOST_MEMORY, error=ExportError)


class Exports:
    """The methods by which a model leaves Python."""

    _plans: Plans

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
        max_steps: int | None = None,
        start: float = 0.0,
        fixed: Collection[str] = (),
        delay_memory: int = 4096,
    ) -> Path:
        """Write the model as C99, with a stiff solver, a Makefile, and a program `simulate` that prints CSV.

        Args:
            directory: A new or empty folder, or that of an earlier export.
            name: Of the files, and the prefix of everything in C.
            outputs: Variables, or a mapping from labels to variables. By default the diagram's own `Output`s, or if it
                has none, those of its blocks and the states.
            parameters: Other default values.
            fixed: Parameters that become constants, which the export does not offer.
            stop: The program's default end of the run, in seconds.
            output_step: Its default time between rows, in seconds.
            rtol: Its default, as for `simulate`.
            atol: Likewise.
            max_step: Likewise.
            event_resolution: Likewise.
            max_events: Likewise.
            max_steps: Likewise.
            start: Likewise.
            delay_memory: How many pieces of the past there is room for. A step makes about one.

        Returns:
            Where it was written.

        Raises:
            ExportError: If the model cannot be exported, or not to that place. Nothing has then been written.
        """
        from .interface import Interface
        from .program import write_program

        settings = SettingsFrom(
            stop=stop,
            rtol=rtol,
            atol=atol,
            max_step=max_step,
            event_resolution=event_resolution,
            max_events=max_events,
            max_steps=max_steps,
            start=start,
        )
        return write_program(
            Interface(self._plans, name, outputs, parameters, fixed),
            directory,
            settings,
            output_step,
            _pieces(delay_memory),
        )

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
        fixed: Collection[str] = (),
        delay_memory: int = 4096,
    ) -> Path:
        """Write the model as a C99 unit with `init`, and a `step` to call every `period` seconds.

        Args:
            directory: A new or empty folder, or that of an earlier export.
            period: In seconds.
            name: Of the files, and the prefix of everything in C.
            outputs: Variables, or a mapping from labels to variables. By default the diagram's own `Output`s, or if it
                has none, those of its blocks and the states.
            parameters: Other default values.
            fixed: Parameters that become constants, which the export does not offer.
            smooth: Inputs that are interpolated. The others are held from one call to the next.
            substeps: A period is integrated in so many equal steps.
            delay_memory: How many pieces of the past there is room for. A step makes about one.

        Returns:
            Where it was written.

        Raises:
            ExportError: If the model cannot be exported, or not to that place. Nothing has then been written.
        """
        from .interface import Interface
        from .unit import Unit, write_units

        interface = Interface(self._plans, name, outputs, parameters, fixed)
        return write_units([Unit(interface, period, smooth, substeps, delay_memory=_pieces(delay_memory))], directory)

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
        fixed: Collection[str] = (),
    ) -> Path:
        """Write an FMI 3.0 Model Exchange unit, with sources and a binary. It needs FMPy and a C compiler.

        Args:
            path: The file to write. Only an earlier FMU of Shoal's is replaced.
            name: The model's identifier.
            outputs: Variables, or a mapping from labels to variables. By default the diagram's own `Output`s.
            parameters: Other default values, by name.
            stop: The end of the default experiment, in s.
            output_step: Its step, in s.
            rtol: Its tolerance.
            fixed: Parameters that become constants, which an importer cannot set.

        Returns:
            The path of the FMU.

        Raises:
            ExportError: The model cannot be exported, a tool is missing, or another file is in the way.
        """
        from .fmu import write_fmu
        from .interface import Interface

        return write_fmu(Interface(self._plans, name, outputs, parameters, fixed), path, stop, output_step, rtol)
