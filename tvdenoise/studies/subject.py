"""The picture that a study works on: upright, cropped, and one plane or volume of a stack."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base import machine
from ..base.kinds import SettingError
from ..base.text import printable, shortened
from ..files import exif, formats, sidecars
from ..files.names import is_stream
from ..files.picture import Extent, FileError, Metadata, Picture
from ..job.inputs import open_input
from ..job.maps import read_maps
from ..job.memory import default_cap, find_route
from ..job.request import Options
from ..job.source import LayerSource
from ..planes.stack import box_shape, everything
from ..reports.display import Display
from ..solvers.footprint import solver_bytes

Crop = tuple[int, int, int, int]  # left, top, width, height
CLIPPED = 1e-3  # of the pixels at each end, when a picture is stretched to be seen; hot pixels and stars are fewer


def read_whole(path: Path, options: Options) -> Picture:
    def admit(extents: Sequence[Extent]) -> None:
        find_route(extents, [], options, default_cap(), piped=True, recording=False)  # decoded whole, as from a pipe

    with open_input(path) as file:
        picture = formats.read(file, admit)
    if not is_stream(path):
        sidecars.obey(path, picture, admit)
    return picture


def box_of(crop: Crop, rows: int, columns: int) -> tuple[slice, slice]:
    left, top, width, height = crop
    if left + width > columns or top + height > rows:
        raise SettingError("crop", f"reaches outside the {columns}×{rows} image; give LEFT,TOP,WIDTH,HEIGHT within it")
    return slice(top, top + height), slice(left, left + width)


class Subject:
    def __init__(self, path: Path, options: Options, crop: Crop | None) -> None:
        picture = read_whole(path, options)
        layer, self.options = picture.layers[0], options
        layer = replace(layer, samples=exif.turned(layer.samples[()], picture.metadata.orientation))
        if layer.mask is not None:
            layer.mask = exif.turned(layer.mask[()], picture.metadata.orientation)
        picture = Picture("", [layer], Metadata(picture.metadata.icc))
        source = LayerSource(layer, options, read_maps(options, picture))
        self.full_shape, box = source.shape, everything(source)
        if crop:
            box = (*box[:-2], *box_of(crop, *source.shape[-2:]))
        if 2 * source.channels * solver_bytes(box_shape(box), options.settings) > machine.free_memory():
            raise FileError("is too large to study in this much memory; use a part, as in --crop 0,0,1000,1000")
        middle = tuple(n // 2 for n in source.planes)
        part = source.crop(middle, box)
        self.stack = replace(
            part, samples=part.samples[(None,) * len(middle)].copy(), missing=_lifted(part.missing, len(middle))
        )
        self.picture = replace(picture, layers=[replace(layer, samples=source.block(middle, box), mask=None)])
        self.display = Display(self.stack, layer, CLIPPED)
        self.still_missing = None if options.settings.fill else self.stack.missing
        self.name = shortened(printable(path.name)) + (" (middle plane)" if layer.plane_count > 1 else "")


def _lifted(array: np.ndarray | None, axes: int) -> np.ndarray | None:
    return None if array is None else array[(None,) * axes]
