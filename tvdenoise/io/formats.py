"""The formats, what each can hold, and opening any of them."""

import contextlib
import gzip
import importlib
import importlib.util
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from ..errors import FileError, NotInstalledError, blaming_damage
from ..image.storage import Allocate, LazyArray
from . import limits
from .paths import PIPE, is_store
from .picture import Original, Picture


@dataclass(frozen=True)
class Format:
    name: str
    extensions: tuple[str, ...]
    signature: bytes | None  # a regular expression for the start of the file; None for a folder
    bits: int | None  # of its deepest unsigned integers; None if it holds any type
    holds: tuple[str, ...]  # beyond grey and RGB; `convert` asks for these words
    longest_side: int = 2**31 - 1
    writes: bool = True
    needs: str | None = None  # a library of the `formats` extra
    streams: bool = False  # it is read and written piece by piece
    # Otherwise its codec holds this much beside the samples: copies of them, and bytes per pixel.
    copies: float = 2
    pixel_bytes: int = 0

    @property
    def is_folder(self) -> bool:
        """Its codec then reads and writes a path, and not an open file."""
        return self.signature is None

    def check_installed(self) -> None:
        if self.needs is not None and importlib.util.find_spec(self.needs) is None:
            raise NotInstalledError(self.needs, self.name)

    @property
    def codec(self) -> ModuleType:
        """The module with its `read_header` and `write`, imported late because each brings its own libraries."""
        self.check_installed()
        try:
            return importlib.import_module(f".codecs.{self.name.lower()}", __package__)
        except ModuleNotFoundError as error:  # a library is there, but not whole
            raise NotInstalledError(error.name or "a library", self.name) from error


_PHOTO = ("icc", "exif", "xmp")
_OME = ("voxel", "channel names", "axes")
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
        (*_PHOTO, "alpha", "pages", "cmyk", "iptc", "chromaticity", "dpi", "nodata"),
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
        needs="pi_heif" if sys.version_info < (3, 15) else "pillow_heif",
        copies=4,
    ),
    Format(
        "FITS",
        ("fits", "fit", "fts", "fz", "fits.fz", "fits.gz", "fit.gz", "fts.gz"),
        rb"SIMPLE  =",
        None,
        ("pages", "nodata"),
        needs="astropy",
        streams=True,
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
    Format("Zarr", ("zarr", "ome.zarr"), None, None, ("pages", "channels", *_OME), streams=True, needs="zarr"),
)
FORMATS = {each.name: each for each in _ALL}
OME_TIFF = replace(
    FORMATS["TIFF"],
    extensions=tuple(f"ome.{extension}" for extension in FORMATS["TIFF"].extensions),
    holds=(*FORMATS["TIFF"].holds, *_OME),
)
EXTENSIONS = {extension: each for each in (*_ALL, OME_TIFF) for extension in each.extensions}
KNOWN = ", ".join(each.extensions[0] for each in _ALL if each.writes)  # for messages
SHARED_EXTENSIONS = ("map", "rec", "st", "fit", "map.gz")  # other programs use these for files that are no pictures

_HEAD_BYTES = 512  # enough for every signature
_GZIP = b"\x1f\x8b\x08"


def extension_of(path: Path) -> str:
    """What follows the stem, in lower case. It has both parts of .nii.gz, but the stem of a.ome.tif is a.ome."""
    double = _last_two_suffixes(path)
    is_double = double in EXTENSIONS and double not in OME_TIFF.extensions
    return double if is_double else path.suffix.lower().removeprefix(".")


def _last_two_suffixes(path: Path) -> str:
    return "".join(path.suffixes[-2:]).lower().removeprefix(".")


def known_extension(path: Path) -> str | None:
    """The one that names its format, such as png or ome.tif."""
    return next((each for each in (_last_two_suffixes(path), extension_of(path)) if each in EXTENSIONS), None)


def names_ome(extension: str | None) -> bool:
    return extension is not None and extension.startswith("ome.")


def head_of(file: BinaryIO) -> bytes:
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    return head


def unzipped(file: BinaryIO) -> BinaryIO:
    return cast(BinaryIO, gzip.GzipFile(fileobj=file, mode="rb")) if head_of(file).startswith(_GZIP) else file


def identify(file: BinaryIO) -> Format | None:
    content = unzipped(file)
    try:
        head = head_of(content)
    except (OSError, EOFError, zlib.error):
        if content is file:
            raise
        head = b""
    file.seek(0)
    candidates = _ALL if content is file else [each for each in _ALL if any(".gz" in name for name in each.extensions)]
    return next((each for each in candidates if each.signature and re.match(each.signature, head, re.DOTALL)), None)


def recognise(file: BinaryIO) -> Format:
    """The file's format, or a FileError."""
    head = head_of(file)
    if not head:
        raise FileError("is empty; replace it with a good copy")
    if (other := foreign_by_content(head)) is not None:
        raise FileError(other.complaint)
    found = identify(file)
    if found is None:
        raise FileError(f"is not an image that tvdenoise reads; give one of {KNOWN}")
    return found


@contextlib.contextmanager
def open_picture(path: Path) -> Iterator[Picture]:
    """The header of a file, a store or a pipe, with lazy samples. Call `load` within the block to decode them."""
    with limits.within_some_budget():
        if is_store(path):
            yield _within_limits(FORMATS["Zarr"].codec.read_header(path))
            return
        with _open_file(path) as file:
            found, original, content = recognise(file), _original(path, file), unzipped(file)
            codec = found.codec
            with _blaming_damage(found.name):
                picture = codec.read_header(content)
            picture.original = original
            picture.after_loading += [partial(limits.check_end, content), file.close]
            yield _within_limits(picture)


def _original(path: Path, file: BinaryIO) -> Original:
    if isinstance(file, io.BytesIO):  # from a pipe
        data = file.getvalue()
        return Original(path.name, len(data), partial(io.BytesIO, data))
    before = os.fstat(file.fileno())

    @contextlib.contextmanager
    def reopened() -> Iterator[BinaryIO]:
        with path.open("rb") as again:
            now = os.fstat(again.fileno())
            if (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                raise FileError("changed while it was being denoised; run again once it is complete")
            yield again

    return Original(path.name, before.st_size, reopened)


def load(picture: Picture, allocate: Allocate = np.empty) -> Picture:
    """Decode the samples. A codec that works piece by piece puts them where `allocate` says."""
    with _blaming_damage(picture.format):
        for image in picture.images:
            if isinstance(image.samples, LazyArray):
                image.samples = image.samples.load(allocate)
            if isinstance(image.mask, LazyArray):
                image.mask = image.mask.load(allocate)
        while picture.after_loading:
            picture.after_loading.pop(0)()
    return picture


def _open_file(path: Path) -> BinaryIO:
    """Seekable, even if it is a pipe."""
    if path == PIPE:
        if sys.stdin is None:
            raise FileError("is closed; pipe a picture in, or name a file")
        return io.BytesIO(limits.read_whole(sys.stdin.buffer))
    file = path.open("rb")
    if (other := foreign_by_extension(extension_of(path))) is not None:
        file.close()
        raise FileError(other.complaint)
    if file.seekable():
        return file
    with file:
        return io.BytesIO(limits.read_whole(file))


def _within_limits(picture: Picture) -> Picture:
    if any(min(image.samples.shape) <= 0 for image in picture.images):
        raise FileError("has no pixels; replace it with a good copy")
    limits.check_pixels(picture.pixels)
    return picture


def _blaming_damage(format_name: str) -> contextlib.AbstractContextManager[None]:
    return blaming_damage(f"is a damaged or unsupported {format_name} file")


class Foreign(NamedTuple):
    """A kind of picture that is not read, so that it can be called by its name, with a way to convert it."""

    name: str
    remedy: str
    extensions: str
    signature: bytes | None = None  # a regular expression for the start of the file

    @property
    def complaint(self) -> str:
        return f"is {self.name}, which tvdenoise does not read; {self.remedy}"


# Many are TIFF inside, but their first page is only a preview.
CAMERA_RAW = Foreign(
    "a camera's raw file",
    "develop it to TIFF first, as with darktable or dcraw",
    "3fr arw cr2 cr3 crw dcr dng erf iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw x3f",
    rb"II\*\0....CR\x02|....ftypcrx |FUJIFILMCCD-RAW|IIRO|IIU\0",
)
_FOREIGN_KINDS = (
    Foreign("a DICOM file", "convert it to NIfTI first, as with dcm2niix", "dcm dicom", rb".{128}DICM"),
    CAMERA_RAW,
    Foreign(
        "a microscope maker's own file",
        "convert it to OME-TIFF first, as with Bio-Formats",
        "czi nd2 lif oib oir vsi ims dm3 dm4 emd ser",
        rb"ZISRAWFILE",
    ),
    Foreign(
        "an HDF5 file",
        "save the dataset as .npy or Zarr first, as with h5py",
        "h5 hdf5 hdf he5 nxs",
        rb"\x89HDF\r\n",
    ),
    Foreign(
        "a video",
        "save its frames as pictures first, as with ffmpeg -i VIDEO frames/%05d.png",
        "mp4 m4v mov avi mkv webm mpg mpeg mts m2ts wmv",
        rb"....ftyp(isom|mp4[12]|M4V |qt  |avc1|3gp)|RIFF....AVI |\x1a\x45\xdf\xa3",
    ),
    # It has no signature here, since many kinds of document are zip archives too.
    Foreign("a zip archive", "unpack it first; a Zarr store is read as a folder", "zip ozx"),
    Foreign("a layered document", "export it as TIFF first", "psd psb xcf kra", rb"8BPS|gimp xcf"),
    Foreign(
        "an OpenEXR or Radiance picture", "convert it to a float TIFF first", "exr", rb"\x76\x2f\x31\x01|#\?RADIANCE"
    ),
    Foreign(
        "a volume with its own kind of header", "convert it to .nii first", "nrrd mha mhd mgz", rb"NRRD000|.{344}ni1\0"
    ),
    Foreign(
        "a rarer kind of picture", "convert it to PNG first, as with ImageMagick", "tga pcx ico dds qoi jxr sgi pam pfm"
    ),
)


def foreign_by_extension(extension: str) -> Foreign | None:
    return next((kind for kind in _FOREIGN_KINDS if extension in kind.extensions.split()), None)


def foreign_by_content(head: bytes) -> Foreign | None:
    return next((kind for kind in _FOREIGN_KINDS if kind.signature and re.match(kind.signature, head, re.DOTALL)), None)
