"""Make the diagram of each kind of agent once. Those that differ from it in their numbers alone are copies of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container, Hashable
from functools import partial
from typing import Any

import numpy as np

from ...graphs.copies import Original
from ...graphs.diagram import Diagram
from .agent import shared_numbers
from .description import Fleet

_FEWEST_ALIKE = 3
"""For fewer agents of one kind, copying saves nothing."""


def copied_agents(
    fleet: Fleet, storage: float | None, special: Container[str], fill: Callable[[str, Diagram], object]
) -> dict[str, Diagram]:
    """The diagrams of those agents that can be copies, by their names.

    `fill` makes an agent's blocks in an empty diagram. The `special` agents get further blocks later.
    """
    # Noise is drawn for each agent, and a user's own block may do anything with the numbers of its setup.
    if fleet.noise or fleet.blocks:
        return {}
    plain = [
        name for name, agent in fleet.agents.items() if not (name in special or agent.blocks or fleet.attacks_on(name))
    ]
    numbers = {name: _numbers(fleet, name, storage) for name in plain}
    kinds = {name: _kind(fleet, name, own) for name, own in numbers.items()}
    counts = Counter(kinds.values())
    originals: dict[Hashable, Original] = {}
    copies = {}
    for name, kind in kinds.items():
        if counts[kind] < _FEWEST_ALIKE:
            continue
        if kind not in originals:
            shapes = {label: np.shape(value) for label, value in numbers[name].items()}
            originals[kind] = Original(partial(fill, name), shapes)
        copies[name] = originals[kind].copy(numbers[name])
    return copies


def _numbers(fleet: Fleet, name: str, storage: float | None) -> dict[str, Any]:
    """All parameters of an agent's diagram that can differ from those of another of its kind, by their names."""
    agent = fleet.agents[name]
    numbers = shared_numbers(fleet, name, storage)
    for label, value in agent.objective.parameters.items():
        numbers[f"cost[{label}]"] = value
    for label, value in agent.plant.numbers(fleet.number_of(name)).items():
        if label not in numbers:
            numbers[f"plant.{label}"] = value
    return numbers


def _kind(fleet: Fleet, name: str, numbers: dict[str, Any]) -> Hashable:
    agent = fleet.agents[name]
    shapes = tuple([value.shape if isinstance(value, np.ndarray) else np.shape(value) for value in numbers.values()])
    formulas = (agent.plant.structure(), agent.objective.form(agent.plant.size), agent.objective.timed)
    return fleet.control_of(name).structure(), formulas, tuple(numbers), shapes
