"""How noise grows with brightness: as photons make it, as speckle does, or neither.

Small cells are used, since a cell's own mean is its brightness. That holds even in a flat picture of faint counts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..image.patches import Patches
from . import thresholds
from .blocks import BLOCK, CELL, COARSE, FINE, MIDDLE, ROUNDING, cut, transformed, whole_cells

_BANDS = np.array([band / band.sum() for band in (COARSE, MIDDLE, FINE)], np.float32).T
_BINS = 8  # by count, and as many by range, so that a few bright cells on a dark field are heard
_FEWEST_CELLS = 12  # in a bin; its variance is then known to a sixth


@dataclass(frozen=True)
class GrowthCurve:
    """The noise's variance in bins of brightness."""

    means: np.ndarray
    variances: np.ndarray
    errors: np.ndarray  # relative
    colour: float  # the energy in middle frequencies over that in high ones, which is 1 for white noise

    @classmethod
    def of(cls, patches: np.ndarray) -> "GrowthCurve | None":
        """For one channel. None if there are too few cells."""
        cells = whole_cells(patches, CELL)
        if len(cells) < 3 * _FEWEST_CELLS or not (unit := float(np.ptp(cells))):
            return None
        low = float(cells.min())
        coefficients = transformed(((cells - low) / unit).astype(np.float32))
        order = np.argsort(coefficients[:, 0])
        means, energies = coefficients[order, 0].astype(float) / CELL, (coefficients**2 @ _BANDS)[order]
        by_range = np.searchsorted(means, np.linspace(means[0], means[-1], _BINS + 1)[1:-1])
        bins, start = [], 0
        for stop in sorted({*by_range.tolist(), *(len(means) * k // _BINS for k in range(1, _BINS + 1))}):
            if stop - start >= _FEWEST_CELLS:
                bins.append(_bin(means[start:stop], energies[start:stop]))
                start = stop
        mean, middle, fine, count = np.array(bins).T
        # Clipping shows as many pixels of the very highest value.
        usable = fine > ROUNDING**2
        if np.count_nonzero(cells == cells.max()) > _FEWEST_CELLS and np.count_nonzero(usable) > 3:
            usable &= mean + thresholds.CLIPPED * np.sqrt(fine) < 1
        if np.count_nonzero(usable) < 2 or np.ptp(mean[usable]) < ROUNDING:
            return None
        errors = np.sqrt(2 / (FINE.sum() * count[usable]) + thresholds.SYSTEMATIC_ERROR**2)
        colour = float(np.average(middle[usable] / fine[usable], weights=count[usable]))
        return cls(low + unit * mean[usable], unit**2 * fine[usable], errors, colour)

    def line(self) -> tuple[float, float]:
        """The gain, and the brightness at which the variance would be 0. Bins that texture has raised count less."""
        centre, width, level = self.means.mean(), np.ptp(self.means), self.variances.max()
        places, variances = (self.means - centre) / width, self.variances / level
        expected, slope, middle = variances, 0.0, 0.0
        for _ in range(4):
            slope, middle = np.polyfit(places, variances, 1, w=1 / (self.errors * np.maximum(expected, variances)))
            expected = middle + slope * places
        return float(slope * level / width), float(centre - width * middle / slope) if slope else 0.0

    def misfit(self, expected: np.ndarray) -> float:
        """How far a bin's variance typically is from the expected one, in units of its own error."""
        if not (expected > 0).all():
            return math.inf
        return float(np.mean(np.abs(np.log(self.variances / expected)) / self.errors))

    def kind(self) -> str:
        """For a model to be chosen unasked, the noise must be white, and its variance grow and follow the model."""
        if (
            len(self.means) < 4
            or self.colour > thresholds.MOST_COLOUR
            or self.variances[-2:].min() < thresholds.LEAST_GROWTH * self.variances[0]
        ):
            return "gaussian"
        gain, zero = self.line()
        photons, speckle = self.misfit(gain * (self.means - zero)), math.inf
        if self.means[0] > 0:
            speckle = self.misfit(self.means**2 * np.median(self.variances / self.means**2))
        if min(photons, speckle) > thresholds.MOST_MISFIT:
            return "gaussian"
        return "speckle" if speckle < photons else "poisson"


def curves_of(channels: Sequence[Patches]) -> list[GrowthCurve | None]:
    return [GrowthCurve.of(patches.values[0]) for patches in channels]


def kind_of_noise(channels: Sequence[Patches], curves: Sequence[GrowthCurve | None] | None = None) -> str:
    """What all the channels that show any noise agree on, and otherwise "gaussian"."""
    kinds = set()
    for patches, curve in zip(channels, curves or curves_of(channels), strict=True):
        if curve is None:
            continue
        kind = curve.kind()
        if kind == "gaussian" or (kind == "speckle" and np.mean(patches.values <= 0) > thresholds.MOST_ZEROS):
            return "gaussian"
        kinds.add(kind)
    return kinds.pop() if len(kinds) == 1 else "gaussian"


def _bin(means: np.ndarray, energies: np.ndarray) -> tuple[float, float, float, int]:
    """Of the cells that are no busier than noise makes them: their mean, two bands' energy, and their number."""
    calm = energies[:, 0] <= np.partition(energies[:, 0], len(means) // 2)[len(means) // 2]
    calm |= energies[:, 0] <= thresholds.BUSY * energies[calm, 2].mean()
    _, middle, fine = energies[calm].mean(axis=0, dtype=float)
    return means[calm].mean(), middle, fine, int(np.count_nonzero(calm))


def speckle_in(patches: np.ndarray) -> tuple[float, float]:
    """For positive values: log(mean) − mean(log) of the noise, and the deviation of its logarithm."""
    blocks = cut(patches, BLOCK)
    cells = cut(blocks if len(blocks) else patches, CELL)
    if not cells.size:
        return 0.0, 0.0
    cells = cells.reshape(max(len(blocks), 1), -1, CELL**2)
    logarithms, log_means = np.log(cells), np.log(cells.mean(axis=2))
    # For speckle, how a cell's sum is shared out does not depend on the sum, so choosing by the sums is fair.
    flattest = np.argsort(log_means.std(axis=1))[: max(round(thresholds.CALM_SHARE * len(cells)), 1)]
    whole = ~np.isnan(log_means[flattest])
    if not whole.any():
        return 0.0, 0.0
    own, own_means = logarithms[flattest][whole], log_means[flattest][whole]
    variation = np.exp(own - own_means[:, None]).var(axis=1, ddof=1).mean()
    # A cell's mean is itself noisy, and its logarithm lacks half of its relative variance.
    bias = np.mean(own_means - own.mean(axis=1)) + variation / (2 * CELL**2)
    return float(bias), math.sqrt(own.var(axis=1, ddof=1).mean())
