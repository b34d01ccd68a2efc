"""GIF, still or animated."""

import io
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from PIL import Image as pillow_image

from ...image.image import Image
from .. import limits
from ..picture import Encoding, Picture
from . import pillow

_PROFILE, _XMP = b"\x21\xff\x0bICCRGBG1012", b"\x21\xff\x0bXMP DataXMP"
_XMP_END = bytes([1, *range(255, -1, -1), 0])  # leads any reader that takes the text for blocks to the end


def read_header(file: BinaryIO) -> Picture:
    picture = pillow.read_header(file, "GIF")
    picture.lossy = picture.images[0].model == "rgb"  # it holds only 256 colours
    file.seek(0)
    data = limits.read_whole(file)
    start = data.find(_XMP)
    if start >= 0 and (end := data.find(_XMP_END, start)) >= 0:
        picture.metadata.xmp = data[start + len(_XMP) : end]
    if _PROFILE in data:
        picture.dropped.append("colour profile")
    picture.after_loading.append(partial(_drop_unused_alpha, picture.images[0]))
    return picture


def _drop_unused_alpha(image: Image) -> None:
    samples = image.samples[()]
    if image.extras and samples[..., 3].min() == 255:
        image.samples, image.extras = samples[..., :3], ()


def _indexed(frame: pillow_image.Image, losses: set[str]) -> pillow_image.Image:
    """With a palette: an exact one if the colours fit."""
    pixels = np.asarray(frame.convert("RGBA"))
    clear = pixels[..., 3] < 128
    if np.any((pixels[..., 3] > 0) & (pixels[..., 3] < 255)):
        losses.add("partial transparency")
    room = 256 - bool(clear.any())
    packed = pixels.view("<u4")[..., 0] & 0xFFFFFF
    colours = np.unique(packed[~clear]).astype("<u4")
    if len(colours) <= room:
        indices, palette = np.searchsorted(colours, packed), colours.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    else:
        losses.add("more than 256 colours")
        reduced = frame.convert("RGB").quantize(room, dither=pillow_image.Dither.NONE)
        indices, palette = np.array(reduced), bytes(reduced.getpalette() or [])[: 3 * room]
    indices = np.where(clear, len(palette) // 3, indices.astype(np.int16))
    result = pillow_image.frombytes("P", frame.size, indices.astype(np.uint8).tobytes())
    result.putpalette(palette + bytes(3 * (256 - room)))
    if room < 256:
        result.info["transparency"] = len(palette) // 3
    return result


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    losses: set[str] = set()
    first, *rest = (_indexed(frame, losses) for frame in pillow.frames(picture))
    for loss in sorted(losses):
        encoding.warn(f".gif cannot hold {loss}, so the nearest is used; write .png to keep it all")
    options: dict[str, Any] = pillow.timing(picture.animation, rest)
    if options:
        options["disposal"] = 2 if picture.images[0].extras else 1
        plays = options.pop("loop")
        if plays != 1:
            options["loop"] = min(max(plays - 1, 0), 65535)
        if picture.images[0].extras and "transparency" not in first.info:
            # Pillow, for one, shows no later frame's transparency unless the first frame declares some.
            used = len(first.getpalette() or []) // 3
            if used < 256:
                first.putpalette([*(first.getpalette() or []), 0, 0, 0])
                first.info["transparency"] = used
    buffer = io.BytesIO()
    first.save(buffer, "GIF", optimize=False, comment=pillow.comment(picture.metadata), **options)
    data = buffer.getvalue()
    if picture.metadata.xmp:  # before the closing byte, and under the version that has extensions
        data = b"GIF89a" + data[6:-1] + _XMP + picture.metadata.xmp.replace(b"\0", b"") + _XMP_END + data[-1:]
    file.write(data)
