"""Find small groups of bright pixels that have not been through a lens: hot clusters, cosmic rays and point targets.

A lens gives even a point soft wings. These have none: every pixel of the group is far above all that surround it.
"""

import numpy as np

from ...estimation import thresholds

_LONGEST = 16  # pixels along either axis, of a track
_BACKGROUND = 5  # the side of the square that no group fills
MARGIN = _LONGEST + 2 * (_BACKGROUND - 1)
_OUTLIERS = 0.02  # of the pixels at either end may be faults or targets, and are left out of a picture's range
_EVERY = 7  # pixels are enough for that range; a prime, so as to meet every column


def usual_range(values: np.ndarray) -> tuple[float, float]:
    """Ignoring NaN."""
    some = values.ravel()[::_EVERY]
    some = np.sort(some[~np.isnan(some)])
    left_out = int(_OUTLIERS * some.size)
    return (float(some[left_out]), float(some[-1 - left_out])) if some.size else (0.0, 0.0)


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
    candidates = (heights > least) & (heights > thresholds.CLUSTER_WEAKEST * ndimage.maximum_filter(heights, 3))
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
    found = np.isfinite(spread) & (sizes < _BACKGROUND**2)
    found[found] = clearance[found] > least + over_spread * spread[found]
    mean_height = np.bincount(members, heights[candidates], count + 1) / sizes.clip(1)
    found &= mean_around(heights[beside]) < least / 2 + thresholds.CLUSTER_WINGS * mean_height
    for places in np.nonzero(candidates):
        found &= reduced(np.maximum, 0.0, members, places) - reduced(np.minimum, np.inf, members, places) < _LONGEST
    return found[labels]
