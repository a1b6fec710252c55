"""Find the states whose rate is proportional to them, such as a population or the infected of an epidemic.

Such a state never changes sign, and may grow back from far below any absolute tolerance, so all its digits count.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..ir.system import System
from ..values import Vector

_TRIALS = 24
_TINY = 1e-30
_STEEPEST = 1e12
"""A root, whose state does get to zero, is steeper than this there."""
_MOST_STATES = 2000
"""For more, the trials would take as long as a run."""


def proportional_states(system: System, vector: Vector, bind: Callable[[], Callable[[], Vector]]) -> NDArray[np.bool_]:
    """By trials at arbitrary points, written into `vector`, at which what `bind` gives evaluates the rates.

    A state whose rate depends on nothing else that changes is left out, as it cannot turn back. A dead zone can make
    another look proportional, so a run believes it only of one that starts beside zero and stays on that side.
    """
    count = len(system.states)
    if count > _MOST_STATES:
        return np.zeros(count, dtype=bool)
    draws, rates = np.random.default_rng(0), bind()
    usual = draws.uniform(0.1, 0.9, count)
    constants = vector[system.changing :]
    constants[constants == 0] = 0.5
    made_tiny, found = draws.random((_TRIALS, count)) < 0.5, np.zeros((_TRIALS, count))
    for trial, tiny in enumerate(made_tiny):
        vector[: system.moving] = draws.uniform(0.1, 10, system.moving)
        vector[system.moving : system.changing] = draws.integers(2, size=len(system.discretes))
        vector[1 : 1 + count] = np.where(tiny, _TINY, usual)
        found[trial] = rates()[:count]
    vanishes = (np.abs(found) <= _STEEPEST * _TINY).all(axis=0, where=made_tiny)
    varies = found.max(axis=0, where=~made_tiny, initial=-np.inf) > found.min(axis=0, where=~made_tiny, initial=np.inf)
    return np.asarray(vanishes & varies)
