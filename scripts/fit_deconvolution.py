"""Make the coefficients again that choose λ and `soft` for a deconvolution.

    pip install -e ".[fit]"
    python scripts/fit_deconvolution.py PICTURES

It blurs simulated specimens and the photographs in PICTURES, solves each on a grid of both penalties, and fits the
regression of tvdenoise/deconvolution/penalties.py to the errors. It is seeded, and takes about
three quarters of an hour on one core.
"""

import argparse
import math
import pickle
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal
from simulator import specimens
from simulator.photographs import load_sources, sharp_photograph, soft_photograph
from simulator.tools import chance, grey, log_uniform, one_of

from tvdenoise.deconvolution.model import Deconvolution
from tvdenoise.deconvolution.penalties import (
    COEFFICIENTS_FILE,
    LOG_LAMS,
    LOG_SOFTS,
    Coefficients,
    between_points,
    predicted,
    similarities,
)
from tvdenoise.image.stack import Stack
from tvdenoise.pipeline.estimate import estimate_recipe
from tvdenoise.pipeline.restore import restore
from tvdenoise.settings import Settings

EXAMPLES = 700
_ITERATIONS = 90  # the picture is settled long before the gap
_RIDGE = 0.02
_HOPELESS = 10.0  # decibels under the best; how much worse a point of the grid is need not be predicted


class Example(NamedTuple):
    features: np.ndarray
    losses: np.ndarray  # (LOG_LAMS, LOG_SOFTS): decibels under the best


def _bodies(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Balls or discs with hard or soft edges, or beads that are hardly more than points."""
    field, places = np.zeros(shape), np.indices(shape)
    if chance(rng, 0.33):
        count = int(log_uniform(rng, 1e-3, 8e-3) * field.size / 3 ** (len(shape) - 2))
        field[tuple(rng.integers(0, size, count) for size in shape)] = rng.uniform(0.3, 1, count)
        return ndimage.gaussian_filter(field, rng.uniform(0.5, 1.6))
    radius = log_uniform(rng, 3, min(shape) / 4 + 1)
    for _ in range(max(int(log_uniform(rng, 0.04, 0.35) * field.size / (1.7 * radius) ** len(shape)), 2)):
        squares = sum((axis - rng.uniform(0, size)) ** 2 for axis, size in zip(places, shape, strict=True))
        field[squares < (radius * rng.uniform(0.5, 1.4)) ** 2] = rng.uniform(0.3, 1)
    return ndimage.gaussian_filter(field, rng.uniform(0.6, 2.2)) if chance(rng, 0.5) else field


def _kernel(rng: Generator, dimensions: int, *, lens: bool) -> np.ndarray:
    """A lens's Gaussian, a defocused disc, or the trail of a shaken camera."""
    if lens or chance(rng, 0.45):
        sigmas = np.full(dimensions, log_uniform(rng, 0.9, 2.8 if dimensions == 2 else 1.8))
        sigmas[:-2] *= rng.uniform(1, 1.6)
        profiles = [signal.windows.gaussian(2 * int(3 * sigma) + 1, sigma) for sigma in sigmas]
        kernel = math.prod(np.ix_(*profiles))
    elif chance(rng, 0.5):
        kernel = 1.0 * (np.hypot(*np.mgrid[-5:6, -5:6]) < rng.uniform(1.5, 5.5))
    else:
        angles = rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.15, 60))
        path = np.cumsum([np.cos(angles), np.sin(angles)], axis=1) * rng.uniform(0.05, 0.22)
        kernel = np.histogram2d(*(path - path.mean(axis=1, keepdims=True)), bins=[np.arange(-7.5, 8)] * 2)[0]
    return kernel / np.sum(kernel)


def _simulated(rng: Generator, sources: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What is seen, the kernel, and the truth."""
    kind = rng.random()
    if kind < 0.3:
        scene = grey(one_of(rng, [sharp_photograph, sharp_photograph, soft_photograph])(rng, sources))[:112, :112]
    elif kind < 0.42:
        scene = one_of(rng, [specimens.cells, specimens.filaments, specimens.stars])(rng)[:112, :112]
    else:
        scene = _bodies(rng, (112, 112) if kind < 0.82 else (24, 44, 44))
    scene = scene / (scene.max() + 1e-9) + log_uniform(rng, 0.001, 0.1) * (kind >= 0.3)
    kernel = _kernel(rng, scene.ndim, lens=kind >= 0.3)
    padded = np.pad(scene, [(size // 2, size // 2) for size in kernel.shape], "symmetric")
    seen = signal.fftconvolve(padded, kernel, "valid").clip(0)
    if chance(rng, 0.15 if kind < 0.3 else 0.8):
        peak = log_uniform(rng, 8, 2000)
        return rng.poisson(peak * seen).astype(float), kernel, peak * scene
    return seen + log_uniform(rng, 0.003, 0.08) * seen.max() * rng.standard_normal(seen.shape), kernel, scene


def example(rng: Generator, sources: Sequence[np.ndarray]) -> Example:
    seen, kernel, truth = _simulated(rng, sources)
    settings = Settings(psf=kernel, volume=seen.ndim == 3, max_iter=_ITERATIONS, threads=1)  # type: ignore[arg-type]
    stack, result = Stack(seen[None], 1.0, seen.ndim), np.empty((1, *seen.shape))
    recipe = estimate_recipe(stack, settings)
    assert isinstance(recipe.model, Deconvolution)
    measured, errors = recipe.model.measured[0], np.empty((len(LOG_LAMS), len(LOG_SOFTS)))
    for row, column in np.ndindex(errors.shape):
        model = replace(recipe.model, softs=(math.exp(LOG_SOFTS[column]),))
        restore(replace(recipe, lams=(measured.sigma * math.exp(LOG_LAMS[row]),), model=model), stack, result)
        errors[row, column] = 10 * math.log10(np.mean((result[0] - truth) ** 2) + 1e-30)
    return Example(measured.features, errors - errors.min())


def loss_of(coefficients: Coefficients, example: Example) -> float:
    """The decibels by which the choice is under the best, interpolated on the example's grid."""
    return between_points(example.losses, *predicted(coefficients, example.features)).item()


def fitted(examples: Sequence[Example]) -> Coefficients:
    features = np.array([each.features for each in examples], np.float32)
    losses = np.array([each.losses.ravel() for each in examples]).clip(0, _HOPELESS)
    gram = np.array([similarities(each, features) for each in features.astype(float)])
    weights = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), losses - losses.mean(axis=0))
    return Coefficients(features, weights.astype(np.float32), losses.mean(axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--keep", type=Path, help="a file that keeps the examples")
    parser.add_argument("--output", type=Path, default=COEFFICIENTS_FILE)
    parser.add_argument("--examples", type=int, default=EXAMPLES)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.keep and given.keep.exists():
        examples = pickle.loads(given.keep.read_bytes())
    else:
        examples = [
            example(np.random.default_rng(seed), load_sources(given.pictures)) for seed in range(given.examples)
        ]
    if given.keep:
        given.keep.write_bytes(pickle.dumps(examples))
    trial = fitted([each for number, each in enumerate(examples) if number % 5])
    lost = np.mean([loss_of(trial, each) for each in examples[::5]])
    print(f"On examples that were held out, the choice is {lost:.2f} dB under the best on average.")
    np.savez(given.output, **fitted(examples)._asdict())


if __name__ == "__main__":
    main()
