"""Open a picture, and the weight map that goes with it."""

import io
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from ..files import formats
from ..files.picture import Admit, Extent, FileError, Picture, Samples
from ..settings import SettingError
from .errors import describe
from .options import PIPE, Options
from .source import WeightMap


def open_input(path: Path) -> BinaryIO:
    if path == PIPE:
        return io.BytesIO(sys.stdin.buffer.read())
    if formats.is_camera_raw(path):
        raise FileError("is a camera's raw file; develop it to TIFF first")
    file = path.open("rb")
    if file.seekable():
        return file
    with file:
        return io.BytesIO(file.read())


def read_weights(options: Options, picture: Picture, place: Admit = lambda extents: None) -> WeightMap | None:
    if options.weights is None:
        return None

    def admit(extents: Sequence[Extent]) -> Sequence[Samples] | None:
        if math.prod(extents[0].shape[:-1]) > options.max_pixels:
            raise FileError("has more pixels than --max-pixels; give a map of the image's size")
        return place(extents)

    try:
        with open_input(options.weights) as file:
            return WeightMap(formats.read(file, admit), picture.metadata.orientation)
    except (FileError, OSError) as error:
        raise SettingError("weights", f"{options.weights}: {describe(error, options.weights)}") from error
