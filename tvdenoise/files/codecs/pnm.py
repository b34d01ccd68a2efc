"""PGM and PPM, with their own maximum value kept: Pillow rescales it, and cuts 16-bit colour to 8."""

import re
from typing import BinaryIO

import numpy as np

from ..picture import Admit, Encoding, Extent, Layer, Metadata, Picture

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_HEADER = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,10})") * 3 + rb"(?:#[^\r\n]*)?\s")


def read(file: BinaryIO, admit: Admit) -> Picture:
    head = file.read(1 << 16)
    if head[1:2] in b"14":  # black and white
        from . import pillow

        file.seek(0)
        return Picture("PNM", pillow.read(file, admit, "PPM").layers)
    header = _HEADER.match(head)
    if header is None:
        raise ValueError("bad header")
    kind, columns, rows, peak = map(int, header.groups())
    if not 0 < peak < 65536:
        raise ValueError(f"a maximum value of {peak}")
    shape, dtype = (rows, columns, 1 if kind in (2, 5) else 3), np.dtype(np.uint8 if peak < 256 else np.uint16)
    extent = Extent(shape, dtype)
    admit([extent])
    file.seek(header.end())
    if kind < 4:
        values = np.fromstring(re.sub(rb"#[^\r\n]*", b"", file.read()).strip(), np.int32, sep=" ")
    else:
        values = np.frombuffer(file.read(extent.nbytes), dtype.newbyteorder(">"))
        if re.match(rb"\s*P[1-6]\s", file.read(8)):
            raise ValueError("several images in one file")
    if values.size != rows * columns * shape[2] or not 0 <= values.min() <= values.max() <= peak:
        raise ValueError("the samples do not match the header")
    comments = b"\n".join(re.findall(rb"# ?([^\r\n]*)", header[0])).decode(errors="surrogateescape")
    layer = Layer.of(values.astype(dtype).reshape(shape), peak=None if peak in (255, 65535) else peak)
    return Picture("PNM", [layer], Metadata(text={"Comment": comments} if comments else {}))


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    layer = picture.layers[0]
    rows, columns, count = layer.samples.shape[-3:]
    comment = picture.metadata.text.get("Comment", picture.metadata.text.get("Description", ""))
    comments = "".join(f"# {line}\n" for line in comment.splitlines())
    header = f"P{5 if count == 1 else 6}\n{comments}{columns} {rows}\n{int(layer.span)}\n"
    file.write(header.encode(errors="surrogateescape"))
    file.write(np.ascontiguousarray(layer.samples[()], "u1" if layer.span < 256 else ">u2").data)
