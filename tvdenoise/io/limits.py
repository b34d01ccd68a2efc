"""A file's budget of memory, and what its reader may unpack from that before, or beside, the pixels.

A small file can hold gigabytes of compressed metadata. So every reader spends from the budget before it unpacks, and
the pixels' way through the run is planned with what is left.
"""

import contextlib
import gzip
import zlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, BinaryIO, NoReturn

from ..errors import FileError
from ..machine import MEBIBYTE, in_units

_METADATA_FRACTION = 0.25  # of the memory
_METADATA_COPIES = 2  # the reader's and the writer's
_WHOLE_FILE_COPIES = 3  # the file, its parts, and the decoder's own
_IDLE_RESERVE = 96 << 20  # bytes of the process's reserve that are free while a header is read
_BYTES_PER_PIXEL = 8  # the most that one sample takes, so --max-pixels stands for this many times as many bytes
_LEAST_METADATA = 1 << 20  # bytes that are allowed under any --max-pixels
_MOST_TRAILING = 1 << 24  # bytes after the picture's end, in a compressed file
_READ_BYTES = 1 << 23  # at a time, from a file of unknown length


@dataclass
class Budget:
    room: int = 1 << 30  # bytes of memory
    max_pixels: int = 10**9
    sharers: int = 1  # files that are being read at once, each with an equal part of the room
    spent: int = 0  # on metadata
    is_exceeded: bool = False

    @property
    def by_memory(self) -> int:
        return int(self.room * _METADATA_FRACTION / self.sharers)

    @property
    def for_metadata(self) -> int:
        return min(self.by_memory, max(self.max_pixels * _BYTES_PER_PIXEL, _LEAST_METADATA))

    def refuse(self, complaint: str) -> NoReturn:
        self.is_exceeded = True
        raise FileError(complaint)


_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextlib.contextmanager
def within(budget: Budget) -> Iterator[None]:
    """For what this thread reads in the block."""
    token = _budget.set(budget)
    try:
        yield
    finally:
        _budget.reset(token)


def within_some_budget() -> contextlib.AbstractContextManager[None]:
    """The caller's, so that a mask counts with its picture, or else a new one."""
    return within(_current())


def _current() -> Budget:
    return _budget.get() or Budget()


def held() -> int:
    """The memory that metadata takes, in bytes. Less than a mebibyte is left to the process's reserve."""
    whole_mebibytes = _METADATA_COPIES * _current().spent // MEBIBYTE
    return whole_mebibytes * MEBIBYTE


def left() -> int:
    """Bytes of metadata."""
    return _current().for_metadata - _current().spent


def check_room(size: int, what: str) -> None:
    """Call it before unpacking so many bytes that will not be kept."""
    budget = _current()
    if size > left():
        option = "--memory" if budget.for_metadata == budget.by_memory else "--max-pixels"
        budget.refuse(f"has more than {in_units(budget.for_metadata)} of {what} once unpacked; raise {option}")


def spend(size: int, what: str) -> None:
    """Call it before unpacking so many bytes of something other than pixels."""
    check_room(size, what)
    _current().spent += max(size, 0)


def read_whole(file: BinaryIO) -> bytes:
    """The rest of a pipe, or of a file whose header cannot be read by itself."""
    budget, parts, size = _current(), [], 0
    while part := file.read(_READ_BYTES):
        size += len(part)
        if _WHOLE_FILE_COPIES * size * budget.sharers > budget.room + _IDLE_RESERVE:
            budget.refuse(
                "is too large to be read whole; raise --memory, or use a TIFF file, which goes piece by piece"
            )
        parts.append(part)
    return b"".join(parts)


def check_pixels(count: int) -> None:
    most = _current().max_pixels
    if count > most:
        raise FileError(f"has {count:,} pixels, over the limit of {most:,}; raise --max-pixels")


def inflated(data: bytes, what: str) -> bytes:
    result = zlib.decompressobj().decompress(data, left() + 1)
    spend(len(result), what)
    return result


def check_unpacks_within(stream: Any, most: int) -> None:
    """For a library that unpacks pixels without a limit. `stream` is a file, such as a `GzipFile`, of the same data."""
    while most >= 0 and (part := stream.read(min(most + 1, _READ_BYTES))):
        most -= len(part)
    if most < 0:
        raise ValueError("it unpacks to more than its header describes")


def check_end(content: BinaryIO | Any) -> None:
    """Read a gzipped file to its end, where the checksum is, but not for ever."""
    if isinstance(content, gzip.GzipFile) and len(content.read(_MOST_TRAILING + 1)) > _MOST_TRAILING:
        raise FileError("unpacks to far more than its header describes; replace it with a good copy")
