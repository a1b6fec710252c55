"""What a run holds, and the ways of reading it. `Run` adds saving and showing, which build on this."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.chart import Array
from ...base.errors import UnknownName, nearest
from .outcome import Outcome, Part
from .settling import judge

WATCHED = {
    "r": ("residual_r", "threshold_r"),
    "v": ("residual_v", "threshold_v"),
    "direct": ("residual_direct", "threshold_direct"),
    "energy": ("energy", "energy_bound"),
    "funnel": ("tracking_error", "funnel"),
}
"""For each test, the quantity that it watches and the quantity that bounds it."""

# These have one entry for each coordinate of the position, so their columns take the coordinates' names.
_BY_COORDINATE = {"position", "input", "reference", "command", "tracking_error", "attack", "measurement", "multiplier"}
_BY_COORDINATE |= {"sensor_attack", "actuator_attack"}


@dataclass(frozen=True, eq=False, repr=False)
class RunData:
    """The data of a `Run`."""

    t: Array
    agents: tuple[str, ...]
    coordinates: tuple[str, ...]
    edges: tuple[tuple[str, str, float], ...]
    signals: Mapping[str, Array]
    summary: dict[str, Any]
    scenario: str | None = None
    directed: bool = False
    detail: Mapping[str, Array] = field(default_factory=dict)

    @cached_property
    def outcome(self) -> Outcome:
        """What happened, as a typed record. It is read from `summary` when it is first asked for."""
        last = float(self.t[-1]) if len(self.t) else 0.0
        outcome = Outcome.from_summary({"end_time": last, **self.summary})
        if not outcome.completed:
            return outcome
        return replace(outcome, parts=tuple(self._with_window(part, outcome) for part in outcome.parts))

    @property
    def status(self) -> str:
        """One of "completed", "funnel", "failed" and "interrupted"."""
        return str(self.summary["status"])

    @property
    def positions(self) -> Array:
        """The true positions, indexed by time, agent and coordinate."""
        shape = (len(self.t), len(self.coordinates))
        return np.stack([self.signal(agent, "position").reshape(shape) for agent in self.agents], axis=1)

    def signal(self, agent: Hashable, quantity: str) -> Array:
        """One quantity of one agent.

        Args:
            agent: Its name. A number stands for its text.
            quantity: One of `quantities(agent)`, such as "position" or "input".

        Returns:
            The values at the times `t`, with time along axis 0, in the plant's units.

        Raises:
            ModelError: If the run has no such agent or quantity. It is a `KeyError` too.
        """
        key = f"{agent}.{quantity}"
        if key not in self.signals:
            hint = nearest(str(quantity), self.quantities(agent))
            raise UnknownName(f"Agent '{agent}' has no quantity '{quantity}'. {hint}")
        return self.signals[key]

    def quantities(self, agent: Hashable | None = None) -> tuple[str, ...]:
        """The names of the quantities that the run holds.

        Args:
            agent: Whose. By default, those that any agent has.

        Returns:
            The names, which `signal` takes.

        Raises:
            ModelError: If the run has no such agent.
        """
        if agent is None:
            return tuple(dict.fromkeys(name for names in self._quantities.values() for name in names))
        if str(agent) not in self._quantities:
            raise UnknownName(f"The run has no agent '{agent}'. {nearest(str(agent), self.agents)}")
        return tuple(self._quantities[str(agent)])

    def columns(
        self, quantities: str | Iterable[str] | None = None, *, agents: Iterable[Hashable] | None = None
    ) -> dict[str, Array]:
        """Signals as flat columns, agent by agent.

        Args:
            quantities: One name or several. By default all.
            agents: One agent or several. By default all.

        Returns:
            The values at the times `t`, by "AGENT.QUANTITY" or "AGENT.QUANTITY.ENTRY".

        Raises:
            ModelError: If the run has no such agent or quantity.
        """
        known = self.quantities()
        wanted = known if quantities is None else as_names(quantities)
        for quantity in wanted:
            if quantity not in known:
                raise UnknownName(f"The run has no quantity '{quantity}'. {nearest(quantity, known)}")
        columns = {}
        for agent in self.agents if agents is None else as_names(agents):
            present = self.quantities(agent)
            for quantity in (name for name in wanted if name in present):
                values = self.signal(agent, quantity)
                if values.ndim == 1:
                    columns[f"{agent}.{quantity}"] = values
                    continue
                for k, entry in enumerate(entry_names(self, quantity, values.shape[1])):
                    columns[f"{agent}.{quantity}.{entry}"] = values[:, k]
        return columns

    def to_pandas(
        self, quantities: str | Iterable[str] | None = None, *, agents: Iterable[Hashable] | None = None
    ) -> Any:
        """Signals as a table.

        Args:
            quantities: As for `columns`.
            agents: As for `columns`.

        Returns:
            A pandas DataFrame of `columns`, whose index is the time in seconds.

        Raises:
            ImportError: If pandas is not installed.
            ModelError: If the run has no such agent or quantity.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("Run.to_pandas needs pandas: pip install pandas. Run.columns works without.") from error
        return pandas.DataFrame(self.columns(quantities, agents=agents), index=pandas.Index(self.t, name="t"))

    @cached_property
    def _quantities(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {agent: [] for agent in self.agents}
        for key in self.signals:
            agent, _, quantity = key.rpartition(".")
            if agent in found:
                found[agent].append(quantity)
        return found

    def _with_window(self, part: Part, outcome: Outcome) -> Part:
        """The first release judged a part at its last instant. Its window is taken from the saved positions."""
        if part.window is not None or part.optimum is None or not len(self.t):
            return part
        paths = []
        for agent in part.honest:
            path = self.signals.get(f"{agent}.position")
            if path is None or agent not in outcome.final:
                return part
            paths.append(np.vstack([path, outcome.final[agent]]) - outcome.offsets.get(agent, 0.0))
        errors = np.stack(paths, axis=1) - part.optimum
        # The end of the run need not be an output time. Where it is one, it must not count twice.
        kept = np.append(self.t < outcome.end_time, True)
        window = judge(np.append(self.t, outcome.end_time)[kept], errors[kept])
        if part.error is None or not part.error <= window.error + window.tolerance:
            # These are not the positions that the summary was made from, so they show nothing about it.
            return part
        return replace(part, window=window)


def as_names(given: object) -> tuple[str, ...]:
    """One name or several, as text and without repeats."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(dict.fromkeys(map(str, several)))


def entry_names(run: RunData, quantity: str, count: int) -> tuple[str, ...]:
    """What the entries of a quantity are called in a column's name."""
    if quantity in _BY_COORDINATE and count == len(run.coordinates):
        return run.coordinates
    return tuple(map(str, range(count)))
