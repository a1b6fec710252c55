"""The algorithms on graphs that several passes share. SciPy is imported on first use, as that takes long."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np


def components(size: int, pairs: Sequence[tuple[int, int]], strong: bool = False) -> list[int]:
    """A label for each of `size` vertices, equal where the pairs connect them, or if `strong` lead both ways."""
    if not pairs:
        return list(range(size))
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.fromiter(chain.from_iterable(pairs), dtype=np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends), dtype=bool), (ends[:, 0], ends[:, 1])), shape=(size, size))
    labels: list[int] = connected_components(graph, connection="strong" if strong else "weak")[1].tolist()
    return labels
