"""A Zarr array as an image's samples. Any worker can open it by its path."""

import errno
import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .... import stopping
from ....errors import blaming_damage
from ....image.stack import Box, box_shape, cut_up, within
from ....image.storage import Allocate, Samples, SharedArray, selection_of
from .chunks import ChunkFiles

BLOCK_BYTES = 1 << 24  # that are read or written at a time, unless one chunk or shard is larger
ODD_METADATA = "has damaged or unsupported Zarr metadata"


def _opened(path: Path, mode: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # of codecs and types that the specification has yet to name
        return zarr.open_array(path, mode=mode)


def create_array(path: Path, **options: Any) -> None:
    """With `zarr.create_array`'s options. That would write the metadata through hard links, which many disks lack."""
    files: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore"):
        zarr.create_array(files, **options)
    with stopping.writing():
        path.mkdir(exist_ok=True)
        for name, content in files.items():
            (path / name).write_bytes(content.to_bytes())


def create_like(old: Path, new: Path, dtype: np.dtype, fill_value: float) -> None:
    """An array of another type. Filters are left out, since they are made for one type."""
    array = _opened(old, "r")
    metadata, compressors = array.metadata, array.compressors
    if metadata.zarr_format == 3:
        naming = {"chunk_key_encoding": metadata.chunk_key_encoding, "dimension_names": metadata.dimension_names}
        compressors = [each.to_dict() for each in compressors]
        for blosc in (each for each in compressors if each["name"] == "blosc"):
            blosc["configuration"]["typesize"] = dtype.itemsize
    else:
        naming = {"chunk_key_encoding": {"name": "v2", "separator": metadata.dimension_separator}}
    create_array(
        new,
        shape=array.shape,
        dtype=dtype,
        chunks=array.chunks,
        shards=array.shards,
        compressors=compressors or None,
        fill_value=fill_value,
        zarr_format=metadata.zarr_format,
        attributes=dict(array.attrs),
        **naming,
    )


@dataclass(frozen=True)
class ZarrSamples(SharedArray):
    """It has one more axis than the array, of length 1, for the sample."""

    files: ChunkFiles

    @classmethod
    def at(cls, path: Path) -> "ZarrSamples":
        array = _opened(path, "r")
        dtype = array.dtype.newbyteorder("=")
        files, first = ChunkFiles.of(path.absolute(), dtype.itemsize), (0,) * array.ndim
        if array.metadata.encode_chunk_key(first) != files.names.name_at(first):  # it would read every chunk as blank
            raise ValueError("this version of zarr names the chunks in another way than the specification")
        return cls((*array.shape, 1), dtype, files)

    def empty_like(self, path: Path, unit: tuple[int, ...]) -> "ZarrSamples":
        create_array(path, shape=self.shape[:-1], dtype=self.dtype, chunks=unit[:-1], compressors=None)
        return self.at(path)

    def load(self, allocate: Allocate) -> Samples:
        """In the order of the chunks, which later steps do not follow."""
        samples = allocate(self.shape, self.dtype)
        for box in self.blocks():
            stopping.check()
            samples[box] = self._read(box)
        return samples

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrSamples, (self.shape, self.dtype, self.files)

    @property
    def path(self) -> Path:
        return self.files.folder

    @property
    def unit(self) -> tuple[int, ...]:
        """The shape of one file: a shard, or else a chunk."""
        return self.files.names.unit

    @property
    def piece_bytes(self) -> int:
        return math.prod(self.unit) * self.dtype.itemsize

    @cached_property
    def _reader(self) -> Any:
        return _opened(self.path, "r")

    def __getitem__(self, key: Any) -> np.ndarray:
        """A block at a time, since `zarr` would decode many large chunks at once."""
        box, shape = selection_of(key, self.shape)
        box = box[:-1]
        blocks = self.blocks(box)
        if len(blocks) == 1:
            return self._read(box).reshape(shape)
        values = np.empty((*box_shape(box), 1), self.dtype)
        for block in blocks:
            values[within(block, box)] = self._read(block)
        return values.reshape(shape)

    def _read(self, box: Box) -> np.ndarray:
        with blaming_damage(f"has a damaged chunk in {self.path.name}"):
            self.files.check(box)
            return np.asarray(self._reader[box], self.dtype)[..., None]

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        """Of whole units. They are written one by one, so that no write is still under way after one has failed."""
        if not self.path.is_dir():  # zarr would make it again, on a worker that the command could not reach
            raise FileNotFoundError(errno.ENOENT, "the scratch folder has gone", str(self.path))
        with stopping.writing():
            array = _opened(self.path, "r+")
        box = selection_of(key, self.shape)[0][:-1]
        for unit in cut_up(box, self.unit):
            with stopping.writing(), blaming_damage(ODD_METADATA):  # some settings of a codec are only now used
                array[unit] = values[..., 0][within(unit, box)]

    def blocks(self, box: Box | None = None) -> list[Box]:
        """The array, or a box of it, cut along the borders of units into parts as wide as a few megabytes allow."""
        box = box or tuple(slice(0, size) for size in self.shape[:-1])
        whole_units = tuple(
            slice(part.start // side * side, part.stop) for part, side in zip(box, self.unit, strict=True)
        )
        sides = list(self.unit)
        for axis in reversed(range(len(sides))):
            times = max(BLOCK_BYTES // (math.prod(sides) * self.dtype.itemsize), 1)
            sides[axis] *= max(min(times, math.ceil(box_shape(whole_units)[axis] / sides[axis])), 1)
        return [
            tuple(slice(max(own.start, part.start), own.stop) for own, part in zip(block, box, strict=True))
            for block in cut_up(whole_units, tuple(sides))
        ]
