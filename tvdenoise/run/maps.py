"""The pictures that `--weights` and `--mask` name, and a file's image together with them and the other options."""

import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import blamed_on
from ..image.image import Image
from ..image.planes import Map, Planes
from ..image.rearranging import rearranged
from ..image.storage import Allocate, Samples
from ..io import exif, formats
from ..io.paths import Edition, is_store
from ..io.picture import Picture
from .options import FileOptions

_kept: dict[str, tuple[Edition, Picture]] = {}  # by option, the last map in memory, so that a folder reads it once
_reading = threading.Lock()


def planes_of(image: Image, picture: Picture, options: FileOptions, allocate: Allocate = np.empty) -> Planes:
    """One of a picture's images, as the options describe it. `allocate` gives the room for their maps."""

    def read(name: str, path: Path | None) -> Map | None:
        if path is None:
            return None
        with blamed_on(name, path):
            return _laid_on(_read_once(name, path, allocate), picture, image)

    weights, mask = read("weights", options.weights), read("mask", options.mask)
    return Planes(image.with_axes(options.axes), options.settings, weights, mask)


def note_given_axes(picture: Picture, options: FileOptions) -> None:
    """They decide how another format gets the samples. Whether three planes are colours is the user's to say."""
    picture.given_axes = options.axes
    for image in picture.images:
        if options.axes == "SYX" and image.samples.shape[:-3] == (3,) and image.stored_order is None:
            image.axes = "SYXQ"
        elif image.axes == "SYXQ" and (options.axes is not None or options.settings.volume):
            image.axes = "QYXS"


def turned_to_cover(samples: Samples, own: Picture, covered: Picture) -> Samples:
    """Samples of one file, stored as another's are. The two may be tagged to be shown with different sides up."""
    if own.metadata.orientation == covered.metadata.orientation:
        return samples
    as_shown = exif.oriented(samples[()], own.metadata.orientation)
    return exif.oriented(as_shown, covered.metadata.orientation, back=True)


def _laid_on(own: Picture, picture: Picture, covered: Image) -> Map:
    image = _with_axes_of(covered, own.images[0])
    samples = turned_to_cover(image.samples, own, picture)
    return Map(samples, image.span, image.inverted, 3 if image.model == "rgb" else 1)


def _with_axes_of(covered: Image, own: Image) -> Image:
    """A bare array that has the shape in which the covered image is stored has its order of axes too."""
    if not own.guessed or covered.stored_order is None:
        return own
    stored, samples = covered.as_stored(), own.as_stored().samples
    if samples.shape == stored.samples.shape[:-1]:  # its last axis was short, and was taken for a colour
        samples = rearranged(samples, (*range(len(samples.shape)), None))
    if samples.shape != stored.samples.shape:
        return own
    return replace(own, samples=samples, axes=stored.axes, model="grey", extras=(), stored_order=None).in_codec_order()


def _read_once(name: str, path: Path, allocate: Allocate) -> Picture:
    edition = Edition.of(path)
    with _reading:
        if name in _kept and _kept[name][0] == edition:
            return _kept[name][1]
        _kept.pop(name, None)
        with formats.open_picture(path) as picture:
            formats.load(picture, allocate)
        # One on disk goes with its file's scratch folder, and a store's folder does not show that its chunks changed.
        if isinstance(picture.images[0].samples, np.ndarray) and not is_store(path):
            _kept[name] = edition, picture
        return picture
