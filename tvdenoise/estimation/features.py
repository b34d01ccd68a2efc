"""What the fitted network sees of a picture: the spectrum of each 16×16 block, and a few other statistics.

Every feature is a ratio, so scaling or shifting the picture changes none of them. The weights were fitted to exactly
these features. After any change here, make them again with scripts/fit_estimator.py.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..image.colour import OPPONENT_BASIS
from ..image.patches import Patches
from .blocks import BLOCK, CELL, CELL_ORDERS, ROUNDING, cut, inpainted, transformed

PATCH = 2 * BLOCK  # four blocks share a patch, whose own spectrum shows noise that is too coarse for one block
_MOST_MISSING = 0.75  # of a block's pixels; with more, it would show the inpainting and not the noise
_LOG_LIMITS = (-6.0, 7.0)  # of an amplitude over the typical one; beyond these it is simply "nothing" or "an edge"
_CELL_RANKS = [0, 3, 8, 15]  # of a block's 16 cells by energy: the quietest shows the gaps between letters

# Along each axis the frequencies fall into six bands, which are narrow where a camera's noise changes fastest.
_BAND_OF_FREQUENCY = np.repeat(np.arange(6), [1, 1, 2, 4, 4, 4])
BAND_OF_COEFFICIENT = (6 * _BAND_OF_FREQUENCY[:, None] + _BAND_OF_FREQUENCY).ravel()
BANDS = 36  # the first holds only the block's mean
_RADII = np.hypot(*np.mgrid[:BLOCK, :BLOCK]).ravel()
_RING_EDGES = (1, 2, 3, 4.5, 6, 8, 11, 14)  # in half cycles per patch


@dataclass(frozen=True)
class Sample:
    """The patches in which a group of channels is measured, in the basis of the solve and on a scale of their own."""

    values: np.ndarray  # (channel, patch, *space), float32, in the opponent basis if the channels are three
    weights: np.ndarray | None  # (patch, *space)
    zero: float  # the brightness, on λ's scale, that 0 stands for in the first channel
    unit: float  # on λ's scale; the stored channels span 1
    darkest: np.ndarray  # (patch, *space): where a stored channel has the lowest value of all, and may be clipped
    brightest: np.ndarray
    corners: np.ndarray  # (patch, axis)

    @classmethod
    def of(cls, patches: Patches) -> "Sample":
        low, high = float(np.fmin.reduce(patches.values, None)), float(np.fmax.reduce(patches.values, None))
        unit = high - low if high > low else 1.0
        darkest, brightest = ((patches.values == end).any(axis=0) for end in (low, high))
        values = np.subtract(patches.values, low)
        values = np.multiply(values, 1 / unit, out=values).astype(np.float32)
        if len(values) == 3:
            values = np.tensordot(OPPONENT_BASIS.astype(np.float32), values, 1)
            low *= OPPONENT_BASIS[0].sum()
        return cls(values, patches.weights, low, unit, darkest, brightest, patches.corners)


def _averaging(members: list[np.ndarray]) -> np.ndarray:
    """A matrix that gives the mean of each set of coefficients."""
    return np.array([each / each.sum() for each in members], np.float32).T


BAND_MEANS = _averaging([np.equal(BAND_OF_COEFFICIENT, band) for band in range(BANDS)])
_RING_MEANS = _averaging([(low <= _RADII) & (high > _RADII) for low, high in itertools.pairwise(_RING_EDGES)])
_DETAIL_MEAN = _averaging([_RADII >= 2])[:, 0]  # all but the mean and the slopes
_CELL_DETAIL_MEAN = _averaging([CELL_ORDERS >= 2])[:, 0]

PER_CHANNEL = (BANDS - 1) + len(_RING_EDGES) - 1 + len(_CELL_RANKS) + 5
PER_BLOCK = 3 * PER_CHANNEL + 3


class Features(NamedTuple):
    blocks: np.ndarray  # (block, PER_BLOCK); the four blocks of a patch follow each other
    level: float  # the typical amplitude of a block's detail, in the sample's units; the network works relative to it
    brightness: np.ndarray  # the mean of each block, in the sample's units
    amplitudes: np.ndarray  # of each block's detail, noise included, in the sample's units
    usable: np.ndarray  # which of the sample's blocks these are


def blocks_of(patches: np.ndarray) -> np.ndarray:
    """One channel's blocks, in the order of the features."""
    return cut(cut(patches, PATCH), BLOCK)


def block_centres(sample: Sample) -> np.ndarray:
    """(block, 2): the row and column of each block's middle in its plane, in the order of the features."""
    first = np.indices(sample.values.shape[2:], np.float32)[-2:]
    within_patch = np.array([blocks_of(each).mean(axis=(1, 2)) for each in first]).T
    return (sample.corners[:, None, -2:] + within_patch).reshape(-1, 2)


def features_of(sample: Sample) -> Features | None:
    """None if the sample has no whole patch, or nothing but constant blocks."""
    if min(sample.values.shape[-2:]) < PATCH:
        return None
    missing = np.isnan(blocks_of(sample.values[0])).mean(axis=(1, 2), dtype=np.float32)
    usable = missing <= _MOST_MISSING
    channels = [inpainted(cut(channel, PATCH)) for channel in sample.values]
    powers = [transformed(cut(channel, BLOCK)) ** 2 for channel in channels]
    amplitudes = np.sqrt(powers[0] @ _DETAIL_MEAN)[usable]
    ascending = np.sort(amplitudes[amplitudes > ROUNDING])
    if not ascending.size:
        return None
    level = float(ascending[len(ascending) // 2])

    table = np.zeros((len(usable), PER_BLOCK), np.float32)
    for number, (patches, power) in enumerate(zip(channels, powers, strict=True)):
        table[:, number * PER_CHANNEL : (number + 1) * PER_CHANNEL] = _of_channel(patches, power, level)
    for column, clipped in ((-3, sample.darkest), (-2, sample.brightest)):
        table[:, column] = np.sqrt(blocks_of(clipped).mean(axis=(1, 2), dtype=np.float32))
    table[:, -1] = missing
    brightness = cut(channels[0], BLOCK).mean(axis=(1, 2))
    return Features(table[usable], level, brightness[usable], amplitudes, usable)


def _of_channel(patches: np.ndarray, power: np.ndarray, level: float) -> np.ndarray:
    """(block, PER_CHANNEL), each feature roughly between −2 and 2."""
    blocks = cut(patches, BLOCK)
    halved = (patches[:, ::2, ::2] + patches[:, 1::2, ::2] + patches[:, ::2, 1::2] + patches[:, 1::2, 1::2]) / 2
    rings = (transformed(halved) ** 2 @ _RING_MEANS).repeat(4, axis=0)
    cells = (transformed(cut(blocks, CELL)) ** 2 @ _CELL_DETAIL_MEAN).reshape(len(blocks), -1)
    energies = np.hstack([power @ BAND_MEANS[:, 1:], rings, np.sort(cells, axis=1)[:, _CELL_RANKS]])
    amplitudes = np.log(energies / level**2 + 1e-12) / 2

    steps = _steps(blocks)
    others = [
        2 * blocks.mean(axis=(1, 2)),
        _sparseness(steps),
        _sparseness(_steps(cut(halved, BLOCK // 2))),
        2 * (steps < ROUNDING).mean(axis=1, dtype=np.float32),
        _skewness(blocks),
    ]
    return np.column_stack([0.7 * amplitudes.clip(*_LOG_LIMITS), *others])


def _steps(blocks: np.ndarray) -> np.ndarray:
    """The size of every difference between neighbours, in a row for each block."""
    return np.abs(np.hstack([np.diff(blocks, axis=axis).reshape(len(blocks), -1) for axis in (1, 2)]))


def _sparseness(steps: np.ndarray) -> np.ndarray:
    """0 for Gaussian noise, and more where a few edges make up all the steps."""
    root_mean_square = np.sqrt(np.einsum("ij,ij->i", steps, steps) / steps.shape[1])
    ratio = (steps.mean(axis=1) + ROUNDING) / (root_mean_square + ROUNDING)
    return 5 * (np.sqrt(2 / np.pi, dtype=np.float32) - ratio)


def _skewness(blocks: np.ndarray) -> np.ndarray:
    """Of each pixel less its neighbours' mean: positive for faint photon counts, and negative for log speckle."""
    around = blocks[:, :-2, 1:-1] + blocks[:, 2:, 1:-1] + blocks[:, 1:-1, :-2] + blocks[:, 1:-1, 2:]
    peaks = (blocks[:, 1:-1, 1:-1] - around / 4).reshape(len(blocks), -1)
    squares = peaks * peaks
    third_moment = np.einsum("ij,ij->i", squares, peaks) / peaks.shape[1]
    return np.arcsinh(third_moment / (squares.mean(axis=1) + 100 * ROUNDING**2) ** 1.5)
