"""How far agents that are not honest can move the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...blocks.coordination.kinds import holding
from ...blocks.coordination.values import Array
from ..fleet.description import Fleet
from .optimum import NoOptimum, Reader, problem_of


def harm_bound(
    fleet: Fleet, honest: Sequence[str], others: Sequence[str], *, read: Reader | None = None
) -> Array | None:
    """The optimiser's bound, for each entry, on the distance of settled `honest` agents from their own optimum.

    `others` are the agents of the same part that are not honest. It is None where no bound is known: the optimiser has
    none, the optimum moves, or a measurement is under an attack, which the optimiser cannot tell from the truth.
    """
    if not honest or fleet.timed:
        return None
    task, algorithm = fleet.task, fleet.algorithm
    is_misled = any(attack.target == "measurement" for name in honest for attack in fleet.attacks_on(name))
    if is_misled:
        return None
    if read is not None:
        task = replace(task, problem=problem_of(fleet, fleet.names, read=read))
        values = {name: read(honest[0], f"law[{name}]") for name in algorithm.numbers()}
        numbers = {name: np.squeeze(value)[()] for name, value in values.items() if value is not None}
        algorithm = holding(algorithm, numbers)
    try:
        return algorithm.harm_bound(task, honest, others)
    except NoOptimum:
        return None
