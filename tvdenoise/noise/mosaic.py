"""Recognise a raw colour mosaic in a grey picture, and find its period.

In a mosaic, the mean of each phase of the repeating pattern stands apart from the others far beyond chance, and in the
same way all over the picture. The phases fall into a few colours, of which each row and each column has several.
"""

import math

import numpy as np

from ..planes.patches import take_patches
from ..planes.stack import Source

_PERIODS = (2, 3, 4, 6, 8)  # 2 is Bayer's, 4 quad-Bayer, and 6 X-Trans and nine-pixel cells
_SAMPLED_PIXELS = 2**15
_SMALLEST = 12  # pixels a side
# The pattern's energy over what chance would give it, which is about 1 for noise and texture.
_SIGNIFICANT = 12.0
_LONGER = 1.5  # times a shorter period's energy, for a longer one to be the true period
# Striped rows or columns repeat too, but a mosaic's pattern is no sum of two stripes. The exception is Bayer's when
# green lies midway between red and blue, and there the two greens are alike.
_LEAST_CROSSED, _MOST_BETWEEN_GREENS = 0.1, 0.25


def period_of(source: Source) -> int | None:
    if source.channels != 1 or min(source.shape[-2:]) < _SMALLEST:
        return None
    patches = take_patches(source, [0], _SAMPLED_PIXELS)
    planes = patches.values[0].reshape(-1, *patches.values.shape[-2:]).astype(np.float32)
    corners = patches.corners[:, -2:].repeat(len(planes) // len(patches.corners), axis=0)
    absent = np.isnan(planes)
    if absent.any():
        planes = np.where(absent, 0.0 if absent.all() else np.mean(planes, where=~absent), planes)
    if not ((planes > planes.min()) & (planes < planes.max())).any():
        return None  # a dithered scan, whose mid-grey is a chessboard

    best, best_energy = None, 0.0
    for period in _PERIODS:
        if 3 * period > min(planes.shape[1:]):
            break
        patterns = _patterns(planes, corners, period, detuning=0)
        energies = np.mean(patterns**2, axis=(1, 2))
        chance = np.mean(_patterns(planes, corners, period, detuning=3) ** 2, axis=(1, 2))
        # The colours of a scene change from place to place, so each patch is judged by itself.
        everywhere = np.mean(energies > _SIGNIFICANT * (chance + chance.mean()) / 2) >= 0.5
        if everywhere and energies.mean() > _LONGER * best_energy and _is_colour_filter(patterns):
            best, best_energy = period, float(energies.mean())
    return best


def _patterns(planes: np.ndarray, corners: np.ndarray, period: int, detuning: int) -> np.ndarray:
    """(plane, period, period): each phase's mean, less the mean of all. A window shuts out slopes.

    With a `detuning`, in cycles per patch, the same is found just beside the pattern's frequencies.
    """
    averagers = []
    for starts, size in zip(corners.T, planes.shape[1:], strict=True):
        place = np.arange(size)
        window = np.sin(np.pi * (place + 0.5) / size) ** 2
        members = ((starts[:, None, None] + place) % period == np.arange(period)[:, None]) * window
        averagers.append(members / members.sum(axis=2, keepdims=True))
    down, across = averagers
    if detuning:
        for each in (down, across):
            size = each.shape[2]
            each *= math.sqrt(2) * np.cos(2 * np.pi * detuning * (np.arange(size) + 0.5) / size)
        planes = planes - planes.mean(axis=(1, 2), keepdims=True)
    means = down @ planes @ across.swapaxes(1, 2)
    return means - means.mean(axis=(1, 2), keepdims=True)


def _is_colour_filter(patterns: np.ndarray) -> bool:
    energy = np.sum(patterns**2)
    if patterns.shape[1] == 2:
        diagonals = (patterns[:, 0, 0] - patterns[:, 1, 1], patterns[:, 0, 1] - patterns[:, 1, 0])
        return bool(min(np.sum(each**2) for each in diagonals) < _MOST_BETWEEN_GREENS * energy)
    stripes = patterns.mean(axis=1, keepdims=True) + patterns.mean(axis=2, keepdims=True)
    weaker_stripes = min(np.sum(patterns.mean(axis=axis) ** 2) for axis in (1, 2)) * patterns.shape[1]
    return bool(np.sum((patterns - stripes) ** 2) + weaker_stripes > _LEAST_CROSSED * energy)
