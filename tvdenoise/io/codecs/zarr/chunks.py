"""Check an array's chunks before `zarr` decodes them.

It trusts the files. It takes an empty one for a blank chunk, lets Blosc read past the end of one that is cut short, and
unpacks whatever a chunk holds, however large.
"""

import bz2
import functools
import gzip
import io
import itertools
import lzma
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from ....errors import FileError
from ....image.stack import Box
from ... import limits
from ...paths import Edition
from ...stores import ChunkNames, array_metadata

_GROWTH, _OVERHEAD = 2, 4096  # no coding makes a chunk larger than so many times its samples, and so many bytes more
_CHECKSUM_BYTES = 4  # of CRC-32C, which follows the data
_ENTRY_BYTES = 16  # in a shard's index: a chunk's offset and its length
_ABSENT = 2**64 - 1  # both of those, for a blank chunk
_BLOSC_HEADER = struct.Struct("<4xI4xI")  # the size once unpacked, and the size as it is
_REMEMBERED = 1 << 14  # chunks that have passed, which takes a few megabytes
_STREAMS: dict[str, Any] = {"gzip": gzip.open, "bz2": bz2.open, "lzma": lzma.open}


@dataclass(frozen=True)
class _ShardIndex:
    at_start: bool  # of the file, and not at its end
    has_checksum: bool
    byteorder: str

    @classmethod
    def of(cls, sharding: dict[str, Any]) -> "_ShardIndex":
        codecs = sharding["index_codecs"]
        byteorder = ">" if _configuration(codecs[0]).get("endian") == "big" else "<"
        return cls(sharding.get("index_location") == "start", "crc32c" in map(_name, codecs), byteorder)

    def read(self, file: BinaryIO, size: int, counts: tuple[int, ...]) -> np.ndarray:
        """Each chunk's offset and length. `zarr` tests the checksum."""
        entry_bytes = _ENTRY_BYTES * math.prod(counts)
        index_bytes = entry_bytes + _CHECKSUM_BYTES * self.has_checksum
        if size < index_bytes:
            raise ValueError("cut short")
        file.seek(0 if self.at_start else size - index_bytes)
        entries = np.frombuffer(file.read(entry_bytes), f"{self.byteorder}u8").reshape(*counts, 2)
        offsets, lengths = entries[(entries != _ABSENT).any(axis=-1)].astype(np.float64).T
        first, last = (index_bytes, size) if self.at_start else (0, size - index_bytes)
        if ((offsets < first) | (offsets + lengths > last)).any():
            raise ValueError("its index does not fit it")
        return entries


@dataclass(frozen=True)
class _Coding:
    """Of one chunk. Only the outermost compression counts, since a file that is cut short fails there."""

    compression: str  # its name, or "" for one that cannot be checked
    checksums: int  # that follow the compressed data
    most: int  # bytes, as it is stored and once unpacked

    @classmethod
    def of(cls, codecs: list[Any], chunk_bytes: int) -> "_Coding":
        inner = list(itertools.dropwhile(lambda codec: _name(codec) == "crc32c", reversed(codecs)))
        name = _name(inner[0]) if inner else ""
        if name in _STREAMS and _configuration(inner[0]).get("format") == lzma.FORMAT_RAW:
            name = ""
        return cls(name, len(codecs) - len(inner), _GROWTH * chunk_bytes + _OVERHEAD)


@dataclass(frozen=True)
class ChunkFiles:
    folder: Path
    names: ChunkNames
    chunk: tuple[int, ...]  # a shape; it is the file's own, unless that is a shard
    coding: _Coding
    index: _ShardIndex | None

    @classmethod
    def of(cls, folder: Path, itemsize: int) -> "ChunkFiles":
        metadata, names, index = array_metadata(folder), ChunkNames.of(folder), None
        chunk = names.unit
        if "codecs" in metadata:
            codecs = metadata["codecs"]
        else:
            codecs = [*(metadata.get("filters") or ()), *filter(None, [metadata.get("compressor")])]
        if _has_pickle(codecs):
            raise FileError("holds pickles, which could run any code; save the array with another codec")
        if [_name(codec) for codec in codecs] == ["sharding_indexed"]:
            sharding = _configuration(codecs[0])
            chunk, codecs, index = tuple(sharding["chunk_shape"]), sharding["codecs"], _ShardIndex.of(sharding)
        return cls(folder, names, chunk, _Coding.of(codecs, math.prod(chunk) * itemsize), index)

    def check(self, box: Box) -> None:
        """Raise if a chunk in the box is damaged in a way that `zarr` would not notice, or would not survive."""
        for place in _places_in(box, self.names.unit):
            try:
                file = Edition.of(self.folder / self.names.name_at(place))
            except FileNotFoundError:  # a blank chunk need not be stored
                continue
            for offset, length in self._extents(file, place, box):
                _check_chunk(file, offset, length, self.coding)

    def _extents(self, file: Edition, place: tuple[int, ...], box: Box) -> Iterator[tuple[int, int]]:
        """The offset and the length of each chunk of a file that the box touches."""
        if self.index is None:
            yield 0, file.size
            return
        counts = tuple(unit // side for unit, side in zip(self.names.unit, self.chunk, strict=True))
        if file.size > self.coding.most * math.prod(counts):
            raise ValueError("it is far too long")
        with file.path.open("rb") as shard:
            entries = self.index.read(shard, file.size, counts)
        in_shard = tuple(
            slice(max(part.start - number * unit, 0), min(part.stop - number * unit, unit))
            for part, number, unit in zip(box, place, self.names.unit, strict=True)
        )
        for inner in _places_in(in_shard, self.chunk):
            offset, length = entries[inner].tolist()
            if offset != _ABSENT:
                yield offset, length


def _places_in(box: Box, sides: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Those cells of a regular grid that a box touches."""
    spans = (range(part.start // side, math.ceil(part.stop / side)) for part, side in zip(box, sides, strict=True))
    return itertools.product(*spans)


def _name(codec: Any) -> str:
    """Zarr 2 calls it an id. Zarr 3 may give the name alone, and marks those that it has taken over."""
    name = codec if isinstance(codec, str) else codec.get("name", codec.get("id"))
    return name.removeprefix("numcodecs.").removeprefix("imagecodecs_")


def _configuration(codec: Any) -> dict[str, Any]:
    return {} if isinstance(codec, str) else codec.get("configuration", codec)


def _has_pickle(codecs: list[Any]) -> bool:
    inner = (_configuration(codec).get(key, []) for codec in codecs for key in ("codecs", "index_codecs"))
    return "pickle" in map(_name, codecs) or any(map(_has_pickle, inner))


@functools.lru_cache(_REMEMBERED)
def _check_chunk(file: Edition, offset: int, length: int, coding: _Coding) -> None:
    """A chunk that has passed is remembered, since many tiles read it, and the check may have to unpack it."""
    if not 0 < length <= coding.most:
        raise ValueError("it is far too long" if length else "it is empty")
    with file.path.open("rb") as opened:
        opened.seek(offset)
        data = opened.read(max(length - _CHECKSUM_BYTES * coding.checksums, 0))
    _check_compressed(data, coding.compression, coding.most)


def _check_compressed(data: bytes, name: str, most: int) -> None:
    unpacked = 0
    if name == "blosc":
        if len(data) < _BLOSC_HEADER.size or _BLOSC_HEADER.unpack_from(data)[1] != len(data):
            raise ValueError("it is not as long as it says")
        unpacked = _BLOSC_HEADER.unpack_from(data)[0]
    elif name == "lz4":
        unpacked = int.from_bytes(data[:4], "little")
    elif name == "zstd":
        imagecodecs.zstd_decode(data, out=most)
    elif name == "zlib":
        unpacked = len(zlib.decompressobj().decompress(data, most + 1))
    elif name in _STREAMS:
        with _STREAMS[name](io.BytesIO(data)) as stream:
            limits.check_unpacks_within(stream, most)
    if unpacked > most:
        raise ValueError("it unpacks to more than its header describes")
