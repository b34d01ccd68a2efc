"""Pictures to test on, and the problem written out a second time. Nothing here uses the package."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import sparse

METHODS = ["accelerated", "specialized", "standard"]
COMMAND = [sys.executable, "-m", "tvdenoise"]


class LateCvxpy:
    """It stands for the package. Where that is not installed, only the tests that call it are skipped."""

    def __getattr__(self, name):
        if name.startswith("_"):  # pytest looks for its own marks on everything that a test module imports
            raise AttributeError(name)
        return getattr(pytest.importorskip("cvxpy"), name)


cp = LateCvxpy()


def clean_picture(shape):
    """A disc and a bar on a gentle slope, between 0.2 and 0.85."""
    axes = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
    disc = sum((axis - 0.4) ** 2 for axis in axes) < 0.08
    return 0.2 + 0.05 * axes[0] + 0.4 * disc + 0.2 * (axes[-1] > 0.75)


def noisy_picture(shape, sigma=0.1, seed=0):
    return clean_picture(shape) + np.random.default_rng(seed).normal(0, sigma, shape)


def psnr(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2) + 1e-30)


def weighted_differences(y, weights=None, axis_weights=None):
    """One matrix an axis, with a row for each pixel: the weighted forward difference, or zero."""
    index = np.arange(y.size).reshape(y.shape)
    weights = np.broadcast_to(1.0 if weights is None else weights, y.shape).ravel()
    present = ~np.isnan(y).ravel()
    matrices = []
    for axis, axis_weight in enumerate(axis_weights or [1] * y.ndim):
        a, b = np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()
        w = axis_weight * (weights[a] + weights[b]) / 2 * (present[a] & present[b])
        matrices.append(sparse.csr_matrix((np.r_[-w, w], (np.r_[a, a], np.r_[a, b])), shape=(y.size, y.size)))
    return matrices


def objective(theta, y, lam, tv="anisotropic", weights=None, axis_weights=None):
    steps = np.array([d @ np.nan_to_num(theta).ravel() for d in weighted_differences(y, weights, axis_weights)])
    penalty = np.abs(steps).sum() if tv == "anisotropic" else np.linalg.norm(steps, axis=0).sum()
    return np.nansum((theta - y) ** 2) / 2 + lam * penalty


def optimum(y, lam, tv="anisotropic", weights=None, axis_weights=None):
    """The objective at CVXPY's solution."""
    theta = cp.Variable(y.size)
    steps = cp.vstack([d @ theta for d in weighted_differences(y, weights, axis_weights)])
    penalty = cp.sum(cp.abs(steps)) if tv == "anisotropic" else cp.sum(cp.norm(steps, 2, axis=0))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(theta - np.nan_to_num(y).ravel()) / 2 + lam * penalty))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return objective(theta.value.reshape(y.shape), y, lam, tv, weights, axis_weights)


def assert_certified(solution, y, lam, tol, **model):
    """The objective is the image's own, the gap covers the true error, and both are within tol."""
    value = objective(solution.image, y, lam, **model)
    assert np.isclose(solution.objective, value, rtol=1e-6 if tol >= 1e-6 else 1e-10, atol=1e-18)
    assert value - optimum(y, lam, **model) <= solution.gap * value + 1e-14
    assert solution.gap <= tol


def pixels(shape=(24, 30), channels=None, dtype=np.uint8, seed=0, peak=None):
    """A noisy picture of a given type, with any channels last."""
    planes = [noisy_picture(shape, seed=seed + k).clip(0, 1) for k in range(channels or 1)]
    values = np.stack(planes, -1) if channels else planes[0]
    return (values if np.dtype(dtype).kind == "f" else np.rint(values * (peak or np.iinfo(dtype).max))).astype(dtype)


def save(name, array=None, **options):
    """Write a test picture with Pillow."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels() if array is None else array).save(name, **options)


def load(name):
    with Image.open(name) as image:
        return np.asarray(image)


def listing(folder="."):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def coloured_noise(shape, slope, seed=0):
    """Unit variance, with an amplitude of frequency ** slope."""
    frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"))
    frequency[0, 0] = frequency[0, 1]
    noise = np.fft.ifft2(np.fft.fft2(np.random.default_rng(seed).standard_normal(shape)) * frequency**slope).real
    return (noise - noise.mean()) / noise.std()


def python(code, **environment):
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | environment  # on Windows a pipe has a legacy code page
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=200, env=environment)
    assert done.returncode == 0, done.stderr
    return done


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
