"""PGM and PPM, with their own maximum value kept: Pillow rescales it, and cuts 16-bit colour to 8."""

import math
import re
from functools import partial
from typing import BinaryIO

import numpy as np

from ...image.image import Image
from ...image.storage import DecodedWhole
from ..picture import Encoding, Metadata, Picture

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_HEADER = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,10})") * 3 + rb"(?:#[^\r\n]*)?\s")


def read_header(file: BinaryIO) -> Picture:
    head = file.read(1 << 16)
    if head[1:2] in b"14":  # black and white
        from . import pillow

        file.seek(0)
        return Picture("PNM", pillow.read_header(file, "PPM").images)
    header = _HEADER.match(head)
    if header is None:
        raise ValueError("bad header")
    kind, columns, rows, peak = map(int, header.groups())
    if not 0 < peak < 65536:
        raise ValueError(f"a maximum value of {peak}")
    shape, dtype = (rows, columns, 1 if kind in (2, 5) else 3), np.min_scalar_type(peak)
    samples = DecodedWhole(shape, dtype, partial(_decoded, file, header.end(), shape, peak, as_text=kind < 4))
    comments = b"\n".join(re.findall(rb"# ?([^\r\n]*)", header[0])).decode(errors="surrogateescape")
    image = Image.of(samples, peak=None if peak in (255, 65535) else peak)
    return Picture("PNM", [image], Metadata(text={"Comment": comments} if comments else {}))


def _decoded(file: BinaryIO, start: int, shape: tuple[int, ...], peak: int, *, as_text: bool) -> np.ndarray:
    dtype = np.min_scalar_type(peak)
    file.seek(start)
    if as_text:
        values = np.fromstring(re.sub(rb"#[^\r\n]*", b"", file.read()).strip(), np.int32, sep=" ")
    else:
        values = np.frombuffer(file.read(math.prod(shape) * dtype.itemsize), dtype.newbyteorder(">"))
        if re.match(rb"\s*P[1-6]\s", file.read(8)):
            raise ValueError("several images in one file")
    if values.size != math.prod(shape) or not 0 <= values.min() <= values.max() <= peak:
        raise ValueError("the samples do not match the header")
    return values.astype(dtype).reshape(shape)


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    image = picture.images[0]
    rows, columns, count = image.samples.shape[-3:]
    comments = "".join(f"# {line}\n" for line in picture.metadata.comment.splitlines())
    header = f"P{5 if count == 1 else 6}\n{comments}{columns} {rows}\n{int(image.span)}\n"
    file.write(header.encode(errors="surrogateescape"))
    file.write(np.ascontiguousarray(image.samples[()], "u1" if image.span < 256 else ">u2").data)
