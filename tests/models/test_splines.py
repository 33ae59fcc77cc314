"""Bases and penalties against integrals, and fitted smooths against known curves."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator, make_smoothing_spline

from cpue.models.splines import BASES, PenalisedBasis, leading_eigenvectors, make_margin

X = np.random.default_rng(0).uniform(0, 3, (40, 2))


@given(st.sampled_from(["cr", "cc", "tp"]), st.integers(4, 12), st.integers(0, 99))
def test_the_penalty_is_the_integral_of_squared_curvature(name, size, seed):
    margin = make_margin(name, X[:, :1], size, (0, 2))
    beta = np.random.default_rng(seed).normal(size=len(margin.penalty))
    fine, step = np.linspace(X[:, 0].min(), X[:, 0].max(), 3000, retstep=True)
    curvature = np.diff(margin.basis(fine[:, None]) @ beta, 2) / step**2
    assert beta @ margin.penalty @ beta == pytest.approx((curvature**2).sum() * step, rel=0.01)


def smoothed(margin, x, y, amount):
    basis = margin.basis(x)
    return basis @ np.linalg.solve(basis.T @ basis + amount * margin.penalty, basis.T @ y)


def test_with_a_knot_at_every_point_they_are_the_classical_smoothers():
    y, line = np.sin(2 * X[:, 0]) * X[:, 1], np.linspace(0, 3, 40)
    for name in ("cr", "tp"):
        ours = smoothed(make_margin(name, line[:, None], 40, (0, 2)), line[:, None], y, 0.05)
        assert ours == pytest.approx(make_smoothing_spline(line, y, lam=0.05)(line), abs=1e-5)
    surface = RBFInterpolator(X, y, smoothing=8 * np.pi * 0.05, kernel="thin_plate_spline")
    assert smoothed(make_margin("tp", X, 40, (0, 2)), X, y, 0.05) == pytest.approx(surface(X))


@pytest.mark.parametrize("name", BASES)
def test_a_tensor_is_centred_and_frees_only_what_no_margin_penalises(name):
    columns = [X[:, :1], X[:, 1:]]
    margins = [
        make_margin(kind, x, 5, (2, 2)) for kind, x in zip((name, "cr"), columns, strict=True)
    ]
    basis = PenalisedBasis(margins, columns, centre=True)
    assert basis.free == {"ts": 0, "cs": 0, "cc": 1}.get(name, 3) and basis.is_separable
    assert basis(columns).mean(axis=0) == pytest.approx(0, abs=1e-9)
    assert (basis.weights.sum(axis=0) > 0).all()


@pytest.mark.parametrize(("waves", "k", "warns"), [(0, 10, False), (4, 6, True), (4, 30, False)])
def test_a_fitted_smooth_follows_the_truth_or_says_that_k_is_small(fit_frame, waves, k, warns):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"year": rng.integers(2001, 2005, 800), "depth": rng.uniform(0, 1, 800)})

    def truth(depth):
        return depth + 0.5 * np.sin(2 * np.pi * waves * depth)

    frame["catch"] = rng.lognormal(truth(frame["depth"]), 0.3)
    fit = fit_frame(frame, f"log(catch) ~ year + s(depth, k={k})")
    assert ("small-k" in [notice.code for notice in fit.notices]) == warns
    curve, edf = fit.tables()["smooth_effects"], fit.tables()["smooths"]["edf"][0]
    centred = truth(curve["x"]) - truth(frame["depth"]).mean()
    assert (centred.between(curve["lower"], curve["upper"]).mean() > 0.8) != warns
    assert (edf < 2.5) == (waves == 0)


@pytest.mark.parametrize("layout", ["scattered", "lattice", "line", "low rank", "flat spectrum"])
def test_lanczos_finds_the_leading_eigenvectors_of_the_whole_decomposition(layout):
    rng = np.random.default_rng(1)
    lattice = np.mgrid[:20, :20].reshape(2, -1).T  # its eigenvalues come in pairs
    x = lattice if layout == "lattice" else rng.uniform(size=(400, 1 + (layout != "line")))
    matrix = np.linalg.norm(x[:, None] - x, axis=-1) ** (2 if layout == "low rank" else 3)
    if layout == "flat spectrum":
        matrix = (noise := rng.normal(size=(400, 400))) + noise.T
    values, vectors = leading_eigenvectors(matrix, 30)
    expected = np.sort(np.abs(np.linalg.eigvalsh(matrix)))[::-1][:30]
    assert np.abs(values) == pytest.approx(expected, rel=1e-7, abs=1e-12 * expected[0])
    assert vectors.T @ vectors == pytest.approx(np.eye(30), abs=1e-10)
    residuals = np.linalg.norm(matrix @ vectors - vectors * values, axis=0)
    assert (residuals < 1e-6 * expected + 1e-12 * expected[0]).all()
