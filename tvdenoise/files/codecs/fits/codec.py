"""Read and write the HDUs of a FITS file."""

import io
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from .... import __version__
from ... import limits
from ...picture import Admit, Encoding, Extent, FileError, Layer, Picture
from .. import raw
from . import headers, roles
from .checksum import renew_checksums
from .headers import BLOCK

_STORED = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}  # by BITPIX
_TYPES = ("uint8", "int8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64")
_LOSSLESS = ("RICE_1", "GZIP_1", "GZIP_2", "PLIO_1")  # for integers; floats are rounded unless they are gzipped


@dataclass(frozen=True)
class _Copied:
    header: bytes
    data: bytes
    is_image: bool  # or an empty HDU; and not a table


@dataclass(frozen=True)
class _Image:
    header: Any
    compression: str | None = None
    tile: tuple[int, ...] | None = None
    checksummed: bool = False


def _offset(dtype: np.dtype) -> int:
    """The BZERO with which FITS stores a type that it lacks: signed bytes, and wider unsigned integers."""
    if dtype.kind == "i" and dtype.itemsize == 1:
        return -128
    return 2 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" and dtype.itemsize > 1 else 0


def _sign_flipped(values: np.ndarray) -> np.ndarray:
    """Adding or taking away `_offset` flips the top bit, and turns a signed type into the unsigned one or back."""
    size = values.itemsize
    flipped = values.view(f"u{size}") ^ np.array(1 << (8 * size - 1), f"u{size}")
    return flipped.view(f"{'u' if values.dtype.kind == 'i' else 'i'}{size}")


def _meant_type(header: Any) -> np.dtype:
    stored = np.dtype(_STORED[header["BITPIX"]])
    if stored.kind == "f":
        return stored
    other = _sign_flipped(np.zeros(1, stored)).dtype
    return other if (header.get("BSCALE", 1), header.get("BZERO", 0)) == (1, _offset(other)) else stored


def _zero(header: Any) -> float:
    """What is left of BZERO once the samples have their meant type."""
    return header.get("BZERO", 0) - _offset(_meant_type(header))


def read(file: BinaryIO, admit: Admit) -> Picture:
    options = {"do_not_scale_image_data": True, "memmap": False, "lazy_load_hdus": False, "ignore_blank": True}
    with warnings.catch_warnings(action="ignore"):
        headers.check_sizes(file)
        hdus = fits.open(file, **options)
        images = [hdu for hdu in hdus if roles.is_image(hdu)]
        if not images:
            raise FileError("is a FITS file with only tables or spectra; give one with a picture")
        pictures = roles.pictures_among(images)
        wanted = pictures or images  # a file of only flags, or only a kernel, may be what --mask or --psf names
        admit([Extent((*hdu.shape, 1), _meant_type(hdu.header), _axes(hdu)) for hdu in wanted])
        picture = Picture("FITS", [], native=[], only_native=["FITS header and other HDUs"])
        for hdu in hdus:
            place = hdu.fileinfo()
            file.seek(place["hdrLoc"])
            header = file.read(place["datLoc"] - place["hdrLoc"])
            part = _Image(hdu.header.copy(), checksummed=bool(re.search(rb"CHECKSUM=|DATASUM =", header)))
            if isinstance(hdu, fits.CompImageHDU):
                part = replace(part, compression=hdu.compression_type, tile=tuple(hdu.tile_shape))
            layer = _layer(hdu) if hdu in wanted else None
            if layer is None or _describes(layer, picture.layers):
                limits.spend(place["datSpan"] * (hdu in images), "error and flag planes")
                file.seek(place["datLoc"])
                picture.native.append(_Copied(header, _exactly(file, place["datSpan"]), hdu.is_image))
                picture.left_alone += [hdu.name or f"HDU {len(picture.native) - 1}"] * (hdu in images)
                continue
            layer.classes = not pictures
            if (quality := roles.quality_plane_of(hdu, images, wanted)) is not None:
                layer.mask = roles.mask_from(_layer(quality).samples[()][..., 0])
            picture.native.append(part)
            picture.layers.append(layer)
    file.seek(place["datLoc"] + place["datSpan"])
    if file.read(BLOCK).strip(b"\0 \n"):  # astropy stops without an error at a header that it cannot read
        raise ValueError(f"cut short or damaged after HDU {len(picture.native)}")
    if any(isinstance(part, _Image) and _is_scaled(part.header) for part in picture.native):
        picture.only_native.append("scaling of the values")
    return picture


def _is_scaled(header: Any) -> bool:
    return (header.get("BSCALE", 1), _zero(header)) != (1, 0)


def _axes(hdu: Any) -> str:
    return "S" if roles.is_in_colour(hdu) else "Q" * (len(hdu.shape) - 2)


def _describes(layer: Layer, earlier: list[Layer]) -> bool:
    """Whether its values show that it only describes the picture before it, whatever its name."""
    if not earlier:
        return False
    values, first = layer.samples[()][..., 0], earlier[0].samples[()][..., 0]
    return (roles.holds_flags(values) and not roles.holds_flags(first)) or roles.holds_a_kernel(values, first.shape)


def _exactly(file: BinaryIO, size: int) -> bytes:
    data = file.read(size)
    if len(data) <= size - BLOCK:  # some writers leave out the last padding
        raise ValueError("cut short")
    return data.ljust(size, b"\0")


def _layer(hdu: Any) -> Layer:
    header = hdu.header.copy()  # reading the data may rewrite it
    meant, scaling = _meant_type(header), {key: header[key] for key in ("BSCALE", "BZERO") if key in header}
    samples = np.array(hdu.data, _STORED[header["BITPIX"]])
    del hdu.data
    hdu.header.update(scaling)
    if samples.dtype != meant:
        samples = _sign_flipped(samples)
    blank = header.get("BLANK") if meant.kind != "f" else None
    nodata = float(blank + _offset(meant)) if isinstance(blank, int) else None
    return Layer(
        samples[..., None],
        axes=_axes(hdu),
        nodata=nodata,
        bottom_up=str(header.get("ROWORDER", "")).strip().upper() != "TOP-DOWN",
        mosaic=bool(str(header.get("BAYERPAT", "")).strip().upper().removeprefix("NONE")),
        physical=_is_scaled(header) or "BUNIT" in header,
    )


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    parts = picture.native
    if parts is None:
        parts = [_Image(fits.PrimaryHDU(np.broadcast_to(np.uint8(0), picture.layers[0].samples.shape[:-1])).header)]
        parts[0].header["ROWORDER"] = "TOP-DOWN"
    layers = iter(picture.layers)
    with warnings.catch_warnings(action="ignore"):
        for part in parts:
            if isinstance(part, _Copied):
                _write_copied(part, file, encoding)
            else:
                _write_image(part, next(layers), picture.retyped or picture.native is None, file, encoding)


def _write_copied(part: _Copied, file: BinaryIO, encoding: Encoding) -> None:
    if not encoding.strip:
        file.write(part.header)
    elif part.is_image:
        file.write(headers.stripped(fits.Header.fromstring(part.header)).tostring().encode("latin-1"))
    else:
        encoding.warn("--strip leaves out the tables as well; omit it to keep them")
        return
    file.write(part.data)


def _write_image(part: _Image, layer: Layer, retyped: bool, file: BinaryIO, encoding: Encoding) -> None:
    header, values = headers.stripped(part.header) if encoding.strip else part.header.copy(), layer.samples[()][..., 0]
    if retyped:
        values = values.astype(raw.nearest_type(layer, _TYPES, encoding))
        _set_type(header, values.dtype, layer)
        if values.dtype.kind == "f" and layer.nodata is not None:
            values[values == layer.nodata] = np.nan
    if encoding.changed or retyped:
        _renew_extremes(header, values if layer.nodata is None else values[values != layer.nodata])
    history = f"tvdenoise {__version__} {'' if encoding.strip else encoding.history}"  # the options may name files
    header.add_history(ascii(history.strip())[1:-1])  # cards hold only ASCII
    if _offset(values.dtype):
        values = _sign_flipped(values)
    if part.compression is None:
        data = values.astype(values.dtype.newbyteorder(">")).tobytes()
        data += bytes(-len(data) % BLOCK)
    else:
        header, data = _compressed(part, header, values)
    if part.checksummed:
        renew_checksums(header, data)
    file.write(header.tostring().encode("latin-1"))
    file.write(data)


def _set_type(header: Any, dtype: np.dtype, layer: Layer) -> None:
    scale, zero = header.get("BSCALE", 1), _zero(header)
    if _is_scaled(header) or "BUNIT" in header:  # the physical values stay as they were
        scale /= layer.gain
    header["BITPIX"] = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    for key in ("BSCALE", "BZERO", "BLANK"):
        header.remove(key, ignore_missing=True)
    if (scale, zero + scale * _offset(dtype)) != (1, 0):
        header["BSCALE"], header["BZERO"] = scale, zero + scale * _offset(dtype)
    if layer.nodata is not None and dtype.kind != "f":
        header["BLANK"] = int(layer.nodata) - _offset(dtype)


def _renew_extremes(header: Any, values: np.ndarray) -> None:
    if values.size and ("DATAMIN" in header or "DATAMAX" in header):
        scale = header.get("BSCALE", 1)
        zero = header.get("BZERO", 0) - scale * _offset(values.dtype)
        ends = sorted(zero + scale * float(reduce(values, None)) for reduce in (np.fmin.reduce, np.fmax.reduce))
        for key, value in zip(("DATAMIN", "DATAMAX"), ends, strict=True):
            if key in header and np.isfinite(value):
                header[key] = value


def _compressed(part: _Image, header: Any, values: np.ndarray) -> tuple[Any, bytes]:
    """The header and data of the table that holds the tiles, coded without loss."""
    fits_coding = values.dtype.kind != "f" and values.itemsize < 8 and part.compression in _LOSSLESS
    scaling = {key: header[key] for key in ("BSCALE", "BZERO") if key in header}
    for key in (*scaling, "CHECKSUM", "DATASUM"):  # astropy would apply the first, and keep the second as they were
        header.remove(key, ignore_missing=True)
    coding = part.compression if fits_coding else "GZIP_2"
    hdu = fits.CompImageHDU(values, header, compression_type=coding, tile_shape=part.tile, quantize_level=0.0)
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(buffer, output_verify="ignore")
    buffer.seek(BLOCK)
    table = fits.Header.fromfile(buffer)
    table.update(scaling)
    return table, buffer.read()
