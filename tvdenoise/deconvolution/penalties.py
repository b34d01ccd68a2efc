"""The λ and the quadratic term for a picture whose blur is to be undone.

SURE sees only the blurred result, and so asks for far too much. Instead, a few ratios describe the picture: how far its
detail stands above the noise, how fast that detail fades, how sparse it is, and how hard its edges are. The error at
each point of a grid of both penalties is predicted from simulated pictures with similar ratios, by kernel ridge
regression, and the least is taken. A picture that is like none of them gets the penalties that are best on average.
scripts/fit_deconvolution.py makes the coefficients.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..estimate.blocks import cut, white_sigma
from ..estimate.features import Sample
from ..image.inpaint import filled
from ..image.patches import Patches
from ..settings import Settings
from ..solvers.driver import Run
from .levels import sky_level
from .problem import Blur, BlurredProblem, Photons
from .solver import DeconvolutionAdmm

COEFFICIENTS_FILE = Path(__file__).with_name("penalties.npz")
LOG_LAMS = np.log(np.geomspace(0.003, 0.75, 6))  # the grid: of λ over σ...
LOG_SOFTS = np.log(np.geomspace(3e-5, 0.3, 5))  # ...and of `soft`
_FINE_STEPS = 8  # into which each step of the grid is divided, to look for the least error
_NEIGHBOURHOOD = 30.0  # a squared distance between standardised features, chosen by cross-validation
_LEAST_SIGMA = 0.005  # of the picture's deviation: about the rounding of 8 bits, and no kernel is known better
_FOR_ISOTROPIC = 1.25  # it charges less for a slanting edge
_MEASURED_PIXELS = 2**16
# Bands of frequency, by the fraction of the amplitude that the blur passes.
_PASSED = (1.0, 0.85, 0.6, 0.3, 0.1, 0.02)

_FURTHER_BLURS = (0.4, 0.8, 1.5)  # times the kernel's own width
_TRIAL = Settings(tol=1e-6, max_iter=25, threads=1)  # edges take their shape long before the gap is small
_TRIAL_LAM, _TRIAL_SOFT = 0.08, 1e-4  # λ over σ, and `soft`; about the best for hard edges
_TRIAL_PIXELS = 2**12


class Penalties(NamedTuple):
    lam: float
    soft: float


@dataclass(frozen=True)
class BlurredChannel:
    """What was measured in one channel."""

    sigma: float  # on λ's scale
    features: np.ndarray

    @classmethod
    def of(
        cls,
        patches: Patches,
        kernel: np.ndarray,
        sigmas: Sequence[float] | None,
        *,
        photons: Photons | None,
        has_sky: bool,
    ) -> list["BlurredChannel"]:
        """One for each channel of the basis. `sigmas` are the noise levels, if they are known."""
        sample, found = Sample.of(patches), []
        if photons is not None:
            photons = Photons(*((level - sample.zero) / sample.unit for level in photons))
        for channel, values in enumerate(sample.values):
            present = values[~np.isnan(values)]
            contrast = float(present.std()) if present.size else 0.0
            some = _without_holes(values[: max(_MEASURED_PIXELS // values[0].size, 4)])
            power, passed = _spectrum(some, kernel)
            sigma = _sigma(values, power, passed) if sigmas is None else sigmas[channel] / sample.unit
            sigma = max(sigma, _LEAST_SIGMA * contrast, 1e-12)
            floor = sky_level(values) if has_sky else -math.inf
            edges = [*steepness(some, kernel, sigma), abruptness(some, kernel, sigma, floor, photons)]
            kind = [photons is not None, has_sky, kernel.ndim == 3]
            features = np.array([*_ratios(some, power, passed, sigma), *edges, *kind])
            found.append(cls(sigma * sample.unit * (contrast > 0), features))
        return found

    def penalties(self, *, isotropic: bool) -> Penalties:
        log_lam, log_soft = predicted(_coefficients(), self.features)
        return Penalties(self.sigma * math.exp(log_lam) * (_FOR_ISOTROPIC if isotropic else 1), math.exp(log_soft))


class Coefficients(NamedTuple):
    """A loss is the decibels by which a point of the grid is under the best."""

    examples: np.ndarray  # (example, feature)
    weights: np.ndarray  # (example, point of the grid)
    mean_losses: np.ndarray  # (point of the grid,)


def similarities(features: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """How like each example the features are, from 0 to 1. They are first clipped to the examples' range."""
    held = features.clip(examples.min(axis=0), examples.max(axis=0))
    spreads = examples.std(axis=0)
    spreads[spreads == 0] = 1  # a feature that all examples share adds no distance
    distances = np.sum(((held - examples) / spreads) ** 2, axis=1)
    return np.exp(-distances / _NEIGHBOURHOOD)


def predicted(coefficients: Coefficients, features: np.ndarray) -> tuple[float, float]:
    """The logarithms of λ over σ, and of `soft`."""
    losses = coefficients.mean_losses + similarities(features, coefficients.examples) @ coefficients.weights
    log_lams, log_softs = (
        np.linspace(grid[0], grid[-1], _FINE_STEPS * (len(grid) - 1) + 1) for grid in (LOG_LAMS, LOG_SOFTS)
    )
    fine = between_points(losses.reshape(len(LOG_LAMS), len(LOG_SOFTS)), log_lams, log_softs)
    row, column = np.unravel_index(fine.argmin(), fine.shape)
    return float(log_lams[row]), float(log_softs[column])


def between_points(losses: np.ndarray, log_lams: np.ndarray | float, log_softs: np.ndarray | float) -> np.ndarray:
    """A table on the grid, interpolated by cubic splines."""
    rows = np.interp(log_lams, LOG_LAMS, np.arange(len(LOG_LAMS)))
    columns = np.interp(log_softs, LOG_SOFTS, np.arange(len(LOG_SOFTS)))
    return ndimage.map_coordinates(losses, np.meshgrid(rows, columns, indexing="ij"), mode="nearest")


@cache
def _coefficients() -> Coefficients:
    with np.load(COEFFICIENTS_FILE) as arrays:
        return Coefficients(**arrays)


def _without_holes(patches: np.ndarray) -> np.ndarray:
    """Holes are filled smoothly, or their rims would count as detail."""
    planes = patches.reshape(-1, *patches.shape[-2:]).copy()
    for plane in planes:
        missing = np.isnan(plane)
        if missing.any():
            plane[:] = 0.0 if missing.all() else filled(plane, missing)
    return planes.reshape(patches.shape)


def _spectrum(patches: np.ndarray, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The patches' mean power at each frequency, under a window, and the fraction of it that the blur passes."""
    shape, axes = patches.shape[1:], tuple(range(1, patches.ndim))
    window = math.prod(np.ix_(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in shape)))
    tapered = (patches - patches.mean(axis=axes, keepdims=True)) * window
    power = np.mean(np.abs(np.fft.rfftn(tapered, axes=axes)) ** 2, axis=0) / np.sum(np.square(window))
    wrapped = np.zeros(shape)
    np.add.at(wrapped, tuple(places % n for places, n in zip(np.indices(kernel.shape), shape, strict=True)), kernel)
    return power, np.abs(np.fft.rfftn(wrapped))


def _sigma(values: np.ndarray, power: np.ndarray, passed: np.ndarray) -> float:
    """Both measures can only be raised by the picture: the calm cells', and that of the frequencies most blurred."""
    if np.isnan(values).any():  # their rims would count as detail
        return white_sigma(values)
    where_blurred = math.sqrt(power[passed <= np.quantile(passed, 0.15)].mean())
    return min(white_sigma(values) or where_blurred, where_blurred)


def _ratios(patches: np.ndarray, power: np.ndarray, passed: np.ndarray, sigma: float) -> list[float]:
    bands = [(passed < above + 1e-9) & (passed >= below) for above, below in itertools.pairwise(_PASSED)]
    over_noise = [math.log(max(power[band].mean() / sigma**2, 1.0)) if band.any() else 0.0 for band in bands]
    # How many frequencies the blur passes, and how many it all but wipes out.
    width, wiped_out = math.log(np.mean(passed**2)), float(np.mean(passed < _PASSED[-1]))
    cells = cut(patches, 2).mean(axis=(1, 2)) if min(patches.shape[-2:]) >= 4 else patches.ravel()
    standard = (cells - cells.mean()) / (cells.std() + 1e-30)
    skewness, contrast = math.asinh(np.mean(standard**3)), math.log(cells.std() / sigma + 0.1)
    return [*over_noise, width, wiped_out, skewness, contrast]


def steepness(patches: np.ndarray, kernel: np.ndarray, sigma: float) -> list[float]:
    """How steep the steepest edges are, how rare they are, and how much more blur flattens them.

    More blur flattens a hard edge, and a point even more, but hardly changes an edge that was soft already.
    """
    widths = [_deviation_along(kernel, axis) for axis in range(kernel.ndim)]
    steepest, typical = [], []
    for times in _FURTHER_BLURS:
        smooth = ndimage.gaussian_filter(patches, [0, *(times * width for width in widths)])
        slopes = np.hypot(*(ndimage.correlate1d(smooth, [-0.5, 0, 0.5], axis) for axis in (-2, -1))) / sigma + 1e-3
        steepest.append(math.log(np.mean(slopes**4)) / 4)
        typical.append(math.log(np.mean(slopes)))
    return [steepest[1], steepest[1] - typical[1], *np.diff(steepest)]


def _deviation_along(kernel: np.ndarray, axis: int) -> float:
    """In pixels, and at least half of one."""
    places, weights = np.indices(kernel.shape)[axis], np.abs(kernel)
    variance = np.average((places - np.average(places, weights=weights)) ** 2, weights=weights)
    return max(math.sqrt(variance), 0.5)


def abruptness(patches: np.ndarray, kernel: np.ndarray, sigma: float, floor: float, photons: Photons | None) -> float:
    """After a short deconvolution of the busiest patches, their second differences' energy over their first's.

    TV turns a hard edge into one step, and a soft edge into a slope. The result is a logarithm.
    """
    contrasts = patches.reshape(len(patches), -1).std(axis=1)
    busiest = np.argsort(-contrasts, kind="stable")[: max(_TRIAL_PIXELS // patches[0].size, 1)]
    tallest = 1 / float(kernel.max()) * max(float(np.ptp(patches)), sigma)  # that a point could have been
    if photons is not None:
        floor = max(floor, float(patches.min()))
    box = (max(floor, float(patches.min()) - tallest), float(patches.max()) + tallest)
    blur = Blur(kernel, box, _TRIAL_SOFT, photons, has_floor=math.isfinite(floor))
    first = second = sigma**2  # not 0, even if the patches are flat
    for patch in patches[busiest]:
        trial = BlurredProblem(patch, _TRIAL_LAM * sigma, blur=blur)
        sharp = Run(trial, _TRIAL, method=DeconvolutionAdmm).finish().deviations()
        first += sum(float(np.sum(np.diff(sharp, 1, axis) ** 2)) for axis in (-2, -1))
        second += sum(float(np.sum(np.diff(sharp, 2, axis) ** 2)) for axis in (-2, -1))
    return math.log(second / first)
