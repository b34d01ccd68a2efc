"""The formats, what each can hold, and reading and writing in any of them."""

import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from .picture import Admit, Encoding, Extent, FileError, Picture, Samples


@dataclass(frozen=True)
class Format:
    name: str
    extensions: tuple[str, ...]
    signature: bytes  # a regular expression
    bits: int | None  # of its deepest unsigned integers; None if it holds any type
    holds: frozenset[str]
    longest_side: int = 2**31 - 1

    @property
    def codec(self) -> ModuleType:
        """The module with its `read` and `write`, imported late because each brings its own libraries."""
        return importlib.import_module(f".{self.name.lower()}", __package__)


def _format(
    name: str, extensions: str, signature: bytes, bits: int | None, holds: str, side: int = 2**31 - 1
) -> Format:
    return Format(name, tuple(extensions.split()), signature, bits, frozenset(holds.split()), side)


FORMATS = {
    each.name: each
    for each in (
        _format("PNG", "png apng", rb"\x89PNG\r\n\x1a\n", 16, "alpha animation icc", 1_000_000),
        _format("JPEG", "jpg jpeg jpe jfif mpo", rb"\xff\xd8\xff", 8, "cmyk icc", 65500),
        _format("TIFF", "tif tiff btf tf8", rb"II[*+]\0|MM\0[*+]", None, "alpha pages cmyk icc"),
        _format("WebP", "webp", rb"RIFF....WEBP", 8, "alpha animation icc", 16383),
        _format("BMP", "bmp", rb"BM.{12}[\x0c-\x7c]\0\0\0", 8, "alpha"),
        _format("PNM", "pnm pgm ppm", rb"P[1-6]\s+(#[^\r\n]*\s+)*(\d+\s|#)", 16, ""),
        _format("GIF", "gif", rb"GIF8[79]a", 8, "alpha animation", 65535),
        _format("NPY", "npy", rb"\x93NUMPY", None, "alpha pages"),
    )
}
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


def read(file: BinaryIO, admit: Admit = lambda extents: None) -> Picture:
    found = identify(file)
    if found is None:
        raise FileError(
            f"is not an image that tvdenoise reads; give a {KNOWN} file"
            if file.read(1)
            else "is empty; replace it with a good copy"
        )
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
        if isinstance(error, OSError) and error.errno and error.errno != 22:  # 22 is a seek to a wild offset
            raise
        cause = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        cause = re.sub(r"\s*<_io\..*", "", cause)
        raise FileError(
            f"is a damaged or unsupported {found.name} file ({cause}); replace it with a good copy"
        ) from error


def write(picture: Picture, file: BinaryIO, extension: str, encoding: Encoding) -> None:
    """Convert as far as the format demands, and write. Call `convert.check` first."""
    from .convert import fit

    EXTENSIONS[extension].codec.write(fit(picture, extension, encoding), file, encoding)
