"""The planned LU, its fall-back and the dense inverse, against LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgekit.numerics import lu, sparse_lu
from dsgekit.numerics.dense import padded
from dsgekit.numerics.elimination import plan_elimination
from dsgekit.numerics.jit import entry_point


@entry_point
def _solve(work, right, transposed):
    if not sparse_lu.factor(work):
        return False
    sparse_lu.solve(work, right, transposed)
    return True


@entry_point
def _invert(matrix, pivots):
    return lu.invert(matrix, pivots)


def _solution(plan, matrix, given, transposed):
    size, count = given.shape
    work, right = sparse_lu.sparse_lu(plan, size, count), padded(size, count)
    work.matrix[:, :size], right[:, :count] = matrix, given
    return right[:, :count] if _solve(work, right, transposed) else None, bool(work.pivoted[0])


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("size", "count"), [(1, 1), (7, 3), (30, 33), (120, 70)])
def test_a_plan_serves_nearby_matrices_in_any_units(size, count, transposed):
    rng = np.random.default_rng(size)
    pattern = (rng.random((size, size)) < 2 / size) | rng.permutation(np.eye(size, dtype=bool))
    typical = rng.normal(size=pattern.shape) * pattern
    rows, columns = 10.0 ** rng.integers(-4, 5, (2, size, 1))
    plan = plan_elimination(pattern, rows * typical * columns.T)
    matrix, given = typical * rng.uniform(0.7, 1.3, pattern.shape), rng.normal(size=(size, count))
    expected = np.linalg.solve(matrix.T if transposed else matrix, given)
    before, after = (columns, rows) if transposed else (rows, columns)
    found, pivoted = _solution(plan, rows * matrix * columns.T, before * given, transposed)
    assert not pivoted
    assert len(plan.columns) <= max(0.3 * size**2, 4 * size)
    assert_allclose(after * found, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("small", [0.0, 1e-14, 1e-6])
def test_a_pivot_that_has_become_small_is_not_used(small, transposed):
    plan = plan_elimination(np.ones((2, 2), bool), np.eye(2))
    matrix, given = np.array([[small, 1.0], [2.0, small]]), np.array([[1.0], [3.0]])
    found, pivoted = _solution(plan, matrix, given, transposed)
    assert pivoted
    assert_allclose(found, np.linalg.solve(matrix.T if transposed else matrix, given), rtol=1e-14)


def test_a_singular_matrix_is_refused_and_has_no_plan():
    full, singular = np.ones((2, 2), bool), np.ones((2, 2))
    assert not len(plan_elimination(full, singular).rows)
    assert _solution(plan_elimination(full, np.eye(2)), singular, singular, False)[0] is None


@pytest.mark.parametrize("size", [0, 1, 5, 8, 21])
def test_inverse(size):
    given = np.random.default_rng(size).normal(size=(size, size))
    matrix, pivots = padded(size, size), np.zeros(size, np.int64)
    matrix[:, :size] = given
    assert _invert(matrix, pivots)
    assert_allclose(matrix[:, :size], np.linalg.inv(given), atol=1e-11)
    assert not matrix[:, size:].any()
