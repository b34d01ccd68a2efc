"""An empirical Wiener filter on overlapping blocks, guided by the TV result (see `kernels.wiener`)."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...estimate.blocks import BLOCK, cosines
from ...estimate.noise import Noise
from ...image.inpaint import filled
from ...jit import thread_map
from ...jit.vector import LANES
from ...kernels import wiener
from ...solvers.grid import aligned_empty, aligned_zeros, whole_vectors
from ..render import Answer


class _BlockSize(NamedTuple):
    side: int
    stride: int


_SIZES = (
    _BlockSize(8, 2),
    _BlockSize(16, 4),
)  # small blocks follow edges and large ones find texture; the two are averaged
MARGIN = BLOCK  # pixels; a multiple of every stride
_TILE_ROWS = 256  # the margins then add a tenth to the work
_TILE_BLOCKS = 8 * LANES  # that lie side by side in one phase; with more, a row of blocks would not stay in the cache
_KAISER = 2.0  # the window's β
_LEAST_LEVEL = 2**-32  # of the mean variance, so that no block has an endless weight; 16 bits hold nothing fainter


class _Caution(NamedTuple):
    """TV's result still holds some of the noise, which the filter would take for signal."""

    variance_factor: float  # times the noise's variance
    tv_fraction: float  # of the TV result is mixed back in
    low_fraction: float  # of the lowest frequencies is taken from the TV result


# Caution goes from the first to the second as the noise gets blotchier. On the simulator's photographs and scans, less
# of it gains under 0.1 dB on average, and lets the worst pictures fall well below the TV result.
_FOR_WHITE, _FOR_BLOTCHY = _Caution(1.2, 0.03, 0.0), _Caution(1.8, 0.5, 1.0)
_LOW_FREQUENCIES = 2  # the sum of both orders, in a block of 16


class Guided(NamedTuple):
    """One noisy plane, and what TV made of it."""

    samples: np.ndarray
    span: float
    missing: np.ndarray | None
    guide: Answer
    brightness: Answer  # of the first channel, on which the noise's level depends
    noise_map: np.ndarray | None


def _caution_for(spectrum: np.ndarray) -> _Caution:
    """Blotchiness is 0 for white noise, and near 1 for noise that is mostly at low frequencies."""
    blotchiness = max(1 - float(spectrum.mean() / spectrum[:2, :2].mean()), 0.0)
    ends = zip(_FOR_WHITE, _FOR_BLOTCHY, strict=True)
    return _Caution(*(white + blotchiness * (blotchy - white) for white, blotchy in ends))


def _blocks(size: _BlockSize, spectrum: np.ndarray, shape: tuple[int, ...]) -> wiener.Blocks:
    side, caution = size.side, _caution_for(spectrum)
    window = np.kaiser(side, _KAISER)
    nearest = np.rint(np.arange(side) * BLOCK / side).astype(int)
    variances = spectrum[nearest][:, nearest] * caution.variance_factor
    # A picture thinner than a block is mirrored into it, and its noise then adds up along that axis.
    variances[0] *= max(side / shape[0], 1)
    variances[:, 0] *= max(side / shape[1], 1)
    variances[0, 0] = 0  # the mean is never shrunk
    low = np.add.outer(nearest, nearest) <= _LOW_FREQUENCIES
    tables = (cosines(side).T, cosines(side) * window, window, variances, low * caution.low_fraction)
    return wiener.Blocks(side, size.stride, *(np.ascontiguousarray(table, np.float32) for table in tables))


def _mirrored(count: int, first: int, stop: int) -> np.ndarray:
    """The indices first..stop, reflected into 0..count as often as it takes."""
    places = np.arange(first, stop) % (2 * count)
    return np.minimum(places, 2 * count - 1 - places)


def _scratch_for(side: int, width: int) -> wiener.Scratch:
    count = width // wiener.PHASES - LANES
    noisy, guide, sums = aligned_empty((3, side, width), np.float32)
    folded, noisy_line, guide_line = aligned_empty((3, side, LANES), np.float32)
    kept, block_weights = aligned_empty((side, side, count), np.float32), np.empty(count, np.float32)
    weights, ones = np.ones((2, width), np.float32)
    return wiener.Scratch(noisy, guide, sums, weights, kept, block_weights, ones, folded, noisy_line, guide_line)


def _filtered(
    noisy: np.ndarray, guide: np.ndarray, levels: np.ndarray, top: int, sizes: list[wiener.Blocks]
) -> np.ndarray:
    """The pictures' columns are by phase, and the result's are in order. It is right only MARGIN pixels from the edges.

    `top` is the first row's number, which fixes where the blocks lie.
    """
    rows, width = noisy.shape
    row_starts, columns = np.arange(rows) * width, np.arange(width)
    column_starts = columns % wiener.PHASES * (width // wiener.PHASES) + columns // wiener.PHASES
    result = np.zeros(noisy.shape, np.float32)
    for blocks in sizes:
        sums, weights = aligned_zeros((2, rows, width), np.float32)
        tile = wiener.WienerTile(noisy, guide, levels, row_starts, column_starts, sums, weights)
        wiener.filter_blocks(tile, -top % blocks.stride, blocks, _scratch_for(blocks.side, width))
        with np.errstate(invalid="ignore"):  # no block reaches the last columns
            result += np.divide(sums, weights, out=sums)
    result /= len(sizes)
    return result.take(column_starts, axis=1)


def _gathered(array: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """array[down][:, across], without copying whole rows."""
    first = across.min()
    return array[down, first : across.max() + 1].take(across - first, axis=1)


def _levels(plane: Guided, noise: Noise, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The noise's variance at these rows and columns, over the overall one."""
    if plane.noise_map is None:
        shown = _gathered(plane.brightness.deviations, down, across) + plane.brightness.centre
        levels = np.interp(shown, noise.brightness, noise.variances / noise.sigma**2)
    else:
        levels = _gathered(plane.noise_map, down, across) ** 2
    return np.maximum(levels, _LEAST_LEVEL, dtype=np.float32)


def filter_plane(plane: Guided, noise: Noise, top: int, threads: int, result: np.ndarray) -> None:
    """Fill `result` with new deviations from the guide's centre. The first row is row `top` of the picture."""
    guide = plane.guide.deviations
    if plane.missing is not None and not plane.missing.all():
        guide = filled(guide, plane.missing)
    sizes = [_blocks(size, noise.spectrum, guide.shape) for size in _SIZES]
    (rows, columns), phases = guide.shape, wiener.PHASES
    tile_columns, tv_fraction = _TILE_BLOCKS * phases - MARGIN, _caution_for(noise.spectrum).tv_fraction

    def filter_tile(corner: tuple[int, int]) -> None:
        first, left = corner
        stop, right = min(first + _TILE_ROWS, rows), min(left + tile_columns, columns)
        start = first - (top + first) % phases - MARGIN  # so that the levels, too, lie where they do in the whole
        width = phases * (whole_vectors(math.ceil((right - left + MARGIN) / phases)) + LANES)
        down, across = _mirrored(rows, start, stop + MARGIN), _mirrored(columns, left - MARGIN, left - MARGIN + width)
        by_phase = across.reshape(-1, phases).T.ravel()
        guiding = _gathered(guide, down, by_phase)
        with np.errstate(over="ignore"):  # a missing pixel may hold the largest float
            noisy = np.divide(_gathered(plane.samples, down, by_phase), plane.span, dtype=np.float64)
            noisy -= plane.guide.centre
        if plane.missing is not None:
            np.copyto(noisy, guiding, where=_gathered(plane.missing, down, by_phase))
        noisy, guiding = ((part / noise.sigma).astype(np.float32, copy=False) for part in (noisy, guiding))
        levels = _levels(plane, noise, down[::phases], across[::phases])
        filtered = _filtered(noisy, guiding, levels, top + start, sizes)
        inner, own = filtered[first - start : -MARGIN, MARGIN : MARGIN + right - left], np.s_[first:stop, left:right]
        result[own] = inner * (noise.sigma * (1 - tv_fraction)) + tv_fraction * guide[own]

    corners = itertools.product(range(0, rows, _TILE_ROWS), range(0, columns, tile_columns))
    thread_map(filter_tile, list(corners), threads)
