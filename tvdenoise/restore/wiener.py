"""An empirical Wiener filter on overlapping blocks, guided by the TV result (see `kernels.wiener`)."""

from typing import NamedTuple

import numpy as np

from ..kernels import wiener
from ..kernels.team import each
from ..kernels.vector import LANES
from ..noise.blocks import BLOCK, cosines
from ..noise.model import Noise
from ..planes.inpaint import filled
from ..planes.render import Answer


class _Size(NamedTuple):
    side: int
    stride: int


_SIZES = (_Size(8, 2), _Size(16, 4))  # small blocks follow edges and large ones find texture; the two are averaged
MARGIN = BLOCK  # pixels; a multiple of every stride
_BAND_ROWS = 160  # the margins then add a fifth to the work
_KAISER = 2.0  # the window's β
_LEAST_LEVEL = 1e-3  # of the mean variance, so that no block has an endless weight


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


def _blocks(size: _Size, spectrum: np.ndarray, shape: tuple[int, ...]) -> wiener.Blocks:
    side, caution = size.side, _caution_for(spectrum)
    forward, back, variances, from_guide = np.zeros((4, LANES, LANES), np.float32)
    window = np.zeros(LANES, np.float32)
    window[:side] = np.kaiser(side, _KAISER)
    forward[:side, :side] = cosines(side).T
    back[:side, :side] = cosines(side) * window[:side]
    nearest = np.rint(np.arange(side) * BLOCK / side).astype(int)
    variances[:side, :side] = spectrum[nearest][:, nearest].T * caution.variance_factor
    # A picture thinner than a block is mirrored into it, and its noise then adds up along that axis.
    variances[:, 0] *= max(side / shape[0], 1)
    variances[0] *= max(side / shape[1], 1)
    variances[0, 0] = 0  # the mean is never shrunk
    low = np.add.outer(nearest, nearest) <= _LOW_FREQUENCIES
    from_guide[:side, :side] = low * caution.low_fraction
    return wiener.Blocks(side, size.stride, forward, back, window, variances, from_guide)


def _mirrored(count: int, first: int, stop: int) -> np.ndarray:
    """The indices first..stop, reflected into 0..count as often as it takes."""
    places = np.arange(first, stop) % (2 * count)
    return np.minimum(places, 2 * count - 1 - places)


def _filtered(
    noisy: np.ndarray, guide: np.ndarray, levels: np.ndarray, top: int, sizes: list[wiener.Blocks]
) -> np.ndarray:
    """The result, less MARGIN pixels all round. `top` is the first row's number, which fixes where the blocks lie."""
    rows, columns = noisy.shape
    scratch = np.empty((len(wiener.PARTS), (columns + LANES) * LANES), np.float32)
    inner = np.s_[MARGIN : columns - MARGIN, MARGIN : rows - MARGIN]
    result = np.zeros((columns - 2 * MARGIN, rows - 2 * MARGIN), np.float32)
    for blocks in sizes:
        sums, weights = np.zeros((2, columns, rows + LANES), np.float32)
        wiener.filter_blocks(noisy, guide, levels, -top % blocks.stride, blocks, scratch, sums, weights)
        result += sums[inner] / weights[inner]
    return np.multiply(result.T, 1 / len(sizes), order="C")


def filter_plane(plane: Guided, noise: Noise, top: int, threads: int, result: np.ndarray) -> None:
    """Fill `result` with new deviations from the guide's centre. The first row is row `top` of the picture."""
    guide = plane.guide.deviations
    if plane.missing is not None and not plane.missing.all():
        guide = filled(guide, plane.missing)
    sizes = [_blocks(size, noise.spectrum, guide.shape) for size in _SIZES]
    across = _mirrored(guide.shape[1], -MARGIN, guide.shape[1] + MARGIN)
    step, tv_fraction = wiener.LEVEL_STEP, _caution_for(noise.spectrum).tv_fraction

    def filter_band(first: int) -> None:
        stop = min(first + _BAND_ROWS, len(guide))
        start = first - (top + first) % step - MARGIN  # so that the levels, too, lie where they do in the whole
        down = _mirrored(len(guide), start, stop + MARGIN)
        with np.errstate(over="ignore"):  # a missing pixel may hold the largest float
            noisy = np.divide(plane.samples[down], plane.span, dtype=np.float64) - plane.guide.centre
        if plane.missing is not None:
            noisy = np.where(plane.missing[down], guide[down], noisy)
        own, guiding = ((rows / noise.sigma).astype(np.float32).take(across, axis=1) for rows in (noisy, guide[down]))
        if plane.noise_map is None:
            shown = plane.brightness.deviations[down[::step]].take(across[::step], axis=1) + plane.brightness.centre
            levels = np.interp(shown, noise.brightness, noise.variances / noise.sigma**2).astype(np.float32)
        else:
            levels = plane.noise_map[down[::step]].take(across[::step], axis=1) ** 2
        filtered = _filtered(own, guiding, np.maximum(levels, _LEAST_LEVEL), top + start, sizes)[first - stop :]
        result[first:stop] = filtered * (noise.sigma * (1 - tv_fraction)) + tv_fraction * guide[first:stop]

    each(filter_band, range(0, len(guide), _BAND_ROWS), threads)
