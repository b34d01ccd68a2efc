"""What the formats that Pillow reads have in common."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from .. import exif
from ..disk import bands
from ..picture import Admit, Animation, Extent, Layer, Metadata, Picture

Image.MAX_IMAGE_PIXELS = None  # `admit` decides instead


def read(file: BinaryIO, admit: Admit, name: str, mode: str | None = None) -> Picture:
    """Every frame as it is shown, with a palette expanded."""
    with Image.open(file, formats=[name.upper()]) as image:
        frames = 1 if name == "JPEG" else getattr(image, "n_frames", 1)
        transparent = image.has_transparency_data or (name == "GIF" and frames > 1)
        grey = image.mode in ("1", "L")
        mode = mode or ("CMYK" if image.mode == "CMYK" else "RGBA" if transparent else "L" if grey else "RGB")
        shape = (frames, image.height, image.width, len(mode))
        admit([Extent(shape, np.dtype(np.uint8), "T")])
        info: dict[Any, Any] = dict(image.info)
        samples, durations = np.empty(shape, np.uint8), []
        for frame, plane in enumerate(samples):
            image.seek(frame)
            for rows in bands(shape[1:]):  # a band at a time, as Pillow's own export makes two more whole copies
                band = image.crop((0, rows.start, shape[2], rows.stop)).convert(mode)
                plane[rows] = np.asarray(band).reshape(plane[rows].shape)
            durations.append(float(image.info.get("duration") or 0))
    if name == "GIF" and mode == "RGBA" and samples[..., 3].min() == 255:
        samples = samples[..., :3]
    layer = Layer.of(samples, "T") if frames > 1 else Layer.of(samples[0])
    if mode == "CMYK":
        layer.model, layer.extras = "cmyk", ()
    plays = info.get("loop", 1)
    if name == "GIF" and info.get("loop"):  # GIF counts the repeats after the first play
        plays += 1
    animation = Animation(durations, plays, bool(info.get("default_image"))) if frames > 1 else None
    return Picture(name, [layer], metadata_in(info), animation)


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


def frames(picture: Picture) -> Iterator[Image.Image]:
    """The planes of an 8-bit picture, less any still that only stands in for its animation."""
    layer = picture.layers[0]
    rows, columns, count = layer.samples.shape[-3:]
    mode = "CMYK" if layer.model == "cmyk" else ("L", "LA", "RGB", "RGBA")[count - 1]
    skip = bool(picture.animation and picture.animation.poster)
    for plane in layer.samples[()].reshape(-1, rows, columns, count)[skip:]:
        yield Image.frombuffer(mode, (columns, rows), np.ascontiguousarray(plane), "raw", mode, 0, 1)


def timing(animation: Animation | None, rest: list[Image.Image]) -> dict[str, Any]:
    """Pillow's options for saving an animation whose later frames are `rest`."""
    if animation is None or not rest:
        return {}
    durations = [round(duration) for duration in animation.durations[animation.poster :]]
    return {"save_all": True, "append_images": rest, "duration": durations, "loop": animation.plays}


def comment(metadata: Metadata) -> bytes:
    return metadata.text.get("Comment", metadata.text.get("Description", "")).encode(errors="surrogateescape")
