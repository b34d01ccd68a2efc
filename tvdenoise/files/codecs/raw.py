"""Samples that lie in a file one after another, as in FITS, MRC and NIfTI."""

from typing import BinaryIO

import numpy as np

from ..disk import bands, index, pieces
from ..picture import Admit, Encoding, Extent, Layer, Samples


def read_samples(file: BinaryIO, extent: Extent, stored: np.dtype, admit: Admit) -> Samples:
    """From where the file stands. `extent` has the type in this machine's byte order, and `stored` in the file's."""
    on_disk = admit([extent])
    samples = np.empty(extent.shape, extent.dtype) if on_disk is None else on_disk[0]
    for piece in pieces(samples):
        shape = (piece[-1].stop - piece[-1].start, *extent.shape[-2:])
        size = shape[0] * shape[1] * shape[2] * stored.itemsize
        data = file.read(size)
        if len(data) < size:
            raise ValueError("cut short")
        samples[piece] = np.frombuffer(data, stored).reshape(shape)
    return samples


def planes_in_order(layer: Layer, order: str) -> tuple[list[tuple[int, ...]], list[int]]:
    """The planes' indices as a format has them whose axes are these letters, and the length of each of its axes."""
    names, shape = layer.named_axes(), layer.samples.shape[:-3]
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


def nearest_type(layer: Layer, offered: tuple[str, ...], encoding: Encoding) -> np.dtype:
    """The first of the `offered` types that holds the samples, or else the last, with a warning."""
    own = layer.samples.dtype
    if own.name in offered:
        return np.dtype(own.name)
    for name in offered:
        if np.can_cast(own, name):
            return np.dtype(name)
    encoding.warn(
        f".{encoding.extension} cannot hold {own.name}, so it is rounded to {offered[-1]}; write .tif to keep it"
    )
    return np.dtype(offered[-1])
