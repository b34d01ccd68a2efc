"""NumPy's .npy. A last axis of at most four, after rows and columns, is grey or RGB with or without alpha."""

import math
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npformat

from ..disk import bands, pieces
from ..picture import Admit, Encoding, Extent, FileError, Layer, Picture


def _next(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    if len(data := file.read(size)) < size:
        raise ValueError("cut short")
    return np.frombuffer(data, dtype).reshape(shape)


def read(file: BinaryIO, admit: Admit) -> Picture:
    old = npformat.read_magic(file) == (1, 0)
    stored, fortran, dtype = (npformat.read_array_header_1_0 if old else npformat.read_array_header_2_0)(file)
    if dtype.kind not in "biuf":
        raise FileError(f"holds {dtype} values, not pixels; save an array of integers or floats")
    shape = stored if len(stored) > 2 and stored[-1] <= 4 else (*(1,) * (2 - len(stored)), *stored, 1)
    extent = Extent(shape, dtype, "Q" * (len(shape) - 3), piece=0)
    samples = (admit([extent]) or [np.empty(shape, dtype)])[0]
    if fortran:
        for sample in range(shape[-1]):
            for columns in bands(shape[-2::-1], dtype.itemsize):
                block = _next(file, (columns.stop - columns.start, *shape[-3::-1]), dtype).T
                where = (*(slice(None),) * (len(shape) - 2), columns)
                part = samples[where]
                part[..., sample] = block
                samples[where] = part
    else:
        for piece in pieces(samples):
            samples[piece] = _next(file, (piece[-1].stop - piece[-1].start, *shape[-2:]), dtype)
    layer = Layer.of(samples, extent.axes)
    layer.guessed = True
    return Picture("NPY", [layer], native=stored)


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    samples = picture.layers[0].samples
    shape = samples.shape[:-1] if samples.shape[-1] == 1 else samples.shape
    header = {"descr": npformat.dtype_to_descr(samples.dtype), "fortran_order": False, "shape": shape}
    npformat.write_array_header_1_0(file, header if picture.native is None else header | {"shape": picture.native})
    for piece in pieces(samples):
        file.write(samples[piece].tobytes())
