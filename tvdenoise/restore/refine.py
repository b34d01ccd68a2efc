"""The stage after the solve: filter the noisy picture again, with the TV result as a guide to what is signal."""

from typing import NamedTuple

import numpy as np

from ..kernels import wiener
from ..kernels.team import each
from ..kernels.vector import LANES
from ..noise.blocks import BLOCK, cosines
from ..noise.model import Noise
from ..planes.render import Answer
from ..solvers.problem import Problem
from .fill import filled


class _Size(NamedTuple):
    side: int
    stride: int


_SIZES = (_Size(8, 2), _Size(16, 4))  # small blocks follow edges and large ones find texture; the two are averaged
_REACH = BLOCK  # pixels, of one round; a multiple of every stride
_ROUNDS = 2  # the first round's result guides the second; a third gains nothing
MARGIN = _REACH * _ROUNDS
# Noise that a camera has left patchy is far stronger along edges than where it was measured, and lies in blotches of
# colour wider than a block. Such noise is taken to be this many times as strong, gets one round, and leaves these
# shares of the TV result in brightness and in colour.
_PATCHY_CAUTION, _PATCHY_TV_SHARES = 2.5, (0.3, 0.6)
PATCHY = 0
_BAND_ROWS = 192  # the margins then add a quarter to the work, and a band of a usual picture stays in the cache
_KAISER = 2.0  # the window's β
_LEAST_LEVEL = 1e-3  # of the mean variance, so that no block has an endless weight


def _blocks(size: _Size, spectrum: np.ndarray, shape: tuple[int, ...]) -> wiener.Blocks:
    side = size.side
    forward, back, variances = np.zeros((3, LANES, LANES), np.float32)
    window = np.zeros(LANES, np.float32)
    window[:side] = np.kaiser(side, _KAISER)
    forward[:side, :side] = cosines(side).T
    back[:side, :side] = cosines(side) * window[:side]
    nearest = np.rint(np.arange(side) * BLOCK / side).astype(int)
    variances[:side, :side] = spectrum[nearest][:, nearest].T
    # A picture thinner than a block is mirrored into it, and its noise then adds up along that axis.
    variances[:, 0] *= max(side / shape[0], 1)
    variances[0] *= max(side / shape[1], 1)
    variances[0, 0] = 0  # the mean is left alone
    return wiener.Blocks(side, size.stride, forward, back, window, variances)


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


def refine(problem: Problem, answer: Answer, brightness: Answer, noise: Noise, top: int, threads: int) -> np.ndarray:
    """New deviations for the answer to a problem, whose first row is row `top` of the picture."""
    shape = problem.samples.shape
    result = np.empty(shape, answer.deviations.dtype)
    for depth in np.ndindex(shape[:-2]):
        missing = None if problem.missing is None else problem.missing[depth]
        plane = _Plane(problem.samples[depth], problem.span, answer.centre, answer.deviations[depth], missing)
        _refine_plane(plane, (brightness.deviations[depth], brightness.centre), noise, top, threads, result[depth])
    share: float | np.ndarray = 1 - PATCHY * _PATCHY_TV_SHARES[0 if answer is brightness else 1]
    if problem.weights is not None:  # what the map protects stays as TV left it
        share = share * np.minimum(problem.weights, 1)
    if PATCHY or problem.weights is not None:
        result -= answer.deviations
        result *= share
        result += answer.deviations
    return result


class _Plane(NamedTuple):
    samples: np.ndarray
    span: float
    centre: float
    guide: np.ndarray  # less the centre
    missing: np.ndarray | None


def _refine_plane(
    plane: _Plane, brightness: tuple[np.ndarray, float], noise: Noise, top: int, threads: int, result: np.ndarray
) -> None:
    """`brightness` is an array and what to add to it."""
    guide = plane.guide if plane.missing is None or plane.missing.all() else filled(plane.guide, plane.missing)
    caution = 1 + (_PATCHY_CAUTION - 1) * PATCHY
    sizes = [_blocks(size, caution * noise.spectrum, guide.shape) for size in _SIZES]
    rounds = 1 if PATCHY > 0.5 else _ROUNDS
    margin = rounds * _REACH
    across = _mirrored(guide.shape[1], -margin, guide.shape[1] + margin)
    step = wiener.LEVEL_STEP

    def refine_band(first: int) -> None:
        stop = min(first + _BAND_ROWS, len(guide))
        start = first - (top + first) % step - margin  # so that the levels, too, lie where they do in the whole
        down = _mirrored(len(guide), start, stop + margin)
        with np.errstate(over="ignore"):  # a missing pixel may hold the largest float
            noisy = np.divide(plane.samples[down], plane.span, dtype=np.float64) - plane.centre
        if plane.missing is not None:
            noisy = np.where(plane.missing[down], guide[down], noisy)
        own, guiding = ((rows / noise.sigma).astype(np.float32).take(across, axis=1) for rows in (noisy, guide[down]))
        shown = brightness[0][down[::step]].take(across[::step], axis=1) + brightness[1]
        levels = np.interp(shown, noise.brightness, noise.variances / noise.sigma**2).astype(np.float32)
        levels = np.maximum(levels, _LEAST_LEVEL)
        for _ in range(rounds):
            guiding = _one_round(own, guiding, levels, top + start, sizes)
            own = own[_REACH:-_REACH, _REACH:-_REACH].copy()
            levels = levels[_REACH // step :, _REACH // step :].copy()
        result[first:stop] = guiding[first - stop :] * noise.sigma

    each(refine_band, range(0, len(guide), _BAND_ROWS), threads)
