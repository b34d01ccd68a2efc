"""The dark ground of a picture: its level, and how much lies under a level.

Both are judged by the means of cells, so that noise does not count.
"""

import math

import numpy as np

from .blocks import whole_cells

_SIDE = 8  # pixels of a cell, whose mean has an eighth of the noise
_MOST_LUCK = 3  # deviations of a cell's mean; chance puts the darkest cell at most this far under an even ground
_NOTICEABLE = 0.05  # of the cells; correlated noise puts some under any ground
_SKY_FRACTION, _SKY_FLATNESS = 0.2, 5  # so much of the picture lies within so many deviations of its darkest cells
_SKY_MARGIN = 0.25  # deviations of a cell's mean; a floor that is too low does less harm than one that is too high


def sky_level(patches: np.ndarray) -> float:
    """The level of a flat, dark ground that fills much of one channel, or −∞ if there is none."""
    cells = whole_cells(patches, _SIDE)
    if len(cells) < 20:
        return -math.inf
    means = cells.mean(axis=(1, 2))
    darkest = np.argsort(means)[: round(_SKY_FRACTION * len(means))]
    error = float(cells[darkest].std(axis=(1, 2)).mean()) / _SIDE
    low, high = float(means[darkest[0]]), float(means[darkest[-1]])
    if high - low > max(_SKY_FLATNESS * error, 0.005 * float(np.ptp(means))):
        return -math.inf
    # The darkest cells are partly so by luck. So they are picked by half of their pixels, and measured in the others.
    picking, measuring = (cells[:, :, first::2].mean(axis=(1, 2)) for first in (0, 1))
    level = float(measuring[np.argsort(picking, kind="stable")[: len(darkest)]].mean())
    return min(level - _SKY_MARGIN * error, low + _MOST_LUCK * error)


def share_under(patches: np.ndarray, level: float) -> float:
    """The fraction of one channel that is plainly darker than the level, or 0 if that is not noticeable."""
    cells = whole_cells(patches, _SIDE)
    if not len(cells):
        return 0.0
    error = math.sqrt(np.median(cells.var(axis=(1, 2)))) / _SIDE
    share = float(np.mean(cells.mean(axis=(1, 2)) + (_MOST_LUCK + 1) * error < level))
    return share if share > _NOTICEABLE else 0.0
