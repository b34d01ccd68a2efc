"""An empirical Wiener filter on overlapping blocks of a cosine transform.

The lanes of a vector are the vertical frequencies of one column of a block. So a row of blocks is transformed
vertically once, and only the horizontal transform is done for each block.
"""

from typing import NamedTuple

import numpy as np

from .jit import helper, kernel
from .vector import LANES, full, load, store, total

LEVEL_STEP = 4  # pixels along each side of one entry of the noise's level
NOISY, GUIDE, SUMS, WEIGHTS = PARTS = range(4)  # of the scratch, which has a vector for each column


class Blocks(NamedTuple):
    """One size of block. The tables are LANES × LANES, and zero beyond the side."""

    side: int
    stride: int
    forward: np.ndarray  # [place, frequency]
    back: np.ndarray  # [frequency, place], times the window
    window: np.ndarray  # [place]
    variances: np.ndarray  # [horizontal frequency, vertical frequency] of the noise where its level is 1
    from_guide: np.ndarray  # likewise: how much of each coefficient is simply taken from the guide


@helper
def _transform_columns(picture: np.ndarray, top: int, blocks: Blocks, columns: np.ndarray) -> None:
    for x in range(picture.shape[1]):
        value = full(columns, 0)
        for row in range(blocks.side):
            value += load(blocks.forward, row * LANES) * picture[np.uint64(top + row), np.uint64(x)]
        store(columns, x * LANES, value)


@helper
def _filter_block(left: int, level: float, blocks: Blocks, scratch: np.ndarray, kept: np.ndarray) -> None:
    """Keep c·g² / (g² + v) of each noisy coefficient c, where g is the guide's and v is the noise's variance.

    The block counts by the inverse of the noise that gets through, so flat blocks win over those across an edge.
    """
    zero = full(kept, 0)
    through = zero
    for frequency in range(0, blocks.side, 2):  # two at a time, which halves the loads
        noisy = guide = next_noisy = next_guide = zero
        for place in range(blocks.side):
            own, guiding = load(scratch[NOISY], (left + place) * LANES), load(scratch[GUIDE], (left + place) * LANES)
            factor, next_factor = blocks.forward[place, frequency], blocks.forward[place, frequency + 1]
            noisy, guide = noisy + own * factor, guide + guiding * factor
            next_noisy, next_guide = next_noisy + own * next_factor, next_guide + guiding * next_factor
        variance = load(blocks.variances, frequency * LANES) * level
        next_variance = load(blocks.variances, (frequency + 1) * LANES) * level
        # Written so that a variance of 0, which the mean has, gives a gain of exactly 1.
        gain = 1 - variance / (guide * guide + variance + 1e-20)
        next_gain = 1 - next_variance / (next_guide * next_guide + next_variance + 1e-20)
        own, next_own = noisy * gain, next_noisy * next_gain
        store(kept, frequency * LANES, own + (guide - own) * load(blocks.from_guide, frequency * LANES))
        store(
            kept,
            (frequency + 1) * LANES,
            next_own + (next_guide - next_own) * load(blocks.from_guide, (frequency + 1) * LANES),
        )
        through += gain * gain * variance + next_gain * next_gain * next_variance
    weight = blocks.side**2 / (total(through) + level)
    for place in range(0, blocks.side, 2):
        value = next_value = zero
        for frequency in range(blocks.side):
            coefficients = load(kept, frequency * LANES)
            value += coefficients * blocks.back[frequency, place]
            next_value += coefficients * blocks.back[frequency, place + 1]
        at = (left + place) * LANES
        store(scratch[SUMS], at, load(scratch[SUMS], at) + value * weight)
        store(scratch[SUMS], at + LANES, load(scratch[SUMS], at + LANES) + next_value * weight)
        scratch[WEIGHTS, np.uint64(left + place)] += weight * blocks.window[place]
        scratch[WEIGHTS, np.uint64(left + place + 1)] += weight * blocks.window[place + 1]


@kernel
def filter_blocks(
    noisy: np.ndarray,
    guide: np.ndarray,
    levels: np.ndarray,
    first_top: int,
    blocks: Blocks,
    scratch: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add every block's result, and its weight, to `sums` and `weights`. Those are transposed, with LANES to spare."""
    rows, columns = noisy.shape
    side, zero = blocks.side, full(sums, 0)
    for top in range(first_top, rows - side + 1, blocks.stride):
        _transform_columns(noisy, top, blocks, scratch[NOISY])
        _transform_columns(guide, top, blocks, scratch[GUIDE])
        for x in range(columns):
            store(scratch[SUMS], x * LANES, zero)
            scratch[WEIGHTS, x] = 0
        for left in range(0, columns - side + 1, blocks.stride):
            level = levels[(top + side // 2) // LEVEL_STEP, (left + side // 2) // LEVEL_STEP]
            _filter_block(left, level, blocks, scratch, scratch[WEIGHTS, scratch.shape[1] - LANES * LANES :])
        for x in range(columns):
            at = x * sums.shape[1] + top
            value = load(sums, at)
            for frequency in range(side):
                value += load(blocks.back, frequency * LANES) * scratch[SUMS, np.uint64(x * LANES + frequency)]
            store(sums, at, value)
            store(weights, at, load(weights, at) + load(blocks.window, 0) * scratch[WEIGHTS, x])
