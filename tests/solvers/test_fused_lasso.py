import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvdenoise import fused_lasso_1d

ties = st.lists(st.integers(-2, 2), min_size=1, max_size=60)
floats = st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=60)
ramps = st.builds(lambda n, slope: list(slope * np.arange(n)), st.integers(1, 300), st.floats(-3, 3))
lams = st.sampled_from([0, 1e-12, 0.5, 1, 1e9, 1e300]) | st.floats(0, 100)


@given(ties | floats | ramps, lams)
def test_meets_the_optimality_conditions(signal, lam):
    signal = np.array(signal, float)
    x = fused_lasso_1d(signal, lam)
    dual, steps = np.cumsum(x - signal), np.diff(x)
    slack = 1e-11 * len(signal) * (1 + np.abs(signal).max())
    assert abs(dual[-1]) <= slack
    assert np.all(np.abs(dual) <= lam + slack)
    jumps = np.abs(steps) > slack
    assert np.allclose(dual[:-1][jumps], lam * np.sign(steps[jumps]), rtol=0, atol=slack)


@given(ties | floats | ramps, st.lists(lams, min_size=1, max_size=9), st.integers(0, 99))
def test_each_edge_may_have_its_own_lam(signal, choices, seed):
    signal = np.array(signal, float)
    own = np.random.default_rng(seed).choice(choices, len(signal) - 1)
    x = fused_lasso_1d(signal, own)
    dual, steps = np.cumsum(x - signal), np.diff(x)
    slack = 1e-11 * len(signal) * (1 + np.abs(signal).max())
    assert np.all(np.abs(dual) <= np.append(own, 0) + slack)
    jumps = np.abs(steps) > slack
    assert np.allclose(dual[:-1][jumps], (own * np.sign(steps))[jumps], rtol=0, atol=slack)


def test_an_edge_with_no_lam_parts_a_long_signal():
    pieces = np.random.default_rng(0).normal(0, 1, (7, 20_000)).cumsum(axis=1)
    own = np.tile(np.r_[np.full(19_999, 3.0), 0], 7)[:-1]
    expected = np.concatenate([fused_lasso_1d(piece, 3) for piece in pieces])
    assert np.allclose(fused_lasso_1d(pieces.ravel(), own), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("signal", "lam", "expected"),
    [([], 1, []), ([3], 1, [3]), ([0, 1], 0.2, [0.2, 0.8]), ([0, 1], 5, [0.5, 0.5]), ([1, 2, 6], 1e300, [3, 3, 3])],
)
def test_closed_forms(signal, lam, expected):
    assert fused_lasso_1d(signal, lam) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("signal", "lam"),
    [([[1.0]], 1), ([np.nan, 1], 1), ([1, 2], -1), ([1, 2], np.nan), ([1, 2, 3], [1, 1, 1]), ([1, 2, 3], [1, np.inf])],
)
def test_bad_arguments(signal, lam):
    with pytest.raises(ValueError, match=r"signal|lam"):
        fused_lasso_1d(signal, lam)


@pytest.mark.parametrize("lam", [0.01, 0.5, 1e3, 1e300])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_signal_that_threads_share_meets_the_conditions_with_exactly_flat_runs(noise, lam):
    size = 100_001
    signal = np.sin(np.arange(size) / 3000) + np.random.default_rng(0).normal(0, noise, size)
    x = fused_lasso_1d(signal, lam)
    dual, steps = np.cumsum(x - signal)[:-1], np.diff(x)
    assert np.all(np.abs(dual) <= lam + 1e-7)
    assert np.allclose(dual[steps != 0], lam * np.sign(steps[steps != 0]), rtol=0, atol=1e-7)
    assert x.sum() == pytest.approx(signal.sum())
