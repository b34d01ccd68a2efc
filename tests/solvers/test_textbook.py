"""The default method, and with ρ given the ADMM methods, are the textbook iterations, step for step."""

import itertools

import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from reference import noisy_picture, optimum

import tvdenoise
from tvdenoise.settings import Settings
from tvdenoise.solvers import passes
from tvdenoise.solvers.accelerated import Accelerated
from tvdenoise.solvers.driver import Run
from tvdenoise.solvers.problem import Problem
from tvdenoise.solvers.workspace import Workspace

Y, LAM, RHO, STEPS = noisy_picture((7, 9)), 0.15, 2.5, 6


def iterates(y, **options):
    seen = []
    with pytest.warns(tvdenoise.ConvergenceWarning):
        tvdenoise.solve(y, LAM, rho=RHO, tol=1e-12, max_iter=STEPS, callback=lambda *both: seen.append(both), **options)
    assert [record.iteration for record, _ in seen] == list(range(1, STEPS + 1))
    return seen


def fuse(array, lam, axis):
    return np.apply_along_axis(tvdenoise.fused_lasso_1d, axis, array, lam)


@given(st.lists(st.floats(-9, 9), min_size=1, max_size=40), st.sampled_from([0, 0.01, 0.7, 100]))
def test_the_plain_programme_is_optimal_and_the_fast_one_agrees(signal, lam):
    y = np.array(signal)
    x = textbook.fused_lasso(y, float(lam))
    dual, steps = np.cumsum(x - y), np.diff(x)
    jumps = np.abs(steps) > 1e-9
    assert abs(dual[-1]) < 1e-9
    assert np.abs(dual).max() <= lam + 1e-9
    assert np.allclose(dual[:-1][jumps], lam * np.sign(steps[jumps]), rtol=0, atol=1e-9)
    assert np.allclose(tvdenoise.fused_lasso_1d(y, lam), x, rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["standard", "specialized"])
def test_the_package_follows_the_plain_version_which_reaches_the_optimum(method):
    plain = getattr(textbook, f"{method}_admm")(Y, LAM, RHO)
    for (_, image), expected in zip(iterates(Y, method=method), plain, strict=False):
        assert np.allclose(image, expected, rtol=0, atol=1e-12)
    last = next(itertools.islice(plain, 1500, None))
    assert textbook.objective(last, Y, LAM) == pytest.approx(optimum(Y, LAM), rel=1e-7)


@pytest.mark.parametrize("linear_solver", ["sparse", "dct"])
def test_standard(linear_solver):
    rows, columns = (np.eye(n) for n in Y.shape)
    d = np.vstack([np.kron(np.diff(rows, axis=0), columns), np.kron(rows, np.diff(columns, axis=0))])
    z = w = np.zeros(len(d))
    for record, image in iterates(Y, method="standard", linear_solver=linear_solver):
        theta = np.linalg.solve(np.eye(Y.size) + RHO * d.T @ d, Y.ravel() + RHO * d.T @ (z + w))
        old, z = z, np.sign(d @ theta - w) * np.maximum(np.abs(d @ theta - w) - LAM / RHO, 0)
        w = w + z - d @ theta
        assert np.allclose(image.ravel(), theta, rtol=0, atol=1e-12)
        assert record.primal_residual == pytest.approx(np.linalg.norm(d @ theta - z))
        assert record.dual_residual == pytest.approx(RHO * np.linalg.norm(d.T @ (z - old)))


@pytest.mark.parametrize("tv", ["anisotropic", "isotropic"])
def test_the_dual_residual_of_standard_is_the_change_in_z_under_relaxation_too(tv):
    run = Run(Problem(Y, LAM, isotropic=tv == "isotropic"), Settings(method="standard"))
    for _ in range(STEPS):
        old = run.method.z.copy()
        run.advance()
        change = sum(run.space.adjoint(step, axis) for axis, step in enumerate(run.method.z - old))
        assert run.record().dual_residual == pytest.approx(run.method.rho * np.linalg.norm(change))


def test_specialized():
    z, w = np.full_like(Y, Y.mean()), np.zeros_like(Y)
    for record, image in iterates(Y, method="specialized"):
        theta = fuse((Y + RHO * (z - w)) / (1 + RHO), LAM / (1 + RHO), 0)
        z = fuse(theta + w, LAM / RHO, 1)
        w = w + theta - z
        assert np.allclose(image, theta, rtol=0, atol=1e-12)
        assert record.primal_residual == pytest.approx(np.linalg.norm(theta - z))


def test_consensus():
    y = noisy_picture((3, 5, 6))
    z, w = np.full_like(y, y.mean()), np.zeros((3, *y.shape))
    for _, image in iterates(y, method="specialized", volume=True):
        x = np.array([fuse(z - w[axis], LAM / RHO, axis) for axis in range(3)])
        z = (y + RHO * (x + w).sum(axis=0)) / (1 + 3 * RHO)
        w = w + x - z
        assert np.allclose(image, z, rtol=0, atol=1e-12)


@pytest.mark.parametrize("shape", [(9, 7), (12, 33), (8, 64), (7, 81), (5, 6, 49)])
def test_relaxation(shape):
    y, seen = noisy_picture(shape), []
    solution = tvdenoise.solve(y, 0.02, volume=y.ndim == 3, callback=lambda record, image: seen.append(image))
    first_round = tvdenoise.solve(y, 0.02, volume=y.ndim == 3).history[0].iteration
    assert 6 <= first_round <= solution.iterations
    plain = textbook.relaxation(y, 0.02, textbook.omegas_of_a_round(first_round))
    for image, expected in zip(seen[:first_round], plain, strict=True):
        assert np.allclose(image, expected, rtol=0, atol=1e-6)


def test_line_sweeps(monkeypatch):
    """When every line counts as settled after one sweep."""
    monkeypatch.setattr(passes, "_FINEST_ACCURACY", 1e30)
    monkeypatch.setattr(passes, "_COARSEST_ACCURACY", 1e30)
    y = noisy_picture((19, 21))
    space = Workspace(Problem(y, LAM), 1, single=False)
    method = Accelerated(space, Settings(), space.grid.fields(5, space.dtype))
    for expected in itertools.islice(textbook.line_sweeps(y, LAM, sweeps=1), STEPS):
        method.step()
        assert np.allclose(space.grid.view(method.image()) + space.centre, expected, rtol=0, atol=1e-12)


def test_the_plain_default_methods_reach_the_optimum():
    for plain in (textbook.relaxation(Y, LAM, [1.5] * 500), textbook.line_sweeps(Y, LAM)):
        last = next(itertools.islice(plain, 499, None))
        assert textbook.objective(last, Y, LAM) == pytest.approx(optimum(Y, LAM), rel=1e-7)


def test_a_sparse_factor_that_will_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("tvdenoise.machine.free_memory", lambda: 10**6)
    with pytest.raises(ValueError, match="use dct"):
        tvdenoise.denoise(noisy_picture((200, 200)), 0.1, method="standard", linear_solver="sparse")
