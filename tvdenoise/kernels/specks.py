"""Find single pixels that have nothing to do with their neighbours."""

from typing import NamedTuple

import numpy as np

from ..jit import helper, kernel
from ..jit.vector import LANES, Vector, convert, full, load, maximum, minimum, store, where

MARGIN = 2  # pixels that are looked at around each one


class SpeckLimits(NamedTuple):
    least: float  # by which a speck stands out
    over_spread: float  # times the spread of its neighbours, on top of that
    wings: float  # fraction of its height that its four neighbours may have, which a star's exceed
    black: float  # the value of pepper, or −∞
    white: float  # the value of salt, or +∞


@helper
def _is_hot(pixels: np.ndarray, at: int, pitch: int, sign: float, end: float, limits: SpeckLimits) -> Vector:
    """1 where sign·pixel stands above its neighbours, or is at the `end` of the range while few of them are."""
    value, zero = load(pixels, at) * sign, full(pixels, 0)
    highest = second = zero - np.inf
    lowest = second_lowest = zero + np.inf
    at_end = zero
    for row in range(-1, 2):
        for column in range(-1, 2):
            if row or column:
                other = load(pixels, at + row * pitch + column) * sign
                second, highest = maximum(second, minimum(highest, other)), maximum(highest, other)
                second_lowest, lowest = minimum(second_lowest, maximum(lowest, other)), minimum(lowest, other)
                at_end += where(other >= end, 1, zero)
    near = load(pixels, at - 1) + load(pixels, at + 1) + load(pixels, at - pitch) + load(pixels, at + pitch)
    far = load(pixels, at - 2) + load(pixels, at + 2) + load(pixels, at - 2 * pitch) + load(pixels, at + 2 * pitch)
    height, wings = value - second, (near - far) * (sign / 4)  # the second highest, since specks can touch
    lone = where(height > (second - second_lowest) * limits.over_spread + limits.least, 1, zero)
    lone = where(wings > height * limits.wings, 0, lone)
    # Where more than half of the neighbours are at the end too, the picture itself is.
    return maximum(lone, where(value >= end, where(at_end > 4, 0, zero + 1), zero))


@kernel
def find_specks(pixels: np.ndarray, limits: SpeckLimits, found: np.ndarray) -> None:
    """`pixels` has a margin all round. `found` has none, but whole vectors a row, and gets 1 for each speck."""
    pitch = pixels.shape[1]
    for row in range(found.shape[0]):
        for column in range(0, found.shape[1], LANES):
            at = (row + MARGIN) * pitch + column + MARGIN
            hot = _is_hot(pixels, at, pitch, 1.0, limits.white, limits)
            dead = _is_hot(pixels, at, pitch, -1.0, -limits.black, limits)
            store(found, row * found.shape[1] + column, convert(maximum(hot, dead), found))
