"""Write layers as TIFF pages, a band of rows at a time."""

import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ...disk import bands, index
from ...picture import Encoding, Layer, Picture
from . import tags as tagging
from .tags import Layout, Page, Tag

_PHOTOMETRIC = {"grey": "minisblack", "rgb": "rgb", "cmyk": "separated", "lab": "cielab", "mask": "mask"}
_EXTRAS = {"data": 0, "premultiplied": 1, "alpha": 2}
_LARGEST_PAGE = 1 << 25  # bytes that are compressed in strips; larger pages go in tiles, which tifffile can stream
_CLASSIC_LIMIT = 2**32 - 2**26


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    layout = picture.native or _fresh_layout(picture)
    if layout.vendor:
        encoding.warn("the microscope maker's private tags cannot be carried over; keep the original for them")
    growth = 1.4 if any(page.storage.get("compression", 1) != 1 for page in layout.pages) else 1.0  # LZW at its worst
    size = sum(math.prod(layer.samples.shape) * layer.samples.dtype.itemsize for layer in picture.layers) * growth
    packed = any(_packed_bits(layer) for layer in picture.layers)  # tifffile packs only little-endian files rightly
    big, byteorder = layout.big or size > _CLASSIC_LIMIT, "<" if packed else layout.byteorder
    with tifffile.TiffWriter(
        tifffile.FileHandle(file, "wb", name="image.tif"), bigtiff=big, byteorder=byteorder, ome=False
    ) as writer:
        for top in layout.pages:
            for page in (top, *top.children):
                tags = tagging.stripped(page.tags, layout.structured) if encoding.strip else dict(page.tags)
                layer = picture.layers[page.layer]
                options = _storage_options(page, layer) | _tag_options(tags)
                if page.exif and not encoding.strip:
                    options["extratags"] += tagging.write_exif(page.exif, writer)
                if picture.native is None and layer.axes:
                    options |= {"metadata": {}, "shape": (*layer.samples.shape[:-3], *options["shape"][1:])}
                writer.write(_data(page, layer, options), subifds=len(page.children) or None, **options)


def _fresh_layout(picture: Picture) -> Layout:
    layer, metadata = picture.layers[0], picture.metadata
    storage = {"compression": tifffile.COMPRESSION.ADOBE_DEFLATE, "predictor": layer.samples.dtype.kind in "iu"}
    planes = list(np.ndindex(layer.samples.shape[:-3]))
    return Layout([Page(0, planes, tagging.from_metadata(metadata), storage, metadata.exif)])


def _packed_bits(layer: Layer) -> int | None:
    return layer.peak and layer.peak.bit_length()


def _still_narrow(page: Page, layer: Layer) -> int | None:
    """The bits of a page of 1 to 4 bits, if denoising has made no level in between, as at λ = 0."""
    if page.narrow is None or layer.model == "mask":
        return page.narrow
    step, shape = 255 // (2**page.narrow - 1), layer.samples.shape[-3:]
    between = any((layer.samples[index(plane, band)] % step).any() for plane in page.planes for band in bands(shape))
    return None if between else page.narrow


def _storage_options(page: Page, layer: Layer) -> dict[str, Any]:
    rows, columns, count = layer.samples.shape[-3:]
    dtype, narrow = layer.samples.dtype.newbyteorder("="), _still_narrow(page, layer)
    options: dict[str, Any] = {
        "dtype": np.dtype(bool) if narrow == 1 and count == 1 else dtype,
        "photometric": "miniswhite" if layer.inverted else _PHOTOMETRIC[layer.model],
        "extrasamples": [_EXTRAS[extra] for extra in layer.extras] or None,
        "compression": 1,
        "metadata": None,
        "maxworkers": 1,
        **page.storage,
    }
    options["planarconfig"] = (options.get("planarconfig") or "contig") if count > 1 else None
    shape = (
        (count, rows, columns) if options["planarconfig"] == "separate" else (rows, columns, count)[: 2 + (count > 1)]
    )
    options["shape"] = (len(page.planes), *shape)
    if (bits := narrow or _packed_bits(layer)) and options["dtype"].kind != "b":
        options |= {"bitspersample": bits, "compression": 1}  # tifffile cannot compress these
    if (
        options["compression"] in (1, tifffile.COMPRESSION.PACKBITS)
        or options["dtype"].kind == "b"
        or (dtype.kind in "iu" and dtype.itemsize == 8)
    ):
        options["predictor"] = False
    if not options.get("tile") and not _is_plain(options) and rows * columns * count * dtype.itemsize > _LARGEST_PAGE:
        options["tile"] = (256, 256)
    return options


def _is_plain(options: dict[str, Any]) -> bool:
    return options["compression"] == 1 and "bitspersample" not in options and options["dtype"].kind != "b"


def _tag_options(tags: dict[int, Tag]) -> dict[str, Any]:
    """tifffile takes some tags as arguments of their own, and the rest as a list."""
    options: dict[str, Any] = {"software": False}
    across, down = (tagging.ratios(tags, code) for code in (tagging.X_RESOLUTION, tagging.Y_RESOLUTION))
    resolution = [tags.pop(code, None) for code in (tagging.X_RESOLUTION, tagging.Y_RESOLUTION)]
    unit = tags.pop(tagging.RESOLUTION_UNIT, Tag(tagging.SHORT, 1, (2,))).value[0]
    if across and down and across[0] and down[0]:
        options["resolution"] = [tag.value[:2] for tag in resolution if tag]
        options["resolutionunit"] = unit if unit in range(1, 6) else 1
    if colormap := tags.pop(tagging.COLORMAP, None):
        options["colormap"] = np.array(colormap.value, np.uint16).reshape(3, -1)
    if kind := tags.pop(254, None):
        options["subfiletype"] = kind.value[0] & 7
    if (description := tags.get(tagging.DESCRIPTION)) and description.dtype == tagging.ASCII:
        options["description"] = tags.pop(tagging.DESCRIPTION).value.rstrip(b"\0")
    options["extratags"] = [(code, *tag, code not in (tagging.ORIENTATION, tagging.ICC)) for code, tag in tags.items()]
    return options


def _data(page: Page, layer: Layer, options: dict[str, Any]) -> Iterator[np.ndarray]:
    """What tifffile asks for, in its order: tiles, bands of plain rows, or else whole pages."""
    shape, tile = layer.samples.shape[-3:], options.get("tile")
    separate = options["planarconfig"] == "separate"

    def rows(plane: tuple[int, ...], band: slice) -> np.ndarray:
        values = layer.samples[index(plane, band)]
        if layer.model == "lab" and values.dtype.kind == "u":
            values = tagging.flip_lab_signs(values)
        if (bits := options.get("bitspersample", 8)) <= 4:
            values = values // (255 // (2**bits - 1))
        return values.astype(options["dtype"], copy=False)

    for plane in page.planes:
        if not tile and not _is_plain(options):
            whole = rows(plane, slice(None))
            yield np.ascontiguousarray(np.moveaxis(whole, -1, 0) if separate else whole)
            continue
        for samples in [slice(k, k + 1) for k in range(shape[2])] if separate else [slice(None)]:
            for band in bands(shape, layer.samples.dtype.itemsize, tile[0] if tile else 1):
                values = rows(plane, band)[..., samples]
                height, width = tile or values.shape[:2]
                for top in range(0, len(values), height):
                    for left in range(0, shape[1], width):
                        yield np.ascontiguousarray(values[top : top + height, left : left + width])
