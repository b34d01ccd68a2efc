"""`--residual`: what was taken away, as a picture of its own."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..image.image import Image
from ..image.storage import Allocate, Samples, pieces
from ..io import convert, formats
from ..io.picture import Encoding, Metadata, Picture

_GREY, _REACH = 128, 4  # where floats cannot be stored, 0 becomes this level, and so many deviations reach white


def difference(before: Samples, after: Image, allocate: Allocate) -> Image:
    """In float32 and stored units, without alpha. It is 0 wherever either is not a number."""
    kept = [sample for sample in range(before.shape[-1]) if sample != after.alpha]
    result = allocate((*before.shape[:-1], len(kept)), np.dtype(np.float32))
    for piece in pieces(before):
        with np.errstate(invalid="ignore", over="ignore"):
            removed = np.subtract(before[piece], after.samples[piece], dtype=np.float64)[..., kept].astype(np.float32)
        result[piece] = np.where(np.isfinite(removed), removed, 0)
    colours = 3 if after.model == "rgb" else 1
    extras = ("data",) * (len(kept) - colours)
    image = Image(result, after.axes, "rgb" if colours == 3 else "grey", extras, stored_order=after.stored_order)
    return replace(image, voxel=after.voxel, spacing=after.spacing, channels=after.channels)


def stand_in(picture: Picture, images: list[Image]) -> Picture:
    """A picture that is shown as `picture` is, and has none of its other metadata."""
    metadata = Metadata(orientation=picture.metadata.orientation)
    return Picture("", images, metadata, picture.animation, given_axes=picture.given_axes)


def check_format(picture: Picture, extension: str) -> None:
    """Refuse before any work if the format cannot hold the residual's pages or channels."""
    images = []
    for image in (each for each in picture.images if each.is_picture):
        shape = (*image.samples.shape[:-1], image.samples.shape[-1] - (image.alpha is not None))
        extras = ("data",) * (shape[-1] - (3 if image.model == "rgb" else 1))
        images.append(replace(image, samples=np.broadcast_to(np.float32(0), shape), extras=extras))
    convert.check_layout(stand_in(picture, images), extension)


def write(residual: Picture, path: Path) -> None:
    extension = formats.known_extension(path)
    assert extension is not None  # the plan has seen to that
    if formats.EXTENSIONS[extension].bits is not None:
        residual = replace(residual, images=[_stretched(image) for image in residual.images])
    convert.write(residual, path, extension, Encoding(history="residual"))


def _stretched(image: Image) -> Image:
    samples = image.samples
    squares = sum(float(np.square(samples[piece], dtype=np.float64).sum()) for piece in pieces(samples))
    factor = (255 - _GREY) / (_REACH * math.sqrt(squares / math.prod(samples.shape)) or 1.0)
    shown = np.empty(samples.shape, np.uint8)
    for piece in pieces(samples):
        shown[piece] = np.rint(_GREY + factor * samples[piece]).clip(0, 255)
    return replace(image, samples=shown)
