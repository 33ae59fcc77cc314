import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from cpue.engine.besag import besag_basis
from cpue.engine.matrices import independent_columns
from cpue.models.surface import Mesh


def test_besag_is_the_scaled_pseudo_inverse_in_each_part():
    basis = besag_basis(7, np.array([[0, 1], [1, 2], [2, 3], [1, 0], [5, 6]]))
    covariance = basis @ basis.T
    chain = np.linalg.pinv(np.diag([1, 2, 2, 1]) - np.eye(4, k=1) - np.eye(4, k=-1))
    assert covariance[:4, :4] == pytest.approx(chain / np.exp(np.log(chain.diagonal()).mean()))
    assert covariance[4] == pytest.approx(np.eye(7)[4])
    assert covariance[5:, 5:] == pytest.approx(np.array([[1, -1], [-1, 1]]))
    assert not covariance[:4, 4:].any()


@given(st.integers(0, 10_000))
def test_aliasing_keeps_a_basis_and_spans_the_null_space(seed):
    rng = np.random.default_rng(seed)
    design = np.hstack([np.ones((9, 1)), *(np.eye(k)[rng.integers(k, size=9)] for k in (3, 6))])
    design *= 10.0 ** rng.integers(-3, 4, 10)
    groups = [slice(0, 1), slice(1, 4), slice(4, 10)]
    kept, null = independent_columns(sparse.csr_array(design), groups)
    for stop in (1, 4, 10):
        assert kept[:stop].sum() == np.linalg.matrix_rank(design[:, :stop])
    assert np.abs(design @ null).max() < 1e-6
    assert np.linalg.matrix_rank(null.toarray()[~kept]) == 10 - kept.sum()


@given(st.integers(0, 10_000), st.sampled_from([1.0, 0.0]))
def test_mesh_interpolates_a_plane_even_along_a_line(seed, breadth):
    positions = np.random.default_rng(seed).uniform(0, 100, (200, 2)) * [1, breadth]
    mesh = Mesh.around(positions, positions, 30)
    plane = np.array([2.0, -3.0])
    assert mesh.interpolation(positions) @ (mesh.knots @ plane) == pytest.approx(positions @ plane)
