"""The two levels that bound a sharpened picture: that of a flat, dark sky, and that at which pixels saturate."""

import math

import numpy as np

from ..estimate.blocks import cut

_SKY_CELL = 8  # pixels a side, whose mean has an eighth of the noise
_SKY_FRACTION, _SKY_FLATNESS = 0.2, 5  # so much of the picture lies within so many deviations of its darkest cells
_SKY_MARGIN = 0.25  # deviations of a cell's mean; a floor that is too low does less harm than one that is too high
_MOST_LUCK = 3  # deviations of a cell's mean; chance puts the darkest cell at most this far under the sky


def sky_level(patches: np.ndarray) -> float:
    """The level of a flat, dark ground that fills much of one channel, or −∞ if there is none."""
    cells = cut(patches, _SKY_CELL)
    cells = cells[~np.isnan(cells).any(axis=(1, 2))]
    if len(cells) < 20:
        return -math.inf
    means = cells.mean(axis=(1, 2))
    darkest = np.argsort(means)[: round(_SKY_FRACTION * len(means))]
    error = float(cells[darkest].std(axis=(1, 2)).mean()) / _SKY_CELL
    low, high = float(means[darkest[0]]), float(means[darkest[-1]])
    if high - low > max(_SKY_FLATNESS * error, 0.005 * float(np.ptp(means))):
        return -math.inf
    # The darkest cells are partly so by luck. So they are picked by half of their pixels, and measured in the others.
    picking, measuring = (cells[:, :, first::2].mean(axis=(1, 2)) for first in (0, 1))
    level = float(measuring[np.argsort(picking, kind="stable")[: len(darkest)]].mean())
    return min(level - _SKY_MARGIN * error, low + _MOST_LUCK * error)


def saturation_level(values: np.ndarray) -> float | None:
    """The highest value, if pixels side by side hold it, and far more of them than hold the next value."""
    top = float(np.fmax.reduce(values, None))
    at_top = values == top
    side_by_side = np.count_nonzero(at_top[..., 1:] & at_top[..., :-1])
    below = values[values < top]
    if side_by_side < 2 or not below.size or np.count_nonzero(at_top) < 3 * np.count_nonzero(below == below.max()):
        return None
    return float(round(top)) if abs(top - round(top)) < 1e-6 * abs(top) else top
