"""Take the same evenly scattered patches from a source on every run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .stack import Source, Stack, everything

MEASURED_PIXELS = 2**18  # a thousand blocks; more do not improve the choice
FEW_PIXELS = 2**16  # enough to see one pixel in a thousand, or how noise grows with brightness
GOLDEN = (math.sqrt(5) - 1) / 2
_SIDES = {2: (32, 32), 3: (16, 32, 32)}
_READ_WHOLE = 4  # a plane of at most this many times the wanted pixels is read at once, which is quicker than in parts
_MOST_TRIES = 32  # patches looked at for each one kept, in a picture that is mostly blank


@dataclass(frozen=True)
class Patches:
    """Any first few of them are spread evenly over the source."""

    values: np.ndarray  # (channel, patch, *space), float64, on λ's scale; NaN where missing
    weights: np.ndarray | None  # (patch, *space)
    corners: np.ndarray  # (patch, axis): the index of its plane, and then where in that plane it begins

    def first(self, pixels: int) -> "Patches":
        return self.some(slice(max(1, pixels // self.values[0, 0].size)))

    def some(self, which: slice | np.ndarray) -> "Patches":
        return Patches(
            self.values[:, which], None if self.weights is None else self.weights[which], self.corners[which]
        )


def _scattered(total: int, count: int) -> np.ndarray:
    """Numbers below `total`, in steps of the golden ratio, so that every prefix is spread evenly."""
    step = next(step for step in range(int(total * GOLDEN), total + 2) if math.gcd(step, total) == 1)
    return (total // 2 + step * np.arange(min(count, total))) % total


def _values(part: Stack, channels: slice) -> np.ndarray:
    """A pixel that lacks one of the channels counts as missing in all."""
    if part.missing is None:
        return part.samples[channels]
    return np.where(part.missing[channels].any(axis=0), np.nan, part.samples[channels])


def _cut(array: np.ndarray, size: tuple[int, ...], corners: np.ndarray) -> np.ndarray:
    """From (channel, *space) to (channel, patch, *size)."""
    windows = np.lib.stride_tricks.sliding_window_view(array, size, axis=tuple(range(1, array.ndim)))
    where: tuple[Any, ...] = (slice(None), *corners.T[-len(size) :])
    return windows[where]


def _varied(values: np.ndarray) -> np.ndarray:
    """For each patch, whether any channel of it has two different values. Blank ones say nothing about noise."""
    flat = values.reshape(*values.shape[:2], -1)
    return (np.fmin.reduce(flat, axis=2) < np.fmax.reduce(flat, axis=2)).any(axis=0)


def _patch_size(source: Source) -> tuple[int, ...]:
    return tuple(n if n < 2 * side else side for n, side in zip(source.shape, _SIDES[len(source.shape)], strict=True))


def _parts_at(source: Source, corners: np.ndarray) -> Iterator[Stack]:
    size = _patch_size(source)
    for corner in corners.tolist():
        plane, starts = corner[: -len(size)], corner[-len(size) :]
        yield source.crop(tuple(plane), tuple(slice(start, start + n) for start, n in zip(starts, size, strict=True)))


def patches_at(source: Source, group: list[int], corners: np.ndarray) -> Patches:
    """Of a group of channels."""
    size, channels, weights = _patch_size(source), slice(group[0], group[-1] + 1), None
    if math.prod(source.planes) == 1 and math.prod(source.shape) <= _READ_WHOLE * len(corners) * math.prod(size):
        whole = source.crop((0,) * len(source.planes), everything(source))
        values, span = _cut(_values(whole, channels), size, corners), whole.span
        if whole.weights is not None:
            weights = _cut(np.broadcast_to(whole.weights, whole.shape)[None], size, corners)[0]
    else:
        parts = list(_parts_at(source, corners))
        values, span = np.stack([_values(part, channels) for part in parts], axis=1), parts[0].span
        if parts[0].weights is not None:
            weights = np.stack([np.broadcast_to(part.weights, size) for part in parts])  # type: ignore[arg-type]
    # A file's colours lie side by side. Every measurement is quicker if each channel is in one piece.
    return Patches(np.divide(np.ascontiguousarray(values), span, dtype=np.float64), weights, corners)


def take_patches(source: Source, group: list[int], pixels: int) -> Patches:
    """About `pixels` pixels of a group of channels. Blank patches are passed over, unless there are no others."""
    size = _patch_size(source)
    cells = (*source.planes, *(n // side for n, side in zip(source.shape, size, strict=True)))
    count = max(1, pixels // math.prod(size))
    order = _scattered(math.prod(cells), _MOST_TRIES * count)

    found: list[Patches] = []
    for first in range(0, len(order), count):
        corners = np.transpose(np.unravel_index(order[first : first + count], cells))
        corners[:, -len(size) :] *= size
        batch = patches_at(source, group, corners)
        varied = _varied(batch.values)
        found.append(batch if varied.all() else batch.some(varied))
        if sum(len(each.corners) for each in found) >= count:
            break
    kept = found[0] if len(found) == 1 else _joined(found).some(slice(count))
    return kept if len(kept.corners) else batch.some(slice(1))


def _joined(batches: list[Patches]) -> Patches:
    weights = [each.weights for each in batches if each.weights is not None]
    return Patches(
        np.concatenate([each.values for each in batches], axis=1),
        np.concatenate(weights) if weights else None,
        np.concatenate([each.corners for each in batches]),
    )


def side_by_side(patches: np.ndarray) -> np.ndarray:
    """Patches side by side, about four to a row. Where they meet is just one more edge in the picture."""
    across = math.gcd(len(patches), 4)
    return np.concatenate(np.split(np.concatenate(list(patches), axis=-2), across, axis=-2), axis=-1)
