"""The lecture's other problems, each at its defaults against CVXPY."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from basis_pursuit import basis_pursuit
from consensus import consensus_lasso
from fused_lasso import fused_lasso, fused_lasso_standard
from graphical_lasso import graphical_lasso
from group_lasso import group_lasso
from lasso import lasso
from loop import Control
from reference import cp
from sparse_plus_low_rank import sparse_plus_low_rank
from sparse_subspace import sparse_subspace

FOLDER = Path(__file__).parents[2] / "scripts" / "admm"
pytestmark = pytest.mark.filterwarnings("error:ADMM stopped")
scales = pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
shapes = pytest.mark.parametrize("shape", [(30, 10), (12, 40)])
strengths = pytest.mark.parametrize("share", [0.01, 0.3, 2])


def design(shape, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=shape) * random.uniform(0.3, 3, shape[1])
    return X, X[:, :3] @ [2, 2, -1] + random.normal(size=shape[0])


def assert_optimal(variable, goal, found, constraints=()):
    """CVXPY gets each problem at unit scale, where it is most exact, and `found` is scaled back to that."""
    best = cp.Problem(cp.Minimize(goal), constraints).solve(cp.CLARABEL)
    variable.value = found
    assert goal.value == pytest.approx(best, rel=1e-4)


@scales
@shapes
@strengths
@pytest.mark.parametrize("problem", ["lasso", "group", "fused", "fused, standard", "consensus"])
def test_regressions(problem, share, shape, scale):
    (X, y), beta = design(shape), cp.Variable(shape[1])
    lam = share * np.abs(X.T @ y).max()
    groups, weights = [[0, 4], [1, 2, 3], list(range(6, shape[1]))], [1, 0.5, 2]
    data = (X * scale, y / scale, lam)  # which divides β by the square of the scale, and the objective too
    if problem == "group":
        found = group_lasso(*data, groups, weights)
        penalty = sum(weight * cp.norm(beta[group]) for group, weight in zip(groups, weights, strict=True))
    elif problem.startswith("fused"):
        found, penalty = (fused_lasso if problem == "fused" else fused_lasso_standard)(*data), cp.norm1(cp.diff(beta))
    elif problem == "consensus":
        blocks = list(zip(np.split(data[0], [2, 7]), np.split(data[1], [2, 7]), strict=True))
        found, penalty = consensus_lasso(blocks, lam), cp.norm1(beta)
    else:
        found, penalty = lasso(*data), cp.norm1(beta)
    assert_optimal(beta, cp.sum_squares(y - X @ beta) / 2 + lam * penalty, found * scale**2)


def test_plain_consensus_is_least_squares():
    X, y = design((30, 10))
    assert np.allclose(consensus_lasso([(X[:5], y[:5]), (X[5:], y[5:])], 0), np.linalg.lstsq(X, y)[0], atol=1e-6)


@scales
@pytest.mark.parametrize("shape", [(12, 40), (25, 30), (8, 8)])
def test_basis_pursuit(shape, scale):
    (X, y), beta = design(shape), cp.Variable(shape[1])
    X, y = np.vstack([X, X[0]]), np.append(y, y[0])
    found = basis_pursuit(X * scale, y / scale) * scale**2
    assert np.allclose(X @ found, y, atol=1e-8)
    assert_optimal(beta, cp.norm1(beta), found, [X @ beta == y])


@scales
@pytest.mark.parametrize("samples", [4, 40])
@pytest.mark.parametrize("lam", [0.02, 0.5])
def test_covariances(samples, lam, scale):
    S, matrix = np.cov(design((samples, 8))[0].T), cp.Variable((8, 8), symmetric=True)
    penalty = lam * cp.sum(cp.abs(matrix))
    assert_optimal(
        matrix, -cp.log_det(matrix) + cp.trace(S @ matrix) + penalty, graphical_lasso(S * scale, lam * scale) * scale
    )
    found = sparse_subspace(S * scale, 2, lam * scale)
    eigenvalues = np.linalg.eigvalsh(found)
    assert eigenvalues.sum() == pytest.approx(2)
    assert -1e-9 < eigenvalues[0] <= eigenvalues[-1] < 1 + 1e-9
    assert_optimal(
        matrix, -cp.trace(S @ matrix) + penalty, found, [matrix >> 0, matrix << np.eye(8), cp.trace(matrix) == 2]
    )


@scales
@pytest.mark.parametrize(("shape", "lam"), [((8, 14), None), ((12, 7), 0.5)])
def test_sparse_plus_low_rank(shape, lam, scale):
    random, low = np.random.default_rng(0), cp.Variable(shape)
    M = (
        np.outer(*(random.normal(size=n) for n in shape))
        + 5 * (random.random(shape) < 0.1)
        + random.normal(0, 0.01, shape)
    )
    L, S = sparse_plus_low_rank(M * scale, lam)
    assert np.allclose(L + S, M * scale, rtol=1e-12)
    assert_optimal(low, cp.normNuc(low) + (lam or max(shape) ** -0.5) * cp.sum(cp.abs(M - low)), L / scale)


@pytest.mark.parametrize(
    "call",
    [
        lambda X, y: lasso(X, y[1:], 1),
        lambda X, y: lasso(X, y, -1),
        lambda X, y: fused_lasso(y, y, 1),
        lambda X, y: group_lasso(X, y, 1, [[0, 1], [1, 2]]),
        lambda X, y: group_lasso(X, y, 1, [[0, 10]]),
        lambda X, y: group_lasso(X, y, 1, [[0], [1]], [1]),
        lambda X, y: basis_pursuit(X, y),
        lambda X, y: graphical_lasso(X, 1),
        lambda X, y: sparse_subspace(X.T @ X, 11, 1),
        lambda X, y: sparse_plus_low_rank(y),
        lambda X, y: consensus_lasso([(X, y), (X[:, 1:], y)], 1),
    ],
)
def test_wrong_arguments(call):
    with pytest.raises(ValueError, match=r"must|;"):
        call(*design((30, 10)))


def test_the_cap_warns():
    with pytest.warns(RuntimeWarning, match="after 2 iterations"):
        lasso(*design((30, 10)), 1, control=Control(max_iter=2))


def test_a_clip_of_ones_own(tmp_path):
    clip = np.tile(np.random.default_rng(0).integers(50, 150, (20, 24)), (16, 1, 1)).astype("u1")
    clip[range(16), range(16), range(16)] = 255
    tifffile.imwrite(tmp_path / "clip.tif", clip)
    subprocess.run([sys.executable, FOLDER / "sparse_plus_low_rank.py", tmp_path, tmp_path / "clip.tif"], check=True)
    assert np.array_equal(tifffile.imread(tmp_path / "moving.tif") > 50, clip == 255)
    assert (tmp_path / "sparse_plus_low_rank.png").exists()
