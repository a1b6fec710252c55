"""What a fleet's simulation gives: every agent's signals over time, and its outcome."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from ...base.errors import UnknownName
from .data import RunData
from .display import run_html
from .storage import FORMAT, read_run, save_run, write_columns
from .verdict import verdict

__all__ = ["FORMAT", "Run", "UnknownSignal"]

UnknownSignal = UnknownName
"""The name under which the first release raised it."""


@dataclass(frozen=True, eq=False, repr=False)
class Run(RunData):
    """One simulation of a fleet. Printing it gives the verdict.

    Attributes:
        t: The output times, in seconds.
        agents: The agents' names, as text.
        coordinates: The names of the entries of a position.
        edges: The links, each as two agents and a weight.
        signals: Arrays with time along axis 0, by "AGENT.QUANTITY". An agent's name may hold dots; a quantity's does
            not.
        summary: `outcome` as a dict, which is what summary.json holds.
        scenario: The TOML text that was run, or None for a fleet that was built in Python.
        directed: Whether an edge (a, b) means only that b hears a.
        detail: Some signals at finer times, which it holds under "t", for smooth routes and alarms up close.

    Example:
        >>> from shoal.systems import Scenario
        >>> run = Scenario.load("rov-filtered").run()
        >>> run.status, run.outcome.isolated, run.signal(4, "position").shape
        ('completed', ('4',), (321, 4))
    """

    def to_csv(
        self,
        path: str | PathLike[str],
        quantities: str | Iterable[str] | None = None,
        *,
        agents: Iterable[Hashable] | None = None,
    ) -> Path:
        """Write `t` and `columns` to a CSV file, with 15 significant digits.

        Args:
            path: The file, which is replaced.
            quantities: As for `columns`.
            agents: As for `columns`.

        Returns:
            The file's path.

        Raises:
            ModelError: If the run has no such agent or quantity.
            OSError: If the file cannot be written.
        """
        return write_columns(path, {"t": self.t, **self.columns(quantities, agents=agents)})

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the run into a folder.

        Args:
            folder: One that is new, empty, or holds only an earlier run, which is then replaced.

        Returns:
            Where it is. A run that got less far than the one in the folder goes beside it, to NAME-unfinished.

        Raises:
            ModelError: If the folder holds other files, is in use, or cannot be written.
        """
        return save_run(self, folder)

    @staticmethod
    def open(folder: str | PathLike[str]) -> Run:
        """Read a saved run.

        Args:
            folder: One that `save` or `shoal run` wrote, in this release or an earlier one.

        Returns:
            The run.

        Raises:
            ModelError: If the folder holds no run, or a damaged one.
        """
        return Run(**read_run(folder))

    def __repr__(self) -> str:
        alarms = len(self.outcome.alarms)
        return f"<Run of {len(self.agents)} agents, {len(self.t)} times, {self.status}, alarms: {alarms}>"

    def __str__(self) -> str:
        return str(verdict(self))

    def _repr_html_(self) -> str:
        return run_html(self)
