"""FITS, with astropy for the headers. Each picture's stored numbers are denoised, unscaled; other HDUs are copied."""

import contextlib
import gzip
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from ... import __version__
from ...errors import FileError
from ...image.image import Image
from ...image.storage import DecodedInPieces, LazyArray, Samples, pieces
from .. import limits
from ..formats import unzipped
from ..picture import Encoding, Picture
from . import raw
from .fits_checksums import renew_checksums
from .fits_roles import (
    Flags,
    axes_of,
    flags_of,
    holds_a_kernel,
    holds_flags,
    is_image,
    is_in_colour,
    marks_faults,
    pictures_among,
)

_STORED = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}  # by BITPIX
_TYPES = ("uint8", "int8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64")
_LOSSLESS = ("RICE_1", "GZIP_1", "GZIP_2", "PLIO_1")  # for integers; floats are rounded unless they are gzipped

BLOCK = 2880  # bytes; headers and data are padded to this
_END = re.compile(rb"(?:.{80})*?END {77}", re.DOTALL)
# The structure, the compression, the meaning of the numbers, and the place on the sky.
_MAY_STAY = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|PCOUNT|GCOUNT|EXTNAME|EXTVER|HDUCLAS\d|EXTTYPE|TFIELDS|THEAP|T(TYPE|FORM)\d+"
    r"|Z(IMAGE|CMPTYPE|BITPIX|NAXIS\d*|TILE\d+|NAME\d+|VAL\d+|QUANTIZ|DITHER0|SIMPLE|TENSION|EXTEND|[PG]COUNT|BLANK)"
    r"|BSCALE|BZERO|BUNIT|BLANK|DATAMIN|DATAMAX|ROWORDER|BAYERPAT|[XY]BAYROFF|WCSAXES|RADE?C?SYS|EQUINOX|(LON|LAT)POLE"
    r"|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA)\d+|(CD|PC|PV)\d+_\d+|[AB]P?_(ORDER|\d+_\d+)"
)
_WIDEST_SAMPLE = 8  # bytes


@dataclass(frozen=True)
class _Copied:
    header: bytes
    start: int  # of its data in the original
    size: int  # with the padding
    is_image: bool  # or an empty HDU; and not a table


@dataclass(frozen=True)
class _ImageHdu:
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


def read_header(file: BinaryIO) -> Picture:
    options = {"do_not_scale_image_data": True, "memmap": False, "lazy_load_hdus": False, "ignore_blank": True}
    with warnings.catch_warnings(action="ignore"):
        check_sizes(file)
        hdus = fits.open(file, **options)
        with_pixels = [hdu for hdu in hdus if is_image(hdu)]
        if not with_pixels:
            raise FileError("is a FITS file with only tables or spectra; give one with a picture")
        pictures = pictures_among(with_pixels)
        wanted = pictures or with_pixels  # a file of only flags, or only a kernel, may be what --mask or --psf names
        picture = Picture("FITS", [], native=[], needs_original=len(hdus) > 1)
        for hdu in wanted:
            flags = flags_of(hdu, with_pixels, wanted, hdus[0])
            image = _image(hdu, flags, file)
            image.classes = not pictures
            picture.images.append(image)
            if flags is not None:
                picture.after_loading.append(partial(_drop_idle_mask, image, flags))
        # Taken now, since reading the data may rewrite a header.
        parts = [_described(hdu, file) for hdu in hdus]
    compressed = [math.prod(hdu.shape) for hdu in wanted if isinstance(hdu, fits.CompImageHDU)]
    picture.rewritten_at_once = max(compressed, default=0)
    picture.only_native.append("FITS header and other HDUs")
    picture.after_loading.append(partial(_keep_other_hdus, picture, file, hdus, parts, wanted))
    return picture


def _image(hdu: Any, flags: Flags | None, file: BinaryIO) -> Image:
    header, meant = hdu.header, _meant_type(hdu.header)
    blank = header.get("BLANK") if meant.kind != "f" else None
    image = Image(
        _lazy_samples(hdu, file, meant, lambda values: values),
        axes=axes_of(hdu),
        mask=None if flags is None else _lazy_samples(flags.hdu, file, np.dtype(np.uint8), flags.are_good),
        nodata=float(blank + _offset(meant)) if isinstance(blank, int) else None,
        bottom_up=str(header.get("ROWORDER", "")).strip().upper() != "TOP-DOWN",
        mosaic=bool(str(header.get("BAYERPAT", "")).strip().upper().removeprefix("NONE")),
        physical=_is_scaled(header) or "BUNIT" in header,
    )
    return image if is_in_colour(hdu) else image.in_codec_order()


def _drop_idle_mask(image: Image, flags: Flags) -> None:
    if image.mask is not None and not marks_faults(flags, image.mask):
        image.mask = None


def _lazy_samples(hdu: Any, file: BinaryIO, dtype: np.dtype, convert: Callable[[np.ndarray], np.ndarray]) -> LazyArray:
    """`convert` gets each piece in its meant type, and gives it in `dtype`."""
    stored, meant = np.dtype(_STORED[hdu.header["BITPIX"]]), _meant_type(hdu.header)
    is_compressed, start = isinstance(hdu, fits.CompImageHDU), hdu.fileinfo()["datLoc"]

    def fill(samples: Samples) -> None:
        whole = _decompressed(hdu, file) if is_compressed else None
        file.seek(start)
        for piece in pieces(samples):
            shape = (piece[-1].stop - piece[-1].start, *samples.shape[-2:])
            values = raw.next_array(file, shape, stored.newbyteorder(">")) if whole is None else whole[piece]
            values = values.astype(stored)
            samples[piece] = convert(values if stored == meant else _sign_flipped(values))

    unpacked_at_once = math.prod(hdu.shape) * stored.itemsize if is_compressed else 0
    return DecodedInPieces((*hdu.shape, 1), dtype, fill, unpacked_at_once)


def _decompressed(hdu: Any, file: BinaryIO) -> np.ndarray:
    header = hdu.header.copy()  # reading the data may rewrite it
    with warnings.catch_warnings(action="ignore"):
        _check_gzipped_tiles(hdu, file)
        values = hdu.data
        del hdu.data
        hdu.header.update({key: header[key] for key in ("BSCALE", "BZERO") if key in header})
    return values[..., None]


def _check_gzipped_tiles(hdu: Any, file: BinaryIO) -> None:
    """astropy unpacks whatever a tile holds. The table gives each tile's length, and its offset in the heap."""
    table, most = hdu.compressed_data, math.prod(hdu.tile_shape) * _WIDEST_SAMPLE
    columns = ["GZIP_COMPRESSED_DATA", *(["COMPRESSED_DATA"] if hdu.compression_type.startswith("GZIP") else [])]
    tiles = [row for column in set(columns) & set(table.names) for row in np.array(table[column]).tolist() if row[0]]
    header = fits.Header.fromstring(_stored_header(hdu, file))
    heap = hdu.fileinfo()["datLoc"] + header.get("THEAP", header["NAXIS1"] * header["NAXIS2"])
    for length, offset in sorted(tiles, key=lambda tile: tile[1]):
        file.seek(heap + offset)
        limits.check_unpacks_within(gzip.GzipFile(fileobj=io.BytesIO(file.read(length))), most)


def _stored_header(hdu: Any, file: BinaryIO) -> bytes:
    place = hdu.fileinfo()
    file.seek(place["hdrLoc"])
    return file.read(place["datLoc"] - place["hdrLoc"])


def _described(hdu: Any, file: BinaryIO) -> _ImageHdu:
    checksummed = bool(re.search(rb"CHECKSUM=|DATASUM =", _stored_header(hdu, file)))
    if isinstance(hdu, fits.CompImageHDU):
        return _ImageHdu(hdu.header.copy(), hdu.compression_type, tuple(hdu.tile_shape), checksummed)
    return _ImageHdu(hdu.header.copy(), checksummed=checksummed)


def _keep_other_hdus(picture: Picture, file: BinaryIO, hdus: Any, parts: list[_ImageHdu], wanted: list[Any]) -> None:
    """Once the `wanted` HDUs are decoded, their values show which of them are pictures. All others are copied."""
    decoded, picture.images = iter(picture.images), []
    with warnings.catch_warnings(action="ignore"):
        with_pixels = [hdu for hdu in hdus if is_image(hdu)]
        for hdu, part in zip(hdus, parts, strict=True):
            place, image = hdu.fileinfo(), next(decoded) if hdu in wanted else None
            if image is None or _describes(image, picture.images):
                header = _stored_header(hdu, file)
                picture.native.append(_Copied(header, place["datLoc"], place["datSpan"], hdu.is_image))
                picture.left_alone += [hdu.name or f"HDU {len(picture.native) - 1}"] * (hdu in with_pixels)
                continue
            picture.native.append(part)
            picture.images.append(image)
    if place["datSpan"]:  # some writers leave out the last padding, but the last block must begin
        file.seek(place["datLoc"] + place["datSpan"] - BLOCK)
        raw.next_array(file, (1,), np.dtype(np.uint8))
    file.seek(place["datLoc"] + place["datSpan"])
    if file.read(BLOCK).strip(b"\0 \n"):  # astropy stops without an error at a header that it cannot read
        raise ValueError(f"cut short or damaged after HDU {len(picture.native)}")
    if any(isinstance(part, _ImageHdu) and _is_scaled(part.header) for part in picture.native):
        picture.only_native.append("scaling of the values")


def _is_scaled(header: Any) -> bool:
    return (header.get("BSCALE", 1), _zero(header)) != (1, 0)


def _describes(image: Image, earlier: list[Image]) -> bool:
    """Whether its values show that it only describes the picture before it, whatever its name."""
    if not earlier:
        return False
    first = earlier[0].samples
    return (holds_flags(image.samples) and not holds_flags(first)) or holds_a_kernel(image.samples, first.shape[:-1])


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    parts = picture.native
    if parts is None:
        parts = [_ImageHdu(fits.PrimaryHDU(np.broadcast_to(np.uint8(0), picture.images[0].samples.shape[:-1])).header)]
        parts[0].header["ROWORDER"] = "TOP-DOWN"
    images = iter(picture.images)
    with warnings.catch_warnings(action="ignore"), contextlib.ExitStack() as held:
        if any(isinstance(part, _Copied) for part in parts):
            assert picture.original is not None
            original = unzipped(held.enter_context(picture.original.open()))
        for part in parts:
            if isinstance(part, _Copied):
                _write_copied(part, original, file, encoding)
            else:
                _write_image(part, next(images), picture.retyped or picture.native is None, file, encoding)


def _write_copied(part: _Copied, original: BinaryIO, file: BinaryIO, encoding: Encoding) -> None:
    if not encoding.strip:
        file.write(part.header)
    elif part.is_image:
        file.write(stripped_header(fits.Header.fromstring(part.header)).tostring().encode("latin-1"))
    else:
        encoding.warn("--strip leaves out the tables as well; omit it to keep them")
        return
    original.seek(part.start)
    file.write(bytes(part.size - raw.copy_bytes(original, file, part.size)))


def _write_image(part: _ImageHdu, image: Image, retyped: bool, file: BinaryIO, encoding: Encoding) -> None:
    """The header comes first but describes the data, so the samples are gone through more than once."""
    header, dtype = stripped_header(part.header) if encoding.strip else part.header.copy(), image.samples.dtype
    if retyped:
        dtype = raw.nearest_type(image, _TYPES, encoding)
        _set_type(header, dtype, image)
    if encoding.changed or retyped:
        _renew_extremes(header, image, dtype)
    history = f"tvdenoise {__version__} {'' if encoding.strip else encoding.history}"  # the options may name files
    header.add_history(ascii(history.strip())[1:-1])  # cards hold only ASCII

    def as_stored(piece: tuple[Any, ...]) -> np.ndarray:
        values = image.samples[piece][..., 0].astype(dtype)
        if retyped and dtype.kind == "f" and image.nodata is not None:
            values[values == image.nodata] = np.nan
        return _sign_flipped(values) if _offset(dtype) else values

    def plain_data() -> Iterator[bytes]:
        for values in map(as_stored, pieces(image.samples)):
            yield values.astype(values.dtype.newbyteorder(">")).tobytes()
        yield bytes(-math.prod(image.samples.shape) * dtype.itemsize % BLOCK)

    table = None
    if part.compression is not None:
        header, table = _compressed(part, header, as_stored(()))
    if part.checksummed:
        renew_checksums(header, plain_data() if table is None else [table])
    file.write(header.tostring().encode("latin-1"))
    for data in plain_data() if table is None else [table]:
        file.write(data)


def _set_type(header: Any, dtype: np.dtype, image: Image) -> None:
    scale, zero = header.get("BSCALE", 1), _zero(header)
    if _is_scaled(header) or "BUNIT" in header:  # the physical values stay as they were
        scale /= image.gain
    header["BITPIX"] = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    for key in ("BSCALE", "BZERO", "BLANK"):
        header.remove(key, ignore_missing=True)
    if (scale, zero + scale * _offset(dtype)) != (1, 0):
        header["BSCALE"], header["BZERO"] = scale, zero + scale * _offset(dtype)
    if image.nodata is not None and dtype.kind != "f":
        header["BLANK"] = int(image.nodata) - _offset(dtype)


def _renew_extremes(header: Any, image: Image, dtype: np.dtype) -> None:
    if "DATAMIN" not in header and "DATAMAX" not in header:
        return
    low, high = math.nan, math.nan
    for piece in pieces(image.samples):
        values = image.samples[piece]
        values = values if image.nodata is None else values[values != image.nodata]
        if values.size:
            low = np.fmin(low, float(np.fmin.reduce(values, None)))
            high = np.fmax(high, float(np.fmax.reduce(values, None)))
    scale = header.get("BSCALE", 1)
    zero = header.get("BZERO", 0) - scale * _offset(dtype)
    for key, value in zip(("DATAMIN", "DATAMAX"), sorted([zero + scale * low, zero + scale * high]), strict=True):
        if key in header and np.isfinite(value):
            header[key] = float(value)


def _compressed(part: _ImageHdu, header: Any, values: np.ndarray) -> tuple[Any, bytes]:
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


def check_sizes(file: BinaryIO) -> None:
    """Hold each HDU to the limits before passing over it, since astropy would unpack them all to count them."""
    pixels = zipped_tables = 0
    while (block := file.read(BLOCK)).startswith((b"SIMPLE", b"XTENSION")):
        blocks = [block]
        while not _END.match(blocks[-1]) and len(blocks[-1]) == BLOCK:
            limits.spend(BLOCK, "headers")
            blocks.append(file.read(BLOCK))
        header = fits.Header.fromstring(b"".join(blocks))
        sides = [int(header.get(f"NAXIS{axis}", 0)) for axis in range(1, int(header.get("NAXIS", 0)) + 1)]
        items = math.prod(sides[1:] if header.get("GROUPS") else sides) if sides else 0
        size = abs(int(header["BITPIX"])) // 8 * int(header.get("GCOUNT", 1)) * (int(header.get("PCOUNT", 0)) + items)
        if header.get("XTENSION", "IMAGE") == "IMAGE" and len(sides) >= 2:
            pixels += items
            limits.check_pixels(pixels)
        elif header.get("ZIMAGE"):  # astropy reads all its tiles at once, and the route allows for those of a picture
            sides = [int(header[f"ZNAXIS{axis}"]) for axis in range(1, int(header["ZNAXIS"]) + 1)]
            limits.spend(size - math.prod(sides) * abs(int(header["ZBITPIX"])) // 8, "compressed tiles")
        elif isinstance(file, gzip.GzipFile):  # a table is only copied, but could take for ever
            zipped_tables += size
            limits.check_room(zipped_tables, "tables")
        file.seek(max(size + -size % BLOCK, 0), 1)
    limits.check_end(file)
    file.seek(0)


def stripped_header(header: Any) -> Any:
    """Only the cards that may stay, without their comments."""
    return fits.Header([(card.keyword, card.value) for card in header.cards if _MAY_STAY.fullmatch(card.keyword)])
