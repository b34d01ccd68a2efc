"""JPEG XL, still. The decoder turns the picture upright."""

from functools import partial
from typing import BinaryIO

import imagecodecs
import numpy as np

from ...errors import FileError
from ...image.image import Image
from ...image.storage import DecodedWhole, bands
from .. import exif, limits
from ..picture import UNSPECIFIED, Cicp, Encoding, Metadata, Picture
from . import jxl_header
from .boxes import IsoBox, boxes_in, first, joined

QUALITY = 98
_EFFORT = 3  # of 9; more gains little on a denoised picture, and takes many times as long
_OPENING = [IsoBox(b"JXL ", b"\r\n\x87\n"), IsoBox(b"ftyp", b"jxl \0\0\0\0jxl ")]
_BARE = b"\xff\x0a"
_TWELVE_BITS = 4095
_END_MARK = b"\xff\0end of the room\0\xff"
_USUAL_BOX_BYTES = 1 << 16  # the most EXIF that a JPEG holds
_PRIMARIES, _TRANSFERS = (1, 9, 11), (1, 8, 13, 16, 17, 18)  # the codes that JPEG XL shares with H.273
_P3, _P3_D65 = 11, 12  # JPEG XL has one code for these primaries, and H.273 one for each white


def _unpacked(box: IsoBox) -> IsoBox:
    """Only the boxes that are used."""
    if box.kind != b"brob":
        return box
    kind, body = box.body[:4], b""
    if kind in (b"Exif", b"xml "):
        body = _unpacked_brotli(box.body[4:])
        limits.spend(len(body), "metadata")
    return IsoBox(kind, body or b"\0")


def _unpacked_brotli(data: bytes) -> bytes:
    """The decoder fails alike on damage and for lack of room. Only the latter overwrites a mark at the room's end."""
    size = _USUAL_BOX_BYTES
    while True:
        room = bytearray(size) + _END_MARK
        try:
            return bytes(imagecodecs.brotli_decode(data, out=room))
        except imagecodecs.BrotliError:
            if room.endswith(_END_MARK):
                raise
            limits.check_room(size + 1, "metadata")
            size = min(2 * size, limits.left())


def _decoded(header: jxl_header.JxlHeader, data: bytes) -> np.ndarray:
    """Without colour management, the decoder gives a lossy file that has a profile as linear sRGB."""
    if not (header.lossy and header.has_profile):
        return np.atleast_3d(imagecodecs.jpegxl_decode(data))
    is_shallow = header.bits == 8 and not header.floating  # too few bits for linear shadows
    stream = jxl_header.as_twelve_bits(header, _codestream(data)) if is_shallow else data
    samples = np.atleast_3d(imagecodecs.jpegxl_decode(stream))
    white, colours = 1 if header.floating else 2**header.bits - 1, 1 if header.grey else 3
    result = np.empty(samples.shape, np.uint8 if is_shallow else samples.dtype)
    for rows in bands(samples.shape):
        values = samples[rows] / (_TWELVE_BITS if is_shallow else white)
        linear = values[..., :colours]
        values[..., :colours] = np.where(
            linear < 0.0031308, 12.92 * linear, 1.055 * np.abs(linear) ** (1 / 2.4) - 0.055
        )
        result[rows] = values if header.floating else np.rint(values * white)
    return result


def _codestream(data: bytes) -> bytes:
    if data.startswith(_BARE):
        return data
    boxes = list(boxes_in(data))
    return first(boxes, b"jxlc") or b"".join(box.body[4:] for box in boxes if box.kind == b"jxlp")


def read_header(file: BinaryIO) -> Picture:
    data = limits.read_whole(file)
    header = jxl_header.parse(_codestream(data))
    if header.animated:
        raise FileError("is an animated JPEG XL; convert it to APNG first, as with djxl")
    if "data" in header.extras or len(header.extras) > 1:
        raise FileError("is a JPEG XL with channels beyond colour and alpha; convert it to TIFF first")
    dtype = np.dtype(np.float32 if header.floating else np.uint8 if header.bits <= 8 else np.uint16)
    shape = (header.rows, header.columns, (1 if header.grey else 3) + len(header.extras))
    whole_type = header.floating or header.bits in (8, 16)
    samples = DecodedWhole(shape, dtype, partial(_decoded, header, data))
    image = Image.of(samples, peak=None if whole_type else 2**header.bits - 1)
    image.extras = header.extras

    boxes = [] if data.startswith(_BARE) else [_unpacked(box) for box in boxes_in(data)]
    block = first(boxes, b"Exif")
    metadata = Metadata(exif=block[4 + int.from_bytes(block[:4]) :] or None, xmp=first(boxes, b"xml ") or None)
    picture = Picture("JXL", [image], exif.upright(metadata), lossy=header.lossy, native=header)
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


def _label(picture: Picture, encoding: Encoding) -> jxl_header.JxlHeader:
    grey, cicp = picture.images[0].model == "grey", picture.metadata.cicp
    if cicp is not None:
        primaries = _P3 if cicp.primaries == _P3_D65 else cicp.primaries
        if cicp.primaries != _P3 and primaries in _PRIMARIES and cicp.transfer in _TRANSFERS:
            return jxl_header.labelled(grey, primaries, cicp.transfer)
        encoding.warn(".jxl has no name for this colour space (cICP), which is left out; write .png to keep it")
    return jxl_header.labelled(grey)


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    image, metadata, original = picture.images[0], picture.metadata, picture.native
    floating = image.samples.dtype.kind == "f"
    # The encoder labels bytes as sRGB and all else as linear light. Only a lossless stream can be relabelled.
    label = original if original is not None and not original.has_profile else _label(picture, encoding)
    is_srgb = metadata.cicp is None and label.is_srgb
    relabel = image.samples.dtype != np.uint8 or not is_srgb
    lossless = relabel or encoding.quality == 100
    if encoding.quality is None and (original is None or not original.lossy):
        lossless = True
    samples = image.samples[()]
    if "premultiplied" in image.extras:
        encoding.warn("the mark that alpha is premultiplied cannot be kept in .jxl; write .png or .tif")
    stream = _codestream(
        imagecodecs.jpegxl_encode(
            np.ascontiguousarray(samples[..., 0] if samples.shape[-1] == 1 else samples),
            None if lossless else encoding.quality or QUALITY,
            lossless=lossless,
            effort=_EFFORT,
            photometric="gray" if image.model == "grey" else "rgb",
            bitspersample=None if floating else int(image.span).bit_length(),
        )
    )
    if relabel:
        stream = jxl_header.with_colour_of(label, stream)
    # Level 10 is what more than 12 bits need, and only a container can declare it.
    boxes = [*_OPENING, IsoBox(b"jxll", b"\x0a"), IsoBox(b"jxlc", stream)]
    if metadata.exif:
        boxes.append(IsoBox(b"Exif", bytes(4) + metadata.exif))
    if metadata.xmp:
        boxes.append(IsoBox(b"xml ", metadata.xmp))
    file.write(joined(boxes))
