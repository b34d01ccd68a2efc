"""NumPy's .npy. A last axis of at most four, after rows and columns, is grey or RGB with or without alpha."""

from functools import partial
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npformat

from ...errors import FileError
from ...image.image import Image, ends_in_a_colour
from ...image.storage import DecodedInPieces, Samples, bands, pieces
from ..picture import Encoding, Picture
from . import raw


def read_header(file: BinaryIO) -> Picture:
    old = npformat.read_magic(file) == (1, 0)
    stored, fortran, dtype = (npformat.read_array_header_1_0 if old else npformat.read_array_header_2_0)(file)
    if dtype.kind not in "biuf":
        raise FileError(f"holds {dtype} values, not pixels; save an array of integers or floats")
    shape = stored if ends_in_a_colour(stored) else (*(1,) * (2 - len(stored)), *stored, 1)
    fill = partial(_fill_by_columns if fortran else raw.fill_in_order, file, file.tell(), dtype)
    image = Image.of(DecodedInPieces(shape, dtype, fill), "Q" * (len(shape) - 3))
    image.guessed = True
    return Picture("NPY", [image], native=stored)


def _fill_by_columns(file: BinaryIO, start: int, dtype: np.dtype, samples: Samples) -> None:
    """From an array in Fortran's order."""
    shape = samples.shape
    file.seek(start)
    for sample in range(shape[-1]):
        for columns in bands(shape[-2::-1], dtype.itemsize):
            block = raw.next_array(file, (columns.stop - columns.start, *shape[-3::-1]), dtype).T
            where = (*(slice(None),) * (len(shape) - 2), columns)
            part = samples[where]
            part[..., sample] = block
            samples[where] = part


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    samples = picture.images[0].samples
    shape = samples.shape[:-1] if samples.shape[-1] == 1 else samples.shape
    header = {"descr": npformat.dtype_to_descr(samples.dtype), "fortran_order": False, "shape": shape}
    npformat.write_array_header_1_0(file, header if picture.native is None else header | {"shape": picture.native})
    for piece in pieces(samples):
        file.write(samples[piece].tobytes())
