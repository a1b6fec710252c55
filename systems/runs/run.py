"""What a fleet's simulation gives: every agent's signals over time, and a summary."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.errors import ModelError, nearest

FORMAT = 1
"""The version of the saved-run format that this release writes, and the newest that it reads."""

# These have one entry for each coordinate of the position, so their columns take the coordinates' names.
_BY_COORDINATE = {"position", "input", "reference", "command", "tracking_error", "attack", "measurement", "multiplier"}


class UnknownSignal(ModelError, KeyError):
    """A run has no such agent or quantity."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One simulation of a fleet.

    `signals` maps "AGENT.QUANTITY" to an array with time along axis 0. An agent's name may hold dots; a quantity's
    does not. `scenario` is the TOML text that was run, or None for a fleet that was built in Python.
    """

    t: NDArray[np.float64]
    agents: tuple[str, ...]
    coordinates: tuple[str, ...]
    edges: tuple[tuple[str, str, float], ...]
    signals: Mapping[str, NDArray[np.float64]]
    summary: dict[str, Any]
    scenario: str | None = None

    @property
    def status(self) -> str:
        """One of "completed", "funnel", "failed" and "interrupted"."""
        return str(self.summary["status"])

    @property
    def positions(self) -> NDArray[np.float64]:
        """The true positions, indexed by time, agent and coordinate."""
        shape = (len(self.t), len(self.coordinates))
        return np.stack([self.signal(agent, "position").reshape(shape) for agent in self.agents], axis=1)

    def signal(self, agent: Hashable, quantity: str) -> NDArray[np.float64]:
        """One quantity of one agent, with time along axis 0."""
        key = f"{agent}.{quantity}"
        if key not in self.signals:
            hint = nearest(quantity, self.quantities(agent))
            raise UnknownSignal(f"Agent '{agent}' has no quantity '{quantity}'. {hint}")
        return self.signals[key]

    def quantities(self, agent: Hashable | None = None) -> tuple[str, ...]:
        """The quantities of one agent, or those that any agent has."""
        if agent is None:
            return tuple(dict.fromkeys(name for names in self._quantities.values() for name in names))
        if str(agent) not in self._quantities:
            raise UnknownSignal(f"The run has no agent '{agent}'. {nearest(str(agent), self.agents)}")
        return tuple(self._quantities[str(agent)])

    def columns(
        self, quantities: str | Iterable[str] | None = None, *, agents: Iterable[Hashable] | None = None
    ) -> dict[str, NDArray[np.float64]]:
        """Signals as flat columns, "AGENT.QUANTITY" or "AGENT.QUANTITY.ENTRY", agent by agent."""
        known = self.quantities()
        wanted = known if quantities is None else [quantities] if isinstance(quantities, str) else list(quantities)
        for quantity in wanted:
            if quantity not in known:
                raise UnknownSignal(f"The run has no quantity '{quantity}'. {nearest(quantity, known)}")
        columns = {}
        for agent in self.agents if agents is None else [agents] if isinstance(agents, str) else agents:
            present = self.quantities(agent)
            for quantity in (name for name in wanted if name in present):
                values = self.signal(agent, quantity)
                if values.ndim == 1:
                    columns[f"{agent}.{quantity}"] = values
                    continue
                named = quantity in _BY_COORDINATE and values.shape[1] == len(self.coordinates)
                for k in range(values.shape[1]):
                    columns[f"{agent}.{quantity}.{self.coordinates[k] if named else k}"] = values[:, k]
        return columns

    def to_pandas(
        self, quantities: str | Iterable[str] | None = None, *, agents: Iterable[Hashable] | None = None
    ) -> Any:
        """`columns` as a pandas DataFrame whose index is the time."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("Run.to_pandas needs pandas: pip install pandas. Run.columns works without.") from error
        return pandas.DataFrame(self.columns(quantities, agents=agents), index=pandas.Index(self.t, name="t"))

    def to_csv(
        self,
        path: str | PathLike[str],
        quantities: str | Iterable[str] | None = None,
        *,
        agents: Iterable[Hashable] | None = None,
    ) -> Path:
        """Write `t` and `columns` to a CSV file, with 15 significant digits."""
        from .storage import write_columns

        return write_columns(path, {"t": self.t, **self.columns(quantities, agents=agents)})

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the run into a folder that is new, empty, or holds only an earlier run, which is then replaced."""
        from .storage import save_run

        return save_run(self, folder)

    @staticmethod
    def open(folder: str | PathLike[str]) -> Run:
        """Read a folder that `save` or `shoal run` wrote."""
        from .storage import open_run

        return open_run(folder)

    @cached_property
    def _quantities(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {agent: [] for agent in self.agents}
        for key in self.signals:
            agent, _, quantity = key.rpartition(".")
            if agent in found:
                found[agent].append(quantity)
        return found

    def __repr__(self) -> str:
        alarms = len(self.summary.get("alarms", ()))
        return f"<Run of {len(self.agents)} agents, {len(self.t)} times, {self.status}, alarms: {alarms}>"

    def __str__(self) -> str:
        from .verdict import verdict

        return str(verdict(self))

    def _repr_html_(self) -> str:
        from .display import run_html

        return run_html(self)
