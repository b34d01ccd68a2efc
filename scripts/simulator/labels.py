"""From a simulated pair to an example: what the network will see of it, and the answers that it should give."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline

from tvdenoise.estimation.blocks import transformed
from tvdenoise.estimation.features import BAND_MEANS, BANDS, PATCH, Sample, blocks_of, features_of
from tvdenoise.estimation.growth import kind_of_noise
from tvdenoise.estimation.network import FEWEST_BLOCKS, MOST_BLOCKS, context_of
from tvdenoise.estimation.transforms import Transform, fitted_transforms, removed_fraction
from tvdenoise.image.colour import OPPONENT_BASIS
from tvdenoise.image.patches import Patches
from tvdenoise.settings import Settings
from tvdenoise.solvers.driver import Run, rescaled
from tvdenoise.solvers.problem import Problem

from .tools import SIDE, Pair

LOG_LAMS = np.linspace(-8, 6, 141)  # relative to the features' level; the error is stored at each
NEGLIGIBLE = 1.5  # squared levels, or 46 dB; a smaller error counts for little, or the fit would turn timid
_LAM_STEP, _MOST_STEPS = 1.8, 13
_ROUGH = Settings(tol=3e-3, max_iter=80, threads=1)


class Example(NamedTuple):
    """A grey picture has zeros for its second and third channels."""

    blocks: np.ndarray  # (MOST_BLOCKS, feature); blocks are repeated if there are fewer
    context: np.ndarray
    errors: np.ndarray  # (channel, LOG_LAMS): the result's mean squared error, over the number of channels
    log_amplitudes: np.ndarray  # (channel, band)
    block_levels: np.ndarray  # (MOST_BLOCKS, channel)
    noise_variance: np.ndarray  # in squared levels


def _as_patches(channels: np.ndarray) -> np.ndarray:
    across = SIDE // PATCH
    return channels.reshape(-1, across, PATCH, across, PATCH).swapaxes(2, 3).reshape(len(channels), -1, PATCH, PATCH)


def _to_basis(channels: np.ndarray) -> np.ndarray:
    return np.tensordot(OPPONENT_BASIS.astype(np.float32), channels, 1) if len(channels) == 3 else channels


def _padded(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, np.zeros((3 - len(values), *values.shape[1:]))]).astype(np.float32)


def example_of(pair: Pair, named_noise: str | None, rng: Generator) -> Example | None:
    """As the package would treat the picture, if the user gave `named_noise` as --noise. None if it is nearly blank."""
    noisy, truth = (np.moveaxis(np.atleast_3d(each), -1, 0).astype(np.float32, order="C") for each in pair)
    flat = _as_patches(noisy).reshape(len(noisy), -1, PATCH**2)
    varied = (np.fmin.reduce(flat, axis=2) < np.fmax.reduce(flat, axis=2)).any(axis=0)
    if 4 * varied.sum() < FEWEST_BLOCKS:
        return None
    corners = np.zeros((varied.sum(), 2))  # the network is not told where a block lies
    stored = [Patches(channel[None, varied].astype(float), None, corners) for channel in _as_patches(noisy)]
    kind = named_noise or kind_of_noise(stored)
    transforms = () if kind == "gaussian" else fitted_transforms(kind, stored)[0]
    stable, stable_truth = noisy.copy(), truth.copy()
    for channel, transform in enumerate(transforms):
        transform.forward(stable[channel])
        transform.forward(stable_truth[channel])

    sample = Sample.of(Patches(_as_patches(stable)[:, varied].astype(float), None, corners))
    features = features_of(sample)
    if features is None or len(features.blocks) < FEWEST_BLOCKS:
        return None
    level = features.level * sample.unit

    noise = _as_patches(_to_basis(stable - stable_truth))[:, varied] / level
    noise -= np.nanmean(noise, axis=(1, 2, 3), keepdims=True)
    blocks = np.array([blocks_of(channel)[features.usable] for channel in noise])
    blocks = np.nan_to_num(blocks) / np.sqrt(1 - np.isnan(blocks).mean(axis=(2, 3), keepdims=True))
    powers = np.array([transformed(channel) ** 2 for channel in blocks])
    variances = powers.mean(axis=(1, 2))
    least = 1e-3 * variances.max() + 1e-8  # what is far below the strongest noise need not be known exactly
    bands = powers.mean(axis=1) @ BAND_MEANS
    assert bands.shape[1] == BANDS
    block_levels = np.log((powers.mean(axis=2) + least) / (variances[:, None] + least) + 0.02) / 2

    errors = _error_curves(stable, truth, transforms, np.sqrt(variances) * level, level)
    order = np.resize(rng.permutation(len(features.blocks)), MOST_BLOCKS)
    return Example(
        features.blocks[order].astype(np.float16),
        context_of(features.level, len(features.blocks), len(noisy), kind),
        _padded(errors / len(noisy)),
        _padded(np.log(bands + least) / 2),
        _padded(block_levels).T[order].astype(np.float16),
        np.float32(np.nanmean((noisy - truth) ** 2)),
    )


def _error_curves(
    stable: np.ndarray, truth: np.ndarray, transforms: tuple[Transform, ...], sigmas: np.ndarray, level: float
) -> np.ndarray:
    """Solve each channel at rising λ until it is well past its best, and interpolate between those solves."""
    planes, missing = _to_basis(np.nan_to_num(stable)), np.isnan(stable[0])
    lams = np.maximum(sigmas, 1.0)[:, None] / 7 * _LAM_STEP ** np.arange(_MOST_STEPS)
    results, runs = planes.copy(), {}

    def errors_of_results(lam: float) -> np.ndarray:
        pixels = np.tensordot(OPPONENT_BASIS.T.astype(np.float32), results, 1) if len(planes) == 3 else results
        if transforms:
            pixels = np.array(
                [t.back(p, removed_fraction(lam, t.sigma, 2)) for t, p in zip(transforms, pixels, strict=True)]
            )
        return np.mean(_to_basis(pixels - truth) ** 2 * ~missing, axis=(1, 2))

    curves = [[error] for error in errors_of_results(0.0)]
    rising = list(range(len(planes)))
    for step in range(_MOST_STEPS):
        for channel in rising:
            start = rescaled(runs[channel].duals(), _LAM_STEP) if step else None
            problem = Problem(planes[channel], lams[channel, step], missing=missing if missing.any() else None)
            runs[channel] = Run(problem, _ROUGH, start).finish()
            results[channel] = runs[channel].deviations() + runs[channel].space.centre
        errors = errors_of_results(lams[0, step])
        for channel in rising:
            curves[channel].append(errors[channel])
        best = sum(min(curve) for curve in curves) + NEGLIGIBLE
        rising = [channel for channel in rising if step < 2 or not _is_settled(curves[channel], best)]
        if not rising:
            break
    return np.array([_interpolated(own / level, curve) for own, curve in zip(lams, curves, strict=True)])


def _is_settled(curve: list[float], best: float) -> bool:
    """Whether a larger λ is of no interest: the error has risen well above `best`, or the channel is flat already."""
    has_risen = curve[-1] - min(curve) > 0.4 * best
    is_level = len(curve) > 7 and abs(curve[-1] - curve[-2]) < 0.01 * best
    return has_risen or is_level


def _interpolated(lams: np.ndarray, curve: list[float]) -> np.ndarray:
    """At LOG_LAMS. `curve` has the error at λ = 0, and then at the first few of `lams`."""
    untouched, *errors = curve
    known, logs = np.log(lams[: len(errors)]), np.log(np.add(errors, 1e-3))
    inside = np.exp(CubicSpline(known, logs)(LOG_LAMS.clip(known[0], known[-1])))
    below = untouched + (errors[0] - untouched) * np.exp(np.minimum(LOG_LAMS - known[0], 0))
    last_slope = np.clip((logs[-1] - logs[-2]) / np.log(_LAM_STEP), 0.05, 1.2)
    return np.where(known[0] > LOG_LAMS, below, inside * np.exp(last_slope * np.maximum(LOG_LAMS - known[-1], 0)))
