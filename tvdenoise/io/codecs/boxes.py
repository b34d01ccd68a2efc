"""The boxes of ISO base media files, which AVIF, JPEG XL and JPEG 2000 share."""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class IsoBox(NamedTuple):
    kind: bytes
    body: bytes


def boxes_in(data: bytes) -> Iterator[IsoBox]:
    at = 0
    while at < len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        header = 8
        if size == 1:  # the real size follows, in 64 bits
            size, header = struct.unpack_from(">Q", data, at + 8)[0], 16
        elif size == 0:  # to the end of the file
            size = len(data) - at
        if size < header or at + size > len(data):
            raise ValueError("cut short")
        yield IsoBox(kind, data[at + header : at + size])
        at += size


def first(boxes: Iterable[IsoBox], kind: bytes) -> bytes:
    """The body of the first box of a kind, or nothing."""
    return next((box.body for box in boxes if box.kind == kind), b"")


def joined(boxes: Iterable[IsoBox]) -> bytes:
    return b"".join(struct.pack(">I4s", len(box.body) + 8, box.kind) + box.body for box in boxes)
