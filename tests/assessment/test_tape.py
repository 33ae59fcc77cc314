import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from cpue.engine.tape.graphs import Graph, run_years
from cpue.engine.tape.recorder import Program, Recorder


def recorded(x, value):
    tape = Recorder()
    inputs = tape.allocate(x.type.shape)
    return Program(tape, inputs, Graph([value]).record(tape, {x: inputs})[0].ravel())


@pytest.fixture(scope="module")
def every_operation():
    x = pt.vector("x", shape=(6,))
    matrix, sparse = x.reshape((2, 3)), np.array([[1, 0, 2.5], [0, 0, 0], [0, -1, 1]])
    terms = [
        pt.exp(x) * pt.log(x**2 + 1) / pt.sqrt(pt.sqr(x[::-1]) + 2),
        pt.log1p(pt.sigmoid(x)) - pt.softplus(-x) + pt.erf(x) * np.arange(6),
        (x**2 + 0.5) ** x[0],
        pt.maximum(x, 0.123) * pt.minimum(x[[0, 0, 3, 5, 1, 2]], -0.321),
        pt.switch((x > 0.1) & (x <= 1.1), x**3, pt.eq(x[0], x[0]) * (x < -0.9) * x),
        (matrix @ sparse).T @ matrix * pt.dot(x[:3], sparse) * pt.dot(sparse, x[3:]),
        pt.concatenate([matrix, np.ones((2, 1))], axis=1).mean(axis=0) * pt.stack([x[1]] * 4),
        pt.gammaln(x**2 + 0.3) + pt.gammaln(x[0] ** 2),
        pt.sqr((np.sin(np.arange(2100.0))[:, None] * x[:2]) @ np.array([[1.5, 2], [3, -1]])),
        pt.sqr(np.cos(np.arange(3000.0)).reshape(-1, 2) @ matrix),
    ]
    value = sum((i + 1) * term.sum() for i, term in enumerate(terms))
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        return recorded(x, value), pytensor.function([x], [value, pytensor.grad(value, x)])


@given(st.integers(0, 9999))
def test_values_and_gradients_equal_pytensors(every_operation, seed):
    point = np.random.default_rng(seed).normal(size=6)
    ours, theirs = every_operation[0].with_gradient(point), every_operation[1](point)
    assert np.hstack(ours) == pytest.approx(np.hstack(theirs), rel=1e-10)


def test_a_loop_and_its_gradient_match_plain_python():
    def by_hand(x):
        level, total, value = x[:2], x[2], 0
        for driver in x[3:6]:
            value, total = value + level[0] ** 2, total + level.sum()
            level = np.exp(-((level * x[6] + driver * x[6] ** 2) ** 2))
            value += (level**2).sum()
        return value + total

    def year(state, drivers, constants):
        level, total = state
        moved = level * constants[0] + drivers[0] * constants[1]
        return [pt.exp(-(moved**2)), total + level.sum(), level[0] ** 2]

    x, point = pt.vector("x", shape=(7,)), np.random.default_rng(0).normal(size=7)
    levels, totals, squares = run_years(year, [x[:2], x[2]], [x[3:6]], [x[6], x[6] ** 2])
    value, slopes = recorded(x, (levels**2).sum() + totals[-1] + squares.sum()).with_gradient(point)
    assert value == pytest.approx(by_hand(point))
    assert slopes == pytest.approx(approx_fprime(point, by_hand), abs=1e-5)


def test_a_nan_counts_only_in_the_branch_that_is_taken():
    x = pt.vector("x", shape=(1,))
    guarded = recorded(x, pt.switch(x > 0, pt.sqrt(x), 3 * x))
    assert np.hstack(guarded.with_gradient(np.array([-2.0]))).tolist() == [-6, 3]
    assert np.isnan(recorded(x, pt.maximum(pt.sqrt(x), 1))(np.array([-2.0])))
