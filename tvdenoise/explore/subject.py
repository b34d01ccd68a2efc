"""The picture that a study works on: upright, cropped, and one plane or volume of a stack."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import machine
from ..errors import FileError, SettingError
from ..image.stack import box_shape, everything
from ..io import exif, formats, sidecars
from ..io.paths import is_stream
from ..io.picture import Metadata, Picture
from ..pipeline.recipe import model_for
from ..reports.display import Display
from ..run.maps import name_colour_planes, planes_of
from ..run.memory import Demands, default_cap, find_route
from ..run.options import FileOptions
from ..text import printable, shortened

Crop = tuple[int, int, int, int]  # left, top, width, height
CLIPPED = 1e-3  # of the pixels at each end, when a picture is stretched to be seen; hot pixels and stars are fewer


def read_whole(path: Path, options: FileOptions) -> Picture:
    with formats.open_picture(path) as picture:
        name_colour_planes(picture, options)
        find_route(picture, options, default_cap(), Demands(piped=True))  # it refuses what cannot be held whole
        formats.load(picture)
    if not is_stream(path):
        sidecars.obey(path, picture)
    return picture


def box_of(crop: Crop, rows: int, columns: int) -> tuple[slice, slice]:
    left, top, width, height = crop
    if left + width > columns or top + height > rows:
        raise SettingError("crop", f"reaches outside the {columns}×{rows} image; give LEFT,TOP,WIDTH,HEIGHT within it")
    return slice(top, top + height), slice(left, left + width)


class Subject:
    def __init__(self, path: Path, options: FileOptions, crop: Crop | None) -> None:
        picture = read_whole(path, options)
        image, self.options = picture.images[0], options
        image = replace(image, samples=exif.oriented(image.samples[()], picture.metadata.orientation))
        if image.mask is not None:
            image.mask = exif.oriented(image.mask[()], picture.metadata.orientation)
        picture = Picture("", [image], Metadata(picture.metadata.icc))
        source = planes_of(image, picture, options)
        self.full_shape, box = source.shape, everything(source)
        if crop:
            box = (*box[:-2], *box_of(crop, *source.shape[-2:]))
        method = model_for(options.settings).method(options.settings, len(box))
        if 2 * source.channels * method.bytes_needed(box_shape(box), options.settings) > machine.free_memory():
            raise FileError("is too large to study in this much memory; use a part, as in --crop 0,0,1000,1000")
        middle = tuple(n // 2 for n in source.planes)
        part = source.crop(middle, box)
        self.stack = replace(
            part, samples=part.samples[(None,) * len(middle)].copy(), missing=_lifted(part.missing, len(middle))
        )
        self.picture = replace(picture, images=[replace(image, samples=source.block(middle, box), mask=None)])
        self.display = Display(self.stack, image, CLIPPED)
        self.still_missing = None if options.settings.fill else self.stack.missing
        self.name = shortened(printable(path.name)) + (" (middle plane)" if image.plane_count > 1 else "")


def _lifted(array: np.ndarray | None, axes: int) -> np.ndarray | None:
    return None if array is None else array[(None,) * axes]
