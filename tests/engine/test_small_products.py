"""The compiled tiles against NumPy, at every kind of ragged edge."""

import itertools

import numpy as np
import pytest

from cpue.engine.solvers.small_products import add_cross_product, multiply

SIZES = (1, 3, 4, 7, 8, 9, 16, 21)


@pytest.mark.parametrize("keep", [0.0, 0.7])
@pytest.mark.parametrize("order", "CF")
def test_a_product_is_right_and_touches_nothing_beside_it(keep, order):
    rng = np.random.default_rng(0)
    for rows, depth, columns in itertools.product(SIZES, (1, 16, 50), SIZES):
        a, b = rng.normal(size=(rows, depth)).copy(order), rng.normal(size=(depth, columns))
        around = rng.normal(size=(rows + 16, columns))
        expected, c = around.copy(), around[8:-8]
        expected[8:-8] = keep * c + a @ b
        if not keep:
            c[:] = np.nan
        multiply(a, b, c, keep)
        np.testing.assert_allclose(around, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("width", SIZES)
def test_a_cross_product_is_added_to_the_lower_triangle(width):
    columns, lower = np.random.default_rng(0).normal(size=(150, width)), np.ones((width, width))
    add_cross_product(columns, lower)
    np.testing.assert_allclose(np.tril(lower), np.tril(1 + columns.T @ columns), atol=1e-12)


def test_matrices_that_do_not_conform_are_refused():
    with pytest.raises(ValueError, match="conform"):
        multiply(np.ones((2, 3)), np.ones((4, 2)), np.ones((2, 2)), 0.0)
