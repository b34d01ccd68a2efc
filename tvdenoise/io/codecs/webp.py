"""WebP, still or animated. A lossless file stays lossless."""

import io
import struct
from typing import BinaryIO

from .. import limits
from ..picture import Encoding, Picture
from . import pillow

QUALITY = 95


def _is_lossless(file: BinaryIO) -> bool:
    file.seek(12)
    while len(header := file.read(8)) == 8:
        kind, size = struct.unpack("<4sI", header)
        if kind in (b"VP8 ", b"VP8L"):
            return kind == b"VP8L"
        file.seek(16 if kind == b"ANMF" else size + size % 2, 1)  # a frame's own chunks follow its 16-byte header
    return False


def read_header(file: BinaryIO) -> Picture:
    picture = pillow.read_header(io.BytesIO(limits.read_whole(file)), "WebP")  # Pillow would read it all unasked
    picture.native = _is_lossless(file)
    picture.lossy = not picture.native
    return picture


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    first, *rest = pillow.frames(picture)
    lossless = encoding.quality == 100 or (encoding.quality is None and bool(picture.native))
    first.save(
        file,
        "WEBP",
        lossless=lossless,
        quality=50 if lossless else encoding.quality or QUALITY,  # when lossless, this is only the effort
        exact=True,
        icc_profile=picture.metadata.icc or b"",
        exif=picture.metadata.exif or b"",
        xmp=picture.metadata.xmp or b"",
        **pillow.timing(picture.animation, rest),
    )
