"""JPEG. The first picture is denoised, and any further ones go along as they are."""

import io
from typing import Any, BinaryIO

from PIL import Image

from .. import exif
from ..picture import Admit, Encoding, FileError, Picture
from . import pillow
from .jpeg_segments import Extras, iptc_segment

QUALITY = 97
_LOSSLESS, _JPEG_LS = 0xC3, 0xF7  # frame markers
_X_RESOLUTION = 282
_SEGMENT = 65533 - 29  # bytes of content, less the longest header


def read(file: BinaryIO, admit: Admit) -> Picture:
    extras = Extras.of(file.read())
    frame = extras.frame
    if frame is not None and (frame.body[:1] != b"\x08" or frame.marker == _JPEG_LS):
        kind = "a JPEG-LS file" if frame.marker == _JPEG_LS else f"a {int.from_bytes(frame.body[:1])}-bit JPEG"
        raise FileError(f"is {kind}, which tvdenoise does not read; convert it to TIFF first, as with GDAL")
    file.seek(0)
    picture = pillow.read(file, admit, "JPEG")
    picture.native, picture.only_native, picture.metadata.iptc = extras, extras.names(), extras.iptc()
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
