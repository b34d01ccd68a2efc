"""Samples of any type and layout as the kernels take them, so that the sums do not depend on the layout."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels import pixels
from ..kernels.jit import has_compiled
from ..kernels.team import expect, share
from ..kernels.vector import LANES

KERNEL_TYPES = frozenset(np.dtype(name) for name in ("u1", "u2", "i2", "f4", "f8"))  # each is compiled by itself
_BAND_PIXELS = 1 << 15  # of one task
_COPIED_BANDS = 16  # at a time, for samples that the kernels cannot read where they lie
_PIXELS_A_THREAD = 1 << 15  # with fewer, a second thread costs more than it saves


class Survey(NamedTuple):
    low: float
    high: float
    total: float  # NaN if any sample is
    size: int


def threads_for(pixels: int, threads: int) -> int:
    return max(1, min(threads, pixels // _PIXELS_A_THREAD))


def band_height(width: int) -> int:
    return max(1, _BAND_PIXELS // width)


def _pieces(samples: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Contiguous rows of a kernel's type, in whole bands, each with the number of its first."""
    width, dtype = samples.shape[-1], samples.dtype.newbyteorder("=")
    if samples.flags.c_contiguous and samples.flags.aligned and samples.dtype in KERNEL_TYPES:
        yield 0, samples.reshape(-1, width)
        return
    rows, step = samples.size // width, _COPIED_BANDS * band_height(width)
    for first in range(0, rows, step):
        stop = min(first + step, rows)
        part = (
            samples[first:stop]
            if samples.ndim == 2
            else samples[np.unravel_index(range(first, stop), samples.shape[:-1])]
        )
        yield first, np.require(part, dtype if dtype in KERNEL_TYPES else np.float64, ["C", "A"])


def survey(samples: np.ndarray, threads: int) -> Survey:
    height, found = band_height(samples.shape[-1]), []
    for _, rows in _pieces(samples):
        found.append(np.empty((math.ceil(len(rows) / height), len(pixels.FINDINGS), LANES)))
        share(pixels.survey, len(found[-1]), threads, rows, height, found[-1])
    bands = found[0] if len(found) == 1 else np.concatenate(found)
    with np.errstate(over="ignore", invalid="ignore"):  # samples may be infinite, or the largest float
        total = float(bands[:, pixels.TOTAL].sum())
    return Survey(float(bands[:, pixels.LOW].min()), float(bands[:, pixels.HIGH].max()), total, samples.size)


def centre(samples: np.ndarray, mean: float, scale: float, field: np.ndarray, pitch: int, threads: int) -> float:
    """Fill a field, from its first pixel on, with (samples − mean)·scale, and return the sum of their squares."""
    height, energies = band_height(samples.shape[-1]), list[float]()
    for first, rows in _pieces(samples):
        if has_compiled():  # the way back can be compiled meanwhile
            expect(pixels.restore, field, pitch, scale, mean, 0.0, 1.0, rows, height)
        own = np.empty(math.ceil(len(rows) / height))
        share(pixels.centre, len(own), threads, rows, height, mean, scale, field[first * pitch :], pitch, own)
        energies += own.tolist()
    return math.fsum(energies)
