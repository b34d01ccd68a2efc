"""A view of samples with their axes in another order, like NumPy's `transpose`, but for samples on disk too."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .storage import Allocate, LazyArray, Samples, SharedArray, selection_of

# For each new axis, the old one, or None for an added axis of length 1. An old axis that is left out has length 1 too.
AxisOrder = tuple[int | None, ...]


def inverse_of(order: AxisOrder, old_axes: int) -> AxisOrder:
    return tuple(order.index(axis) if axis in order else None for axis in range(old_axes))


def rearranged(samples: Samples, order: AxisOrder) -> Samples:
    if order == tuple(range(len(samples.shape))):
        return samples
    if isinstance(samples, np.ndarray):
        return _view(samples, order)
    if isinstance(samples, _Rearranged) and order == samples.inverse:
        return samples.original
    kind = _RearrangedShared if isinstance(samples, SharedArray) else _Rearranged
    return kind(_lengths(samples.shape, order), samples.dtype, samples, order)


def _lengths(shape: tuple[int, ...], order: AxisOrder) -> tuple[int, ...]:
    return tuple(1 if axis is None else shape[axis] for axis in order)


def _view(array: np.ndarray, order: AxisOrder) -> np.ndarray:
    kept = [axis for axis in order if axis is not None]
    left_out = [axis for axis in range(array.ndim) if axis not in kept]
    return array.transpose(*kept, *left_out).reshape(_lengths(array.shape, order))


@dataclass(frozen=True)
class _Rearranged(LazyArray):
    original: Any
    order: AxisOrder

    @property
    def inverse(self) -> AxisOrder:
        return inverse_of(self.order, len(self.original.shape))

    @property
    def piece_bytes(self) -> int:
        return self.original.piece_bytes if isinstance(self.original, LazyArray) else 0

    def load(self, allocate: Allocate) -> Samples:
        """The room is laid out in the new order, so that a plane lies in one piece there."""
        if not isinstance(self.original, LazyArray):
            return self
        loaded = self.original.load(lambda shape, dtype: rearranged(allocate(self.shape, dtype), self.inverse))
        return rearranged(loaded, self.order)

    def _old_box(self, box: tuple[slice, ...]) -> tuple[slice, ...]:
        return tuple(slice(0, 1) if axis is None else box[axis] for axis in self.inverse)

    def __getitem__(self, key: Any) -> np.ndarray:
        box, shape = selection_of(key, self.shape)
        return _view(self.original[self._old_box(box)], self.order).reshape(shape)

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        box, shape = selection_of(key, self.shape)
        with_all_axes = np.broadcast_to(values, shape).reshape([part.stop - part.start for part in box])
        self.original[self._old_box(box)] = _view(with_all_axes, self.inverse)


@dataclass(frozen=True)
class _RearrangedShared(_Rearranged, SharedArray):
    def empty_like(self, path: Path, unit: tuple[int, ...]) -> SharedArray:
        original = self.original.empty_like(path, _lengths(unit, self.inverse))
        return _RearrangedShared(self.shape, self.dtype, original, self.order)
