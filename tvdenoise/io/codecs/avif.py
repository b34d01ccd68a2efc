"""AVIF. Pillow codes 8 bits with their metadata, and imagecodecs more bits, exact alpha, or no loss."""

import io
import re
import struct
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image as pillow_image

from ...errors import FileError
from ...image.image import Image
from ...image.storage import DecodedWhole
from .. import exif, limits
from ..picture import Cicp, Encoding, Picture
from . import pillow
from .boxes import IsoBox, boxes_in, first, joined

QUALITY = 95
_SPEED = 8  # of 10; slower settings gain a few per cent in size and take many times as long
_FULL_BOX = 4  # bytes of version and flags
_IDENTITY = 0  # the matrix that keeps RGB as it is, which only lossless files use
_DEEP, _TWELVE_BITS, _GREY = 0x40, 0x20, 0x10  # in the third byte of av1C

# A sequence header's unit begins a frame's data, after a temporal delimiter or without one.
_SEQUENCE_HEADER = re.compile(rb"(?:\x12\x00|mdat)\x0a([\x04-\x7f])", re.DOTALL)


def _properties(data: bytes) -> list[IsoBox]:
    meta = boxes_in(first(boxes_in(data), b"meta")[_FULL_BOX:])
    return list(boxes_in(first(boxes_in(first(meta, b"iprp")), b"ipco")))


def _own_properties(data: bytes) -> list[IsoBox]:
    """Those of the picture itself, and not of its alpha or a gain map. A grid's coding is that of its first tile."""
    meta = list(boxes_in(first(boxes_in(data), b"meta")[_FULL_BOX:]))
    links, everything = io.BytesIO(first(boxes_in(first(meta, b"iprp")), b"ipma")), _properties(data)
    version, flags = links.read(1), int.from_bytes(links.read(3))
    width = 2 if flags & 1 else 1  # bytes of a link, whose top bit is no part of its number
    for _ in range(min(int.from_bytes(links.read(4)), len(data))):
        item = int.from_bytes(links.read(2 if version == b"\0" else 4))
        numbers = [
            int.from_bytes(links.read(width)) % 2 ** (8 * width - 1) for _ in range(int.from_bytes(links.read(1)))
        ]
        if item == int.from_bytes(first(meta, b"pitm")[_FULL_BOX:]):
            return [everything[number - 1] for number in numbers if number] + [
                IsoBox(b"av1C", first(everything, b"av1C"))
            ]
    return everything


def read_header(file: BinaryIO) -> Picture:
    data = limits.read_whole(file)
    properties = _own_properties(data)
    flags = first(properties, b"av1C")[2] if properties else 0
    depth = 12 if flags & _TWELVE_BITS else 10 if flags & _DEEP else 8
    with pillow_image.open(io.BytesIO(data), formats=["AVIF"]) as opened:
        frames, transparent = getattr(opened, "n_frames", 1), opened.has_transparency_data
        (columns, rows), info = opened.size, opened.info
    if frames > 1:
        picture = pillow.read_header(io.BytesIO(data), "AVIF")
        if depth > 8:
            picture.dropped.append(f"{depth}-bit depth of the animation")
    else:
        count = (1 if flags & _GREY else 3) + transparent
        dtype = np.dtype(np.uint8 if depth == 8 else np.uint16)
        samples = DecodedWhole((rows, columns, count), dtype, lambda: np.atleast_3d(imagecodecs.avif_decode(data)))
        image = Image.of(samples, peak=None if depth == 8 else 2**depth - 1)
        picture = Picture("AVIF", [image], pillow.metadata_in(info))
    is_lossless = bool(flags & _GREY)  # a grey file does not say, so it is taken to be
    labels = [body for kind, body in properties if kind == b"colr" and body.startswith(b"nclx")]
    if colours := struct.unpack_from(">3H", labels[0], 4) if labels else colours_in(data):
        picture.metadata.cicp = Cicp.unless_srgb(*colours[:2])
        is_lossless |= colours[2] == _IDENTITY
    picture.native, picture.lossy = is_lossless, not is_lossless or frames > 1  # an animation is always written lossy
    named = {b"clap": "crop", b"clli": "light levels", b"mdcv": "mastering display"}
    picture.dropped += [name for kind, name in named.items() if first(properties, kind)]
    if b"tmap" in first(boxes_in(data), b"ftyp"):
        picture.dropped.append("HDR gain map")
    return picture


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    image, metadata = picture.images[0], picture.metadata
    lossless = encoding.quality == 100 or (encoding.quality is None and bool(picture.native))
    if picture.animation is not None or (
        image.span == 255 and not lossless and image.model == "rgb" and not image.extras
    ):
        data = _by_pillow(picture, encoding.quality or QUALITY)
        if lossless:
            encoding.warn("an animated .avif cannot be written without loss; write .png to lose nothing")
        elif image.extras:
            encoding.warn("the alpha of an animated .avif is not kept exactly; write .png to keep it")
    else:
        data = _by_imagecodecs(picture, 100 if lossless else encoding.quality or QUALITY)
        if metadata.exif or metadata.xmp:
            encoding.warn(
                "EXIF and XMP cannot be kept in a deep, grey, transparent or lossless .avif; write .png to keep them"
            )
    if metadata.cicp is not None:
        if b"colrnclx" not in data:
            raise FileError("has a colour space that the AVIF encoder did not record; write .png")
        boxes, mark, pixels = data.partition(b"mdat")  # an animation has a label for its still, and one for its track
        label = b"colrnclx" + struct.pack(">2H", *metadata.cicp)
        data = re.sub(rb"colrnclx....", lambda found: label, boxes, flags=re.DOTALL) + mark + pixels
    file.write(data)


def _by_pillow(picture: Picture, quality: int) -> bytes:
    metadata, buffer = picture.metadata, io.BytesIO()
    options: dict[str, Any] = {"icc_profile": metadata.icc, "xmp": metadata.xmp, "exif": metadata.exif}
    if metadata.orientation != 1:
        options["exif"] = exif.with_orientation(metadata.exif, metadata.orientation)
    still, *rest = pillow.frames(picture)
    options = {name: value for name, value in options.items() if value} | pillow.timing(picture.animation, rest)
    still.save(buffer, "AVIF", quality=quality, subsampling="4:4:4", speed=_SPEED, max_threads=2, **options)
    return buffer.getvalue()


def _by_imagecodecs(picture: Picture, quality: int) -> bytes:
    image = picture.images[0]
    samples = np.ascontiguousarray(exif.oriented(image.samples[()], picture.metadata.orientation))
    primaries, transfer = picture.metadata.cicp or (None, None)
    bits = int(image.span).bit_length()
    data = imagecodecs.avif_encode(
        samples, quality, speed=_SPEED, bitspersample=bits, primaries=primaries, transfer=transfer
    )
    return bytes(data) if picture.metadata.icc is None else _with_profile(bytes(data), picture.metadata.icc)


def _with_profile(data: bytes, icc: bytes) -> bytes:
    """Add a property to the first item of a file as libavif writes it, and move the items' offsets to match."""
    top = list(boxes_in(data))
    meta = first(top, b"meta")
    parts = list(boxes_in(meta[_FULL_BOX:]))
    properties = [*_properties(data), IsoBox(b"colr", b"prof" + icc)]
    links = bytearray(first(boxes_in(first(parts, b"iprp")), b"ipma"))
    count_at = _FULL_BOX + 4 + 2  # past the number of items and the first one's name
    links.insert(count_at + 1 + links[count_at], len(properties))
    links[count_at] += 1
    described = joined([IsoBox(b"ipco", joined(properties)), IsoBox(b"ipma", bytes(links))])
    growth = len(described) - len(first(parts, b"iprp"))

    places = bytearray(first(parts, b"iloc"))
    entry = struct.Struct(">HHHII")  # an item, its file, one extent, and that extent's offset and length
    for at in range(_FULL_BOX + 4, len(places), entry.size):
        item, source, extents, offset, length = entry.unpack_from(places, at)
        entry.pack_into(places, at, item, source, extents, offset + growth, length)
    changed = {b"iprp": described, b"iloc": bytes(places)}
    meta = meta[:_FULL_BOX] + joined(IsoBox(kind, changed.get(kind, body)) for kind, body in parts)
    return joined(IsoBox(kind, meta if kind == b"meta" else body) for kind, body in top)


class Colours(NamedTuple):
    primaries: int
    transfer: int
    matrix: int


class _SequenceBits:
    """From the most significant on."""

    def __init__(self, data: bytes) -> None:
        self.value, self.left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int = 1) -> int:
        self.left -= count
        if self.left < 0:
            raise ValueError("cut short")
        return self.value >> self.left & (1 << count) - 1


def colours_in(data: bytes) -> Colours | None:
    """Those of the first sequence that describes any; an alpha plane's does not."""
    for found in _SEQUENCE_HEADER.finditer(data):
        try:
            colours = _parse(_SequenceBits(data[found.end() : found.end() + found[1][0]]))
        except ValueError:
            continue
        if colours is not None and colours[:2] != (2, 2):  # "unspecified"
            return colours
    return None


def _parse(bits: _SequenceBits) -> Colours | None:
    """Section 5.5 of the AV1 specification, as far as `color_config`."""
    profile, _, reduced = bits.take(3), bits.take(), bits.take()
    if reduced:
        bits.take(5)  # the level
    else:
        if bits.take():
            raise ValueError("timing, which only films have")
        has_delay = bits.take()
        for _ in range(bits.take(5) + 1):  # the operating points
            bits.take(12)
            bits.take(int(bits.take(5) > 7))  # the level, and perhaps its tier
            if has_delay and bits.take():
                bits.take(4)
    bits.take(bits.take(4) + bits.take(4) + 2)  # the largest frame
    if not reduced and bits.take():
        bits.take(7)  # the frames' numbers
    bits.take(3)  # superblocks, and two filters
    if not reduced:
        bits.take(4)  # tools for motion
        ordered = bits.take()
        bits.take(2 * ordered)
        if (bits.take() or bits.take()) and not bits.take():  # tools for screen content
            bits.take()
        bits.take(3 * ordered)
    bits.take(3)  # three more filters
    if bits.take() and profile == 2:  # more than 8 bits, and perhaps 12
        bits.take()
    bits.take(int(profile != 1))  # whether it is grey
    return Colours(bits.take(8), bits.take(8), bits.take(8)) if bits.take() else None
