"""JPEG. The first picture is denoised. Any further ones, and the segments that Pillow does not write back, go along
as they are."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

from PIL import Image

from ...errors import FileError
from .. import exif, limits
from ..picture import Encoding, Picture
from . import pillow

_START_OF_SCAN, _END = 0xDA, 0xD9
_NEXT_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")  # within a scan, the others are data, restarts or filling
_INDEX = b"MPF\0"  # of the further images, by CIPA DC-007
_ENTRIES, _ENTRY_BYTES = 0xB002, 16
_PHOTOSHOP = b"Photoshop 3.0\0"
_IPTC = b"8BIM\x04\x04"
_REWRITTEN = (b"JFIF\0", b"JFXX\0", b"Exif\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"Adobe")
_APPLICATIONS, _SIGNATURE, _RESOURCES = range(0xE0, 0xF0), 0xEB, 0xED
_FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC} | {0xF7}

QUALITY = 97
_LOSSLESS, _JPEG_LS = 0xC3, 0xF7  # frame markers
_X_RESOLUTION = 282
_SEGMENT = 65533 - 29  # bytes of content, less the longest header


class Segment(NamedTuple):
    marker: int
    body: bytes
    at: int = 0  # where the body starts

    def packed(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.body) + 2) + self.body


def segments_in(data: bytes) -> Iterator[Segment]:
    """Up to the end of the first picture, which comes as a segment with no body."""
    at = 2
    while found := _NEXT_MARKER.search(data, at):
        marker, at = found[0][1], found.end()
        if marker == _END:
            yield Segment(marker, b"", at)
            return
        size = int.from_bytes(data[at : at + 2])
        yield Segment(marker, data[at + 2 : at + size], at + 2)
        at += size


@dataclass(frozen=True)
class Extras:
    segments: list[Segment]
    trailer: bytes  # gain maps, further views, a motion photo's film
    end: int  # of the first picture
    frame: Segment | None
    signed: bool

    @classmethod
    def of(cls, data: bytes) -> "Extras":
        found = list(segments_in(data))
        end = found[-1].at if found and found[-1].marker == _END else len(data)
        own = [each for each in found if each.marker in _APPLICATIONS and not each.body.startswith(_REWRITTEN)]
        kept = [each for each in own if each.marker != _SIGNATURE]
        frame = next((each for each in found if each.marker in _FRAMES), None)
        return cls(kept, data[end:] if data[end:].strip(b"\0\xff") else b"", end, frame, len(kept) < len(own))

    def names(self) -> list[str]:
        """For a warning, where they cannot go along. IPTC is named with the other metadata."""
        names = []
        if self.trailer:
            names.append("HDR gain map, further images or film")
        if any(each.body.startswith(b"FLIR\0") for each in self.segments):
            names.append("thermal data")
        elif any(each.marker != _RESOURCES and not each.body.startswith(_INDEX) for each in self.segments):
            names.append("maker's own data")
        return names

    def iptc(self) -> bytes | None:
        resources = b"".join(each.body.removeprefix(_PHOTOSHOP) for each in self.segments if each.marker == _RESOURCES)
        at = resources.find(_IPTC) + len(_IPTC)
        if at < len(_IPTC) or at >= len(resources):
            return None
        at += (resources[at] + 2) // 2 * 2  # past its name, which is padded to an even length
        return resources[at + 4 : at + 4 + int.from_bytes(resources[at : at + 4])]

    def attached_to(self, picture: bytes) -> bytes:
        """A new first picture that has our segments, with the trailer after it and the index pointing there."""
        old = next((each for each in self.segments if each.body.startswith(_INDEX)), None)
        if old is None:
            return picture + self.trailer
        result = bytearray(picture + self.trailer)
        new = next(each for each in segments_in(picture) if each.body.startswith(_INDEX))
        shift = (len(picture) - new.at) - (self.end - old.at)
        order = "<" if new.body[4:6] == b"II" else ">"
        for at in _entries(new, order):
            size, offset = struct.unpack_from(f"{order}II", result, at + 4)
            struct.pack_into(f"{order}II", result, at + 4, *((size, offset + shift) if offset else (len(picture), 0)))
        return bytes(result)


def _entries(index: Segment, order: str) -> range:
    """Where in the file each image's entry is. A broken index has none, and is copied as it is."""
    table = index.body[len(_INDEX) :]
    try:
        start = struct.unpack_from(f"{order}I", table, 4)[0]
        for number in range(struct.unpack_from(f"{order}H", table, start)[0]):
            code, _, size, offset = struct.unpack_from(f"{order}HHII", table, start + 2 + 12 * number)
            if code == _ENTRIES and offset + size <= len(table):
                first = index.at + len(_INDEX) + offset
                return range(first, first + size - _ENTRY_BYTES + 1, _ENTRY_BYTES)
    except struct.error:
        pass
    return range(0)


def iptc_segment(iptc: bytes) -> Segment:
    return Segment(_RESOURCES, _PHOTOSHOP + _IPTC + bytes(2) + len(iptc).to_bytes(4) + iptc + bytes(len(iptc) % 2))


def read_header(file: BinaryIO) -> Picture:
    extras = Extras.of(limits.read_whole(file))
    frame = extras.frame
    if frame is not None and (frame.body[:1] != b"\x08" or frame.marker == _JPEG_LS):
        kind = "a JPEG-LS file" if frame.marker == _JPEG_LS else f"a {int.from_bytes(frame.body[:1])}-bit JPEG"
        raise FileError(f"is {kind}, which tvdenoise does not read; convert it to TIFF first, as with GDAL")
    file.seek(0)
    picture = pillow.read_header(file, "JPEG")
    picture.native, picture.only_native, picture.metadata.iptc = extras, extras.names(), extras.iptc()
    picture.lossy = True
    if extras.signed:
        picture.dropped.append("signature or JPEG XT data")
    file.seek(0)
    with Image.open(file, formats=["JPEG"]) as image:
        if not image.info.get("jfif_unit") and not image.getexif().get(_X_RESOLUTION):
            picture.metadata.dpi = None  # Pillow assumes 72
    return picture


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    metadata = picture.metadata
    options: dict[str, Any] = {"quality": encoding.quality or QUALITY, "subsampling": 0, "icc_profile": metadata.icc}
    block = metadata.exif
    if block and len(block) > 65533 - len(exif.PREFIX):
        encoding.warn("the EXIF block is too long for JPEG and is left out; write .png or .tif to keep it")
        block = None
    if exif.orientation_in(block) != metadata.orientation:
        block = exif.with_orientation(block, metadata.orientation)
    if block:
        options["exif"] = exif.PREFIX + block
    for name, content in (("xmp", metadata.xmp), ("comment", pillow.comment(metadata))):
        if content and len(content) > _SEGMENT:
            encoding.warn(f"the {name} is too long for JPEG and is left out; write .png or .tif to keep it")
        elif content:
            options[name] = content
    if metadata.dpi and max(metadata.dpi) < 65535:
        options["dpi"] = metadata.dpi
    extras: Extras | None = picture.native
    if extras is not None and extras.frame is not None and extras.frame.marker == _LOSSLESS:
        encoding.warn("the lossless coding of this JPEG is not kept; write .png to lose nothing")
    if extras is not None and encoding.strip:
        if extras.trailer:
            encoding.warn("--strip leaves out the HDR gain map, further images or film as well; omit it to keep them")
        extras = None
    if extras is not None:
        options["extra"] = b"".join(segment.packed() for segment in extras.segments)
    elif metadata.iptc and len(metadata.iptc) > _SEGMENT:
        encoding.warn("the IPTC block is too long for JPEG and is left out; write .tif to keep it")
    elif metadata.iptc:
        options["extra"] = iptc_segment(metadata.iptc).packed()
    buffer = io.BytesIO()
    next(pillow.frames(picture)).save(buffer, "JPEG", **options)
    file.write(buffer.getbuffer() if extras is None else extras.attached_to(buffer.getvalue()))
