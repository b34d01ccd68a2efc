"""The formats, what each can hold, and reading any of them."""

import errno
import gzip
import importlib
import importlib.util
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import BinaryIO, cast

from . import foreign, limits
from .picture import Admit, Extent, FileError, Picture, Samples


@dataclass(frozen=True)
class Format:
    name: str
    extensions: tuple[str, ...]
    signature: bytes  # a regular expression for the start of the file
    bits: int | None  # of its deepest unsigned integers; None if it holds any type
    holds: tuple[str, ...]  # beyond grey and RGB; `convert` and `losses` ask for these words
    longest_side: int = 2**31 - 1
    writes: bool = True
    needs: str | None = None  # a library of the `formats` extra
    streams: bool = False  # it is read and written piece by piece
    # Otherwise its codec holds this much beside the samples: copies of them, and bytes per pixel.
    copies: float = 2
    pixel_bytes: int = 0

    def check_installed(self) -> None:
        if self.needs is not None and importlib.util.find_spec(self.needs) is None:
            raise FileError(f'needs {self.needs} for {self.name}; install it with: pip install "tvdenoise[formats]"')

    @property
    def codec(self) -> ModuleType:
        """The module with its `read` and `write`, imported late because each brings its own libraries."""
        self.check_installed()
        return importlib.import_module(f".codecs.{self.name.lower()}", __package__)


_PHOTO = ("icc", "exif", "xmp")
_ALL = (
    Format(
        "PNG",
        ("png", "apng"),
        rb"\x89PNG\r\n\x1a\n",
        16,
        (*_PHOTO, "alpha", "animation", "cicp", "gamma", "chromaticity", "dpi", "text"),
        1_000_000,
        copies=1.2,
    ),
    Format(
        "JPEG",
        ("jpg", "jpeg", "jpe", "jfif", "mpo"),
        rb"\xff\xd8\xff",
        8,
        (*_PHOTO, "cmyk", "iptc", "dpi", "comment"),
        65500,
        pixel_bytes=4,
    ),
    Format(
        "TIFF",
        ("tif", "tiff", "btf", "tf8"),
        rb"II[*+]\0|MM\0[*+]",
        None,
        (*_PHOTO, "alpha", "pages", "series", "cmyk", "iptc", "chromaticity", "dpi", "nodata"),
        streams=True,
    ),
    Format("WebP", ("webp",), rb"RIFF....WEBP", 8, (*_PHOTO, "alpha", "animation"), 16383, copies=1, pixel_bytes=28),
    Format("BMP", ("bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", 8, ("alpha", "icc", "dpi"), pixel_bytes=4),
    Format("PNM", ("pnm", "pgm", "ppm"), rb"P[1-6]\s+(#[^\r\n]*\s+)*(\d+\s|#)", 16, ("comment",), pixel_bytes=8),
    Format(
        "GIF", ("gif",), rb"GIF8[79]a", 8, ("alpha", "animation", "xmp", "comment"), 65535, copies=1, pixel_bytes=32
    ),
    Format("NPY", ("npy",), rb"\x93NUMPY", None, ("alpha", "pages"), streams=True),
    Format(
        "AVIF",
        ("avif",),
        rb"....ftyp(.{4}){0,8}?avi[fs]",
        12,
        (*_PHOTO, "alpha", "animation", "cicp"),
        16384,
        pixel_bytes=60,
    ),
    Format("JXL", ("jxl",), rb"\xff\x0a|\0\0\0\x0cJXL ", 16, ("alpha", "exif", "xmp", "cicp"), pixel_bytes=60),
    Format(
        "JPEG2000",
        ("jp2", "j2k", "j2c", "jpc"),
        rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  ",
        16,
        ("alpha", "icc", "xmp"),
        copies=10,
    ),
    Format(
        "HEIC",
        ("heic", "heif", "hif"),
        rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)",
        16,
        (),
        writes=False,
        needs="pi_heif",
        copies=4,
    ),
    Format(
        "FITS",
        ("fits", "fit", "fts", "fz", "fits.fz", "fits.gz", "fit.gz", "fts.gz"),
        rb"SIMPLE  =",
        None,
        ("pages", "nodata"),
        needs="astropy",
        copies=4,
    ),
    Format(
        "NIfTI", ("nii", "nii.gz"), rb".{344}n\+1\0|....n\+2\0", None, ("pages", "voxel"), streams=True, needs="nibabel"
    ),
    Format(
        "MRC",
        ("mrc", "mrcs", "map", "rec", "st", "mrc.gz", "mrcs.gz", "map.gz", "rec.gz"),
        rb".{208}MAP[ \0]|.{12}[\0-\x0c]\0\0\0.{48}\x01\0\0\0\x02\0\0\0\x03\0\0\0",  # older files lack the mark
        None,
        ("pages", "voxel"),
        streams=True,
        needs="mrcfile",
    ),
    # A folder, so no file has its signature, and `ome_zarr` reads and writes it in place of a codec.
    Format("Zarr", ("zarr", "ome.zarr"), rb"(?!)", None, ("pages", "voxel", "channels"), streams=True, needs="zarr"),
)
FORMATS = {each.name: each for each in _ALL}
EXTENSIONS = {extension: each for each in _ALL for extension in each.extensions}
KNOWN = "png, jpg, tif, webp, avif, jxl, jp2, bmp, pgm, ppm, gif, npy, fits, mrc, nii or zarr"
SHARED_EXTENSIONS = ("map", "rec", "st", "fit", "map.gz")  # other programs use these for files that are no pictures

_HEAD_BYTES = 512  # enough for every signature
_GZIP = b"\x1f\x8b\x08"


def extension_of(path: Path) -> str:
    """In lower case, and with both parts if it is one like .nii.gz."""
    double = "".join(path.suffixes[-2:]).lower().removeprefix(".")
    return double if double in EXTENSIONS else path.suffix.lower().removeprefix(".")


def known_extension(path: Path) -> str | None:
    extension = extension_of(path)
    return extension if extension in EXTENSIONS else None


def head_of(file: BinaryIO) -> bytes:
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    return head


def _unzipped(file: BinaryIO) -> BinaryIO:
    return cast(BinaryIO, gzip.GzipFile(fileobj=file, mode="rb")) if head_of(file).startswith(_GZIP) else file


def identify(file: BinaryIO) -> Format | None:
    content = _unzipped(file)
    try:
        head = head_of(content)
    except (OSError, EOFError, zlib.error):
        if content is file:
            raise
        head = b""
    file.seek(0)
    candidates = _ALL if content is file else [each for each in _ALL if any(".gz" in name for name in each.extensions)]
    return next((each for each in candidates if re.match(each.signature, head, re.DOTALL)), None)


def recognise(file: BinaryIO) -> Format:
    """The file's format, or a FileError."""
    head = head_of(file)
    if not head:
        raise FileError("is empty; replace it with a good copy")
    if (other := foreign.by_content(head)) is not None:
        raise FileError(other.complaint)
    found = identify(file)
    if found is None:
        raise FileError(f"is not an image that tvdenoise reads; give a {KNOWN} file")
    return found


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
        content = _unzipped(file)
        picture = codec.read(content, ask)
        limits.check_end(content)
        return picture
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
