"""Measure the noise of each channel: its level, its spectrum and its growth with brightness.

The white part of the floor counts in full. The rest counts as far as it is trusted to be noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .blocks import BLOCK, CELL, cut, filled, telling
from .grain import CENTRES, RADII, Grain, Survey, find_grain
from .model import Noise
from .trust import judge, patchiness
from .white import white_floor, white_floor_of_cells

_FEWEST_PIXELS = 64  # below this, noise cannot be told from the picture
_FEWEST_BLOCKS = 12  # below this, there is no spectrum to be had
_KNOTS = 33  # brightnesses at which the variance is kept
_ENOUGH_WITNESSES = 3  # bins of blocks, for their white floor to be preferred to that of the smaller cells
_BLOCK_CARRY = 0.35  # see `white_floor`; a picture's energy falls to about a quarter from the high band to the top one
_SLOWING = 1.2  # noise grows from the middle band to the low one by at most this power of its growth before
_DOUBT = 2.0  # times the noise's variance; more grain than this is worth a word


@dataclass(frozen=True)
class _Lead:
    """What the brightness channel tells the colour differences."""

    trust: float
    blotches: np.ndarray  # a spectrum that they have at least
    patchy: float


def measure(channels: np.ndarray) -> list[Noise]:
    """For patches (channel, patch, *space) that span about 1: one channel, or brightness and two colour differences."""
    side = BLOCK if len(cut(channels[0], BLOCK)) >= _FEWEST_BLOCKS else CELL
    squares = [cut(channel, side) for channel in channels]
    if squares[0].size >= _FEWEST_PIXELS:
        keep = telling(squares[0])
        squares = squares if keep.all() else [each[keep] for each in squares]
    if squares[0].size < _FEWEST_PIXELS:
        return [Noise.white(0.0)] * len(channels)
    blocks, real = zip(*(filled(each) for each in squares), strict=True)
    means = np.sort(blocks[0].reshape(len(blocks[0]), -1).mean(axis=1)).astype(float)
    knots = means[np.linspace(0, len(means) - 1, _KNOTS).astype(int)]

    if side == CELL or len(means) < _FEWEST_BLOCKS:
        floors = [white_floor_of_cells(each, blocks[0], knots) for each in blocks]
        noises = [_noise(knots, floor.variances, np.ones(BLOCK**2), doubted=False) for floor in floors]
    else:
        first, lead = _measure_channel(blocks[0], blocks[0], blocks[1:], knots, None)
        noises = [first, *(_measure_channel(each, blocks[0], (), knots, lead)[0] for each in blocks[1:])]
    return [noise.at_level(noise.sigma / math.sqrt(real[0])) if real[0] < 1 else noise for noise in noises]


def _measure_channel(
    blocks: np.ndarray, brightness: np.ndarray, colours: tuple[np.ndarray, ...], knots: np.ndarray, lead: _Lead | None
) -> tuple[Noise, _Lead]:
    survey = Survey(blocks, brightness)
    white = white_floor(survey.bins, survey.activity, survey.bands[2:], _BLOCK_CARRY, knots)
    if white.witnesses < min(_ENOUGH_WITNESSES, len(survey.bins.slices)):
        of_cells = white_floor_of_cells(blocks, brightness, knots)
        if of_cells.witnesses or of_cells.variances.mean() < white.variances.mean():
            white = of_cells
    grain = find_grain(survey, knots)
    patchy = patchiness(grain, survey, blocks, brightness, knots)
    verdict = judge(grain, survey, patchy, colours)
    trust = verdict.trust if lead is None else max(verdict.trust, lead.trust)

    coloured = _short_ranged(grain)
    coloured += (verdict.correction - 1) * np.maximum(coloured - white.variances.mean(), 0)
    spectrum = (1 - trust) * white.variances.mean() + trust * coloured
    variances = (1 - trust) * white.variances + trust * coloured.mean() * grain.growth
    if lead is not None:
        raised = np.maximum(spectrum, lead.blotches)
        spectrum, variances = raised, variances + (raised.mean() - spectrum.mean())
    # A camera's colour noise starts out as strong as the brightness's. Its own denoiser hides that in the flat
    # blocks, where it is measured, and leaves it as large blotches and along edges.
    blotches = trust * grain.softness * np.maximum(coloured - grain.bands.high, 0)
    noise = _noise(knots, variances, spectrum, doubted=coloured.mean() > _DOUBT * spectrum.mean())
    patchy = trust * verdict.patchy if lead is None else lead.patchy
    return replace(noise, patchy=patchy), _Lead(trust, blotches, patchy)


def _short_ranged(grain: Grain) -> np.ndarray:
    """The spectrum, less what the picture must have added at low frequencies, towards which noise levels off."""
    low, middle, high, _ = grain.bands
    most = middle * max(middle / high, 1) ** _SLOWING
    return grain.spectrum * np.interp(RADII, CENTRES[:2], [min(most / low, 1), 1])


def _noise(knots: np.ndarray, variances: np.ndarray, spectrum: np.ndarray, *, doubted: bool) -> Noise:
    """The knots are evenly spread among the blocks, so a mean over them is one over the picture."""
    shape = spectrum / spectrum.mean() if spectrum.any() else np.ones(BLOCK**2)
    return Noise(knots, variances, shape.reshape(BLOCK, BLOCK), math.sqrt(variances.mean()), doubted)
