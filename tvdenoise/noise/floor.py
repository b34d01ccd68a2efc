"""The floor under a picture's energy: what its quietest blocks still hold, by frequency and by brightness.

Noise is everywhere, so the floor is at least the noise. Picking blocks for being quiet would find less than that, by
luck. So the coefficients are split like a chessboard: each half picks the blocks in which the other is measured.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

QUIET = 0.12  # share of the blocks: few enough to be flat in most pictures, and enough for an error of a few per cent
_FEWEST_QUIET = 6  # blocks, if there are that many
_QUIET_PIXELS = 700  # in a bin at least, but never more than half of it
_MOST_BINS = 8  # of brightness
_BIN_COEFFICIENTS = 6000  # at least, so that a bin's level is good to about 5 %
TINY = 1e-20  # stands in for no energy at all, on a scale where the picture spans 1


@cache
def radii(side: int) -> np.ndarray:
    """Each coefficient's frequency, in half cycles a block."""
    return np.hypot(*np.mgrid[:side, :side]).ravel()


@cache
def halves(side: int) -> np.ndarray:
    """(coefficient, half): 1 where the coefficient belongs to that half. The mean belongs to neither."""
    parity = np.mgrid[:side, :side].sum(axis=0).ravel() % 2
    members = np.stack([parity == 0, parity == 1], axis=1).astype(np.float32)
    members[0] = 0
    return members


def by_half(power: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(half, block): the weighted mean of each block's squared coefficients."""
    shares = halves(math.isqrt(power.shape[1])) * weights[:, None]
    return (power @ (shares / shares.sum(axis=0)).astype(np.float32)).T


def quietest(activity: np.ndarray, share: float = QUIET) -> np.ndarray:
    """(half, some blocks): those that the other half finds quietest."""
    count = min(max(round(share * activity.shape[1]), _FEWEST_QUIET), activity.shape[1])
    return np.argpartition(activity[::-1], count - 1, axis=1)[:, :count]


@dataclass(frozen=True)
class Bins:
    """Runs of blocks of similar brightness. The blocks are in rising order of it."""

    slices: list[slice]
    centres: np.ndarray
    brightness: np.ndarray  # of each block
    side: int  # of a block
    white: float  # the brightest pixel

    @classmethod
    def of(cls, brightness: np.ndarray, side: int, white: float) -> "Bins":
        count = min(max(len(brightness) * side**2 // _BIN_COEFFICIENTS, 1), _MOST_BINS)
        cuts = np.linspace(0, len(brightness), count + 1).round().astype(int)
        centres = np.add.reduceat(brightness, cuts[:-1], dtype=float) / np.diff(cuts)
        return cls([slice(*pair) for pair in itertools.pairwise(cuts)], centres, brightness, side, white)

    def trend(self, levels: np.ndarray) -> np.ndarray:
        """For each block, how a level that rises from bin to bin compares there with its mean over the bin."""
        if len(levels) < 2:
            return np.ones(len(self.brightness), np.float32)
        rising = np.minimum.accumulate(levels[::-1])[::-1] + TINY
        slope = (rising[-1] - rising[-2]) / max(self.centres[-1] - self.centres[-2], TINY)
        local = np.interp(self.brightness, self.centres, rising)
        local += slope * np.maximum(self.brightness - self.centres[-1], 0)
        for members in self.slices:
            local[members] /= local[members].mean()
        return local.astype(np.float32)

    def floors(self, activity: np.ndarray, energies: np.ndarray, share: float = QUIET) -> np.ndarray:
        """(measure, bin): the mean of each of `energies` (measure, half, block) over the bin's quietest blocks."""
        found = []
        for members in self.slices:
            enough = min(_QUIET_PIXELS / self.side**2 / (members.stop - members.start), 0.5)
            chosen = quietest(activity[:, members], max(share, enough)) + members.start
            found.append((energies[:, 0, chosen[0]] + energies[:, 1, chosen[1]]).mean(axis=1) / 2)
        return np.array(found, float).T


def lower_curve(brightness: np.ndarray, levels: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Variance against brightness: a line, as photons give, or an arch, as a tone curve or clipping makes of it.

    Texture can only raise a bin's level, so those above the curve count less.
    """
    if len(levels) < 3 or brightness[0] == brightness[-1] or not levels.any():
        return np.full(len(at), levels.min() if len(levels) < 3 else levels.mean())
    width = brightness[-1] - brightness[0]
    powers, wanted = (np.vander((values - brightness[0]) / width, 3) for values in (brightness, at))
    fit, least = levels, levels.mean() / 100  # without a least size, one empty bin would take all the weight
    for _ in range(3):
        weights = 1 / (np.maximum(fit, levels) + least)
        shape = _least_squares(powers, levels, weights)
        if shape[0] > 0 or len(levels) < 5:
            shape = np.append(0, _least_squares(powers[:, 1:], levels, weights))
        fit = np.maximum(powers @ shape, levels.min())
    return np.maximum(wanted @ shape, levels.min() / 2)


def _least_squares(columns: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(columns * weights[:, None], values * weights)[0]


def ramp(value: float, none: float, full: float) -> float:
    """0 at `none`, 1 at `full`, a line between them, and level beyond."""
    return min(max((value - none) / (full - none), 0.0), 1.0)
