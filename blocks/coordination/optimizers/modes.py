"""The least gain c = 1 + η at which every mode of the primal-dual flow on a directed graph dies out.

Each eigenvalue λ = x + iy ≠ 0 of the balanced Laplacian gives the modes s² + (h + c λ) s + λ² = 0, for the costs'
curvature h. By Hurwitz's criterion for complex coefficients they are stable if

    (h + c x)² x² + (c² x² − h² − 4 x²) y² > 0

That holds if |y| ≤ x and c ≥ √2, and for any y if c² ≥ 4 + h²/x². So a large graph needs few eigenvalues, or none.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

FAINT = 1e-9
"""Of the largest degree. Rounding decides whether a smaller eigenvalue is stable, and its mode hardly moves."""
_MOST_DENSE = 300
"""Agents. For more, all eigenvalues take longer than the rest of a fleet's checks."""
_NEAREST = (12, 48)
"""How many eigenvalues are tried."""
_SHIFT = 1e-5
"""Of the largest degree. It makes the Laplacian regular."""
_RESTARTS = 30
_BASIS = 40


def least_gain(laplacian: Any, curvature: float, floor: float) -> float:
    """Or `floor`, if that is more. `laplacian` is a sparse array."""
    degree = float(laplacian.diagonal().max())
    if laplacian.shape[0] > _MOST_DENSE:
        if floor >= math.sqrt(2) and _is_within_sector(laplacian, degree):
            return floor
        with suppress(scipy.sparse.linalg.ArpackError):
            for count in _NEAREST:
                nearest = _nearest_to_zero(laplacian, degree, count)
                gain = max(floor, _gain_for(nearest, curvature, degree))
                # The others lie further out, in Gershgorin's disc about the largest degree.
                reach = float(np.abs(nearest).max()) - 2 * _SHIFT * degree
                if reach > 0 and gain >= math.hypot(2, curvature * 2 * degree / reach**2):
                    return gain
    return max(floor, _gain_for(np.linalg.eigvals(laplacian.toarray()), curvature, degree))


def _gain_for(eigenvalues: NDArray[Any], curvature: float, degree: float) -> float:
    """The largest root in c of the criterion, over some eigenvalues."""
    felt = eigenvalues[np.abs(eigenvalues) > FAINT * degree]
    sizes = np.abs(felt)
    # Gershgorin's disc keeps rounding from putting one on the imaginary axis, or beyond it.
    x = np.maximum(felt.real, sizes**2 / (2 * degree))
    cosine, sine = x / sizes, np.abs(felt.imag) / sizes
    root = sine * np.hypot(curvature * sine, 2 * x)
    return float(((root - curvature * cosine**2) / x).max(initial=0.0))


def _is_within_sector(laplacian: Any, degree: float) -> bool:
    """Whether |y| ≤ x is sure: it is if S + iK has no negative eigenvalue, for the symmetric and the skew part."""
    even, skew = (laplacian + laplacian.T) / 2, (laplacian - laplacian.T) / 2
    blocks: Any = [[even, -skew], [skew, even]]
    # The degree is added because ARPACK's tolerance is relative, and the least eigenvalue may be 0.
    shift: Any = degree * scipy.sparse.identity(2 * even.shape[0])
    real = scipy.sparse.bmat(blocks, format="csr") + shift
    try:
        least = scipy.sparse.linalg.eigsh(
            real, k=1, which="SA", v0=_start(real), ncv=_BASIS, maxiter=_RESTARTS, tol=FAINT / 10
        )[0]
    except scipy.sparse.linalg.ArpackError:
        return False
    return bool(least[0] >= (1 - FAINT) * degree)


def _nearest_to_zero(laplacian: Any, degree: float, count: int) -> NDArray[Any]:
    matrix = scipy.sparse.csc_array(laplacian)
    values: NDArray[Any] = scipy.sparse.linalg.eigs(
        matrix, k=count, sigma=-_SHIFT * degree, v0=_start(matrix), maxiter=_RESTARTS, return_eigenvectors=False
    )
    return values


def _start(matrix: Any) -> NDArray[np.float64]:
    return np.random.default_rng(0).standard_normal(int(matrix.shape[0]))
