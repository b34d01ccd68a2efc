"""The pictures that `--weights` and `--mask` name."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.kinds import SettingError
from ..files import exif, formats
from ..files.picture import Admit, Extent, FileError, Picture, Samples
from ..planes.stack import Box, scaled_weights
from .errors import blamed_on
from .inputs import open_input
from .request import Options


@dataclass
class Map:
    """A grey image or array, laid on the picture as both are shown."""

    samples: Samples
    span: float
    inverted: bool
    colours: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.shape[:-1]

    def _colours_in(self, box: Box) -> np.ndarray:
        part = self.samples[box[-len(self.shape) :]][..., : self.colours]
        return (self.span - part).astype(part.dtype) if self.inverted else part

    def weights(self, box: Box) -> np.ndarray:
        part = self._colours_in(box)
        if (part != part[..., :1]).any():
            raise SettingError("weights", "is in colour; give a grey map")
        return scaled_weights(part[..., 0], self.span)

    def marked(self, box: Box) -> np.ndarray:
        return (self._colours_in(box) != 0).any(axis=-1)


class Maps(NamedTuple):
    weights: Map | None = None
    mask: Map | None = None


class _Edition(NamedTuple):
    """Tells a file from any other, and from itself once it has been changed."""

    path: Path
    inode: int
    size: int
    changed: int


_kept: dict[str, tuple[_Edition, Picture]] = {}  # by option, the last map in memory, so that a folder reads it once
_reading = threading.Lock()


def read_maps(options: Options, picture: Picture, place: Admit = lambda extents: None) -> Maps:
    """Those for a picture. `place` may offer arrays on disk for them."""

    def admit(extents: Sequence[Extent]) -> Sequence[Samples] | None:
        if extents[0].pixels > options.max_pixels:
            raise FileError("has more pixels than --max-pixels; give a map of the image's size")
        return place(extents)

    def read(name: str, path: Path | None) -> Map | None:
        if path is None:
            return None
        with blamed_on(name, path):
            return _laid_on(_read_once(name, path, admit), picture)

    return Maps(read("weights", options.weights), read("mask", options.mask))


def _laid_on(own: Picture, picture: Picture) -> Map:
    layer = own.layers[0]
    samples = layer.samples
    if own.metadata.orientation != picture.metadata.orientation:
        as_shown = exif.turned(samples[()], own.metadata.orientation)
        samples = exif.turned(as_shown, picture.metadata.orientation, back=True)
    return Map(samples, layer.span, layer.inverted, 3 if layer.model == "rgb" else 1)


def _read_once(name: str, path: Path, admit: Admit) -> Picture:
    status = path.stat()
    edition = _Edition(path.absolute(), status.st_ino, status.st_size, status.st_mtime_ns)
    with _reading:
        if name in _kept and _kept[name][0] == edition:
            return _kept[name][1]
        _kept.pop(name, None)
        with open_input(path) as file:
            picture = formats.read(file, admit)
        if isinstance(picture.layers[0].samples, np.ndarray):  # one on disk goes with its job's scratch folder
            _kept[name] = edition, picture
        return picture
