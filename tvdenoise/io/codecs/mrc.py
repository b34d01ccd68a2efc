"""MRC, as electron microscopy uses it. mrcfile reads the header, which is carried over with new statistics."""

import io
import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.mrcinterpreter import MrcInterpreter

from ...errors import FileError
from ...image.image import METRES, Image, spacing_of
from ...image.storage import Samples, pieces
from .. import limits
from ..picture import Encoding, Picture
from . import raw

_TYPES = ("int8", "int16", "uint16", "float16", "float32")
_MODES = (0, 1, 2, 6, 12)  # those of real numbers
_STACK, _VOLUME, _VOLUMES = 0, 1, 401  # space groups
_VERSION = 20141
# IMOD's bytes are unsigned, unless a flag after its stamp says that they are as the standard has them.
_IMOD_STAMP, _IMOD_AT, _IMOD_SIGNED = 1146047817, 152, 1


@dataclass(frozen=True)
class _MrcHeader:
    header: Any
    extended: bytes


def read_header(file: BinaryIO) -> Picture:
    with warnings.catch_warnings(action="ignore"):  # older files lack marks that the standard now asks for
        header = _header_in(file.read(HEADER_DTYPE.itemsize))
    if header.mode not in _MODES:
        raise FileError(f"is an MRC file of mode {header.mode}: complex, packed or colour; convert it to mode 2 first")
    stored = utils.data_dtype_from_header(header)
    if header.mode == 0 and _has_unsigned_bytes(header):
        stored = np.dtype(np.uint8)
    shape = utils.data_shape_from_header(header)
    axes = ("I" if header.ispg == _STACK else "Z") if len(shape) == 3 else "TZ"[: len(shape) - 2]
    file.seek(HEADER_DTYPE.itemsize)
    limits.spend(int(header.nsymbt), "extended header")
    extended = file.read(max(int(header.nsymbt), 0))
    image = Image.of(raw.lazy_samples(file, (*shape, 1), stored), axes)
    z, y, x = _sizes(header)
    image.voxel = (z, y, x) if z and y and x else None
    image.spacing = spacing_of((z, y, x), ("Å",) * 3)
    picture = Picture("MRC", [image], native=_MrcHeader(header, extended))
    picture.only_native += ["MRC header", "row order (bottom row first)"]
    picture.after_loading.append(partial(_note_trailing_bytes, file, picture))
    return picture


def _note_trailing_bytes(file: BinaryIO, picture: Picture) -> None:
    if file.read(1):
        picture.dropped.append("bytes after the last section")


def _header_in(data: bytes) -> Any:
    """mrcfile is not shown the size of the extended header, since it would set that much memory aside at once."""
    start = HEADER_DTYPE.fields["nsymbt"][1]
    size = slice(start, start + HEADER_DTYPE["nsymbt"].itemsize)
    without_size = bytearray(data)
    without_size[size] = bytes(size.stop - size.start)
    header = MrcInterpreter(io.BytesIO(without_size), permissive=True, header_only=True).header.copy()
    header.nsymbt = np.frombuffer(data[size], header.nsymbt.dtype)[0]
    return header


def _imod_words(header: Any) -> np.ndarray:
    """IMOD's stamp and flags, as a view of the header."""
    return header.reshape(1).view(np.ndarray).view(np.uint8)[_IMOD_AT : _IMOD_AT + 8].view(header.mode.dtype)


def _has_unsigned_bytes(header: Any) -> bool:
    stamp, flags = _imod_words(header)
    if stamp == _IMOD_STAMP:
        return not flags & _IMOD_SIGNED
    return bool(header.dmin >= 0 and header.dmax > 127)  # older programs show it only so


def _sizes(header: Any) -> tuple[float | None, ...]:
    """Of a voxel along sections, rows and columns, whichever of the cell's axes they are. A stack has no depth."""
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    lengths, counts = header.cella.item(), (int(header.mx), int(header.my), int(header.mz))
    if sorted(order) != [1, 2, 3]:
        return None, None, None
    sizes = [
        length / count if 0 < length < math.inf and count > 0 else None
        for length, count in zip(lengths, counts, strict=True)
    ]
    z, y, x = (sizes[axis - 1] for axis in order)
    return None if header.ispg == _STACK else z, y, x


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    image, original = picture.images[0], picture.native
    header = _fresh_header(image) if original is None else original.header.copy()
    dtype = image.samples.dtype
    if original is None or picture.retyped:
        dtype = raw.nearest_type(image, _TYPES, encoding)
        header.mode = utils.mode_from_dtype(dtype)
        if _imod_words(header)[0] == _IMOD_STAMP:
            _imod_words(header)[1] |= _IMOD_SIGNED
    if original is None or encoding.changed or picture.retyped:
        header.dmin, header.dmax, header.dmean, header.rms = _statistics(image.samples)
    extended = b"" if original is None else original.extended
    if encoding.strip:
        if extended:
            encoding.warn("--strip leaves out the extended header as well; omit it to keep that")
        words = _imod_words(header).copy()
        header.label, header.nlabl, header.exttyp, header.nsymbt, extended = b"", 0, b"", 0, b""
        header.extra1, header.extra2 = bytes(header.extra1.nbytes), bytes(header.extra2.nbytes)
        _imod_words(header)[:] = words * (words[0] == _IMOD_STAMP)
    file.write(header.tobytes() + extended)
    planes = None if original is not None else raw.planes_in_order(image, "CTZ")[0]
    raw.write_samples(image.samples, dtype.newbyteorder(header.mode.dtype.byteorder), file, planes)


def _fresh_header(image: Image) -> Any:
    header = np.zeros((), HEADER_DTYPE).view(np.recarray)
    header.map, header.nversion = b"MAP ", _VERSION
    header.machst = utils.machine_stamp_from_byte_order(header.mode.dtype.byteorder)
    header.mapc, header.mapr, header.maps = 1, 2, 3
    header.cellb = (90, 90, 90)
    header.ny, header.nx = header.my, header.mx = image.samples.shape[-3:-1]
    header.nz = image.plane_count
    header.mz = raw.planes_in_order(image, "CTZ")[1][-1]
    if image.spacing is not None:
        z, y, x = ((size or 0) / METRES["Å"] for size in image.spacing)
        header.cella = (x * header.mx, y * header.my, z * header.mz)
    header.ispg = _VOLUMES if len(image.plane_axes) > 1 else _VOLUME if image.plane_axes else _STACK
    return header


def _statistics(samples: Samples) -> tuple[float, float, float, float]:
    """The least value, the greatest, the mean, and the deviation from that."""
    low, high, total = math.inf, -math.inf, 0.0
    for piece in pieces(samples):
        values = samples[piece]
        low, high = min(low, float(values.min())), max(high, float(values.max()))
        total += float(values.sum(dtype=np.float64))
    mean = total / math.prod(samples.shape)
    squares = sum(float(np.square(samples[piece].astype(np.float64) - mean).sum()) for piece in pieces(samples))
    return low, high, mean, math.sqrt(squares / math.prod(samples.shape))
