"""Decode a TIFF's series into layers, a strip or tile at a time."""

import math
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from ...disk import bands, index, pieces
from ...picture import Admit, Extent, FileError, Layer, Picture, Samples
from . import tags as tagging
from .series import Series, children, find_series, open_tiff, top_pages
from .tags import Layout, Page

_MODELS = {0: "grey", 1: "grey", 2: "rgb", 3: "grey", 4: "mask", 5: "cmyk", 6: "rgb", 8: "lab"}
_COLOURS = {"grey": 1, "mask": 1, "rgb": 3, "cmyk": 4, "lab": 3}
_LOSSLESS = {COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA}
_JPEG = {COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY}
_BUFFER = 1 << 23


def read(file: BinaryIO, admit: Admit) -> Picture:
    with open_tiff(file) as tiff:
        pages = list(top_pages(tiff))
        _check_chain(tiff, pages)
        found = find_series(tiff, pages)
        palettes = [_palette(series, tiff.is_imagej) for series in found]
        extents = [_extent(series, palette) for series, palette in zip(found, palettes, strict=True)]
        arrays = admit(extents) or [np.empty(extent.shape, extent.dtype) for extent in extents]
        layers, described = [], {}
        for number, (series, palette, samples) in enumerate(zip(found, palettes, arrays, strict=True)):
            layers.append(_layer(series, palette is not None, samples))
            planes = list(np.ndindex(series.planes))
            each = len(planes) // len(series.pages)
            for k, page in enumerate(series.pages):
                own = planes[k * each : (k + 1) * each]
                _fill(page, own, samples, palette is not None)
                described[page.offset] = _page(page, number, own, palette is not None)
        for page in pages:
            described[page.offset].children = [described[child.offset] for child in children(page)]
        layout = Layout([described[page.offset] for page in pages], tiff.byteorder, tiff.is_bigtiff)
        layout.structured = tiff.is_imagej or tiff.is_ome or tiff.is_shaped
        layout.vendor = bool(tagging.VENDORS & set(pages[0].tags.keys()))
        if tiff.is_ome:
            tagging.without_file_names(layout.pages[0].tags)
        if layout.structured and palettes[0] is not None:  # it describes one sample a pixel
            layout.pages[0].tags.pop(tagging.DESCRIPTION, None)
        if tiff.is_imagej or tiff.is_shaped:
            layout.pages = _in_blocks(layout.pages, plain=tiff.is_imagej)
        return Picture("TIFF", layers, tagging.to_metadata(layout.pages[0], layout.structured), native=layout)


def _in_blocks(pages: list[Page], plain: bool) -> list[Page]:
    """Join each series' pages, since ImageJ and tifffile expect its planes to follow one another with no gaps."""
    blocks: list[Page] = []
    for page in pages:
        if plain:
            page.storage |= {"compression": COMPRESSION.NONE, "tile": None}
        if blocks and blocks[-1].layer == page.layer and not page.children:
            blocks[-1].planes += page.planes
        else:
            blocks.append(page)
    return blocks


def _check_chain(tiff: Any, pages: list[Any]) -> None:
    """tifffile stops quietly where a file is cut short, which would lose the pages after that, or their axes."""
    if not pages:
        raise ValueError("no pages")
    file, form = tiff.filehandle, tiff.tiff
    file.seek(pages[0].offset)
    entries = file.read(struct.unpack(form.tagnoformat, file.read(form.tagnosize))[0] * form.tagsize)
    codes = np.frombuffer(entries, f"{tiff.byteorder}u2")[:: form.tagsize // 2]
    if tagging.DESCRIPTION in codes and tagging.DESCRIPTION not in pages[0].tags:
        raise ValueError("its description is cut off")
    file.seek(pages[-1].offset)
    file.seek(struct.unpack(form.tagnoformat, file.read(form.tagnosize))[0] * form.tagsize, 1)
    if any(file.read(form.offsetsize)):
        raise ValueError(f"cut short after page {len(pages)}")
    if tiff.is_imagej and tiff.series[0].size < tiff.imagej_metadata.get("images", 1) * math.prod(pages[0].shaped[2:4]):
        raise ValueError("it has fewer planes than it describes")


def _colours(page: Any) -> np.ndarray:
    """A page's palette, a row an index: 8-bit if that loses nothing."""
    colours = page.colormap.T
    if colours.max() < 256:  # some old writers did not scale it
        return colours.astype(np.uint8)
    return (colours >> 8).astype(np.uint8) if np.all((colours % 257 == 0) | (colours % 256 == 0)) else colours


def _palette(series: Series, imagej: bool) -> np.dtype | None:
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
    return np.result_type(*{_colours(page.keyframe).dtype for page in series.pages})


def _needs_libtiff(key: Any) -> bool:
    return key.compression == COMPRESSION.OJPEG or (
        key.photometric == PHOTOMETRIC.YCBCR
        and key.compression not in _JPEG
        and not key.compression.name.endswith(("2000", "2000_YCBC"))
    )


def _extent(series: Series, palette: np.dtype | None) -> Extent:
    key = series.pages[0].keyframe
    if key.dtype is None or key.dtype.kind not in "biuf" or key.photometric not in _MODELS:
        raise FileError("holds raw sensor data or samples that are not real numbers; export it as an ordinary TIFF")
    dtype = palette or (np.dtype(np.uint8) if key.dtype.kind == "b" else key.dtype)
    shape = (*series.planes, key.imagelength, key.imagewidth, key.samplesperpixel + 2 * (palette is not None))
    chunk = (
        math.prod(key.shaped if _needs_libtiff(key) else key.chunks) * dtype.itemsize * (1 if palette is None else 4)
    )
    return Extent(shape, dtype, series.axes, piece=0 if key.is_final else chunk, planar=key.shaped[0] > 1)


def _layer(series: Series, expanded: bool, samples: Samples) -> Layer:
    key = series.pages[0].keyframe
    model = "rgb" if expanded else _MODELS[key.photometric]
    spare = samples.shape[-1] - _COLOURS[model]
    if spare < 0:
        raise ValueError("too few samples for its colour model")
    kinds = [*key.extrasamples, *[2 if model == "rgb" and spare == 1 else 0] * spare][:spare]
    bits = key.bitspersample
    packed = not expanded and isinstance(bits, int) and key.dtype.kind == "u" and 4 < bits != 8 * key.dtype.itemsize
    nodata = key.tags.valueof(tagging.NODATA)
    return Layer(
        samples,
        model,
        extras=tuple({1: "premultiplied", 2: "alpha"}.get(kind, "data") for kind in kinds),
        axes=series.axes,
        peak=2**bits - 1 if packed else None,
        inverted=key.photometric == PHOTOMETRIC.MINISWHITE,
        nodata=float(str(nodata).replace(",", ".")) if nodata and not expanded else None,
        voxel=series.voxel,
        planar=key.shaped[0] > 1,
        guessed=len(key.extrasamples) < spare,
    )


def _blocks(page: Any, planes: int) -> Iterator[tuple[np.ndarray, int, int, int, int]]:
    """Pieces of (rows, columns, samples), each with the plane, row, column and sample at which it starts."""
    key, file = page.keyframe, page.parent.filehandle
    separate, depth, rows, columns, together = key.shaped
    if _needs_libtiff(key):
        yield _through_libtiff(page), 0, 0, 0, 0
    elif key.is_final:
        file.seek(page.dataoffsets[0])
        for block, sample, plane in np.ndindex(planes // depth, separate, depth):
            for band in bands((rows, columns, together), key.dtype.itemsize):
                shape = (band.stop - band.start, columns, together)
                values = file.read_array(page.parent.byteorder + key.dtype.char, math.prod(shape))
                yield values.reshape(shape), block * depth + plane, band.start, 0, sample
    else:
        if planes != depth or len(page.dataoffsets) < math.prod(key.chunked):
            raise ValueError("some of its pixels are absent")
        if any(offset + count > file.size for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True)):
            raise ValueError("cut short")
        for values, (sample, first, row, column, _), shape in page.segments(maxworkers=1, buffersize=_BUFFER):
            values = np.full(shape, key.nodata, key.dtype) if values is None else values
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


def _fill(page: Any, planes: list[tuple[int, ...]], samples: Samples, expand: bool) -> None:
    key = page.keyframe
    if expand:
        own = _colours(key)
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
        for piece in pieces(samples):
            if piece[:-1] in planes:
                samples[piece] = tagging.flip_lab_signs(samples[piece])


def _page(page: Any, layer: int, planes: list[tuple[int, ...]], expanded: bool) -> Page:
    key = page.keyframe
    tags = tagging.copy_tags(page) if page is key else {}
    if expanded:
        tags.pop(tagging.COLORMAP, None)
    storage = {
        "compression": key.compression if key.compression in _LOSSLESS else COMPRESSION.ADOBE_DEFLATE,
        "predictor": key.predictor != 1,
        "planarconfig": "separate" if key.shaped[0] > 1 else None,
        "tile": (key.tilelength, key.tilewidth) if key.is_tiled and not (key.tilelength | key.tilewidth) % 16 else None,
    }
    if key.photometric == PHOTOMETRIC.PALETTE and not expanded:
        storage["photometric"] = PHOTOMETRIC.PALETTE
    narrow = key.bitspersample if key.bitspersample in (1, 2, 4) and not expanded else None
    return Page(layer, planes, tags, storage, tagging.read_exif(page) if page is key else None, narrow)
