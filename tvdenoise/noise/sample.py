"""The patches in which a group of channels is measured, at the size at which its noise arose."""

from dataclasses import dataclass

import numpy as np

from ..planes.basis import OPPONENT_BASIS
from ..planes.patches import Patches

_FEWEST_CHANGES = 3  # from line to line of a patch, for the lines between them to show an enlargement
_LEAST_FACTOR = 1.2  # below this, repeated lines are too few to matter, and may be chance
_NEARLY = 0.15  # a factor this near a whole number is that number, miscounted at the patches' ends
_DITHER_SIGMA = 0.1  # of the range; noise this strong would put many pixels in the middle half of it...
_DITHER_GREYS = 0.01  # ...and dithering puts less than this share there
_FIRST_LOOK = 4  # patches; nearly every picture fails the tests here, and is spared the rest


@dataclass(frozen=True)
class Sample:
    values: np.ndarray  # (channel, patch, *space), float32, in the opponent basis if the channels are three
    weights: np.ndarray | None  # (patch, *space)
    zero: float  # the brightness, on λ's scale, that 0 stands for in the first channel
    unit: float  # on λ's scale; the stored channels span 1
    importance: np.ndarray | None = None  # (patch, *space): how much an error at each pixel counts, if not all alike

    @classmethod
    def of(cls, patches: Patches) -> "Sample":
        low, high = float(np.fmin.reduce(patches.values, None)), float(np.fmax.reduce(patches.values, None))
        unit = high - low if high > low else 1.0
        values = np.subtract(patches.values, low)
        values = np.multiply(values, 1 / unit, out=values).astype(np.float32)
        if len(values) == 3:
            values = np.tensordot(OPPONENT_BASIS.astype(np.float32), values, 1)
            low *= OPPONENT_BASIS[0].sum()
        return cls(values, patches.weights, low, unit)


def has_two_levels(patches: Patches) -> bool:
    """As a dithered scan or a mask has. Whatever is wrong with such a picture, TV cannot mend it."""

    def two_levels(values: np.ndarray) -> bool:
        inside = (values > np.fmin.reduce(values, None)) & (values < np.fmax.reduce(values, None))
        return not inside.any()

    return all(two_levels(channel[:_FIRST_LOOK]) and two_levels(channel) for channel in patches.values)


def is_dithered(sample: Sample, sigma: float) -> bool:
    """Whether what was measured as noise is the jumping between black and white of a scan with one bit a pixel."""
    if sigma < _DITHER_SIGMA:
        return False
    brightness = sample.values[0] / np.sqrt(len(sample.values))
    return bool(np.mean(np.abs(brightness - 0.5) < 0.25) < _DITHER_GREYS)


def repetition(patches: Patches) -> float:
    """By how much the picture was enlarged, if that was done by repeating its rows and columns; otherwise 1."""
    for values in (patches.values[:, :_FIRST_LOOK], patches.values):
        factors = []
        for axis in (-2, -1):
            lines = np.moveaxis(values, (1, axis), (0, 1))
            changes = (lines[:, 1:] != lines[:, :-1]).any(axis=tuple(range(2, lines.ndim)))
            # In a busy patch, every line of the original differs from the one before.
            busiest = np.sort(changes.sum(axis=1))[len(changes) * 3 // 4]
            factors.append(changes.shape[1] / busiest if busiest >= _FEWEST_CHANGES else 1.0)
        if min(factors) < _LEAST_FACTOR:
            return 1.0
    whole = round(min(factors))
    return whole if abs(min(factors) / whole - 1) < _NEARLY else min(factors)


def without_repeats(patches: Patches, factor: float) -> Patches:
    """Every `factor`-th row and column."""
    rows, columns = (np.arange(factor / 2, size, factor).astype(int) for size in patches.values.shape[-2:])
    where = (..., rows[:, None], columns)
    return Patches(patches.values[where], None if patches.weights is None else patches.weights[where])
