"""Products, transposes and inverses against NumPy, at every size of tile."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dsgekit.numerics.dense import add_product, invert_positive, multiply, padded, transpose
from dsgekit.numerics.jit import entry_point


@entry_point
def _products(plain, added, turned, left, right):
    multiply(plain, left, right)
    transpose(turned, left)
    add_product(added, added, -2.0, turned.T, right)


@entry_point
def _invert(out, matrix, present):
    return invert_positive(out, matrix, present)


def _padded(values):
    matrix = padded(*values.shape)
    matrix[:, : values.shape[1]] = values
    return matrix


@pytest.mark.parametrize("depth", [0, 1, 7, 33])
def test_products_and_transposes(depth):
    rng = np.random.default_rng(depth)
    for rows, columns in itertools.product(range(19), range(1, 60, 4)):
        shapes = (rows, depth), (depth, columns), (rows + 1, columns), (depth + 1, rows)
        left, right, base, turned = (_padded(rng.normal(size=shape)) for shape in shapes)
        plain, added, beyond = _padded(base), _padded(base), turned[-1].copy()
        _products(plain[:-1], added[:-1], turned[:-1], left, right)
        product = left[:, :depth] @ right
        assert_allclose(plain, [*product, base[-1]], atol=1e-13)
        assert_allclose(added, [*(base[:-1] - 2 * product), base[-1]], atol=1e-13)
        assert_array_equal(turned, [*_padded(left[:, :depth].T), beyond])


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_inverse_of_the_rows_that_are_present(scale):
    rng = np.random.default_rng(0)
    for size, share in itertools.product(range(1, 22), (1.0, 0.6)):
        root, present = rng.normal(size=(size + 3, size + 9)), rng.random(size) < share
        matrix, block, out = scale * root @ root.T, np.ix_(present, present), padded(size, size)
        expected = np.zeros((size, size))
        expected[block] = np.linalg.inv(matrix[block] / scale)
        log_determinant = _invert(out, _padded(matrix), _padded(present[None]))
        assert_allclose(scale * out, _padded(expected), atol=1e-13)
        assert_allclose(log_determinant, np.linalg.slogdet(matrix[block])[1], 1e-13, 1e-13)


@pytest.mark.parametrize("size", [2, 3, 8, 9])
def test_a_singular_matrix_has_no_inverse(size):
    root = np.random.default_rng(size).normal(size=(size, size - 1))
    present = _padded(np.ones((1, size)))
    assert np.isnan(_invert(padded(size, size), _padded(root @ root.T), present))
