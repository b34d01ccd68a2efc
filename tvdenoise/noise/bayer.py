"""Recognise a raw colour mosaic in a grey picture.

Its 2×2 pattern puts sharp peaks at the highest frequency along each axis and along the diagonal. Noise and texture
are no stronger there than just beside.
"""

import numpy as np

from ..planes.patches import Patches

_SMALLEST = 12  # pixels a side, for a peak to be told from what is beside it
_BESIDE = 3  # cycles a patch; the window's own peak is two wide
# The pattern is this many times the energy beside it in half of the patches. Chance gives one patch in sixty the
# first figure, and one in 1,700 the second, which is for a picture of only a few patches.
_PEAK, _PEAK_IN_FEW, _FEW = 20, 200, 4
_GREENS = 0.25  # of the pattern's energy, at most, may lie in the difference between the two green pixels


def is_mosaic(patches: Patches) -> bool:
    """For patches of one channel."""
    planes = patches.values[0].reshape(-1, *patches.values.shape[-2:])
    if min(planes.shape[1:]) < _SMALLEST:
        return False
    absent = np.isnan(planes)
    if absent.any():
        planes = np.where(absent, 0.0 if absent.all() else np.mean(planes, where=~absent), planes)
    level, peak, beside = range(3)
    waves = _waves(planes.shape[1]) @ planes @ _waves(planes.shape[2]).T
    down, across, diagonal = waves[:, peak, level], waves[:, level, peak], waves[:, peak, peak]
    pattern = down**2 + across**2 + diagonal**2
    background = waves[:, beside, level] ** 2 + waves[:, level, beside] ** 2 + waves[:, beside, peak] ** 2
    least = _PEAK if len(planes) > _FEW else _PEAK_IN_FEW
    if np.mean(pattern > least * background) < 0.5:
        return False
    # The greens lie on one diagonal and are alike, which is not so for interlaced rows or striped columns.
    greens = min(((down + across) ** 2).sum(), ((down - across) ** 2).sum())
    return bool(greens < _GREENS * pattern.sum()) and not _has_two_levels(planes)


def _has_two_levels(planes: np.ndarray) -> bool:
    """As a dithered scan has, whose mid-grey is a chessboard."""
    return not ((planes > planes.min()) & (planes < planes.max())).any()


def _waves(size: int) -> np.ndarray:
    """Three rows under a window that shuts out slopes: a constant, the highest frequency, and one just below."""
    place = np.arange(size)
    window, alternating = np.sin(np.pi * (place + 0.5) / size) ** 2, 1 - 2 * (place % 2)
    slower = np.sqrt(2) * np.cos(2 * np.pi * _BESIDE * (place + 0.5) / size)
    return np.array([window, window * alternating, window * alternating * slower])
