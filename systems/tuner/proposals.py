"""The gains to try next. All moves are in decades, as a good gain may be a million times its default."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...blocks.coordination.control import design_of
from ...blocks.coordination.designs.scales import rounded
from ..fleet.description import Fleet
from .trials import Changes

# The spread of a move, in decades. Gains of learning and damping span many; the others act on the loop directly.
_WIDE = 1.5
_NARROW = 0.4
_KEYS_A_MOVE = 2.5
"""How many keys a move changes, on average."""


class Proposals:
    """Draws settings of the keys that a fleet's design offers for tuning, from a seed."""

    def __init__(self, fleet: Fleet, seed: int) -> None:
        # The plant of the highest order is the likeliest to need other gains.
        hardest = max(fleet.names, key=lambda name: fleet.agents[name].plant.order)
        dynamics, design = fleet.agents[hardest].plant.dynamics, design_of(fleet.control)
        numbers = fleet.control_of(hardest).numbers(dynamics)
        values = {key: _plain(numbers[key.replace(".", "_")]) for key in design.searched(dynamics)}
        self.given: dict[str, Any] = values
        self.floor = float(numbers["funnel_floor"])
        self.trials = [dict(trial) for trial in design.trials(dynamics)]
        self._movable = [key for key, value in values.items() if np.all(np.asarray(value) > 0)]
        self._random = np.random.default_rng(seed)
        self._seen: set[str] = set()

    def first(self, count: int) -> list[Changes]:
        """The given gains, the design's usual alternatives, and wide moves from each of those."""
        usual = self._unseen(iter([{}, *self.trials]), count)
        return [*usual, *self.around(usual, count - len(usual), reach=1.5)]

    def around(self, parents: Sequence[Changes], count: int, reach: float) -> list[Changes]:
        """Moves from some settings. The first is moved from most often. `reach` scales the moves."""
        weights = 0.5 ** np.arange(len(parents))
        picks = self._random.choice(len(parents), size=20 * count, p=weights / weights.sum())
        return self._unseen((self._moved(parents[pick], reach) for pick in picks), count)

    def onwards(self, before: Changes, after: Changes) -> list[Changes]:
        """The move from one setting to a better one, made once more."""
        old, new = {**self.given, **before}, {**self.given, **after}
        further = {key: _plain(np.square(new[key]) / old[key], digits=True) for key in after if key in self._movable}
        return self._unseen(iter([{**after, **further}]), 1)

    def _moved(self, parent: Changes, reach: float) -> Changes:
        moved = dict(parent)
        for key in self._movable:
            if self._random.random() < _KEYS_A_MOVE / len(self._movable):
                spread = _WIDE if key.startswith("gamma_") or key.endswith("damping") else _NARROW
                factor = 10 ** self._random.normal(0, reach * spread)
                moved[key] = _plain(factor * np.asarray(parent.get(key, self.given[key])), digits=True)
        return moved

    def _unseen(self, settings: Iterator[Changes], count: int) -> list[Changes]:
        found: list[Changes] = []
        for setting in settings:
            if len(found) >= count:
                break
            if (key := repr(sorted(setting.items()))) not in self._seen:
                self._seen.add(key)
                found.append(setting)
        return found


def _plain(value: Any, *, digits: bool = False) -> float | list[float]:
    """One number where all entries are equal, and else a list. With `digits` they are rounded to two."""
    entries = [rounded(entry) if digits else entry for entry in np.ravel(value).astype(float).tolist()]
    return entries[0] if len(set(entries)) == 1 else entries
