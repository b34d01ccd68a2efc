"""Take the same evenly scattered patches from a source on every run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .stack import Box, Index, Source, Stack, everything

MEASURED_PIXELS = 2**18  # a thousand blocks; more do not improve the choice
FEW_PIXELS = 2**16  # enough to see one pixel in a thousand, or how noise grows with brightness
_GOLDEN = (math.sqrt(5) - 1) / 2
_SIDES = {2: (32, 32), 3: (16, 32, 32)}
_READ_WHOLE = 4  # a plane of at most this many times the wanted pixels is read at once, which is quicker than in parts
_MOST_TRIES = 32  # patches looked at for each one kept, in a picture that is mostly blank


@dataclass(frozen=True)
class Patches:
    """Any first few of them are spread evenly over the source."""

    values: np.ndarray  # (channel, patch, *space), float64, on λ's scale; NaN where missing
    weights: np.ndarray | None  # (patch, *space)
    corners: np.ndarray  # (patch, axis): where in its plane each begins

    def first(self, pixels: int) -> "Patches":
        count = max(1, pixels // self.values[0, 0].size)
        return Patches(
            self.values[:, :count], None if self.weights is None else self.weights[:count], self.corners[:count]
        )


def _scattered(total: int, count: int) -> np.ndarray:
    """Numbers below `total`, in steps of the golden ratio, so that every prefix is spread evenly."""
    step = next(step for step in range(int(total * _GOLDEN), total + 2) if math.gcd(step, total) == 1)
    return (total // 2 + step * np.arange(min(count, total))) % total


def _places(cells: tuple[int, ...], size: tuple[int, ...], order: np.ndarray) -> Iterator[tuple[Index, Box]]:
    for cell in np.transpose(np.unravel_index(order, cells)).tolist():
        plane, corner = cell[: -len(size)], cell[-len(size) :]
        yield tuple(plane), tuple(slice(k * n, (k + 1) * n) for k, n in zip(corner, size, strict=True))


def _values(part: Stack, channels: slice) -> np.ndarray:
    """A pixel that lacks one of the channels counts as missing in all."""
    if part.missing is None:
        return part.samples[channels]
    return np.where(part.missing[channels].any(axis=0), np.nan, part.samples[channels])


def _cut(array: np.ndarray, size: tuple[int, ...], order: np.ndarray) -> np.ndarray:
    """From (channel, *space) to (channel, patch, *size), for the cells with these numbers."""
    cells = [n // side for n, side in zip(array.shape[1:], size, strict=True)]
    windows = np.lib.stride_tricks.sliding_window_view(array, size, axis=tuple(range(1, array.ndim)))
    corners = [index * side for index, side in zip(np.unravel_index(order, cells), size, strict=True)]
    where: tuple[Any, ...] = (slice(None), *corners)
    return windows[where]


def _varied(values: np.ndarray) -> np.ndarray:
    """For each patch, whether any channel of it has two different values. Blank ones say nothing about noise."""
    flat = values.reshape(*values.shape[:2], -1)
    return (np.fmin.reduce(flat, axis=2) < np.fmax.reduce(flat, axis=2)).any(axis=0)


def take_patches(source: Source, group: list[int], pixels: int) -> Patches:
    """About `pixels` pixels of a group of channels."""
    wanted = _SIDES[len(source.shape)]
    size = tuple(n if n < 2 * side else side for n, side in zip(source.shape, wanted, strict=True))
    cells = (*source.planes, *(n // side for n, side in zip(source.shape, size, strict=True)))
    count, channels = max(1, pixels // math.prod(size)), slice(group[0], group[-1] + 1)
    order = _scattered(math.prod(cells), _MOST_TRIES * count)

    whole = None
    if math.prod(source.planes) == 1 and math.prod(source.shape) <= _READ_WHOLE * pixels:
        whole = source.crop((0,) * len(source.planes), everything(source))
    values, maps, numbers, found = [], [], [], 0
    for first in range(0, len(order), count):
        batch = order[first : first + count]
        parts = [whole] if whole is not None else [source.crop(*place) for place in _places(cells, size, batch)]
        if whole is not None:
            values.append(_cut(_values(whole, channels), size, batch))
        else:
            values.append(np.stack([_values(part, channels) for part in parts], axis=1))
        if parts[0].weights is not None:
            spread = np.stack([np.broadcast_to(part.weights, part.shape) for part in parts])  # type: ignore[arg-type]
            maps.append(spread if whole is None else _cut(spread, size, batch)[0])
        varied = _varied(values[-1])
        numbers.append(batch[varied])
        if not varied.all():
            blank = values[-1][:, :1]
            values[-1] = values[-1][:, varied]
            maps[-1:] = [each[varied] for each in maps[-1:]]
        found += values[-1].shape[1]
        if found >= count:
            break
    if not found:
        return Patches(np.divide(blank, parts[0].span, dtype=np.float64), None, np.zeros((1, len(size)), int))
    kept = values[0] if len(values) == 1 else np.concatenate(values, axis=1)[:, :count]
    corners = np.transpose(np.unravel_index(np.concatenate(numbers)[:count], cells))[:, -len(size) :] * size
    weights = np.concatenate(maps)[:count] if maps else None
    return Patches(np.divide(kept, parts[0].span, dtype=np.float64), weights, corners)


def side_by_side(patches: np.ndarray) -> np.ndarray:
    """Patches side by side, about four to a row. Where they meet is just one more edge in the picture."""
    across = math.gcd(len(patches), 4)
    return np.concatenate(np.split(np.concatenate(list(patches), axis=-2), across, axis=-2), axis=-1)
