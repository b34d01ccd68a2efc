"""JPEG, and the first frame of an MPO."""

import struct
from typing import Any, BinaryIO

from PIL import Image

from .. import exif
from ..picture import Admit, Encoding, Picture
from . import pillow

QUALITY = 97
_SEGMENT = 65533 - 29  # bytes of content, less the longest header


def read(file: BinaryIO, admit: Admit) -> Picture:
    picture = pillow.read(file, admit, "JPEG")
    file.seek(0)
    with Image.open(file, formats=["JPEG"]) as image:
        # IPTC captions and the later parts of long XMP, which Pillow does not write back.
        picture.native = b"".join(
            struct.pack(">BBH", 0xFF, 0xE0 + int(name[3:]), len(body) + 2) + body
            for name, body in getattr(image, "applist", [])
            if name == "APP13" or (name == "APP1" and body.startswith(b"http://ns.adobe.com/xmp/extension/"))
        )
        if "jfif_unit" not in image.info or not image.info["jfif_unit"]:
            picture.metadata.dpi = picture.metadata.dpi if image.getexif().get(282) else None  # Pillow assumes 72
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
    if picture.native and not encoding.strip:
        options["extra"] = picture.native
    next(pillow.frames(picture)).save(file, "JPEG", **options)
