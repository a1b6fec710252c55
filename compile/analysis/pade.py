"""Close a linear model's delays with Padé approximants."""

from __future__ import annotations

from collections.abc import Sequence
from math import comb, perm
from typing import NamedTuple

import numpy as np

from ...base.errors import ModelError
from ..values import Vector

HIGHEST_ORDER = 12
"""The coefficients of higher orders span too many digits."""


class StateSpace(NamedTuple):
    A: Vector
    B: Vector
    C: Vector
    D: Vector


def approximant(lag: float, order: int) -> StateSpace:
    """exp(-s lag) as q(-s lag) / q(s lag), with q(x) = Σ C(n, k) (2n - k)! / (2n)! xᵏ. No lag needs no state."""
    from scipy.linalg import matrix_balance

    if lag <= 0:
        return StateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    below = np.array([comb(order, k) / perm(2 * order, k) for k in range(order + 1)])
    below /= below[-1]
    above = below * (-1.0) ** np.arange(order + 1)
    companion = np.eye(order, k=1)
    companion[-1] = -below[:-1]
    entry = np.eye(order)[:, -1:]
    exit_ = (above[:-1] - above[-1] * below[:-1]).reshape(1, order)
    balanced, scaling = matrix_balance(companion, permute=False)
    scales = np.diag(scaling) / scaling[-1, -1]
    return StateSpace(np.asarray(balanced / lag, dtype=float), entry / lag, exit_ * scales, above[-1:].reshape(1, 1))


def closed(opened: StateSpace, delays: Sequence[StateSpace]) -> StateSpace:
    """The last outputs of `opened` pass through the delays to its last inputs. Their states follow its own."""
    from scipy.linalg import block_diag

    a, b, c, d = (np.asarray(block_diag(*parts), dtype=float) for parts in zip(*delays, strict=True))
    inputs, outputs = opened.B.shape[1] - len(delays), len(opened.C) - len(delays)
    (own_b, delayed_b), (own_c, source_c) = np.hsplit(opened.B, [inputs]), np.vsplit(opened.C, [outputs])
    (own_d, delayed_d), (source_d, through) = (np.hsplit(rows, [inputs]) for rows in np.vsplit(opened.D, [outputs]))

    # Each quantity below is a matrix on the column of all states and the inputs.
    def on(states: Vector, own_inputs: Vector) -> Vector:
        return np.hstack([states, np.zeros((len(states), len(a))), own_inputs])

    inner = np.hstack([np.zeros((len(a), len(opened.A))), np.eye(len(a)), np.zeros((len(a), inputs))])
    try:
        delayed = np.linalg.solve(np.eye(len(delays)) - d @ through, d @ on(source_c, source_d) + c @ inner)
    except np.linalg.LinAlgError:
        raise ModelError(
            "With this order the delays form an algebraic loop of gain one. Try pade= one higher."
        ) from None
    sources = on(source_c, source_d) + through @ delayed
    rates = np.vstack([on(opened.A, own_b) + delayed_b @ delayed, a @ inner + b @ sources])
    read = on(own_c, own_d) + delayed_d @ delayed
    size = len(rates)
    return StateSpace(rates[:, :size], rates[:, size:], read[:, :size], read[:, size:])
