"""An optimiser's flow near the optimum, as a matrix."""

from __future__ import annotations

import numpy as np
import scipy

from ..values import Array
from .algorithm import Task

MOST_ROWS = 600
"""The eigenvalues of a larger matrix take longer than a check should."""
_ROUNDING = 1e-10


def spread(task: Task) -> tuple[Array, Array]:
    """The costs' Hessians and the Laplacian, as matrices on all coordinates of all agents."""
    laplacian = np.kron(task.laplacian, np.eye(task.problem.cost.size))
    return scipy.linalg.block_diag(*task.hessians), laplacian.astype(float)


def growth_rate(matrix: Array) -> float:
    """The rate at which the worst swing grows, or 0. The modes that a flow conserves do not count."""
    rate = float(np.linalg.eigvals(matrix).real.max())
    return rate if rate > _ROUNDING * np.abs(matrix).max() else 0.0
