"""JPEG 2000: a bare codestream, or JP2, whose other boxes are carried over. It is always written without loss."""

import struct
from functools import partial
from typing import BinaryIO

import imagecodecs
import numpy as np

from ...errors import FileError
from ...image.image import Image
from ...image.storage import DecodedWhole
from .. import limits
from ..picture import Encoding, Metadata, Picture, note_classes_in_palette
from .boxes import IsoBox, boxes_in, first, joined

_BARE, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"
_OPENING = [IsoBox(b"jP  ", b"\r\n\x87\n"), IsoBox(b"ftyp", b"jp2 \0\0\0\0jp2 ")]
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")  # the UUID of its box
_ENUMERATED, _PROFILE = 1, 2  # how a colr box gives the colour space
_CMYK, _SRGB, _GREY, _YCC = 12, 16, 17, 18
_COLOUR, _OPACITY, _PREMULTIPLIED = 0, 1, 2  # kinds of channel
_MOST_CLASSES = 64  # colours; a photograph would need more
_SIGNED = 0x80
_WAVELETS = 7  # the one kind of compression
_STALE = (b"jp2c", b"jP  ", b"ftyp", b"jp2h", b"rreq")


def read_header(file: BinaryIO) -> Picture:
    data = limits.read_whole(file)
    boxes = [] if data.startswith(_BARE) else list(boxes_in(data))
    stream, about = first(boxes, b"jp2c") or data, list(boxes_in(first(boxes, b"jp2h")))
    if _END not in stream[-16:]:  # the decoder would fill in the rest without a word
        raise ValueError("cut short")
    right, bottom, left, top = struct.unpack_from(">4I", stream, 8)
    count, precision = struct.unpack_from(">HB", stream, 40)
    if (sizes := first(about, b"ihdr")) and struct.unpack_from(">2I", sizes) != (bottom - top, right - left):
        raise ValueError("its two headers give different sizes")
    bits, signed = precision % _SIGNED + 1, precision >= _SIGNED
    if any(stream[42 + 3 * k : 45 + 3 * k] != bytes([precision, 1, 1]) for k in range(count)):
        raise FileError("is a JPEG 2000 with subsampled or unequal channels; convert it to TIFF first")
    dtype = np.dtype(f"{'i' if signed else 'u'}{1 if bits <= 8 else 2 if bits <= 16 else 4}")
    palette = first(about, b"pclr")

    colour = first(about, b"colr")
    space = int.from_bytes(colour[3:7]) if colour[:1] == bytes([_ENUMERATED]) else None
    converted = space == _YCC or bool(palette)  # only then must the decoder see the boxes
    definitions = list(struct.iter_unpack(">3H", first(about, b"cdef")[2:]))
    # The colours in their own order come first, and then the other channels.
    definitions.sort(key=lambda each: (each[1] != _COLOUR, each[2] if each[1] == _COLOUR else each[0]))
    order = [channel for channel, _, _ in definitions]
    is_shuffled = not converted and sorted(order) == list(range(count)) != order
    shape = (bottom - top, right - left, count - 1 + palette[2] if palette else count)  # the index becomes its colours
    samples = DecodedWhole(
        shape, dtype, partial(_decoded, data if converted else stream, order if is_shuffled else None)
    )
    packed = not signed and not palette and bits != 8 * dtype.itemsize
    image = Image.of(samples, peak=2**bits - 1 if packed else None)
    image.guessed = count in (2, 4) and space != _CMYK and not first(about, b"cdef")
    if (boxes or count > 4) and not image.guessed:
        image.model = "cmyk" if space == _CMYK else "grey" if space == _GREY or count > 4 else image.model
        image.extras = _extras(definitions, {"grey": 1, "rgb": 3, "cmyk": 4}[image.model], samples.shape[-1])
    image.classes = bool(palette) and int.from_bytes(palette[:2]) <= _MOST_CLASSES

    xmp = next((box.body[16:] for box in boxes if box.kind == b"uuid" and box.body.startswith(_XMP)), None)
    metadata = Metadata(icc=colour[3:] if colour and space is None else None, xmp=xmp)
    others = [box for box in boxes if box.kind not in _STALE and not box.body.startswith(_XMP)]
    kept = [box for box in about if box.kind == b"res " or (box.kind == b"colr" and not converted)]
    picture = Picture("JPEG2000", [image], metadata, native=(kept, others))
    if others or first(about, b"res "):
        picture.only_native.append("resolution, georeferencing or other boxes")
    if palette:
        picture.after_loading.append(partial(note_classes_in_palette, image))
    return picture


def _decoded(data: bytes, order: list[int] | None) -> np.ndarray:
    samples = np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))
    return samples if order is None else samples[..., order]


def _extras(definitions: list[tuple[int, ...]], colours: int, count: int) -> tuple[str, ...]:
    kinds = {place: kind for place, (_, kind, _) in enumerate(definitions)}
    names = {_OPACITY: "alpha", _PREMULTIPLIED: "premultiplied"}
    return tuple(names.get(kinds.get(channel, _COLOUR), "data") for channel in range(colours, count))


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    image, metadata = picture.images[0], picture.metadata
    samples = np.ascontiguousarray(image.samples[()])
    stream = imagecodecs.jpeg2k_encode(
        samples[..., 0] if samples.shape[-1] == 1 else samples,
        codecformat="j2k",
        planar=False,
        bitspersample=int(image.span).bit_length(),
        reversible=True,
        mct=image.model == "rgb",
    )
    kept, others = picture.native or ([], [])
    if encoding.extension != "jp2":
        if metadata.icc or metadata.xmp or others:
            encoding.warn(f".{encoding.extension} is a bare codestream, with no profile or metadata; write .jp2")
        file.write(stream)
        return
    rows, columns, count = samples.shape
    about = [IsoBox(b"ihdr", struct.pack(">IIHBBBB", rows, columns, count, stream[42], _WAVELETS, 0, 0)), *kept]
    if not first(about, b"colr"):
        named = bytes([_ENUMERATED, 0, 0]) + (_GREY if image.model == "grey" else _SRGB).to_bytes(4)
        about.append(IsoBox(b"colr", bytes([_PROFILE, 0, 0]) + metadata.icc if metadata.icc else named))
    if image.alpha is not None:
        opacity = _PREMULTIPLIED if "premultiplied" in image.extras else _OPACITY
        channels = [(k, opacity, 0) if k == image.alpha else (k, _COLOUR, k + 1) for k in range(count)]
        about.append(IsoBox(b"cdef", count.to_bytes(2) + b"".join(struct.pack(">3H", *each) for each in channels)))
    boxes = [*_OPENING, IsoBox(b"jp2h", joined(about)), *([] if encoding.strip else others)]
    if metadata.xmp:
        boxes.append(IsoBox(b"uuid", _XMP + metadata.xmp))
    file.write(joined([*boxes, IsoBox(b"jp2c", bytes(stream))]))
