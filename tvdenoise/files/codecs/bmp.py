"""BMP."""

import struct
from typing import BinaryIO

import numpy as np

from ..picture import Admit, Encoding, Picture
from . import pillow


def read(file: BinaryIO, admit: Admit) -> Picture:
    return pillow.read(file, admit, "BMP")


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    layer, dpi = picture.layers[0], picture.metadata.dpi or (96, 96)
    if not layer.extras:
        next(pillow.frames(picture)).save(file, "BMP", dpi=dpi)
        return
    import imagecodecs  # Pillow writes the old header, under which readers ignore alpha

    data = bytearray(imagecodecs.bmp_encode(np.ascontiguousarray(layer.samples[()].reshape(layer.samples.shape[-3:]))))
    struct.pack_into("<ii", data, 38, *(round(value / 0.0254) for value in dpi))
    file.write(data)
