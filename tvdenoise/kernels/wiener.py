"""An empirical Wiener filter on overlapping blocks of a cosine transform.

The lanes of a vector are blocks that lie side by side, PHASES pixels apart. For that, a row of the picture is stored
by phase: columns 0, 4, 8, … come first, then 1, 5, 9, … and so on. A row of blocks is transformed vertically once, and
only the horizontal transform is done for each block.
"""

from typing import NamedTuple

import numpy as np

from ..jit import helper, kernel
from ..jit.vector import LANES, Vector, full, load, store

PHASES = 4  # it is also the pixels along each side of one entry of the noise's level


class Blocks(NamedTuple):
    """One size of block. The side is a multiple of 4, and the stride divides PHASES."""

    side: int
    stride: int
    forward: np.ndarray  # [place, frequency]
    back: np.ndarray  # [frequency, place], times the window
    window: np.ndarray  # [place]
    variances: np.ndarray  # [vertical frequency, horizontal frequency] of the noise where its level is 1
    from_guide: np.ndarray  # likewise: how much of each coefficient is simply taken from the guide


class WienerTile(NamedTuple):
    """The arrays are (row, column by phase). No block starts in the last vector of a phase."""

    noisy: np.ndarray
    guide: np.ndarray
    levels: np.ndarray  # of the noise's variance, at every PHASES-th row and column
    row_starts: np.ndarray  # where each row begins
    column_starts: np.ndarray  # where each column lies in its row
    sums: np.ndarray  # of the blocks' results, each times its weight
    weights: np.ndarray


class Scratch(NamedTuple):
    """For one row of blocks."""

    noisy: np.ndarray  # (vertical frequency, column by phase), like the next two
    guide: np.ndarray
    sums: np.ndarray
    weights: np.ndarray  # (column by phase)
    kept: np.ndarray  # (vertical frequency, horizontal frequency, block)
    block_weights: np.ndarray  # (block)
    ones: np.ndarray  # (column by phase)
    folded: np.ndarray  # (place, lane)
    noisy_line: np.ndarray  # (horizontal frequency, lane), like the next
    guide_line: np.ndarray


@helper
def _transform(
    source: np.ndarray, starts: np.ndarray, at: int, blocks: Blocks, folded: np.ndarray, target: np.ndarray, column: int
) -> None:
    """The cosine transform of the vectors that lie `at` items beyond `starts`, into a column of `target`.

    Even cosines are symmetric about the middle, and odd ones antisymmetric, so folding halves the work.
    """
    half, step = blocks.side // 2, target.shape[1]
    for place in range(half):
        near, far = load(source, starts[place] + at), load(source, starts[blocks.side - 1 - place] + at)
        store(folded, place * LANES, near + far)
        store(folded, (half + place) * LANES, near - far)
    for group in range(blocks.side // 4):  # four sums at a time keep the processor busy
        frequency = 4 * group
        first = second = third = fourth = full(folded, 0)
        for place in range(half):
            even, odd = load(folded, place * LANES), load(folded, (half + place) * LANES)
            first += even * blocks.forward[place, frequency]
            second += odd * blocks.forward[place, frequency + 1]
            third += even * blocks.forward[place, frequency + 2]
            fourth += odd * blocks.forward[place, frequency + 3]
        store(target, frequency * step + column, first)
        store(target, (frequency + 1) * step + column, second)
        store(target, (frequency + 2) * step + column, third)
        store(target, (frequency + 3) * step + column, fourth)


@helper
def _add(target: np.ndarray, index: int, value: Vector) -> None:
    store(target, index, load(target, index) + value)


@helper
def _add_inverse(
    source: np.ndarray, factors: np.ndarray, blocks: Blocks, target: np.ndarray, starts: np.ndarray
) -> None:
    """Transform each column of `source` back, and add it, times its factor, to the rows of `target` at `starts`."""
    count, last = source.shape[1], blocks.side - 1
    for group in range(blocks.side // 4):  # two places and their mirror images at a time
        place = 2 * group
        for at in range(0, count, LANES):
            even = odd = next_even = next_odd = full(source, 0)
            for pair in range(blocks.side // 2):
                frequency = 2 * pair
                of_even, of_odd = load(source, frequency * count + at), load(source, (frequency + 1) * count + at)
                even += of_even * blocks.back[frequency, place]
                odd += of_odd * blocks.back[frequency + 1, place]
                next_even += of_even * blocks.back[frequency, place + 1]
                next_odd += of_odd * blocks.back[frequency + 1, place + 1]
            factor = load(factors, at)
            _add(target, starts[place] + at, (even + odd) * factor)
            _add(target, starts[place + 1] + at, (next_even + next_odd) * factor)
            _add(target, starts[last - place - 1] + at, (next_even - next_odd) * factor)
            _add(target, starts[last - place] + at, (even - odd) * factor)


@helper
def _add_window(weights: np.ndarray, blocks: Blocks, target: np.ndarray, starts: np.ndarray) -> None:
    """Add the weights, times the window, to the rows of `target` at `starts`."""
    for place in range(blocks.side):
        for at in range(0, len(weights), LANES):
            _add(target, starts[place] + at, load(weights, at) * blocks.window[place])


@helper
def _shrink(levels: np.ndarray, starts: np.ndarray, blocks: Blocks, scratch: Scratch) -> None:
    """Keep c·g² / (g² + v) of each noisy coefficient c, where g is the guide's and v is the noise's variance.

    A block counts by the inverse of the noise that gets through, so flat blocks win over those across an edge.
    """
    side, count = blocks.side, len(scratch.block_weights)
    for at in range(0, count, LANES):
        level, through = load(levels, at), full(levels, 0)
        for down in range(side):
            _transform(scratch.noisy[down], starts, at, blocks, scratch.folded, scratch.noisy_line, 0)
            _transform(scratch.guide[down], starts, at, blocks, scratch.folded, scratch.guide_line, 0)
            for across in range(side):
                noisy, guide = load(scratch.noisy_line, across * LANES), load(scratch.guide_line, across * LANES)
                variance = level * blocks.variances[down, across]
                # Written so that a variance of 0, which the mean has, gives a gain of exactly 1.
                gain = 1 - variance / (guide * guide + variance + 1e-20)
                own = noisy * gain
                kept = own + (guide - own) * blocks.from_guide[down, across]
                store(scratch.kept, (down * side + across) * count + at, kept)
                through += gain * gain * variance
        store(scratch.block_weights, at, side**2 / (through + level))


@helper
def _clear(array: np.ndarray) -> None:
    for at in range(0, array.size, LANES):
        store(array, at, full(array, 0))


@kernel
def filter_blocks(tile: WienerTile, first_top: int, blocks: Blocks, scratch: Scratch) -> None:
    """Add every block's result, and its weight, to the tile's `sums` and `weights`."""
    side, (rows, width) = blocks.side, tile.noisy.shape
    for top in range(first_top, rows - side + 1, blocks.stride):
        down = tile.row_starts[top:]
        for at in range(0, width, LANES):
            _transform(tile.noisy, down, at, blocks, scratch.folded, scratch.noisy, at)
            _transform(tile.guide, down, at, blocks, scratch.folded, scratch.guide, at)
        _clear(scratch.sums)
        _clear(scratch.weights)
        for left in range(0, PHASES, blocks.stride):
            across = tile.column_starts[left:]
            _shrink(tile.levels[(top + side // 2) // PHASES, (left + side // 2) // PHASES :], across, blocks, scratch)
            for frequency in range(side):
                _add_inverse(scratch.kept[frequency], scratch.block_weights, blocks, scratch.sums[frequency], across)
            _add_window(scratch.block_weights, blocks, scratch.weights, across)
        _add_inverse(scratch.sums, scratch.ones, blocks, tile.sums, down)
        _add_window(scratch.weights, blocks, tile.weights, down)
