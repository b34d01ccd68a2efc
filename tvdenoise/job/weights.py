"""The map of `--weights`."""

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.kinds import SettingError
from ..files import exif, formats
from ..files.picture import Admit, Extent, FileError, Picture, Samples
from ..planes.stack import Box, scaled_weights
from .errors import describe
from .inputs import open_input
from .request import Options


class WeightMap:
    """A grey image or array, laid on the picture as both are shown."""

    def __init__(self, picture: Picture, orientation: int) -> None:
        """`picture` is the map, and `orientation` is that of the picture that it is for."""
        layer = picture.layers[0]
        self.samples, self.span, self.inverted = layer.samples, layer.span, layer.inverted
        if picture.metadata.orientation != orientation:
            as_shown = exif.turned(self.samples[()], picture.metadata.orientation)
            self.samples = exif.turned(as_shown, orientation, back=True)
        self.colours = 3 if layer.model == "rgb" else 1
        self.shape = self.samples.shape[:-1]

    def __getitem__(self, box: Box) -> np.ndarray:
        part = self.samples[box[-len(self.shape) :]]
        if (part[..., 1 : self.colours] != part[..., :1]).any():
            raise SettingError("weights", "is in colour; give a grey map")
        grey = part[..., 0]
        if self.inverted:
            grey = (self.span - grey).astype(part.dtype)
        return scaled_weights(grey, self.span)


class _Edition(NamedTuple):
    """Tells a file from any other, and from itself once it has been changed."""

    path: Path
    inode: int
    size: int
    changed: int


_kept: dict[_Edition, Picture] = {}  # the last map that was read into memory, so that a folder reads it once
_reading = threading.Lock()


def read_weights(options: Options, picture: Picture, place: Admit = lambda extents: None) -> WeightMap | None:
    """The map for a picture. `place` may offer arrays on disk for it."""
    path = options.weights
    if path is None:
        return None

    def admit(extents: Sequence[Extent]) -> Sequence[Samples] | None:
        if extents[0].pixels > options.max_pixels:
            raise FileError("has more pixels than --max-pixels; give a map of the image's size")
        return place(extents)

    try:
        return WeightMap(_read_once(path, admit), picture.metadata.orientation)
    except (FileError, OSError) as error:
        raise SettingError("weights", f"{path}: {describe(error, path)}") from error


def _read_once(path: Path, admit: Admit) -> Picture:
    status = path.stat()
    edition = _Edition(path.absolute(), status.st_ino, status.st_size, status.st_mtime_ns)
    with _reading:
        if edition in _kept:
            return _kept[edition]
        _kept.clear()
        with open_input(path) as file:
            picture = formats.read(file, admit)
        if isinstance(picture.layers[0].samples, np.ndarray):  # one on disk goes with its job's scratch folder
            _kept[edition] = picture
        return picture
