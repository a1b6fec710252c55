"""The result of a search, and how it is shown."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from ...base.errors import counted
from ..fleet.description import Fleet
from ..scenarios.scenario import Scenario
from .trials import Trial

_ENDINGS = {
    "wall": "hit the wall at",
    "crawl": "crawled at",
    "timeout": "out of time at",
    "failed": "failed at",
    "stopped": "stopped at",
    "refused": "refused at",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Tuned:
    """What `tune` found. As text it is the `[control]` table, with the figures before and after.

    Attributes:
        fleet: The fleet with the best gains.
        scenario: The same as a scenario, or None if a fleet was tuned.
        before: The figures of the given gains.
        after: Those of the best gains. Its `changes` are the keys that were set.
        given: What those keys were before, defaults included.
        trials: How many runs were made.
        ran_out_of_time: Whether the time limit ended the search.
    """

    fleet: Fleet
    scenario: Scenario | None
    before: Trial
    after: Trial
    given: dict[str, Any]
    trials: int
    ran_out_of_time: bool

    def __repr__(self) -> str:
        return f"<Tuned in {counted(self.trials, 'run')}: {self.after.changes}, arrived: {self.after.arrived}>"

    def __str__(self) -> str:
        return "\n".join([*self._table(), "", *self._figures(), "", self._conclusion()])

    def _table(self) -> list[str]:
        """TOML that can take the place of the scenario's own table."""
        kept = _flat(self.scenario.to_dict().get("control", {})) if self.scenario else {}
        lines = {key: f"{key} = {_toml(value)}" for key, value in {**kept, **self.after.changes}.items()}
        column = max(map(len, lines.values()), default=0)
        for key, value in self.given.items():
            lines[key] = f"{lines[key]:<{column}}  # was {_toml(value)}"
        return ["[control]", *lines.values()]

    def _figures(self) -> list[str]:
        before, after = _cells(self.before), _cells(self.after)
        rows = [("", "before", "after"), *((label, before[label], after[label]) for label in before)]
        first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
        return [f"# {label:<{first}}  {old:<{second}}  {new}" for label, old, new in rows]

    def _conclusion(self) -> str:
        runs = counted(self.trials, "run") + (", when the time was up" if self.ran_out_of_time else "")
        if not self.after.is_sound:
            return f"# No gains were found that complete the run, in {runs}. Try another seed, more time or design."
        if not self.after.arrived:
            return f"# The best of {runs} completes, but does not settle in time. Try a longer duration."
        if self.after.at_limits:
            return f"# The best of {runs} settles, but no gains were found that also stay clear of the input limits."
        if not self.after.changes:
            return f"# The given gains are the best of {runs}."
        return f"# These are the best of {runs}."


def _cells(trial: Trial) -> dict[str, str]:
    ending = "completed"
    if trial.faults:
        ending = f"{counted(trial.faults, 'healthy agent')} dropped out"
    elif trial.ending != "completed":
        ending = f"{_ENDINGS.get(trial.ending, trial.ending)} {trial.end_time:.3g} s"
    return {
        "run": ending,
        "settles at": f"{trial.settling_time:.3g} s" if trial.arrived else "-",
        "final error": _figure(trial.error if trial.is_sound else None),
        "peak input": _figure(trial.peak_input),
        "at a limit": f"{100 * trial.at_limits:.2g}% of the run" if trial.at_limits else "never",
        "missed attacks": str(trial.missed) if trial.is_sound else "-",
    }


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3g}"


def _flat(table: dict[str, Any]) -> dict[str, Any]:
    flat = {}
    for key, value in table.items():
        flat.update(
            {f"{key}.{part}": entry for part, entry in value.items()} if isinstance(value, dict) else {key: value}
        )
    return flat


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
