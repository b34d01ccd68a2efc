"""What the formats that Pillow reads have in common."""

from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from PIL import Image as pillow_image

from ...image.image import Image
from ...image.storage import DecodedWhole, bands
from .. import exif
from ..picture import Animation, Metadata, Picture

pillow_image.MAX_IMAGE_PIXELS = None  # --max-pixels decides instead


def read_header(file: BinaryIO, name: str) -> Picture:
    """Its samples are every frame as it is shown, with a palette expanded."""
    opened = pillow_image.open(file, formats=[name.upper()])
    count = 1 if name == "JPEG" else getattr(opened, "n_frames", 1)
    transparent = opened.has_transparency_data or (name == "GIF" and count > 1)
    mode = "CMYK" if opened.mode == "CMYK" else "RGBA" if transparent else "L" if opened.mode in ("1", "L") else "RGB"
    info: dict[Any, Any] = dict(opened.info)
    plays = info.get("loop", 1)
    if name == "GIF" and info.get("loop"):  # GIF counts the repeats after the first play
        plays += 1
    animation = Animation([], plays, bool(info.get("default_image")))
    plane = (opened.height, opened.width, len(mode))
    shape = (count, *plane) if count > 1 else plane
    samples = DecodedWhole(shape, np.dtype(np.uint8), partial(_decoded, opened, mode, shape, animation))
    image = Image.of(samples, "T" if count > 1 else "")
    if mode == "CMYK":
        image.model, image.extras = "cmyk", ()
    return Picture(name, [image], metadata_in(info), animation if count > 1 else None)


def _decoded(opened: pillow_image.Image, mode: str, shape: tuple[int, ...], animation: Animation) -> np.ndarray:
    """It also notes each frame's duration, which Pillow gives only with its pixels."""
    samples = np.empty(shape, np.uint8)
    with opened:
        for frame, plane in enumerate(samples.reshape(-1, *shape[-3:])):
            opened.seek(frame)
            for rows in bands(plane.shape):  # a band at a time, as Pillow's own export makes two more whole copies
                band = opened.crop((0, rows.start, opened.width, rows.stop))
                plane[rows] = np.asarray(band if band.mode == mode else band.convert(mode)).reshape(plane[rows].shape)
            animation.durations.append(float(opened.info.get("duration") or 0))
    return samples


def metadata_in(info: dict[Any, Any]) -> Metadata:
    block = info.get("exif", b"").removeprefix(exif.PREFIX) or None
    dpi = tuple(float(value) for value in info.get("dpi", (0, 0)))
    comment, xmp = info.get("comment"), info.get("xmp")
    return Metadata(
        icc=info.get("icc_profile") or None,
        exif=block,
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=(dpi[0], dpi[1]) if all(0 < value < 1e7 for value in dpi) else None,
        text={"Comment": comment.decode(errors="surrogateescape")} if isinstance(comment, bytes) else {},
        orientation=exif.orientation_in(block),
    )


def frames(picture: Picture) -> Iterator[pillow_image.Image]:
    """The planes of an 8-bit picture, less any still that only stands in for its animation."""
    image = picture.images[0]
    rows, columns, count = image.samples.shape[-3:]
    mode = "CMYK" if image.model == "cmyk" else ("L", "LA", "RGB", "RGBA")[count - 1]
    skip = bool(picture.animation and picture.animation.poster)
    for plane in image.samples[()].reshape(-1, rows, columns, count)[skip:]:
        yield pillow_image.frombuffer(mode, (columns, rows), np.ascontiguousarray(plane), "raw", mode, 0, 1)


def timing(animation: Animation | None, rest: list[pillow_image.Image]) -> dict[str, Any]:
    """Pillow's options for saving an animation whose later frames are `rest`."""
    if animation is None or not rest:
        return {}
    durations = [round(duration) for duration in animation.durations[animation.poster :]]
    return {"save_all": True, "append_images": rest, "duration": durations, "loop": animation.plays}


def comment(metadata: Metadata) -> bytes:
    return metadata.comment.encode(errors="surrogateescape")
