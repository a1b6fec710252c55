"""The input that gives a wanted acceleration."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from shoal.blocks.coordination.values import solved_by_blocks


@pytest.mark.parametrize("seed", range(12))
def test_a_sparse_matrix_is_solved_block_by_block_as_numpy_solves_it(seed):
    rng = np.random.default_rng(seed)
    size = 1 + seed % 6
    coupling = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.25)
    matrix, column = (np.diag(rng.uniform(1, 2, size)) + coupling)[rng.permutation(size)], rng.normal(size=size)
    found = solved_by_blocks(ca.SX(ca.sparsify(ca.DM(matrix))), ca.DM(column))
    assert_allclose(ca.evalf(found).full().ravel(), np.linalg.solve(matrix, column))
