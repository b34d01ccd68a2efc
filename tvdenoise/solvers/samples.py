"""Samples of any type and layout as the kernels take them, so that the sums do not depend on the layout."""

import math
from collections.abc import Iterator

import numpy as np

from ..jit import ParallelLoop
from ..kernels import pixels
from .problem import Survey

KERNEL_TYPES = frozenset(np.dtype(name) for name in ("u1", "u2", "i2", "f4", "f8"))  # each is compiled by itself
_BAND_PIXELS = 1 << 15  # of one task
_COPIED_BANDS = 16  # at a time, for samples that the kernels cannot read where they lie
_PIXELS_PER_THREAD = 1 << 15  # with fewer, a second thread costs more than it saves


def threads_for(pixels: int, threads: int) -> int:
    return max(1, min(threads, pixels // _PIXELS_PER_THREAD))


def band_height(width: int) -> int:
    return max(1, _BAND_PIXELS // width)


def kernel_type(samples: np.ndarray) -> np.dtype:
    native = samples.dtype.newbyteorder("=")
    return native if native in KERNEL_TYPES else np.dtype(np.float64)


def _pieces(samples: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Contiguous rows of a kernel's type, in whole bands, each with the number of its first."""
    width = samples.shape[-1]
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
        yield first, np.require(part, kernel_type(samples), ["C", "A"])


def survey(samples: np.ndarray, threads: int) -> Survey:
    if samples.dtype.kind in "iu" and samples.itemsize <= 2:  # their sum is exact, whatever its order
        return Survey(float(samples.min()), float(samples.max()), float(samples.sum(dtype=np.float64)), samples)
    height, low, high, total = band_height(samples.shape[-1]), math.inf, -math.inf, 0.0
    for _, rows in _pieces(samples):
        found = np.empty((len(pixels.FINDINGS), math.ceil(len(rows) / height)))
        ParallelLoop(pixels.survey, found.shape[1], threads, rows, height, found).run()
        lows, highs, sums = found.tolist()
        low, high = min(low, *lows), max(high, *highs)
        for each in sums:  # one by one, so that the pieces make no difference
            total += each
    return Survey(low, high, total, samples)


def centre(samples: np.ndarray, mean: float, scale: float, field: np.ndarray, pitch: int, threads: int) -> float:
    """Fill a field, from its first pixel on, with (samples − mean)·scale, and return the sum of their squares."""
    height, energies = band_height(samples.shape[-1]), list[float]()
    for first, rows in _pieces(samples):
        own = np.empty(math.ceil(len(rows) / height))
        ParallelLoop(
            pixels.centre,
            len(own),
            threads,
            rows,
            height,
            mean,
            scale,
            pixels.Field(field[first * pitch :], pitch),
            own,
        ).run()
        energies += own.tolist()
    return math.fsum(energies)
