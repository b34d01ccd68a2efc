"""NIfTI-1 and NIfTI-2. nibabel reads the header, which is carried over. The stored numbers are denoised, unscaled."""

import math
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header

from ...errors import FileError
from ...image.image import METRES, Image, spacing_of
from .. import limits
from ..picture import Encoding, Picture
from . import raw

_TYPES = ("uint8", "int8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64")
_LABELS = (1002, 1003)  # intents under which the numbers name regions
_CIFTI = range(3000, 3100)  # intents under which the axes are not space
_LONGEST_NIFTI1_SIDE = 2**15 - 1
_NO_EXTENSIONS = bytes(4)
_TEXTS = ("descrip", "aux_file", "intent_name", "db_name", "data_type", "unused_str")  # all that a header has
_UNITS = {1: "meter", 2: "mm", 3: "micron"}  # by the lowest three bits of xyzt_units


@dataclass(frozen=True)
class _NiftiHeader:
    header: Any
    extensions: bytes  # all that lies between the header and the samples


def read_header(file: BinaryIO) -> Picture:
    kind = Nifti2Header if file.read(8)[4:7] == b"n+2" else Nifti1Header
    file.seek(0)
    header = kind(file.read(kind.sizeof_hdr), check=False)
    stored, sizes = header.get_data_dtype(), header.get_data_shape()
    count = 1
    if stored.names:  # RGB or RGBA
        count, stored = len(stored.names), np.dtype(np.uint8)
    if stored.kind not in "iuf" or stored.itemsize > 8 or header["intent_code"] in _CIFTI:
        raise FileError("is a NIfTI file of complex numbers or surface data; save the magnitude as a volume first")
    # The first axis runs fastest, so the order is reversed here.
    shape = (*reversed(sizes[2:]), sizes[1] if len(sizes) > 1 else 1, sizes[0], count)
    axes = "QQCTZ"[5 - len(sizes[2:]) :]  # the fifth axis holds the components of each voxel
    limits.spend(int(header["vox_offset"]), "header and extensions")
    extensions = file.read(max(int(header["vox_offset"]) - kind.sizeof_hdr, len(_NO_EXTENSIONS)))
    image = Image.of(raw.lazy_samples(file, shape, stored), axes)
    image.classes = header["intent_code"] in _LABELS
    x, y, z = (abs(float(size)) for size in header["pixdim"][1:4])
    if axes and all(0 < size < math.inf for size in (z, y, x)):
        image.voxel = (z, y, x)
    image.spacing = spacing_of((z if axes else None, y, x), (_UNITS.get(int(header["xyzt_units"]) & 7),) * 3)
    image.physical = True
    picture = Picture("NIfTI", [image], native=_NiftiHeader(header, extensions))
    picture.only_native.append("affine and NIfTI header")
    if _is_scaled(header):
        picture.only_native.append("scaling of the values")
    return picture


def _is_scaled(header: Any) -> bool:
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    return math.isfinite(slope) and slope != 0 and (slope, intercept) != (1, 0)


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    image, original = picture.images[0], picture.native
    planes = None
    if original is None:
        planes, sizes = raw.planes_in_order(image, "CTZ")
        header, extensions = _new_header(image, (*image.samples.shape[-2:-4:-1], *sizes[::-1])), _NO_EXTENSIONS
    else:
        header, extensions = original.header.copy(), original.extensions
    dtype = image.samples.dtype
    if original is None or picture.retyped:
        if image.samples.shape[-1] > 1:
            raise FileError("is in colour, which NIfTI holds only in 8 bits; leave out --dtype")
        dtype = raw.nearest_type(image, _TYPES, encoding)
        header.set_data_dtype(dtype)
        if original is not None and image.gain != 1:  # the physical values stay as they were
            slope, intercept = (header["scl_slope"], header["scl_inter"]) if _is_scaled(header) else (1, 0)
            header["scl_slope"], header["scl_inter"] = slope / image.gain, intercept
    if encoding.strip:
        for name in set(_TEXTS) & set(header.keys()):
            header[name] = b""
        extensions = bytes(len(extensions))
    file.write(header.binaryblock + extensions)
    raw.write_samples(image.samples, dtype.newbyteorder(header.endianness), file, planes)


def _new_header(image: Image, sizes: tuple[int, ...]) -> Any:
    """`sizes` are along x, y, z, time and channels."""
    while len(sizes) > 2 and sizes[-1] == 1:
        sizes = sizes[:-1]
    header = Nifti1Header() if max(sizes) <= _LONGEST_NIFTI1_SIDE else Nifti2Header()
    header.set_data_shape(sizes)
    header["vox_offset"] = header.sizeof_hdr + len(_NO_EXTENSIONS)
    voxel = image.voxel
    if image.spacing is not None:
        unit = "micron" if max(filter(None, image.spacing)) < 1e-4 else "mm"
        z, y, x = (size / METRES[unit] if size else 1.0 for size in image.spacing)
        voxel = z, y, x
        header.set_xyzt_units(unit)
    if voxel is not None:
        affine = np.diag([*voxel[::-1], 1])
        header.set_qform(affine, "aligned")
        header.set_sform(affine, "aligned")
    return header
