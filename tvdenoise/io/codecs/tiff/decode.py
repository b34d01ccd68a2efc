"""Decode a page into an image's samples, a strip or tile at a time, with its palette expanded."""

import itertools
import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from ....image.storage import Samples, bands, index
from . import tags as tagging
from .series import Series

_JPEG = {COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY}
_BUFFER = 1 << 23  # bytes that are read at a time


def nodata_of(key: Any) -> float | None:
    text = key.tags.valueof(tagging.NODATA)
    try:
        return float(str(text).replace(",", ".")) if text else None
    except ValueError:
        return math.nan  # such as "-1.#QNAN", from Windows


def needs_libtiff(key: Any) -> bool:
    return key.compression == COMPRESSION.OJPEG or (
        key.photometric == PHOTOMETRIC.YCBCR
        and key.compression not in _JPEG
        and not key.compression.name.endswith(("2000", "2000_YCBC"))
    )


def _blocks(page: Any, planes: int) -> Iterator[tuple[np.ndarray, int, int, int, int]]:
    """Pieces of (rows, columns, samples), each with the plane, row, column and sample at which it starts."""
    key, file = page.keyframe, page.parent.filehandle
    separate, depth, rows, columns, together = key.shaped
    if needs_libtiff(key):
        yield _through_libtiff(page), 0, 0, 0, 0
    elif key.is_final:
        counts_exactly = tagging.MICRO_MANAGER in key.tags  # other writers may give too few bytes for a whole page
        if counts_exactly and 0 < sum(page.databytecounts) < key.nbytes:
            raise ValueError("a page has fewer bytes than its size and type need")
        file.seek(page.dataoffsets[0])
        for block, sample, plane in itertools.product(range(planes // depth), range(separate), range(depth)):
            for band in bands((rows, columns, together), key.dtype.itemsize):
                shape = (band.stop - band.start, columns, together)
                values = file.read_array(page.parent.byteorder + key.dtype.char, math.prod(shape))
                yield values.reshape(shape), block * depth + plane, band.start, 0, sample
    else:
        if planes != depth or len(page.dataoffsets) < math.prod(key.chunked):
            raise ValueError("some of its pixels are absent")
        if any(offset + count > file.size for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True)):
            raise ValueError("cut short")
        masked = key.compression == COMPRESSION.LERC and key.dtype.kind == "f"
        segments = page.segments(maxworkers=1, buffersize=_BUFFER, sort=False)
        for number, (values, (sample, first, row, column, _), shape) in enumerate(segments):
            if values is None:
                values = np.full(shape, _absent_value(key))
            elif masked:
                values = _with_lerc_holes(page, number, values)
            for plane, part in enumerate(values[: depth - first], first):
                yield part[: rows - row, : columns - column], plane, row, column, sample


def _through_libtiff(page: Any) -> np.ndarray:
    """RGB from subsampled YCbCr or old-style JPEG, which tifffile leaves undecoded."""
    import imagecodecs

    file = page.parent.filehandle
    file.seek(0)
    data = bytearray(file.read())
    if tag := page.tags.get(tagging.ORIENTATION):  # libtiff would apply part of it
        struct.pack_into(f"{page.parent.byteorder}H", data, tag.valueoffset, 1)
    return imagecodecs.tiff_decode(data, index=page.index, asrgb=True)[..., : page.samplesperpixel]


def fill(page: Any, planes: list[tuple[int, ...]], samples: Samples, expand: bool) -> None:
    key = page.keyframe
    if expand:
        own = colours_of(key)
        colours = own.astype(samples.dtype) * (np.iinfo(samples.dtype).max // np.iinfo(own.dtype).max)
    for values, plane, row, column, sample in _blocks(page, len(planes)):
        if expand and sample == 0:
            rest = values[..., 1:] * (np.iinfo(samples.dtype).max / (2**key.bitspersample - 1))
            values = np.concatenate([colours[values[..., 0].astype(np.intp)], rest.astype(samples.dtype)], axis=-1)
        elif isinstance(key.bitspersample, int) and key.bitspersample <= 4:
            values = np.rint(values * np.float32(255 / (2**key.bitspersample - 1)))
        where = index(planes[plane], slice(row, row + values.shape[0]), slice(column, column + values.shape[1]))
        if values.shape[-1] < samples.shape[-1]:  # one plane of several
            first, values, part = sample + 2 * (expand and sample > 0), samples[where], values
            values[..., first : first + part.shape[-1]] = part
        samples[where] = values
    if key.photometric == PHOTOMETRIC.CIELAB and samples.dtype.kind == "u":
        for piece in (index(plane, band) for plane in planes for band in bands(samples.shape[-3:])):
            samples[piece] = tagging.flip_lab_signs(samples[piece])


def _absent_value(key: Any) -> np.ndarray:
    """What the tiles hold that a sparse file leaves out."""
    nodata = nodata_of(key) or 0.0
    if key.dtype.kind == "f":
        largest = float(np.finfo(key.dtype).max)
        return np.array(nodata if math.isinf(nodata) else np.clip(nodata, -largest, largest), key.dtype)
    return np.array(nodata if math.isfinite(nodata) else 0).astype(key.dtype)


def _with_lerc_holes(page: Any, number: int, values: np.ndarray) -> np.ndarray:
    """LERC stores NaN as a mask beside the values, which tifffile does not ask for."""
    import imagecodecs

    file = page.parent.filehandle
    before = file.tell()
    file.seek(page.dataoffsets[number])
    masks = imagecodecs.lerc_decode(file.read(page.databytecounts[number]), masks=True)[1]
    file.seek(before)
    if masks is None:
        return values
    valid = np.moveaxis(masks.reshape(-1, *masks.shape[-2:]), 0, -1)
    return np.where(valid[: values.shape[1], : values.shape[2]], values[:, : len(valid), : valid.shape[1]], np.nan)


def colours_of(page: Any) -> np.ndarray:
    """A page's palette, a row an index: 8-bit if that loses nothing."""
    colours = page.colormap.T
    if colours.max() < 256:  # some old writers did not scale it
        return colours.astype(np.uint8)
    return (colours >> 8).astype(np.uint8) if np.all((colours % 257 == 0) | (colours % 256 == 0)) else colours


def expanded_type(series: Series, imagej: bool) -> np.dtype | None:
    """The type to expand a palette to, or None if there is none, or if it only displays intensities.

    A display palette changes gradually from each index to the next. It is believed in a stack, from ImageJ, or if grey.
    """
    key = series.pages[0].keyframe
    if key.photometric != PHOTOMETRIC.PALETTE:
        return None
    colours = key.colormap.T / max(key.colormap.max(), 1)
    same = all(np.array_equal(page.keyframe.colormap, key.colormap) for page in series.pages)
    used = colours[: np.flatnonzero(colours.any(axis=1)).max(initial=1) + 1]
    gradual = key.bitspersample >= 8 and np.abs(np.diff(used, axis=0)).max(axis=1).mean() < 0.05
    if same and gradual and (imagej or math.prod(series.planes) > 1 or not np.ptp(colours, axis=1).any()):
        return None
    return np.result_type(*{colours_of(page.keyframe).dtype for page in series.pages})
