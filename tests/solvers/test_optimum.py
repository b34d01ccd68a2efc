"""Every method and model against CVXPY."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from reference import METHODS, assert_certified, noisy_picture, objective, optimum
from skimage.restoration import denoise_tv_chambolle

import tvdenoise
from tvdenoise.solvers import driver, passes
from tvdenoise.solvers.passes import PlanePasses, VolumePasses

SOLVERS = [*itertools.product(METHODS, ["anisotropic"]), ("accelerated", "isotropic"), ("standard", "isotropic")]


@pytest.fixture
def only_sweeps(monkeypatch):
    monkeypatch.setattr(driver, "relaxation_or_sweeps", driver.Accelerated)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-7])
@pytest.mark.parametrize("lam", [0.01, 0.1, 0.7])
def test_reaches_the_optimum(method, tol, lam):
    y = noisy_picture((21, 35))
    assert_certified(tvdenoise.solve(y, lam, method=method, tol=tol), y, lam, tol)


@pytest.mark.parametrize(("method", "tv"), SOLVERS)
@pytest.mark.parametrize("max_iter", [1, 3])
def test_the_gap_is_true_long_before_convergence(method, tv, max_iter):
    y = noisy_picture((20, 18))
    with pytest.warns(tvdenoise.ConvergenceWarning, match="gap of"):
        solution = tvdenoise.solve(y, 0.2, method=method, tv=tv, max_iter=max_iter)
    assert (solution.iterations, solution.converged) == (max_iter, False)
    assert_certified(solution, y, 0.2, 1, tv=tv)


@pytest.mark.parametrize(("method", "tv"), SOLVERS)
@pytest.mark.parametrize("shape", [(19, 17), (4, 7, 18)])
@pytest.mark.parametrize("extras", ["", "axes", "weights", "missing", "axes weights missing"])
def test_every_model_and_combination(method, tv, shape, extras):
    y, random = noisy_picture(shape), np.random.default_rng(1)
    model = {"tv": tv}
    if "axes" in extras:
        model["axis_weights"] = (0.4, 1.0, 1.5)[-len(shape) :]
    if "weights" in extras:
        model["weights"] = random.uniform(0, 2, shape) * (random.random(shape) > 0.3)
    if "missing" in extras:
        y[random.random(shape) < 0.15] = np.nan
    for tol in (1e-4, 1e-7) if "missing" in extras else (1e-4,):
        solution = tvdenoise.solve(y, 0.08, method=method, volume=len(shape) == 3, tol=tol, max_iter=10**5, **model)
        assert_certified(solution, y, 0.08, tol, **model)
        assert np.array_equal(np.isnan(solution.image), np.isnan(y))


@pytest.mark.parametrize("shape", [(19, 17), (4, 7, 18)])
def test_the_sweeps_with_every_extra(only_sweeps, shape):
    y, random = noisy_picture(shape), np.random.default_rng(1)
    y[random.random(shape) < 0.15] = np.nan
    weights = random.uniform(0, 2, shape) * (random.random(shape) > 0.3)
    model = {"axis_weights": (0.4, 1.0, 1.5)[-len(shape) :], "weights": weights}
    assert_certified(tvdenoise.solve(y, 0.08, volume=len(shape) == 3, **model), y, 0.08, 1e-4, **model)


@given(
    arrays(float, st.tuples(st.integers(1, 19), st.integers(1, 19)), elements=st.integers(0, 4).map(float)),
    st.floats(0.01, 20),
    st.sampled_from(METHODS),
)
def test_images_full_of_ties(y, lam, method):
    assert_certified(tvdenoise.solve(y, lam, method=method), y, lam, 1e-4)


def test_isotropic_is_scikit_images_model():
    y = noisy_picture((24, 20))
    theirs = denoise_tv_chambolle(y, weight=0.1, eps=0, max_num_iter=20_000)
    assert np.abs(tvdenoise.denoise(y, 0.1, tv="isotropic", tol=1e-7) - theirs).max() < 3e-4


@pytest.mark.parametrize("shape", [(1, 300), (300, 1), (1, 1, 300), (300, 1, 1)])
def test_lines_that_do_not_settle_are_solved_exactly(monkeypatch, shape):
    monkeypatch.setattr(passes, "_MOST_SWEEPS", 1)
    monkeypatch.setattr(passes, "_COARSEST_ACCURACY", 0.0)
    y = noisy_picture((1, 300)).reshape(shape)
    solution = tvdenoise.solve(y, 0.5, tol=1e-9, max_iter=1, volume=len(shape) == 3)
    assert np.allclose(solution.image.ravel(), tvdenoise.fused_lasso_1d(y.ravel(), 0.5), atol=1e-12)


@pytest.mark.parametrize(("kind", "shape"), [(PlanePasses, (20, 20)), (VolumePasses, (4, 10, 10))])
def test_converges_even_if_the_sweeps_do_nothing(monkeypatch, only_sweeps, kind, shape):
    step = kind.step

    def only_if_exact(self, momentum, *, exact):
        return step(self, momentum, exact=True) if exact else passes.PassOutcome(1.0, 0.0)

    monkeypatch.setattr(kind, "step", only_if_exact)
    y = noisy_picture(shape)
    assert_certified(tvdenoise.solve(y, 0.1, volume=len(shape) == 3), y, 0.1, 1e-4)


def test_converges_even_if_the_sweeps_settle_on_anything(monkeypatch, only_sweeps):
    monkeypatch.setattr(passes, "_FINEST_ACCURACY", 1e30)
    monkeypatch.setattr(passes, "_COARSEST_ACCURACY", 1e30)
    y = noisy_picture((20, 20))
    assert_certified(tvdenoise.solve(y, 0.1, tol=1e-9), y, 0.1, 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_start_saves_iterations(method):
    y = noisy_picture((40, 40))
    cold = tvdenoise.solve(y, 0.11, method=method)
    warm = tvdenoise.solve(y, 0.11, method=method, warm_start=tvdenoise.solve(y, 0.1))
    assert warm.iterations < cold.iterations
    assert objective(warm.image, y, 0.11) <= optimum(y, 0.11) * (1 + 1.1e-4)


@pytest.mark.parametrize("shape", [(128, 128), (131, 77)])
def test_a_coarse_start_saves_isotropic_iterations_and_reaches_the_same_optimum(shape, monkeypatch):
    y = noisy_picture(shape)
    started = tvdenoise.solve(y, 1.0, tv="isotropic")
    monkeypatch.setattr(driver, "coarse_problem", lambda space: None)
    plain = tvdenoise.solve(y, 1.0, tv="isotropic")
    assert started.objective == pytest.approx(plain.objective, rel=1e-4)
    assert started.iterations < 0.75 * plain.iterations
