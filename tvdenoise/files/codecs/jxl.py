"""JPEG XL, still. The decoder turns the picture upright."""

from typing import BinaryIO

import imagecodecs
import numpy as np

from .. import exif
from ..picture import UNSPECIFIED, Admit, Cicp, Encoding, Extent, FileError, Layer, Metadata, Picture
from . import jxl_header
from .boxes import Box, boxes_in, first, joined

QUALITY = 98
_EFFORT = 3  # of 9; more gains little on a denoised picture, and takes many times as long
_OPENING = [Box(b"JXL ", b"\r\n\x87\n"), Box(b"ftyp", b"jxl \0\0\0\0jxl ")]
_BARE = b"\xff\x0a"
_P3, _P3_D65 = 11, 12  # JPEG XL has one code for these primaries, and H.273 one for each white


def _unpacked(box: Box) -> Box:
    return Box(box.body[:4], imagecodecs.brotli_decode(box.body[4:])) if box.kind == b"brob" else box


def _codestream(data: bytes) -> bytes:
    if data.startswith(_BARE):
        return data
    boxes = list(boxes_in(data))
    return first(boxes, b"jxlc") or b"".join(box.body[4:] for box in boxes if box.kind == b"jxlp")


def read(file: BinaryIO, admit: Admit) -> Picture:
    data = file.read()
    header = jxl_header.parse(_codestream(data))
    if header.animated:
        raise FileError("is an animated JPEG XL; convert it to APNG first, as with djxl")
    if "data" in header.extras or len(header.extras) > 1:
        raise FileError("is a JPEG XL with channels beyond colour and alpha; convert it to TIFF first")
    dtype = np.dtype(np.float32 if header.floating else np.uint8 if header.bits <= 8 else np.uint16)
    admit([Extent((header.rows, header.columns, (1 if header.grey else 3) + len(header.extras)), dtype)])
    whole_type = header.floating or header.bits in (8, 16)
    layer = Layer.of(np.atleast_3d(imagecodecs.jpegxl_decode(data)), peak=None if whole_type else 2**header.bits - 1)
    layer.extras = header.extras

    boxes = [] if data.startswith(_BARE) else [_unpacked(box) for box in boxes_in(data)]
    block = first(boxes, b"Exif")
    metadata = Metadata(exif=block[4 + int.from_bytes(block[:4]) :] or None, xmp=first(boxes, b"xml ") or None)
    picture = Picture("JXL", [layer], exif.upright(metadata), native=header)
    if header.has_profile:
        picture.dropped.append("colour profile")
    elif not header.is_srgb and header.transfer is not None and header.primaries != UNSPECIFIED:
        picture.metadata.cicp = Cicp.unless_srgb(
            _P3_D65 if header.primaries == _P3 else header.primaries, header.transfer
        )
    elif not header.is_srgb:
        picture.only_native.append("colour space")
    picture.dropped += [
        name for kind, name in ((b"jhgm", "HDR gain map"), (b"jumb", "signature")) if first(boxes, kind)
    ]
    return picture


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    layer, metadata, original = picture.layers[0], picture.metadata, picture.native
    floating = layer.samples.dtype.kind == "f"
    # The encoder takes integers for sRGB and floats for linear light, so any other label must be put on afterwards.
    relabel = original is not None and not original.has_profile and (floating or not original.is_srgb)
    lossless = relabel or encoding.quality == 100
    if encoding.quality is None and (original is None or not original.lossy):
        lossless = True
    samples = layer.samples[()]
    if "premultiplied" in layer.extras:
        encoding.warn("the mark that alpha is premultiplied cannot be kept in .jxl; write .png or .tif")
    stream = _codestream(
        imagecodecs.jpegxl_encode(
            np.ascontiguousarray(samples[..., 0] if samples.shape[-1] == 1 else samples),
            None if lossless else encoding.quality or QUALITY,
            lossless=lossless,
            effort=_EFFORT,
            photometric="gray" if layer.model == "grey" else "rgb",
            bitspersample=None if floating else int(layer.span).bit_length(),
        )
    )
    if relabel:
        stream = jxl_header.with_colour_of(original, stream)
    # Level 10 is what more than 12 bits need, and only a container can declare it.
    boxes = [*_OPENING, Box(b"jxll", b"\x0a"), Box(b"jxlc", stream)]
    if metadata.exif:
        boxes.append(Box(b"Exif", bytes(4) + metadata.exif))
    if metadata.xmp:
        boxes.append(Box(b"xml ", metadata.xmp))
    file.write(joined(boxes))
