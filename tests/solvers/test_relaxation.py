"""Over-relaxation: when it is chosen, and that the order of its work changes nothing."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_certified, noisy_picture, objective, optimum

from tvdenoise import solve
from tvdenoise.settings import Settings
from tvdenoise.solvers import driver, grid, workspace
from tvdenoise.solvers.accelerated import Accelerated
from tvdenoise.solvers.driver import Run
from tvdenoise.solvers.problem import Problem
from tvdenoise.solvers.relaxation import Relaxation


@pytest.fixture
def stale_memory(monkeypatch):
    """Memory that may hold anything holds NaN."""
    monkeypatch.setattr(grid, "aligned_empty", lambda shape, dtype: np.full(shape, np.nan, dtype))


def with_extras(shape, seed):
    random = np.random.default_rng(seed)
    return {"weights": random.uniform(0, 1.5, shape), "missing": random.random(shape) < 0.1}


def finished(problem, threads, *, singly):
    run = Run(problem, Settings(threads=threads))
    while not run.done:
        run.advance(singly=singly)
    return run


@pytest.mark.parametrize(
    ("shape", "lam", "expected"),
    [
        ((200, 200), 0.02, Relaxation),
        ((200, 200), 0.07, Relaxation),
        ((200, 200), 0.3, Accelerated),
        ((30, 40, 40), 0.05, Relaxation),
        ((30, 40, 40), 0.3, Accelerated),
    ],
)
@pytest.mark.parametrize("scale", [1, 1000])
def test_it_is_chosen_at_ordinary_strengths(shape, lam, expected, scale):
    assert type(Run(Problem(noisy_picture(shape) * scale, lam * scale), Settings()).method) is expected


def test_weights_count_towards_the_strength_and_holes_do_not():
    y = noisy_picture((200, 200))
    assert type(Run(Problem(y, 0.03, weights=np.full(y.shape, 10.0)), Settings()).method) is Accelerated
    assert type(Run(Problem(y, 0.05, missing=np.indices(y.shape)[1] > 40), Settings()).method) is Relaxation


@settings(max_examples=25)
@given(
    st.one_of(
        st.tuples(st.integers(4, 300), st.integers(4, 100)),
        st.tuples(st.integers(4, 60), st.integers(4, 40), st.sampled_from([5, 33, 600])),
    ),
    st.integers(2, 5),
    st.booleans(),
    st.booleans(),
)
def test_neither_threads_nor_iterations_at_once_change_a_bit(shape, threads, extras, isotropic):
    """The widest volumes go through the cache in several strips."""
    problem = Problem(noisy_picture(shape), 0.03, isotropic=isotropic, **(with_extras(shape, 0) if extras else {}))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workspace, "_PIXELS_PER_THREAD", 1)
        runs = [
            finished(problem, 1, singly=True),
            finished(problem, 1, singly=False),
            finished(problem, threads, singly=False),
        ]
    for run in runs:
        assert run.converged
        assert run.certificate == runs[0].certificate
        assert run.record().dual_residual == runs[0].record().dual_residual
        assert np.array_equal(run.deviations(), runs[0].deviations())


@pytest.mark.parametrize("shape", [(9, 16), (9, 31), (8, 32), (7, 47), (6, 48), (5, 65), (4, 5, 50)])
@pytest.mark.parametrize("extras", [False, True])
def test_any_width_reaches_the_optimum(stale_memory, shape, extras):
    y, model = noisy_picture(shape), {}
    if extras:
        made = with_extras(shape, 1)
        y[made["missing"]], model = np.nan, {"weights": made["weights"]}
    assert_certified(solve(y, 0.05, volume=y.ndim == 3, **model), y, 0.05, 1e-4, **model)


@pytest.mark.parametrize("shape", [(30, 37), (6, 9, 20)])
def test_a_run_that_was_misjudged_is_handed_to_the_sweeps(stale_memory, monkeypatch, shape):
    monkeypatch.setattr(driver, "relaxation_or_sweeps", partial(Relaxation, expected=10))
    y = noisy_picture(shape, sigma=0.01)
    run = Run(Problem(y, 0.5), Settings(tol=1e-6, max_iter=400))
    assert type(run.method) is Relaxation
    assert type(run.finish().method) is Accelerated
    assert run.converged
    assert objective(run.deviations() + run.space.centre, y, 0.5) <= optimum(y, 0.5) * (1 + 2e-6)


@pytest.mark.parametrize("shape", [(20, 16), (21, 35), (5, 6, 48)])
def test_any_dual_will_do_as_a_start(stale_memory, shape):
    """Also one that is beyond its limits, and has a flow across the border."""
    y = noisy_picture(shape)
    start = np.random.default_rng(0).normal(0, 0.05, (y.ndim, *shape))
    run = Run(Problem(y, 0.03), Settings(), start).finish()
    assert type(run.method) is Relaxation
    assert run.converged
    assert objective(run.deviations() + run.space.centre, y, 0.03) <= optimum(y, 0.03) * (1 + 1.01e-4)
