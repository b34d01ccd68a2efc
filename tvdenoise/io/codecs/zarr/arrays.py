"""A Zarr array as an image's samples, and the tasks that fill one. Any worker can open it by its path."""

import errno
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr

from .... import stopping
from ....errors import FileError
from ....image.stack import Box, cut_up, within
from ....image.storage import Allocate, Samples, SharedArray

_BLOCK_BYTES = 1 << 24  # that a task handles at a time, unless one chunk or shard is larger


@dataclass(frozen=True)
class ZarrSamples(SharedArray):
    """It has one more axis than the array, of length 1, for the sample."""

    path: Path
    unit: tuple[int, ...]  # the shape of one file: a shard, or else a chunk

    @classmethod
    def at(cls, path: Path) -> "ZarrSamples":
        array = zarr.open_array(path, mode="r")
        return cls((*array.shape, 1), array.dtype.newbyteorder("="), path.absolute(), array.shards or array.chunks)

    def empty_like(self, path: Path, unit: tuple[int, ...]) -> "ZarrSamples":
        with stopping.writing():
            zarr.create_array(path, shape=self.shape[:-1], dtype=self.dtype, chunks=unit, compressors=None)
        return self.at(path)

    def load(self, allocate: Allocate) -> Samples:
        """In the order of the chunks, which later steps do not follow."""
        samples = allocate(self.shape, self.dtype)
        for box in self.blocks():
            stopping.check()
            samples[box] = self[box]
        return samples

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrSamples, (self.shape, self.dtype, self.path, self.unit)

    @cached_property
    def _reader(self) -> Any:
        return zarr.open_array(self.path, mode="r")

    @property
    def piece_bytes(self) -> int:
        return math.prod(self.unit) * self.dtype.itemsize

    def _own_key(self, key: Any) -> tuple[Any, ...]:
        return (key if isinstance(key, tuple) else (key,))[: len(self.unit)]

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            return np.asarray(self._reader[self._own_key(key)], self.dtype)[..., None]
        except (OSError, MemoryError):
            raise
        except Exception as error:  # the codecs raise all kinds on damaged data
            cause = str(error).strip().partition("\n")[0][:120]
            raise FileError(
                f"has a damaged chunk in {self.path.name} ({cause}); replace it with a good copy"
            ) from error

    def __setitem__(self, box: Box, values: np.ndarray) -> None:
        """Of whole units. They are written one by one, so that no write is still under way after one has failed."""
        if not self.path.is_dir():  # zarr would make it again, on a worker that the command could not reach
            raise FileNotFoundError(errno.ENOENT, "the scratch folder has gone", str(self.path))
        with stopping.writing():
            array = zarr.open_array(self.path, mode="r+")
        box = tuple(slice(*part.indices(size)[:2]) for part, size in zip(box, self.shape[:-1], strict=False))
        for unit in cut_up(box, self.unit):
            with stopping.writing():
                array[unit] = values[..., 0][within(unit, box)]

    def blocks(self) -> list[Box]:
        """Boxes of whole units that cover the array, as wide as a few megabytes allow."""
        sides, shape = list(self.unit), self.shape[:-1]
        for axis in reversed(range(len(sides))):
            times = max(_BLOCK_BYTES // (math.prod(sides) * self.dtype.itemsize), 1)
            sides[axis] *= min(times, math.ceil(shape[axis] / sides[axis]))
        return cut_up(tuple(slice(0, size) for size in shape), tuple(sides))


class Fill(NamedTuple):
    """A task: fill a box of `target` from `source`, which is as large or is the next larger level."""

    source: Any
    target: ZarrSamples
    box: Box
    picks: bool = False  # the values name classes, so one is picked where others would be averaged


def fill_block(task: Fill) -> None:
    source, target, box, _ = task
    if source.shape == target.shape:
        target[box] = source[box]
        return
    values = np.empty((*(part.stop - part.start for part in box), 1), target.dtype)
    sides = [part.stop - part.start for part in box]
    while math.prod(sides) * math.prod(source.shape) / math.prod(target.shape) * target.dtype.itemsize > _BLOCK_BYTES:
        longest = sides.index(max(sides))
        sides[longest] = math.ceil(sides[longest] / 2)
        if max(sides) == 1:
            break
    for part in cut_up(box, tuple(sides)):
        values[within(part, box)] = _shrunk(task, part)
    target[box] = values


def _shrunk(task: Fill, box: Box) -> np.ndarray:
    """Each pixel is the mean of those that it covers in the larger level, without any that are not numbers."""
    sides = zip(box, task.source.shape, task.target.shape, strict=False)
    edges = [_edges(part, larger, smaller) for part, larger, smaller in sides]
    values = task.source[tuple(slice(int(each[0]), int(each[-1])) for each in edges)]
    if task.picks:
        return values[np.ix_(*(each[:-1] - each[0] for each in edges))]
    known = np.isfinite(values) if values.dtype.kind == "f" else None
    totals, counts = (values, np.ones((1,) * values.ndim)) if known is None else (np.where(known, values, 0), known)
    for axis, each in enumerate(edges):
        if len(each) - 1 < values.shape[axis]:
            totals = np.add.reduceat(totals, each[:-1] - each[0], axis, np.float64)
            if known is None:
                counts = counts * np.diff(each).reshape(-1, *(1,) * (values.ndim - axis - 1))
            else:
                counts = np.add.reduceat(counts, each[:-1] - each[0], axis, np.float64)
    with np.errstate(invalid="ignore"):
        means = totals / counts
    return means if values.dtype.kind == "f" else np.rint(means)


def _edges(part: slice, larger: int, smaller: int) -> np.ndarray:
    """Where each of some pixels of the smaller level begins in the larger, and where the last one ends."""
    places, factor = np.arange(part.start, part.stop + 1), max(round(larger / smaller), 1)
    if smaller in (larger // factor, math.ceil(larger / factor)):
        return np.minimum(places * factor, larger)
    return places * larger // smaller
