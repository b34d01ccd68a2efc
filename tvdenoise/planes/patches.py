"""Take the same evenly scattered patches from a stack on every run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .basis import OPPONENT_BASIS
from .stack import Box, Index, Source

_GOLDEN = (math.sqrt(5) - 1) / 2


class Patches(NamedTuple):
    """Axes (patch, *space), after one for the channel in `values`."""

    values: np.ndarray  # float32, shifted, and in units of `unit` on λ's scale; NaN where missing
    weights: np.ndarray | None
    unit: float


def _boxes(source: Source, size: tuple[int, ...], count: int) -> Iterator[tuple[Index, Box]]:
    """Cells of a grid over all planes, in an order in which every prefix is spread evenly."""
    cells = (*source.planes, *(n // side for n, side in zip(source.shape, size, strict=True)))
    total = math.prod(cells)
    step = next(step for step in range(int(total * _GOLDEN), total + 2) if math.gcd(step, total) == 1)
    order = (total // 2 + step * np.arange(min(count, total))) % total
    for cell in np.transpose(np.unravel_index(order, cells)):
        plane, corner = cell[: -len(size)].tolist(), cell[-len(size) :].tolist()
        yield tuple(plane), tuple(slice(k * n, (k + 1) * n) for k, n in zip(corner, size, strict=True))


def take_patches(source: Source, group: list[int], side: tuple[int, ...], pixels: int) -> Patches:
    """About `pixels` pixels of a group of channels, in the opponent basis if they are three."""
    size = tuple(n if n < 2 * wanted else wanted for n, wanted in zip(source.shape, side, strict=True))
    count, channels = max(1, pixels // math.prod(size)), slice(group[0], group[-1] + 1)
    kept, blank = [], []
    # Blank patches say nothing about λ, so look further when the image has many.
    for plane, box in _boxes(source, size, 32 * count):
        part = source.crop(plane, box)
        patch = part.samples[channels]
        if part.missing is not None:
            patch = np.where(part.missing[channels].any(axis=0), np.nan, patch)
        if any(np.fmin.reduce(channel, None) < np.fmax.reduce(channel, None) for channel in patch):
            kept.append((patch, part.weights))
        else:
            blank = [(patch, part.weights)]
        if len(kept) == count:
            break
    values, maps = zip(*(kept or blank), strict=True)
    scaled, unit = _normalised(np.stack(values, axis=1, dtype=np.float64))
    if len(group) == 3:
        scaled = np.einsum("ij,j...->i...", OPPONENT_BASIS.astype(np.float32), scaled)
    weights = None if part.weights is None else np.array([np.broadcast_to(each, size) for each in maps])
    return Patches(scaled, weights, unit / part.span)


def _normalised(values: np.ndarray) -> tuple[np.ndarray, float]:
    low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    unit = float(high - low) if high > low else 1.0
    values -= low
    values /= unit
    return values.astype(np.float32), unit
