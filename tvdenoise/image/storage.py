"""Where samples are: in memory, in a scratch file, or still in the file that they come from."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

_BAND_BYTES = 1 << 23
_SHORT_ROW_BYTES = 1 << 13  # copying so many takes about as long as one call to the system


class StoredSamples(Protocol):
    """Samples that are not in memory, and are indexed by integers and plain slices."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Any) -> np.ndarray: ...

    def __setitem__(self, key: Any, values: np.ndarray) -> None: ...


Samples = np.ndarray | StoredSamples
Allocate = Callable[
    [tuple[int, ...], np.dtype], Samples
]  # gives room for samples of a shape and type, as np.empty does


@dataclass(frozen=True)
class LazyArray(ABC):
    """Samples that have not been decoded yet. Their shape and type come from the header."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def load(self, allocate: Allocate) -> Samples:
        """Decode them all."""

    @property
    def piece_bytes(self) -> int:
        """What `load` holds of one strip, tile or chunk, if it decodes piece by piece."""
        return 0

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.load(np.empty)[key]

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        raise TypeError("these samples must be loaded before they are changed")


@dataclass(frozen=True)
class DecodedWhole(LazyArray):
    """The decoder makes an array of its own."""

    decode: Callable[[], np.ndarray]

    def load(self, allocate: Allocate) -> Samples:
        return np.require(self.decode(), requirements="W")  # the result is written over it


@dataclass(frozen=True)
class DecodedInPieces(LazyArray):
    """The decoder fills whatever it is given, which may be on disk."""

    fill: Callable[[Samples], None]
    largest_piece: int = 0  # bytes

    @property
    def piece_bytes(self) -> int:
        return self.largest_piece

    def load(self, allocate: Allocate) -> Samples:
        samples = allocate(self.shape, self.dtype)
        self.fill(samples)
        return samples


@dataclass(frozen=True)
class SharedArray(LazyArray):
    """Any process can read any part of it, so a cluster's workers need not be sent the pixels."""

    @abstractmethod
    def empty_like(self, path: Path, unit: tuple[int, ...]) -> "SharedArray":
        """A scratch array, in which several processes can each write a box of the shape `unit` at the same time."""


@dataclass(frozen=True)
class DiskArray:
    """An array in a scratch file. It reads and writes rather than maps, so that a full disk is an error and not a
    signal, and so that pages it has touched do not count towards the process's memory."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def create(cls, path: Path, shape: tuple[int, ...], dtype: np.dtype) -> "DiskArray":
        with path.open("wb") as file:
            file.truncate(math.prod(shape) * dtype.itemsize)
        return cls(path, shape, dtype)

    def _whole_key(self, key: Any) -> tuple[Any, ...]:
        key = key if isinstance(key, tuple) else (key,)
        return key + (slice(None),) * (len(self.shape) - len(key))

    def _with_whole_rows(self, key: tuple[Any, ...]) -> int | None:
        """The axis of columns, if the part cuts rows so short that it is quicker to read them whole."""
        cut = [axis for axis, part in enumerate(key) if part != slice(None) and part != slice(0, self.shape[axis])]
        if not cut or cut[-1] == 0 or not all(isinstance(key[axis], slice) for axis in (cut[-1] - 1, cut[-1])):
            return None
        return cut[-1] if math.prod(self.shape[cut[-1] :]) * self.dtype.itemsize <= _SHORT_ROW_BYTES else None

    def _read_by_rows(self, key: tuple[Any, ...], columns: int) -> np.ndarray:
        spans = [range(n)[k] if isinstance(k, slice) else range(k, k + 1) for k, n in zip(key, self.shape, strict=True)]
        part = np.empty([len(span) for span in spans], self.dtype)
        rows, row_bytes = spans[columns - 1], math.prod(self.shape[columns:]) * self.dtype.itemsize
        with self.path.open("rb", buffering=0) as file:
            for outer in np.ndindex(part.shape[: columns - 1]):
                first = [span[k] for span, k in zip(spans, outer, strict=False)] + [rows.start]
                file.seek(int(np.ravel_multi_index(first, self.shape[:columns])) * row_bytes)
                for band in bands((len(rows), row_bytes), 1):
                    whole = np.empty((band.stop - band.start, *self.shape[columns:]), self.dtype)
                    self._fill(whole.reshape(-1).view(np.uint8).data, file)
                    part[(*outer, band)] = whole[:, key[columns]]
        return part[tuple(slice(None) if isinstance(each, slice) else 0 for each in key)]

    def _fill(self, rest: memoryview, file: Any) -> None:
        while len(rest):
            if not (count := file.readinto(rest)):
                raise OSError(f"the scratch file {self.path} is cut short")
            rest = rest[count:]

    def _locate(self, key: Any) -> tuple[tuple[int, ...], Iterator[int], int]:
        """The shape of a part, and the offsets and common length in bytes of its unbroken stretches."""
        key = self._whole_key(key)
        spans = [range(n)[k] if isinstance(k, slice) else range(k, k + 1) for k, n in zip(key, self.shape, strict=True)]
        strides = [math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize for axis in range(len(spans))]
        cut = max((axis for axis, span in enumerate(spans) if len(span) != self.shape[axis]), default=0)
        steps = [[index * stride for index in span] for span, stride in zip(spans[:cut], strides, strict=False)]
        offsets = map(sum, itertools.product(*steps, [spans[cut].start * strides[cut]]))
        shape = tuple(len(span) for span, k in zip(spans, key, strict=True) if isinstance(k, slice))
        return shape, offsets, len(spans[cut]) * strides[cut]

    def __getitem__(self, key: Any) -> np.ndarray:
        key = self._whole_key(key)
        wider = self._with_whole_rows(key)
        if wider is not None:
            return self._read_by_rows(key, wider)
        shape, offsets, length = self._locate(key)
        part = np.empty(shape, self.dtype)
        with self.path.open("rb", buffering=0) as file:
            for offset, stretch in zip(offsets, part.reshape(-1).view(np.uint8).reshape(-1, length), strict=True):
                file.seek(offset)
                self._fill(stretch.data, file)
        return part

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        shape, offsets, length = self._locate(key)
        part = np.ascontiguousarray(np.broadcast_to(values, shape), self.dtype)
        with self.path.open("r+b") as file:
            for offset, stretch in zip(offsets, part.reshape(-1).view(np.uint8).reshape(-1, length), strict=True):
                file.seek(offset)
                file.write(stretch.data)


def bands(shape: tuple[int, ...], itemsize: int = 8, multiple: int = 1) -> list[slice]:
    """Cut the first axis into pieces of a few megabytes."""
    step = max(1, _BAND_BYTES // (math.prod(shape[1:]) * itemsize * multiple)) * multiple
    return [slice(first, min(first + step, shape[0])) for first in range(0, shape[0], step)]


def index(plane: tuple[int, ...], *parts: slice) -> tuple[Any, ...]:
    return (*plane, *parts)


def selection_of(key: Any, shape: tuple[int, ...]) -> tuple[tuple[slice, ...], tuple[int, ...]]:
    """For an index of integers and plain slices: its start and stop along every axis, and the shape that it gives."""
    parts = key if isinstance(key, tuple) else (key,)
    parts += (slice(None),) * (len(shape) - len(parts))
    box, selected = [], []
    for part, size in zip(parts, shape, strict=True):
        if isinstance(part, slice):
            start, stop, _ = part.indices(size)
            selected.append(stop - start)
        else:
            start, stop = part, part + 1
        box.append(slice(start, stop))
    return tuple(box), tuple(selected)


def pieces(samples: Any) -> Iterator[tuple[Any, ...]]:
    """Indices that go through an image's samples in order, a band of rows at a time."""
    rows = bands(samples.shape[-3:], samples.dtype.itemsize)
    return (index(plane, band) for plane in np.ndindex(samples.shape[:-3]) for band in rows)


def copy_of(samples: Samples, allocate: Allocate) -> Samples:
    """Piece by piece."""
    copy = allocate(samples.shape, samples.dtype)
    for piece in pieces(samples):
        copy[piece] = samples[piece]
    return copy
