"""Samples that lie in a file one after another, as in FITS, MRC and NIfTI."""

from typing import BinaryIO

import numpy as np

from ..disk import pieces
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


def write_samples(samples: Samples, stored: np.dtype, file: BinaryIO) -> None:
    for piece in pieces(samples):
        file.write(samples[piece].astype(stored).tobytes())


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
