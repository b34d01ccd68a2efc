"""EXIF blocks, and the orientation that they record."""

import contextlib
import re
from dataclasses import replace
from typing import Any

import numpy as np

from .picture import Metadata

ORIENTATION = 274
CREDITS = {"Author": 315, "Copyright": 33432}
PREFIX = b"Exif\0\0"


def orientation_in(exif: bytes | None) -> int:
    value: Any = None
    if exif:
        from PIL import Image

        with contextlib.suppress(Exception):  # a broken block is still copied, but says nothing
            tags = Image.Exif()
            tags.load(exif)
            value = tags.get(ORIENTATION)
    return int(value) if value in range(1, 9) else 1


def with_orientation(exif: bytes | None, orientation: int) -> bytes:
    """A block with that orientation. An existing entry is changed in place, since makers' notes hold offsets."""
    from PIL import Image

    if exif:
        order = "little" if exif.startswith(b"II") else "big"
        entry = b"\x12\x01\x03\0\x01\0\0\0" if order == "little" else b"\x01\x12\0\x03\0\0\0\x01"
        if (at := exif.find(entry)) >= 0:
            return exif[: at + 8] + bytes([orientation, 0] if order == "little" else [0, orientation]) + exif[at + 10 :]
    tags = Image.Exif()
    if exif:
        tags.load(exif)
    tags[ORIENTATION] = orientation
    return tags.tobytes().removeprefix(PREFIX)


def with_credits(exif: bytes | None, texts: dict[str, str]) -> bytes | None:
    """A block that names the author and the copyright, if `texts` do. One that has them already is left alone."""
    if not CREDITS.keys() & texts.keys():
        return exif
    from PIL import Image

    tags = Image.Exif()
    if exif:
        tags.load(exif)
    lacking = {
        code: texts[key].encode(errors="replace") for key, code in CREDITS.items() if key in texts and code not in tags
    }
    tags.update(lacking)
    return tags.tobytes().removeprefix(PREFIX) if lacking else exif


def oriented(samples: np.ndarray, orientation: int, *, back: bool = False) -> np.ndarray:
    """Samples as they are shown, or, with `back`, shown ones as they would be stored."""
    rows, columns = (-1 if orientation in flips else 1 for flips in ((3, 4, 6, 7), (2, 3, 7, 8)))
    if back and orientation > 4:
        samples = samples.swapaxes(-3, -2)
    samples = samples[..., ::rows, ::columns, :]
    return samples.swapaxes(-3, -2) if orientation > 4 and not back else samples


def upright(metadata: Metadata) -> Metadata:
    """The metadata for pixels that have been turned."""
    xmp = metadata.xmp and re.sub(rb"""(tiff:Orientation(?:=["']|>))\d""", rb"\g<1>1", metadata.xmp)
    dpi = metadata.dpi[::-1] if metadata.dpi and metadata.orientation > 4 else metadata.dpi
    return replace(metadata, exif=metadata.exif and with_orientation(metadata.exif, 1), xmp=xmp, dpi=dpi, orientation=1)
