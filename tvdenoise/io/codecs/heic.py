"""HEIC, which is only read. libheif turns the picture upright."""

import sys
from typing import BinaryIO

import numpy as np

from ...image.image import Image
from ...image.storage import DecodedWhole
from .. import exif, limits
from ..picture import Cicp, Metadata, Picture

if sys.version_info < (3, 15):  # pyproject.toml says why
    import pi_heif as heif
else:
    import pillow_heif as heif


def read_header(file: BinaryIO) -> Picture:
    images = heif.open_heif(limits.read_whole(file), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    (columns, rows), info = images.size, images.info
    depth = info["bit_depth"]
    count = 1 if images.mode.startswith(("L", "I")) else 3
    shape, dtype = (rows, columns, count + images.has_alpha), np.dtype(np.uint8 if depth == 8 else np.uint16)
    image = Image.of(
        DecodedWhole(shape, dtype, lambda: np.atleast_3d(np.array(images))), peak=None if depth == 8 else 2**depth - 1
    )
    if images.premultiplied_alpha:
        image.extras = ("premultiplied",)

    block = (info.get("exif") or b"").removeprefix(exif.PREFIX)
    metadata = Metadata(icc=info.get("icc_profile") or None, exif=block or None, xmp=info.get("xmp") or None)
    if (colours := info.get("nclx_profile")) and metadata.icc is None:
        metadata.cicp = Cicp.unless_srgb(colours["color_primaries"], colours["transfer_characteristics"])
    picture = Picture("HEIC", [image], exif.upright(metadata))
    if len(images) > 1:
        picture.dropped.append(f"other {len(images) - 1} picture(s)")
    if info.get("depth_images"):
        picture.dropped.append("depth map")
    if info.get("aux"):
        picture.dropped.append("HDR gain map or mattes")
    return picture
