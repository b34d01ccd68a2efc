"""Recognise a raw colour mosaic in a grey picture, and find its period.

In a mosaic, the mean of each phase of the repeating pattern stands apart from the others far beyond chance, and in the
same way all over the picture. The phases fall into a few colours, of which each row and each column has several.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..image.patches import FEW_PIXELS, take_patches
from ..image.stack import Source
from . import thresholds
from .blocks import ROUNDING, white_sigma
from .chance import BEYOND_CHANCE, energy_beyond_chance

_PERIODS = (2, 4, 6, 8)  # 2 is Bayer's, 4 quad-Bayer, and 6 X-Trans and nine-pixel cells
_COMMON_PERIOD = math.lcm(*_PERIODS)
_BESIDE = 3  # cycles per patch; the window's own peak is two wide


def may_be_mosaic(rows: np.ndarray) -> bool:
    """A quick test that lets most pictures off. Along a mosaic's rows, the steps between pixels repeat."""
    steps = rows[:, 1:] - rows[:, :-1]
    steps -= steps.sum() / max(steps.size, 1)  # a slope repeats too
    earlier, later = steps[:, :-_COMMON_PERIOD], steps[:, _COMMON_PERIOD:]
    repeated, energy = np.einsum("ij,ij", earlier, later), np.einsum("ij,ij", later, later)
    return bool(repeated > energy * BEYOND_CHANCE / math.sqrt(max(later.size, 1)))


def period_of(source: Source) -> int | None:
    if source.channels != 1 or min(source.shape[-2:]) < 4 * _BESIDE:  # or there are no frequencies beside the pattern
        return None
    patches = take_patches(source, [0], FEW_PIXELS // 2)
    planes = patches.values[0].reshape(-1, *patches.values.shape[-2:])
    corners = patches.corners[:, -2:].repeat(len(planes) // len(patches.corners), axis=0)
    absent = np.isnan(planes)
    if absent.any():
        planes = np.where(absent, 0.0 if absent.all() else np.mean(planes, where=~absent), planes)
    if not ((planes > planes.min()) & (planes < planes.max())).any():
        return None  # a dithered scan, whose mid-grey is a chessboard

    best = None
    for period in _PERIODS:
        if 3 * period > min(planes.shape[1:]):
            break
        patterns = _patterns(planes, corners, period, detuned=None)
        beside = [_patterns(planes, corners, period, detuned=axis) for axis in (0, 1)]
        # A longer period must show something that the shorter one does not explain.
        shorter = math.gcd(best or 1, period)
        energies = _energy_beyond(patterns, shorter)
        chance = (_energy_beyond(beside[0], shorter) + _energy_beyond(beside[1], shorter)) / 2
        typical = np.sort(chance)[len(chance) // 2]  # np.median would import numpy.ma, which takes 10 ms
        least = energy_beyond_chance(period**2 - shorter**2) * (chance + typical) / 2
        # The colours of a scene change from place to place, so each patch is judged by itself.
        if np.mean(energies > least + ROUNDING * planes.var()) >= 0.5 and _is_colour_filter(patterns):
            best = period
    return best


def _energy_beyond(patterns: np.ndarray, shorter: int) -> np.ndarray:
    """For each plane, that of the part of its pattern which does not repeat with the shorter period."""
    times = patterns.shape[1] // shorter
    cells = patterns.reshape(-1, times, shorter, times, shorter)
    return np.var(cells, axis=(1, 3)).mean(axis=(1, 2))


def _patterns(planes: np.ndarray, corners: np.ndarray, period: int, detuned: int | None) -> np.ndarray:
    """(plane, period, period): each phase's mean, less the mean of all. A window shuts out slopes.

    If an axis is `detuned`, the same is found just beside the pattern's frequencies along it.
    """
    averagers = []
    for starts, size in zip(corners.T, planes.shape[1:], strict=True):
        place = np.arange(size)
        window = np.sin(np.pi * (place + 0.5) / size) ** 2
        members = ((starts[:, None, None] + place) % period == np.arange(period)[:, None]) * window
        averagers.append(members / members.sum(axis=2, keepdims=True))
    if detuned is not None:
        size = planes.shape[1 + detuned]
        averagers[detuned] *= math.sqrt(2) * np.cos(2 * np.pi * _BESIDE * (np.arange(size) + 0.5) / size)
        planes = planes - planes.mean(axis=(1, 2), keepdims=True)
    down, across = averagers
    means = down @ planes @ across.swapaxes(1, 2)
    return means - means.mean(axis=(1, 2), keepdims=True)


def _is_colour_filter(patterns: np.ndarray) -> bool:
    """Striped rows or columns repeat too, but a mosaic's pattern is no sum of two stripes.

    The exception is Bayer's when green lies midway between red and blue, and there the two greens are alike.
    """
    energy = np.sum(patterns**2)
    if patterns.shape[1] == 2:
        diagonals = (patterns[:, 0, 0] - patterns[:, 1, 1], patterns[:, 0, 1] - patterns[:, 1, 0])
        return bool(min(np.sum(each**2) for each in diagonals) < thresholds.BETWEEN_GREENS * energy)
    stripes = patterns.mean(axis=1, keepdims=True) + patterns.mean(axis=2, keepdims=True)
    weaker_stripes = min(np.sum(patterns.mean(axis=axis) ** 2) for axis in (1, 2)) * patterns.shape[1]
    return bool(np.sum((patterns - stripes) ** 2) + weaker_stripes > thresholds.LEAST_CROSSED * energy)


def sigma_between(phases: Sequence[np.ndarray]) -> float:
    """The noise's level, from the same patch of each phase, in rows.

    One phase of a long period skips so many pixels that fine texture looks like noise in it. But such a pattern has
    neighbours of one colour, which differ by little more than their noise.
    """
    sigmas = [white_sigma((left - right)[None]) for left, right in itertools.pairwise(phases)]
    return min(sigmas) / math.sqrt(2)
