"""Find small groups of bright pixels that have not been through a lens: hot clusters, cosmic rays and point targets.

A lens gives even a point soft wings. These have none: every pixel of the group is far above all that surround it.
"""

import numpy as np

_MOST_PIXELS = 24
_LONGEST = 16  # pixels along either axis
MARGIN = _LONGEST + 8
_BACKGROUND = 5  # the side of the square that no group fills
_WEAKEST = 0.25  # of its brightest neighbour's height; a weaker pixel is no part of the group
_WINGS = 0.08  # of the group's height; a star whose deviation is 0.7 pixels gives its surroundings 0.13


def find(plane: np.ndarray, least: float, over_spread: float) -> np.ndarray:
    """In a 2-D array of floats, with NaN for missing pixels.

    A group's weakest pixel must be above its surroundings' mean by `least`, plus `over_spread` times their range.
    """
    missing = np.isnan(plane)
    if missing.all() or not np.fmax.reduce(plane, None) - np.fmin.reduce(plane, None) > least:
        return np.zeros(plane.shape, bool)
    from scipy import ndimage

    lowest_near = ndimage.minimum_filter(np.where(missing, np.inf, plane), _BACKGROUND)
    heights = np.nan_to_num(plane - ndimage.maximum_filter(np.where(missing, -np.inf, lowest_near), _BACKGROUND))
    candidates = (heights > least) & (heights > _WEAKEST * ndimage.maximum_filter(heights, 3))
    labels, count = ndimage.label(candidates, np.ones((3, 3)))
    if not count:
        return candidates

    # The surroundings of a group are the pixels that share a side with it.
    owners = ndimage.grey_dilation(labels, footprint=ndimage.generate_binary_structure(2, 1))
    beside = (owners > 0) & ~candidates & ~missing
    members, own = labels[candidates], plane[candidates]
    neighbours, around = owners[beside], plane[beside]

    def reduced(function: np.ufunc, start: float, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        result = np.full(count + 1, start)
        function.at(result, numbers, values)
        return result

    def mean_around(values: np.ndarray) -> np.ndarray:
        return np.bincount(neighbours, values, count + 1) / np.bincount(neighbours, None, count + 1).clip(1)

    sizes = np.bincount(members, None, count + 1)
    spread = reduced(np.maximum, -np.inf, neighbours, around) - reduced(np.minimum, np.inf, neighbours, around)
    clearance = reduced(np.minimum, np.inf, members, own) - mean_around(around)
    found = np.isfinite(spread) & (sizes <= _MOST_PIXELS)
    found[found] = clearance[found] > least + over_spread * spread[found]
    mean_height = np.bincount(members, heights[candidates], count + 1) / sizes.clip(1)
    found &= mean_around(heights[beside]) < least / 2 + _WINGS * mean_height
    for places in np.nonzero(candidates):
        found &= reduced(np.maximum, 0.0, members, places) - reduced(np.minimum, np.inf, members, places) < _LONGEST
    return found[labels]
