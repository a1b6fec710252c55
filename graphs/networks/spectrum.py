"""The second smallest eigenvalue of a graph's Laplacian.

SciPy is imported only for a large graph: that takes longer than a small model takes to compile.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

DENSE = 200


def algebraic_connectivity(adjacency: Any) -> float:
    """For a connected graph. The error is about 1e-15 of the largest weighted degree, or 1e-9 of the result."""
    scale = float(adjacency.max())
    weights = adjacency / scale
    degrees = weights.sum(axis=1)
    size = len(degrees)
    if not isinstance(weights, np.ndarray) and (size <= DENSE or weights.nnz > size**2 / 10):
        weights = weights.toarray()
    if isinstance(weights, np.ndarray):
        value = float(np.linalg.eigvalsh(np.diag(degrees) - weights)[1])
    else:
        value = _of_sparse(weights, degrees)
    return max(value, 0.0) * scale


def _of_sparse(weights: Any, degrees: Vector) -> float:
    from scipy import sparse
    from scipy.sparse import linalg

    laplacian = sparse.csc_array(sparse.diags_array(degrees) - weights)
    # Each way is quick where the other is slow: a well-mixed graph has a wide gap, but its factors fill in.
    try:
        return _by_products(laplacian, 2 * float(degrees.max()))
    except linalg.ArpackNoConvergence:
        return _by_solves(laplacian, float(degrees.max()))


def _largest(apply: Any, size: int, restarts: int | None) -> float:
    """The largest eigenvalue of a symmetric map on the vectors whose entries add up to 0."""
    from scipy.sparse import linalg

    def centred(x: Vector) -> Vector:
        y: Vector = apply(x - x.mean())
        return y - float(y.mean())

    operator = linalg.LinearOperator((size, size), matvec=centred, dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(size)
    values, _ = linalg.eigsh(operator, k=1, which="LA", v0=start, ncv=40, maxiter=restarts, tol=1e-13)
    return float(values[0])


def _by_products(laplacian: Any, top: float) -> float:
    return top - _largest(lambda x: top * x - laplacian @ x, laplacian.shape[0], 60)


def _by_solves(laplacian: Any, degree: float) -> float:
    from scipy import sparse
    from scipy.sparse import linalg

    size, shift = laplacian.shape[0], 1e-12 * degree
    factors = linalg.splu(
        sparse.csc_array(laplacian + shift * sparse.eye_array(size)),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return 1 / _largest(factors.solve, size, None) - shift
