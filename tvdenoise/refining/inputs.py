"""What the refining network sees of a picture: what TV removed and what TV kept, in units of the noise.

Every input is a difference over the noise's deviation, so scaling or shifting the picture changes none of them. The
weights were fitted to exactly these inputs. After any change here, make them again with scripts/fit_refiner.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..estimation.noise import Noise
from ..image.stack import PerPixel

REACH = 2  # pixels; the detail of the TV result is what a mean over this distance all round leaves out
# The fit saw nothing beyond these limits, so the network is never shown anything beyond them.
_MOST_REMOVED = 12.0
_LOG_LIMITS = (-4.0, 3.0)
_HALF_COMPRESSED = 2.5  # detail of this size is halved, so that strong edges do not drown faint ones
_BAND_STARTS = [0, 2, 6]  # of a block's 16 frequencies along each axis; a camera's noise changes fastest at low ones
BANDS = len(_BAND_STARTS)
FLAGS = 4  # numbers that describe the kind of problem; see `context_of`


class Channel(NamedTuple):
    """One channel of a part of a plane, on λ's scale."""

    removed: np.ndarray  # the noisy picture less the TV result
    kept: np.ndarray  # the TV result, less any constant
    unit: PerPixel  # the noise's deviation; above 0
    lam: PerPixel


class Inputs(NamedTuple):
    """Each is (plane, row, column), and 0 where a pixel is missing."""

    fine: np.ndarray  # for each channel what was removed, and then for each channel the detail that was kept
    coarse: np.ndarray  # at every second row and column: for each channel log λ, and then the log of the noise's level


def inputs_of(channels: Sequence[Channel], missing: np.ndarray | None, noise: Noise, brightness: float) -> Inputs:
    """The `noise` is that of the first channel, whose true values are `brightness` above those that it has `kept`."""
    shape = channels[0].kept.shape
    present = np.ones(shape, np.float32) if missing is None else (~missing).astype(np.float32)
    neighbour_share = present / np.maximum(_sums_around(present), 1)
    fine = np.empty((2 * len(channels), *shape), np.float32)
    coarse = np.empty((len(channels) + 1, *present[::2, ::2].shape), np.float32)
    for number, channel in enumerate(channels):
        removed, kept = channel.removed, channel.kept
        if missing is not None:
            removed, kept = np.where(missing, 0, removed), np.where(missing, 0, kept)
        np.clip(removed / channel.unit, -_MOST_REMOVED, _MOST_REMOVED, out=fine[number])
        detail = kept - _sums_around(kept) * neighbour_share
        # With d in units of the noise, this is 2·d / (1 + |d| / _HALF_COMPRESSED).
        divisor = np.abs(detail) + _HALF_COMPRESSED * channel.unit
        np.multiply(detail / divisor, 2 * _HALF_COMPRESSED, out=fine[len(channels) + number])
        coarse[number] = _limited_log(_every_second(channel.lam) / _every_second(channel.unit))
    relative_variances = noise.variances / noise.variances.mean() if noise.sigma else np.ones_like(noise.variances)
    log_levels = _limited_log(np.sqrt(relative_variances))
    coarse[-1] = np.interp(channels[0].kept[::2, ::2], noise.brightness - brightness, log_levels)
    if missing is not None:
        coarse[:, missing[::2, ::2]] = 0
    return Inputs(fine, coarse)


def context_of(
    noises: Sequence[Noise], sigma: float, *, depth_weight: float, isotropic: bool, transform: str
) -> np.ndarray:
    """What holds for the whole picture: each channel's spectrum of noise over `sigma`, and the kind of problem.

    `depth_weight` is how firmly TV tied each slice to the next, and `transform` is as `--noise` names it.
    """
    sizes = np.diff([*_BAND_STARTS, len(noises[0].spectrum)])
    amplitudes = []
    for noise in noises:
        sums = np.add.reduceat(np.add.reduceat(noise.spectrum, _BAND_STARTS, 0), _BAND_STARTS, 1)
        amplitudes.append(noise.sigma / sigma * np.sqrt(sums / np.outer(sizes, sizes)))
    flags = [min(depth_weight, 1), isotropic, transform == "poisson", transform == "speckle"]
    return np.array([*_limited_log(np.ravel(amplitudes)), *flags], np.float32)


def _limited_log(values: PerPixel) -> np.ndarray:
    return np.log(np.clip(values, *np.exp(_LOG_LIMITS)))


def _every_second(values: PerPixel) -> PerPixel:
    return values[::2, ::2] if isinstance(values, np.ndarray) else values


def _sums_around(values: np.ndarray) -> np.ndarray:
    """Over the square round each pixel, as far as it lies in the array."""
    down = values.copy()
    for shift in range(1, REACH + 1):
        down[shift:] += values[:-shift]
        down[:-shift] += values[shift:]
    sums = down.copy()
    for shift in range(1, REACH + 1):
        sums[:, shift:] += down[:, :-shift]
        sums[:, :-shift] += down[:, shift:]
    return sums
