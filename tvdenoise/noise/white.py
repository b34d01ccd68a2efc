"""The part of the floor that is white, and so beyond doubt: pictures fade towards the highest frequencies."""

from dataclasses import dataclass

import numpy as np

from .blocks import CELL, CELL_ORDERS, cut, transformed
from .floor import TINY, Bins, by_half

# A bin of brightness bears witness to white noise if its floor is nearly flat in frequency, and half of its blocks
# lie nearly on that floor. Both limits are a few standard errors above 1.
_FLAT, _LEVEL, _HALF = 1.6, 1.4, 0.5
_PLAIN = 1.25  # a witness within this of 1 on both counts is plainly one; the edges of fine print come to 1.5
_MOST_FALL = 2.5  # a tone curve makes noise fall towards the highlights, but seldom by more than this
_CLIPPED = 2.0  # deviations; nearer than this to white, clipping makes it fall as far as it likes

_CELL_BANDS = (
    ((CELL_ORDERS == 2) | (CELL_ORDERS == 3)) * 1.0,
    (CELL_ORDERS >= 4) * 1.0,
)  # a slope fills orders 0 and 1
_CELL_CARRY = 0.5  # see `white_floor`; a cell's two bands are under an octave apart


@dataclass(frozen=True)
class WhiteFloor:
    variances: np.ndarray  # at the brightnesses asked for
    witnesses: int  # bins


def white_floor(bins: Bins, activity: np.ndarray, bands: np.ndarray, carry: float, at: np.ndarray) -> WhiteFloor:
    """From the highest band and the one below it, given as (band, half, block).

    What the lower band has over the higher is the picture's, and `carry` times that is still left in the higher.
    """
    trend = bins.trend(bins.floors(activity, bands[1:])[0])
    activity, bands = activity / trend, bands / trend
    lower, highest = bins.floors(activity, bands)
    broad = bins.floors(activity, bands[1:], _HALF)[0]
    pictures_part = carry * np.maximum(lower - highest, 0)
    plain = (lower <= _PLAIN * highest) & (broad <= _PLAIN * highest)
    clipped = bins.centres + _CLIPPED * np.sqrt(np.maximum(highest, highest[plain].max(initial=0))) > bins.white
    # Each bin limits all the darker ones. A clipped bin may have no noise at all, so plain witnesses overrule it.
    by_all = np.minimum.accumulate(highest[::-1])[::-1]
    by_unclipped = np.minimum.accumulate(np.where(clipped, np.inf, highest)[::-1])[::-1]
    ceilings = _MOST_FALL * np.where(plain, by_unclipped, by_all)
    witness = (lower <= _FLAT * highest + TINY) & (broad <= _LEVEL * highest + TINY) & (highest <= ceilings)
    if not witness.any():  # take the lowest bin, and allow twice as much for the picture
        return WhiteFloor(np.full(len(at), max((highest - 2 * pictures_part).min(), 0)), 0)
    levels = np.interp(bins.centres, bins.centres[witness], (highest - pictures_part)[witness])
    levels = np.minimum(levels, highest)
    variances = np.interp(at, bins.centres, levels)
    if len(levels) > 2 and levels[-1] > levels[-2] > levels[-3]:  # photon noise goes on growing in the highlights
        slope = (levels[-1] - levels[-3]) / max(bins.centres[-1] - bins.centres[-3], TINY)
        variances += slope * np.maximum(at - bins.centres[-1], 0)
    return WhiteFloor(variances, int(witness.sum()))


def white_floor_of_cells(blocks: np.ndarray, brightness: np.ndarray, at: np.ndarray) -> WhiteFloor:
    """For pictures in which no block is flat. `brightness` has the same blocks of the brightness channel."""
    means = cut(brightness, CELL).reshape(-1, CELL**2) @ np.full(CELL**2, 1 / CELL**2, np.float32)
    order = np.argsort(means)
    power = transformed(cut(blocks, CELL))[order] ** 2
    bands = np.array([by_half(power, band) for band in _CELL_BANDS])
    return white_floor(
        Bins.of(means[order], CELL, float(brightness.max())), by_half(power, np.ones(CELL**2)), bands, _CELL_CARRY, at
    )
