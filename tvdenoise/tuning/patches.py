"""Take the same evenly scattered patches from a stack on every run."""

import math
from typing import NamedTuple

import numpy as np

from ..stack import OPPONENT_BASIS, Stack

_GOLDEN = (math.sqrt(5) - 1) / 2


class Patches(NamedTuple):
    """Axes (patch, *space), after one for the channel in `values`."""

    values: np.ndarray  # float32, shifted, and in units of `unit` on λ's scale; NaN where missing
    weights: np.ndarray | None
    unit: float


def _corners(stack: Stack, size: tuple[int, ...], count: int) -> list[tuple[np.ndarray, ...]]:
    """Cells of a grid over all planes, in an order in which every prefix is spread evenly."""
    planes = stack.samples.shape[: -stack.dimensions - 1]
    cells = (*planes, *(n // side for n, side in zip(stack.shape, size, strict=True)))
    total = math.prod(cells)
    step = next(step for step in range(int(total * _GOLDEN), total + 2) if math.gcd(step, total) == 1)
    return list(zip(*np.unravel_index((total // 2 + step * np.arange(min(count, total))) % total, cells), strict=True))


def take_patches(stack: Stack, group: list[int], side: tuple[int, ...], pixels: int) -> Patches:
    """About `pixels` pixels of a group of channels, in the opponent basis if they are three."""
    size = tuple(n if n < 2 * wanted else wanted for n, wanted in zip(stack.shape, side, strict=True))
    count = max(1, pixels // math.prod(size))
    values, weights, spare = [], [], None
    # Blank patches say nothing about λ, so look further when the image has many.
    for corner in _corners(stack, size, 64 * count):
        box = tuple(slice(cell * n, (cell + 1) * n) for cell, n in zip(corner[-len(size) :], size, strict=True))
        where = (*corner[: -len(size)], slice(group[0], group[-1] + 1), *box)
        patch, missing = stack.read(where)
        if missing is not None and missing.any():
            patch = np.where(missing.any(axis=0), np.nan, patch)
        weight = None if stack.weights is None else np.broadcast_to(stack.weights, stack.shape)[box]
        if np.fmin.reduce(patch, None) < np.fmax.reduce(patch, None):
            values.append(patch)
            weights.append(weight)
        spare = (patch, weight)
        if len(values) == count:
            break
    if not values and spare:
        values, weights = [spare[0]], [spare[1]]
    scaled, unit = _normalised(np.stack(values, axis=1, dtype=np.float64))
    if len(group) == 3:
        scaled = np.einsum("ij,j...->i...", OPPONENT_BASIS.astype(np.float32), scaled)
    return Patches(scaled, None if stack.weights is None else np.array(weights), unit / stack.span)


def _normalised(values: np.ndarray) -> tuple[np.ndarray, float]:
    low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    unit = float(high - low) if high > low else 1.0
    values -= low
    values /= unit
    return values.astype(np.float32), unit
