"""How hard a blurred picture's edges were. Hard edges want TV alone, and soft ones want the quadratic term too."""

import math

import numpy as np
from scipy import ndimage

from ..base.settings import Settings
from ..solvers.driver import Run
from ..solvers.problem import Blur, Photons, Problem

_FURTHER_BLURS = (0.4, 0.8, 1.5)  # times the kernel's own width
_TRIAL = Settings(tol=1e-6, max_iter=25, threads=1)  # edges take their shape long before the gap is small
_TRIAL_LAM, _TRIAL_SOFT = 0.08, 1e-4  # λ over σ, and `soft`; about the best for hard edges
_TRIAL_PIXELS = 2**12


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
        sharp = Run(Problem(patch, _TRIAL_LAM * sigma, blur=blur, small=True), _TRIAL).finish().deviations()
        first += sum(float(np.sum(np.diff(sharp, 1, axis) ** 2)) for axis in (-2, -1))
        second += sum(float(np.sum(np.diff(sharp, 2, axis) ** 2)) for axis in (-2, -1))
    return math.log(second / first)
