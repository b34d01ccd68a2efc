"""The whole floor, white or not: its spectrum, and its growth with brightness. It may be noise, or texture."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .blocks import BLOCK, transformed
from .floor import TINY, Bins, by_half, halves, lower_curve, quietest, radii, ramp

RADII = radii(BLOCK)
# Rings of frequency. A slope fills what lies inside the first, so the spectrum is taken to be level there.
_EDGES = (2, 5, 10, 15, np.inf)
BANDS = [((inner <= RADII) & (outer > RADII)) * 1.0 for inner, outer in itertools.pairwise(_EDGES)]
CENTRES = (3.2, 7.3, 12.3)  # the typical radii of the first three
_INSIDE, _INNERMOST = _EDGES[0] > RADII, (_EDGES[0] <= RADII) & (CENTRES[0] > RADII)

_BAND_SAY = np.array(
    [0.2, 0.4, 0.3, 0.1]
)  # in how quiet a block is: the lowest has few coefficients, the top little picture
_LEVEL_SAY = np.array([0.25, 0.5, 0.25, 0.0])  # in a bin's level: in the top band there may be nothing but rounding
_RING_SAY = np.select([_INSIDE, _EDGES[1] > RADII, _EDGES[2] > RADII], [0, 6, 2], 1)  # gives each band a like share
_AUDIBLE = 0.01  # of the spectrum's peak; weaker frequencies hold rounding, not the noise
_BROAD = 0.4  # share of a bin's blocks, whose level is held against that of its quietest
_MOST_EXTRA_RISE = 0.3  # in the logarithm of that ratio, over the best bin's; a bin that rises more is textured
_SOFT = (0.5, 1.5)  # logarithm of the middle band over the high one
_DEEPEST_DIP = 1e-3  # of the level against brightness; keeps a black bin from weighing without limit
# Weights of 1, 2 and 1 for a frequency and its neighbours; the two ends are left as they are.
_BLUR = (np.eye(BLOCK, k=-1) + 2 * np.eye(BLOCK) + np.eye(BLOCK, k=1)) / 4
_BLUR[[0, -1]] = np.eye(BLOCK)[[0, -1]]


class Bands(NamedTuple):
    low: float
    middle: float
    high: float
    top: float


class Survey:
    """Blocks in rising order of brightness, with their squared coefficients."""

    def __init__(self, blocks: np.ndarray, brightness: np.ndarray) -> None:
        means = brightness.reshape(len(blocks), -1) @ np.full(BLOCK**2, 1 / BLOCK**2, np.float32)
        self.order = np.argsort(means, kind="stable")
        self.means = means[self.order]
        self.power = transformed(blocks)[self.order] ** 2
        self.bins = Bins.of(self.means, BLOCK, float(brightness.max()))
        self.bands = np.array([by_half(self.power, band) for band in BANDS]) + np.float32(TINY)  # (band, half, block)
        self.activity = np.exp(np.einsum("b,bhk->hk", _BAND_SAY.astype(np.float32), np.log(self.bands)))


@dataclass(frozen=True)
class Grain:
    spectrum: np.ndarray  # the variance of each coefficient where `growth` is 1
    growth: np.ndarray  # at the brightnesses asked for; its mean over the blocks is 1
    local: np.ndarray  # the same for each block
    quiet: np.ndarray  # (half, some blocks): where it was measured
    bands: Bands

    @property
    def softness(self) -> float:
        """0 for grain as fine as the pixels, and 1 for a camera's, which demosaicing has blurred."""
        return ramp(math.log(self.bands.middle / self.bands.high), *_SOFT)


def smoothed(spectrum: np.ndarray) -> np.ndarray:
    """Averaged with the neighbouring frequencies.

    Averaging logarithms keeps a steep fall as steep, but loses energy at its top, which is then given back.
    """
    values = spectrum.reshape(BLOCK, BLOCK) + TINY
    shape = np.exp(_blurred(np.log(values)))
    return (shape * _blurred(values) / _blurred(shape)).ravel()


def _blurred(values: np.ndarray) -> np.ndarray:
    return _BLUR @ values @ _BLUR.T


def audible(spectrum: np.ndarray) -> np.ndarray:
    """1 for the frequencies that count, and next to nothing, so that no sum is empty, for the others."""
    return np.where((spectrum > _AUDIBLE * spectrum.max()) & ~_INSIDE, 1.0, 1e-9)


def find_grain(survey: Survey, at: np.ndarray) -> Grain:
    growth = _growth(survey, at)
    local = np.interp(survey.means, at, growth)
    growth, local = growth / local.mean(), (local / local.mean()).astype(np.float32)
    # A first spectrum shows how much each frequency should count in finding the quiet blocks for the second.
    first = smoothed(_spectrum(survey, local, quietest(survey.activity / local)))
    quiet = quietest(whitened_energy(survey, first, _RING_SAY * audible(first)) / local)
    spectrum = _spectrum(survey, local, quiet)
    bands = Bands(*(float(spectrum @ band / band.sum()) + TINY for band in BANDS))
    return Grain(smoothed(spectrum), growth, local, quiet, bands)


def whitened_energy(survey: Survey, spectrum: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(half, block): the weighted mean of the squared coefficients over `spectrum`, which is 1 for such noise."""
    totals = (halves(BLOCK) * weights[:, None]).sum(axis=0)
    return (survey.power @ (halves(BLOCK) * (weights / spectrum)[:, None] / totals).astype(np.float32)).T


def _growth(survey: Survey, at: np.ndarray) -> np.ndarray:
    bins = survey.bins
    quiet = _LEVEL_SAY @ np.log(bins.floors(survey.activity, survey.bands))
    rise = _LEVEL_SAY @ np.log(bins.floors(survey.activity, survey.bands, _BROAD)) - quiet
    flat, levels = rise <= max(rise.min(), 0) + _MOST_EXTRA_RISE, np.exp(quiet)
    levels = np.minimum(np.interp(bins.centres, bins.centres[flat], levels[flat]), levels)
    curve = lower_curve(bins.centres, levels, at)
    return np.maximum(curve, _DEEPEST_DIP * curve.max())


def _spectrum(survey: Survey, local: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    spectrum = np.zeros(BLOCK**2)
    for half, chosen in enumerate(quiet):
        spectrum += (1 / local[chosen]) @ survey.power[chosen] / len(chosen) * halves(BLOCK)[:, half]
    spectrum[_INSIDE] = spectrum[_INNERMOST].mean()
    return spectrum
