"""Whether a fleet can run on another's compiled model, and with which values of its parameters."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...graphs.copies import defaults_in
from ..attacks import formula_of
from .description import Fleet
from .network import assemble
from .wiring import Station, directions, queue_room


@dataclass(frozen=True)
class _Outline:
    values: Mapping[str, Any]
    structure: Hashable


_OUTLINES: WeakKeyDictionary[Fleet, _Outline] = WeakKeyDictionary()


def parameter_values(fleet: Fleet) -> dict[str, Any]:
    """Every parameter of the fleet's diagram that has a value of its own."""
    return dict(_outline(fleet).values)


def fits(variant: Fleet, compiled: Fleet) -> bool:
    """Whether the diagrams of two fleets differ only in the values of parameters."""
    # Most that do not fit can be told without building a diagram.
    if variant.names != compiled.names or _choices(variant) != _choices(compiled):
        return False
    if _outline(variant).structure != _outline(compiled).structure:
        return False
    return all(variant.link_of(*edge)[0].under_way <= room for edge, room in queue_room(compiled).items())


def _outline(fleet: Fleet) -> _Outline:
    """The names and sizes of the parameters come from the diagram. They show which optional blocks it has."""
    if fleet not in _OUTLINES:
        diagram, stations = assemble(fleet)
        values = {name: value[:, 0] if value.shape[1] == 1 else value for name, value in defaults_in(diagram)}
        shapes = tuple((name, value.shape) for name, value in values.items())
        agents = tuple(_formulas(fleet, name, station) for name, station in stations.items())
        _OUTLINES[fleet] = _Outline(values, (shapes, agents, _links(fleet)))
    return _OUTLINES[fleet]


def _choices(fleet: Fleet) -> Hashable:
    tests = tuple(fleet.diagnosis.tests)
    return fleet.control.structure(), fleet.algorithm.structure(), tests, fleet.directed, len(fleet.attacks)


def _formulas(fleet: Fleet, name: str, station: Station) -> Hashable:
    """What an agent's parameters do not show."""
    agent = fleet.agents[name]
    return (
        tuple(fleet.neighbours(name)),
        fleet.control_of(name).structure(),
        agent.plant.structure(),
        agent.objective.form(agent.plant.size),
        tuple(attack.structure() for attack in fleet.attacks_on(name)),
        tuple(formula_of(block) for _, block in station.injections),
        _swaps(fleet, name),
    )


def _links(fleet: Fleet) -> Hashable:
    if fleet.link is None and not fleet.attacks:
        return frozenset()
    found = []
    for sender, hearer, link in directions(fleet):
        edge = fleet.link_of(sender, hearer)[1]
        schedule = edge.schedule() if edge else None
        if schedule is not None or link.on_silence != "hold":
            found.append((sender, hearer, link.on_silence, None if schedule is None else schedule.serialize()))
    return frozenset(found)


def _swaps(fleet: Fleet, name: str) -> Hashable:
    """A swapped block may have built the plain numbers of its setup into its equations, so those count too."""
    agent = fleet.agents[name]
    makers = {**fleet.blocks, **agent.blocks}
    if not makers:
        return None
    plain = [np.ravel(value).tolist() for value in agent.plant.numbers().values()]
    return frozenset(makers.items()), repr((plain, fleet.defence, fleet.diagnosis))
