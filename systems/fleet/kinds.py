"""Make the diagram of each kind of agent once. Those that differ from it in their numbers alone are copies of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container, Hashable
from functools import partial
from typing import Any

import numpy as np

from ...blocks.coordination import Cost
from ...graphs.copies import Original, defaults_in
from ...graphs.diagram import Diagram
from ..attacks import SensorNoise
from .agent import shared_numbers
from .description import Fleet
from .plants import PlantModel

_FEWEST_ALIKE = 3
"""For fewer agents of one kind, copying saves nothing."""


def copied_agents(
    fleet: Fleet, storage: float | None, special: Container[str], fill: Callable[[str, Diagram], object]
) -> dict[str, Diagram]:
    """The diagrams of those agents that can be copies, by their names.

    `fill` makes an agent's blocks in an empty diagram. The `special` agents get further blocks later.
    """
    numbers = {
        name: _numbers(fleet, name, storage) for name in fleet.names if name not in special and _is_plain(fleet, name)
    }
    kinds = _Kinds(fleet)
    kind_of = {name: kinds.number(name, own) for name, own in numbers.items()}
    counts = Counter(kind_of.values())
    originals: dict[int, Original] = {}
    copies = {}
    for name, kind in kind_of.items():
        if kind is None or counts[kind] < _FEWEST_ALIKE:
            continue
        if kind not in originals:
            shapes = {label: np.shape(value) for label, value in numbers[name].items()}
            originals[kind] = Original(partial(fill, name), shapes)
        copies[name] = originals[kind].copy(numbers[name])
    return copies


def _is_plain(fleet: Fleet, name: str) -> bool:
    """A user's own block or subclass may do anything with an agent's name and numbers."""
    agent = fleet.agents[name]
    if fleet.blocks or agent.blocks or fleet.attacks_on(name):
        return False
    has_usual_noise = fleet.noise is None or type(fleet.noise) is SensorNoise
    return has_usual_noise and type(agent.plant) is PlantModel and type(agent.objective) is Cost


def _numbers(fleet: Fleet, name: str, storage: float | None) -> dict[str, Any]:
    """All parameters of an agent's diagram that can differ from those of another of its kind, by their names."""
    agent = fleet.agents[name]
    numbers = shared_numbers(fleet, name, storage)
    for label, value in agent.objective.parameters.items():
        numbers[f"cost[{label}]"] = value
    for label, value in agent.plant.numbers(fleet.number_of(name)).items():
        numbers[f"plant.{label}"] = value
    if "limits" in numbers:
        del numbers["plant.limits"]
    if fleet.noise:
        numbers.update(defaults_in(fleet.noise.block(agent.plant.dynamics, name), "channel.noise."))
    return numbers


class _Kinds:
    """Numbers the kinds of agent: those of one kind have the same formulas, and parameters of the same sizes."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._numbering: dict[Hashable, int] = {}
        self._structures: dict[int, Hashable] = {}
        """Of the fleet's controls, by their `id`s."""

    def number(self, name: str, numbers: dict[str, Any]) -> int | None:
        """None if one of its numbers is a symbol."""
        shapes = tuple(map(_shape, numbers.values()))
        if None in shapes:
            return None
        agent, control = self._fleet.agents[name], self._fleet.control_of(name)
        if id(control) not in self._structures:
            self._structures[id(control)] = control.structure()
        cost = (agent.objective.form(agent.plant.size), agent.objective.timed)
        kind = (self._structures[id(control)], agent.plant.structure(), cost, tuple(numbers), shapes)
        return self._numbering.setdefault(kind, len(self._numbering))


def _shape(value: object) -> tuple[int, ...] | None:
    if isinstance(value, np.ndarray):
        return None if value.dtype.hasobject else value.shape
    if isinstance(value, (float, int, np.number)):
        return ()
    if isinstance(value, (list, tuple)) and all(_shape(item) == () for item in value):
        return (len(value),)
    return None
