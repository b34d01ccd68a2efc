"""Samples that lie in a file one after another, as in FITS, MRC, NIfTI and .npy."""

import math
from functools import partial
from typing import BinaryIO

import numpy as np

from ...image.image import Image
from ...image.storage import DecodedInPieces, LazyArray, Samples, bands, index, pieces
from ..picture import Encoding

_COPIED_BYTES = 1 << 22  # at a time


def lazy_samples(file: BinaryIO, shape: tuple[int, ...], stored: np.dtype) -> LazyArray:
    """Those that begin where the file stands. They get this machine's byte order, and `stored` has the file's."""
    return DecodedInPieces(shape, stored.newbyteorder("="), partial(fill_in_order, file, file.tell(), stored))


def fill_in_order(file: BinaryIO, start: int, stored: np.dtype, samples: Samples) -> None:
    file.seek(start)
    for piece in pieces(samples):
        samples[piece] = next_array(file, (piece[-1].stop - piece[-1].start, *samples.shape[-2:]), stored)


def next_array(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    if len(data := file.read(size)) < size:
        raise ValueError("cut short")
    return np.frombuffer(data, dtype).reshape(shape)


def copy_bytes(source: BinaryIO, target: BinaryIO, count: int) -> int:
    """From where each stands. It returns how many there were, which is fewer if the source ends."""
    copied = 0
    while copied < count and (part := source.read(min(count - copied, _COPIED_BYTES))):
        copied += target.write(part)
    return copied


def planes_in_order(image: Image, order: str) -> tuple[list[tuple[int, ...]], list[int]]:
    """The planes' indices as a format has them whose axes are these letters, and the length of each of its axes."""
    names, shape = image.named_axes(), image.samples.shape[:-3]
    if "?" in names:
        return list(np.ndindex(shape)), list(shape)
    places = [names.index(letter) for letter in order if letter in names]
    planes = sorted(np.ndindex(shape), key=lambda plane: [plane[place] for place in places])
    return planes, [shape[names.index(letter)] if letter in names else 1 for letter in order]


def write_samples(samples: Samples, stored: np.dtype, file: BinaryIO, planes: list[tuple[int, ...]] | None) -> None:
    """With the planes in this order, or else in their own."""
    for plane in planes or np.ndindex(samples.shape[:-3]):
        for band in bands(samples.shape[-3:], samples.dtype.itemsize):
            file.write(samples[index(plane, band)].astype(stored).tobytes())


def nearest_type(image: Image, offered: tuple[str, ...], encoding: Encoding) -> np.dtype:
    """The first of the `offered` types that holds the samples, or else the last, with a warning."""
    own = image.samples.dtype
    if own.name in offered:
        return np.dtype(own.name)
    for name in offered:
        if np.can_cast(own, name):
            return np.dtype(name)
    encoding.warn(
        f".{encoding.extension} cannot hold {own.name}, so it is rounded to {offered[-1]}; write .tif to keep it"
    )
    return np.dtype(offered[-1])
