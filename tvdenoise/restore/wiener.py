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
_REACH = BLOCK  # pixels, of one round; a multiple of every stride
_ROUNDS = 2  # the first round's result guides the second; a third gains nothing
MARGIN = _REACH * _ROUNDS
_BAND_ROWS = 192  # the margins then add a quarter to the work, and a band of a usual picture stays in the cache
_KAISER = 2.0  # the window's β
_LEAST_LEVEL = 1e-3  # of the mean variance, so that no block has an endless weight
P = {"caution": 0.3, "share": 0.3, "low": 2, "cap": 1.0, "c0": 1.0}


class Guided(NamedTuple):
    """One noisy plane, and what TV made of it."""

    samples: np.ndarray
    span: float
    missing: np.ndarray | None
    guide: Answer
    brightness: Answer  # of the first channel, on which the noise's level depends
    noise_map: np.ndarray | None


def _blotchiness(spectrum: np.ndarray) -> float:
    """0 for white noise, and near 1 for noise that is far stronger at the lowest frequencies than on average."""
    return max(1 - float(spectrum.mean() / spectrum[:2, :2].mean()), 0.0)


def _blocks(size: _Size, spectrum: np.ndarray, shape: tuple[int, ...]) -> wiener.Blocks:
    side, blotchy = size.side, _blotchiness(spectrum)
    forward, back, variances, from_guide = np.zeros((4, LANES, LANES), np.float32)
    window = np.zeros(LANES, np.float32)
    window[:side] = np.kaiser(side, _KAISER)
    forward[:side, :side] = cosines(side).T
    back[:side, :side] = cosines(side) * window[:side]
    nearest = np.rint(np.arange(side) * BLOCK / side).astype(int)
    variances[:side, :side] = spectrum[nearest][:, nearest].T * (P["c0"] + P["caution"] * blotchy)
    # A picture thinner than a block is mirrored into it, and its noise then adds up along that axis.
    variances[:, 0] *= max(side / shape[0], 1)
    variances[0] *= max(side / shape[1], 1)
    variances[0, 0] = 0  # the mean is never shrunk
    low = np.add.outer(nearest, nearest) <= P["low"]
    from_guide[:side, :side] = low * blotchy * P["cap"]
    return wiener.Blocks(side, size.stride, forward, back, window, variances, from_guide)


def _mirrored(count: int, first: int, stop: int) -> np.ndarray:
    """The indices first..stop, reflected into 0..count as often as it takes."""
    places = np.arange(first, stop) % (2 * count)
    return np.minimum(places, 2 * count - 1 - places)


def _one_round(
    noisy: np.ndarray, guide: np.ndarray, levels: np.ndarray, top: int, sizes: list[wiener.Blocks]
) -> np.ndarray:
    """The result, less _REACH pixels all round. `top` is the first row's number, which fixes where the blocks lie."""
    rows, columns = noisy.shape
    scratch = np.empty((len(wiener.PARTS), (columns + LANES) * LANES), np.float32)
    inner = np.s_[_REACH : columns - _REACH, _REACH : rows - _REACH]
    result = np.zeros((columns - 2 * _REACH, rows - 2 * _REACH), np.float32)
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
    rounds = _ROUNDS
    margin = rounds * _REACH
    across = _mirrored(guide.shape[1], -margin, guide.shape[1] + margin)
    step = wiener.LEVEL_STEP
    share = P["share"] * _blotchiness(noise.spectrum)

    def filter_band(first: int) -> None:
        stop = min(first + _BAND_ROWS, len(guide))
        start = first - (top + first) % step - margin  # so that the levels, too, lie where they do in the whole
        down = _mirrored(len(guide), start, stop + margin)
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
        levels = np.maximum(levels, _LEAST_LEVEL)
        for _ in range(rounds):
            guiding = _one_round(own, guiding, levels, top + start, sizes)
            own = own[_REACH:-_REACH, _REACH:-_REACH].copy()
            levels = levels[_REACH // step :, _REACH // step :].copy()
        result[first:stop] = guiding[first - stop :] * (noise.sigma * (1 - share)) + share * guide[first:stop]

    each(filter_band, range(0, len(guide), _BAND_ROWS), threads)
