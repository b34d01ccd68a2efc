"""How much a reader may unpack before, or beside, the pixels that it has been allowed.

A small file can hold gigabytes of compressed metadata. The pixels' memory is planned from the header, and the rest
counts here.
"""

import contextlib
import gzip
import zlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, BinaryIO

from ..errors import FileError
from ..machine import in_units

_METADATA_FRACTION = 0.25  # of the memory; a reader and a writer each hold a copy or two
_BYTES_PER_PIXEL = 8  # the most that one sample takes, so --max-pixels stands for this many times as many bytes
_LEAST_METADATA = 1 << 20  # bytes that are allowed under any --max-pixels
_MOST_TRAILING = 1 << 24  # bytes after the picture's end, in a compressed file


@dataclass
class Budget:
    room: int = 1 << 30  # bytes of memory
    max_pixels: int = 10**9
    spent: int = 0  # on metadata

    @property
    def for_metadata(self) -> int:
        return min(int(self.room * _METADATA_FRACTION), max(self.max_pixels * _BYTES_PER_PIXEL, _LEAST_METADATA))


_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextlib.contextmanager
def within(room: int, max_pixels: int) -> Iterator[None]:
    """For what this thread reads in the block."""
    token = _budget.set(Budget(room, max_pixels))
    try:
        yield
    finally:
        _budget.reset(token)


def left() -> int:
    """Bytes of metadata."""
    budget = _budget.get() or Budget()
    return budget.for_metadata - budget.spent


def spend(size: int, what: str) -> None:
    """Call it before unpacking so many bytes of something other than pixels."""
    budget = _budget.get() or Budget()
    budget.spent += max(size, 0)
    if budget.spent > budget.for_metadata:
        option = "--memory" if budget.for_metadata == int(budget.room * _METADATA_FRACTION) else "--max-pixels"
        raise FileError(f"has more than {in_units(budget.for_metadata)} of {what} once unpacked; raise {option}")


def check_pixels(count: int) -> None:
    most = (_budget.get() or Budget()).max_pixels
    if count > most:
        raise FileError(f"has {count:,} pixels, over the limit of {most:,}; raise --max-pixels")


def inflated(data: bytes, what: str) -> bytes:
    result = zlib.decompressobj().decompress(data, left() + 1)
    spend(len(result), what)
    return result


def check_end(content: BinaryIO | Any) -> None:
    """Read a gzipped file to its end, where the checksum is, but not for ever."""
    if isinstance(content, gzip.GzipFile) and len(content.read(_MOST_TRAILING + 1)) > _MOST_TRAILING:
        raise FileError("unpacks to far more than its header describes; replace it with a good copy")
