"""The formats, what each can hold, and reading any of them."""

import errno
import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from .picture import Admit, Extent, FileError, Picture, Samples


@dataclass(frozen=True)
class Format:
    name: str
    extensions: tuple[str, ...]
    signature: bytes  # a regular expression for the start of the file
    bits: int | None  # of its deepest unsigned integers; None if it holds any type
    holds: tuple[str, ...]  # of: alpha, animation, pages, cmyk, icc
    longest_side: int = 2**31 - 1
    writes: bool = True
    streams: bool = False  # it is read and written piece by piece
    # Otherwise its codec holds this much beside the samples: copies of them, and bytes a pixel.
    copies: float = 2
    pixel_bytes: int = 0

    @property
    def codec(self) -> ModuleType:
        """The module with its `read` and `write`, imported late because each brings its own libraries."""
        return importlib.import_module(f".codecs.{self.name.lower()}", __package__)


_ALL = (
    Format("PNG", ("png", "apng"), rb"\x89PNG\r\n\x1a\n", 16, ("alpha", "animation", "icc"), 1_000_000, copies=1.2),
    Format("JPEG", ("jpg", "jpeg", "jpe", "jfif", "mpo"), rb"\xff\xd8\xff", 8, ("cmyk", "icc"), 65500, pixel_bytes=4),
    Format(
        "TIFF",
        ("tif", "tiff", "btf", "tf8"),
        rb"II[*+]\0|MM\0[*+]",
        None,
        ("alpha", "pages", "cmyk", "icc"),
        streams=True,
    ),
    Format("WebP", ("webp",), rb"RIFF....WEBP", 8, ("alpha", "animation", "icc"), 16383, copies=1, pixel_bytes=28),
    Format("BMP", ("bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", 8, ("alpha",), pixel_bytes=4),
    Format("PNM", ("pnm", "pgm", "ppm"), rb"P[1-6]\s+(#[^\r\n]*\s+)*(\d+\s|#)", 16, (), pixel_bytes=8),
    Format("GIF", ("gif",), rb"GIF8[79]a", 8, ("alpha", "animation"), 65535, copies=1, pixel_bytes=32),
    Format("NPY", ("npy",), rb"\x93NUMPY", None, ("alpha", "pages"), streams=True),
)
FORMATS = {each.name: each for each in _ALL}
EXTENSIONS = {extension: each for each in FORMATS.values() for extension in each.extensions}
KNOWN = "png, jpg, tif, webp, bmp, pgm, ppm, gif or npy"

# These are TIFF inside, but their first page is only a preview.
_CAMERA_RAW = frozenset(
    ["3fr", "arw", "cr2", "dcr", "dng", "erf", "iiq", "kdc", "mef", "mos", "nef", "nrw", "pef", "sr2", "srf", "srw"]
)


def extension_of(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def known_extension(path: Path) -> str | None:
    extension = extension_of(path)
    return extension if extension in EXTENSIONS else None


def is_camera_raw(path: Path) -> bool:
    return extension_of(path) in _CAMERA_RAW


def identify(file: BinaryIO) -> Format | None:
    head = file.read(256)
    file.seek(0)
    return next((each for each in FORMATS.values() if re.match(each.signature, head, re.DOTALL)), None)


def recognise(file: BinaryIO) -> Format:
    """The file's format, or a FileError."""
    found = identify(file)
    if found is not None:
        return found
    if not file.read(1):
        raise FileError("is empty; replace it with a good copy")
    raise FileError(f"is not an image that tvdenoise reads; give a {KNOWN} file")


def read(file: BinaryIO, admit: Admit = lambda extents: None) -> Picture:
    found = recognise(file)
    codec, admitting = found.codec, False

    def ask(extents: Sequence[Extent]) -> Sequence[Samples] | None:
        nonlocal admitting
        admitting = True
        answer = admit(extents)
        admitting = False
        return answer

    try:
        return codec.read(file, ask)
    except Exception as error:  # the decoders raise all kinds on damaged data
        if admitting or isinstance(error, FileError | MemoryError):
            raise
        if (
            isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL
        ):  # that is a seek to a wild offset
            raise
        cause = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        cause = re.sub(r"\s*<_io\..*", "", cause)
        raise FileError(
            f"is a damaged or unsupported {found.name} file ({cause}); replace it with a good copy"
        ) from error
