"""BMP. Pillow passes over the profile of a version 5 header, so that is read and written here."""

import io
import struct
from typing import BinaryIO

import numpy as np

from .. import limits
from ..picture import Encoding, Picture
from . import pillow

_FILE_HEADER, _VERSION_5 = 14, 124  # bytes
_SPACE_AT, _INTENT_AT = 56, 108  # within the second header; the profile's offset and size follow the intent
_EMBEDDED, _PERCEPTUAL = b"DEBM", 4
_METRES_AN_INCH = 0.0254
_USUAL_DPI = (96, 96)  # what writers put when they know none


def read_header(file: BinaryIO) -> Picture:
    header = file.read(_FILE_HEADER + _VERSION_5)[_FILE_HEADER:]
    file.seek(0)
    picture = pillow.read_header(file, "BMP")
    if int.from_bytes(header[:4], "little") == _VERSION_5 and header[_SPACE_AT : _SPACE_AT + 4] == _EMBEDDED:
        offset, size = struct.unpack_from("<II", header, _INTENT_AT + 4)
        file.seek(_FILE_HEADER + offset)
        limits.spend(size, "colour profile")
        picture.metadata.icc = file.read(size) or None
    if picture.metadata.dpi is not None and tuple(map(round, picture.metadata.dpi)) == _USUAL_DPI:
        picture.metadata.dpi = None
    return picture


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    image, dpi = picture.images[0], picture.metadata.dpi or _USUAL_DPI
    if image.extras:
        import imagecodecs  # Pillow writes the old header, under which readers ignore alpha

        samples = np.ascontiguousarray(image.samples[()].reshape(image.samples.shape[-3:]))
        data = bytearray(imagecodecs.bmp_encode(samples))
        struct.pack_into("<ii", data, 38, *(round(value / _METRES_AN_INCH) for value in dpi))
    else:
        buffer = io.BytesIO()
        next(pillow.frames(picture)).save(buffer, "BMP", dpi=dpi)
        data = bytearray(buffer.getbuffer())
    file.write(data if picture.metadata.icc is None else _with_profile(data, picture.metadata.icc))


def _with_profile(data: bytearray, icc: bytes) -> bytes:
    pixels_at, size = struct.unpack_from("<II", data, 10)
    header, rest = data[_FILE_HEADER : _FILE_HEADER + size].ljust(_VERSION_5, b"\0"), data[_FILE_HEADER + size :]
    struct.pack_into("<I", header, 0, _VERSION_5)
    header[_SPACE_AT : _SPACE_AT + 4] = _EMBEDDED
    struct.pack_into("<III", header, _INTENT_AT, _PERCEPTUAL, _VERSION_5 + len(rest), len(icc))
    total = _FILE_HEADER + _VERSION_5 + len(rest) + len(icc)
    return b"BM" + struct.pack("<III", total, 0, pixels_at + _VERSION_5 - size) + header + rest + icc
