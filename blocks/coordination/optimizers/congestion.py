"""The least pull that lets a graph's edges carry what its agents give and take, by maximum flows.

By the theorem of flows and cuts it is the most that any set of agents gives, over the weight of the edges that leave
the set. A flow that falls short shows a set with a larger ratio than the last (Dinkelbach's method).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ..values import Array

_UNITS = 2**29
"""Of all that is given. SciPy's flows are whole numbers of 32 bits, and an edge's two capacities add up."""
_ROUNDING = 1e-9


def least_congestion(weights: Any, given: Array) -> float:
    """`weights` is a symmetric sparse array, and `given` adds up to 0. Infinite if no pull is enough.

    The result may be too small by a share of about 1e-8 for each agent.
    """
    total = float(given[given > 0].sum())
    if not total:
        return 0.0
    edges, degrees = scipy.sparse.coo_array(weights), np.ravel(weights.sum(axis=1))
    pull = float((np.abs(given)[degrees > 0] / degrees[degrees > 0]).max(initial=0.0))
    while True:
        inside = _tightest_set(edges, pull * edges.data / total, given / total)
        surplus, leaving = given[inside].sum(), edges.data[inside[edges.row] & ~inside[edges.col]].sum()
        if surplus <= pull * leaving + _ROUNDING * total:
            return pull
        if not leaving:
            return math.inf
        pull = float(surplus / leaving)


def _tightest_set(edges: Any, capacities: Array, given: Array) -> NDArray[np.bool_]:
    """The agents on the givers' side of a least cut. Capacities and gifts are shares of all that is given."""
    size = len(given)
    agents, source, sink = np.arange(size), size, size + 1
    tails = np.concatenate([edges.row, np.where(given > 0, source, agents)]).astype(np.int32)
    heads = np.concatenate([edges.col, np.where(given > 0, agents, sink)]).astype(np.int32)
    units = np.concatenate([np.ceil(np.minimum(capacities, 1) * _UNITS), np.round(np.abs(given) * _UNITS)])
    network = scipy.sparse.csr_array((units.astype(np.int32), (tails, heads)), shape=(size + 2, size + 2))
    spare = network - scipy.sparse.csgraph.maximum_flow(network, source, sink).flow
    inside = np.zeros(size + 2, dtype=bool)
    inside[scipy.sparse.csgraph.breadth_first_order(spare > 0, source, return_predecessors=False)] = True
    return inside[:size]
