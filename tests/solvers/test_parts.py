"""The line solver, the passes and the averaging over regions, each against a plain version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_certified, noisy_picture
from scipy.optimize import lsq_linear
from skimage.measure import label

from tvdenoise import fused_lasso_1d, solve
from tvdenoise.settings import Settings
from tvdenoise.solvers import passes
from tvdenoise.solvers.accelerated import RegionAverager
from tvdenoise.solvers.driver import Run
from tvdenoise.solvers.lines import Lines
from tvdenoise.solvers.passes import PlanePasses
from tvdenoise.solvers.problem import Problem
from tvdenoise.solvers.workspace import Workspace


@given(st.integers(0, 999), st.integers(2, 200), st.sampled_from([1e-6, 0.1, 3, 1e12]), st.sampled_from([0, 0.3]))
def test_lines_solved_together_are_those_solved_alone(seed, length, lam, noise):
    """A smooth line gathers far more knots than a vector holds, and its jump then crosses them all at once."""
    random = np.random.default_rng(seed)
    slopes, places = random.normal(0, 1, (19, 1)), np.arange(length)
    y = slopes * np.sqrt(places) + 50 * (places > random.integers(0, length, (19, 1))) * random.normal(0, 1, (19, 1))
    y += random.normal(0, noise, y.shape)
    space = Workspace(Problem(y, lam), 2, single=False)
    dual = space.grid.fields(1, space.dtype)
    lines = Lines(space, dual)
    lines.solver(lines.build(1, space.data, [], 0, 0)).run()
    together = y - space.grid.view(space.adjoint(dual[0], 1))
    assert together == pytest.approx(np.array([fused_lasso_1d(row, lam) for row in y]), abs=1e-8)


@given(st.integers(0, 999), st.sampled_from([0.02, 0.5, 0.9]), st.booleans())
def test_each_region_gets_its_mean(seed, jumps, single):
    """When half of the edges are jumps, regions wind through all the bands."""
    random, (rows, columns) = np.random.default_rng(seed), (100, 53)
    y = random.normal(0, 1, (rows, columns))
    space = Workspace(Problem(y, 1.0), 2, single=single)
    image, down, across, *_ = fields = space.grid.fields(5, space.dtype)
    space.grid.view(down)[:-1] = random.random((rows - 1, columns)) < jumps
    space.grid.view(across)[:, :-1] = random.random((rows, columns - 1)) < jumps
    RegionAverager(space, image, fields[3:]).compute((down, across), averaged=True)

    fused = np.zeros((2 * rows, 2 * columns), bool)  # pixels, with their edges between them
    fused[::2, ::2], fused[1::2, ::2], fused[::2, 1::2] = True, space.grid.view(down) == 0, space.grid.view(across) == 0
    regions = label(fused, connectivity=1)[::2, ::2] - 1
    implied = space.grid.view(space.data - space.adjoint(down, 0) - space.adjoint(across, 1))
    means = np.bincount(regions.ravel(), implied.ravel()) / np.bincount(regions.ravel())
    assert np.allclose(space.grid.view(image), means[regions], rtol=0, atol=1e-5)


@pytest.mark.parametrize("lam", [2, 10])
def test_isotropic_tv_is_proved_in_single_precision_at_a_large_lam(lam):
    y = noisy_picture((150, 200))
    run = Run(Problem(y, lam, isotropic=True), Settings(lam=lam)).finish()
    assert run.converged
    assert run.space.dtype == np.float32
    assert_certified(solve(y, lam, tv="isotropic"), y, lam, 1e-4, tv="isotropic")


def test_an_isotropic_start_may_have_flow_on_edges_that_no_longer_count():
    y, weights = noisy_picture((40, 40)), np.ones((40, 40))
    weights[10:20, 10:20] = 0
    solution = solve(y, 0.1, tv="isotropic", weights=weights, warm_start=solve(y, 0.1, tv="isotropic"))
    assert_certified(solution, y, 0.1, 1e-4, weights=weights, tv="isotropic")


def _line_duals(signals, limits):
    """Each row's exact dual, by bounded least squares: argmin ‖signal − Dᵀp‖ with |p| ≤ its limit."""
    adjoint = np.diff(np.eye(signals.shape[1]), axis=0).T
    solved = [lsq_linear(adjoint, row, (-own, own), "bvls").x for row, own in zip(signals, limits, strict=True)]
    return np.array(solved), np.array(solved) @ adjoint.T


@pytest.mark.parametrize("shape", [(5, 7), (16, 32), (35, 18)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("exact", [False, True])
def test_the_passes_over_a_plane_follow_their_equations(monkeypatch, shape, weighted, exact):
    """Also when the duals are looked at between two steps."""
    monkeypatch.setattr(passes, "_COARSEST_ACCURACY", 1e30 if exact else 0.0)
    random = np.random.default_rng(0)
    y, weights = random.normal(0, 1, shape), random.uniform(0.5, 2, shape) if weighted else np.ones(shape)
    space = Workspace(Problem(y, 0.4, weights=weights if weighted else None), 2, single=False)
    ours = PlanePasses(space, space.grid.fields(3, space.dtype))
    flux = ahead = np.zeros(shape)
    for momentum in (0.3, 0.6, 0.0):
        ours.step(momentum, exact=exact)
        down, vertical = _line_duals((y - ahead).T, 0.2 * (weights[1:] + weights[:-1]).T)
        across, horizontal = _line_duals(y - vertical.T, 0.2 * (weights[:, 1:] + weights[:, :-1]))
        flux, ahead = horizontal, horizontal + momentum * (horizontal - flux)
        if momentum != 0.3:
            found_down, found_across = (space.grid.view(field) for field in ours.duals())
            assert np.allclose(found_down[:-1], down.T, rtol=0, atol=1e-9)
            assert np.allclose(found_across[:, :-1], across, rtol=0, atol=1e-9)
