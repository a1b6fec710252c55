"""How far agents that are not honest can move the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...blocks.coordination.kinds import holding
from ...blocks.coordination.values import Array
from ..fleet.description import Fleet
from ..fleet.wiring import directions
from .optimum import NoOptimum, Reader, problem_of


def harm_bound(
    fleet: Fleet, honest: Sequence[str], others: Sequence[str], *, read: Reader | None = None
) -> Array | None:
    """The optimiser's bound, for each entry, on the distance of settled `honest` agents from their own optimum.

    `others` are the agents of the same part that are not honest. It is None where no bound is known: the optimiser has
    none, the optimum moves, or the honest agents do not hear each other's true positions even at rest.
    """
    if not honest or fleet.timed or _are_misled(fleet, set(honest)):
        return None
    task, algorithm = fleet.task, fleet.algorithm
    if read is not None:
        task = replace(task, problem=problem_of(fleet, fleet.names, read=read))
        values = {name: read(honest[0], f"law[{name}]") for name in algorithm.numbers()}
        numbers = {name: np.squeeze(value)[()] for name, value in values.items() if value is not None}
        algorithm = holding(algorithm, numbers)
    try:
        return algorithm.harm_bound(task, honest, others)
    except NoOptimum:
        return None


def _are_misled(fleet: Fleet, honest: set[str]) -> bool:
    """A late or lost packet does no harm at rest. A rounded or stale one acts as one more lie."""
    if fleet.noise is not None and fleet.noise.bound > 0:
        return True
    for attack in fleet.attacks:
        if attack.target == "measurement" and str(attack.agent) in honest:
            return True
        if attack.target == "link" and any(honest.issuperset(edge) for edge in fleet.struck_edges(attack)):
            return True
    for sender, hearer, link in directions(fleet):
        edge = fleet.link_of(sender, hearer)[1]
        is_inexact = link.quantum or link.trigger or link.loss == 1 or (edge is not None and edge.up is not None)
        if is_inexact and honest.issuperset((sender, hearer)):
            return True
    return False
