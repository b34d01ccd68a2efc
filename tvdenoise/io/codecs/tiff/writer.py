"""Write images as TIFF pages, a band of rows at a time."""

import itertools
import math
import re
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ....errors import FileError
from ....image.image import Image
from ....image.storage import bands, index
from ... import gdal, ome
from ...convert import lost_units
from ...formats import names_ome
from ...ome import PlaneIndex
from ...picture import Encoding, Picture
from .. import raw
from . import tags as tagging
from .stripping import stripped
from .tags import Page, Tag, TiffLayout

_PHOTOMETRIC = {"grey": "minisblack", "rgb": "rgb", "cmyk": "separated", "lab": "cielab", "mask": "mask"}
_EXTRAS = {"data": 0, "premultiplied": 1, "alpha": 2}
_LARGEST_PAGE = 1 << 25  # bytes that are compressed in strips; larger pages go in tiles, which tifffile can stream
_DISPLAY_RANGE = re.compile(rb"^(min|max)=.*\n?", re.MULTILINE)  # in ImageJ's description
_NOT_TRUNCATED = (b'"truncated": true', b'"truncated": false')  # before and after, in tifffile's description
_ONLY_AXES = re.compile(rb'\{"shape": \[[\d, ]*\](, "axes": "\w*")?\}')  # tifffile's, if the user added nothing to it
_CLASSIC_LIMIT = 2**32 - 2**26


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    layout = picture.native or _fresh_layout(picture)
    is_known_by_name = layout.in_ome_set or (layout.axes_in_index and encoding.patch)
    if is_known_by_name and picture.original is not None and picture.original.name != encoding.name:
        cause = f"its set's index or OME-XML knows it as {picture.original.name}, and will not find {encoding.name}"
        encoding.warn(f"{cause}; keep its name, and write to another folder")
    if encoding.patch:
        _patch(picture, layout, file)
    else:
        _write_pages(picture, layout, file, encoding)


def _patch(picture: Picture, layout: TiffLayout, file: BinaryIO) -> None:
    """Copy the original with the new pixels in the places of the old, so that all that points into it stays true."""
    patches: dict[int, Iterable[bytes]] = {}  # by their offsets
    for page in (page for top in layout.pages for page in (top, *top.children)):
        assert page.offset is not None
        patches[page.offset] = _plain_bytes(page, picture.images[page.image], layout.byteorder)
    if picture.is_ome:  # it may have lost the file's name
        patches[layout.description_offset] = [layout.pages[0].tags[tagging.DESCRIPTION].value]
    assert picture.original is not None
    with picture.original.open() as original:
        for offset in sorted(patches):
            raw.copy_bytes(original, file, offset - file.tell())
            for data in patches[offset]:
                file.write(data)
            original.seek(file.tell())
        shutil.copyfileobj(original, file)


def _plain_bytes(page: Page, image: Image, byteorder: str) -> Iterator[bytes]:
    options = _storage_options(page, image) | {"tile": None}
    for values in _data(page, image, options):
        yield values.astype(byteorder + values.dtype.char).tobytes()


def _write_pages(picture: Picture, layout: TiffLayout, file: BinaryIO, encoding: Encoding) -> None:
    has_ome_xml = picture.is_ome and picture.native is not None
    needs_ome_xml = names_ome(encoding.extension) or layout.axes_in_index
    gains_ome = needs_ome_xml and not has_ome_xml
    if gains_ome and (odd := [image for image in picture.images if not ome.holds_type(image.samples.dtype)]):
        encoding.warn(f"OME-XML cannot describe {odd[0].samples.dtype}, so this is a plain TIFF; add --dtype float32")
        gains_ome = False
    growth = 1.4 if any(page.storage.get("compression", 1) != 1 for page in layout.pages) else 1.0  # LZW at its worst
    size = sum(math.prod(image.samples.shape) * image.samples.dtype.itemsize for image in picture.images) * growth
    packed = any(_packed_bits(image) for image in picture.images)  # tifffile packs only little-endian files rightly
    big, byteorder = layout.big or size > _CLASSIC_LIMIT, "<" if packed else layout.byteorder
    with tifffile.TiffWriter(
        tifffile.FileHandle(file, "wb", name="image.tif"), bigtiff=big, byteorder=byteorder, ome=False
    ) as writer:
        for top in layout.pages:
            for page in (top, *top.children):
                is_first = page is layout.pages[0]
                tags = stripped(page.tags, layout) if encoding.strip else dict(page.tags)
                image = picture.images[page.image]
                if encoding.changed or picture.retyped:
                    tagging.edit_text(tags, tagging.GDAL_METADATA, gdal.without_statistics)
                if picture.retyped and image.is_picture:
                    page = _retyped(page, tags, image, layout, encoding)
                # Every plane gets its own directory in the new file.
                tagging.edit_descriptions(tags, tagging.is_shaped, lambda text: text.replace(*_NOT_TRUNCATED))
                if gains_ome:
                    page = replace(page, narrow=None)
                if gains_ome and is_first:
                    _put_ome_first(tags, picture, layout)
                options = _storage_options(page, image) | _tag_options(tags)
                if page.exif and not encoding.strip:
                    options["extratags"] += tagging.write_exif(page.exif, writer)
                if picture.native is None and image.plane_axes and not gains_ome:
                    options |= {
                        "metadata": {"axes": _letters(image)},
                        "shape": (*image.samples.shape[:-3], *options["shape"][1:]),
                    }
                writer.write(_data(page, image, options), subifds=len(page.children) or None, **options)


def _fresh_layout(picture: Picture) -> TiffLayout:
    pages = []
    for number, image in enumerate(picture.images):
        storage = {"compression": tifffile.COMPRESSION.ADOBE_DEFLATE, "predictor": image.samples.dtype.kind in "iu"}
        tags = tagging.from_metadata(picture.metadata)
        if image.nodata is not None:
            tags[tagging.NODATA] = _nodata_tag(image.nodata)
        pages.append(Page(number, list(np.ndindex(image.samples.shape[:-3])), tags, storage, picture.metadata.exif))
    return TiffLayout(pages)


def _put_ome_first(tags: dict[int, Tag], picture: Picture, layout: TiffLayout) -> None:
    """In the first page's tags. ImageJ's description stays as the second, and any other text goes into the XML."""
    pages: dict[int, dict[PlaneIndex, int]] = {}  # by image, each plane's page
    numbers = itertools.count()
    for page in layout.pages:
        pages.setdefault(page.image, {}).update(zip(page.planes, numbers, strict=False))
    images = [(picture.images[number], own) for number, own in pages.items()]
    paged = [
        ome.PagedImage(image, own, not (image.planar and picture.native)) for image, own in images if image.is_picture
    ]
    texts = [tagging.text_of(tags, code) for code in tagging.DESCRIPTIONS]
    others = [text for text in texts if text and not tagging.is_imagej(text) and not _ONLY_AXES.fullmatch(text.strip())]
    new = [ome.describe(paged, b"\n".join(others).decode(errors="replace")), *filter(tagging.is_imagej, texts)]
    tags.pop(tagging.SECOND_DESCRIPTION, None)
    tags |= {code: Tag(tagging.ASCII, 0, text) for code, text in zip(tagging.DESCRIPTIONS, new, strict=False)}


def _letters(image: Image) -> str:
    """The axes, as tifffile records them."""
    return image.plane_axes.replace("S", "C") + ("YXS" if image.samples.shape[-1] > 1 else "YX")


def _nodata_tag(value: float) -> Tag:
    return Tag(tagging.ASCII, 0, b"%.17g" % value)


def _retyped(page: Page, tags: dict[int, Tag], image: Image, layout: TiffLayout, encoding: Encoding) -> Page:
    """The page for samples of a new type. `tags` are changed wherever they speak of the old one."""
    dtype = image.samples.dtype
    if layout.imagej and dtype.name not in ("uint8", "uint16", "int16", "float32"):
        raise FileError(f"is an ImageJ file, which cannot hold {dtype}; use --dtype uint8, uint16 or float32")
    tagging.edit_descriptions(tags, ome.is_ome_xml, lambda text: ome.with_pixel_type(text, dtype))
    if image.gain != 1:
        tagging.edit_descriptions(tags, tagging.is_imagej, lambda text: _DISPLAY_RANGE.sub(b"", text))
    if tagging.GDAL_METADATA in tags and gdal.has_scale(tags[tagging.GDAL_METADATA].value):
        tagging.edit_text(tags, tagging.GDAL_METADATA, lambda text: gdal.for_new_type(text, image.gain, None))
    elif image.physical and image.gain != 1 and page is layout.pages[0]:
        encoding.warn(lost_units(image))
    if image.nodata is not None and tagging.NODATA in tags:
        tags[tagging.NODATA] = _nodata_tag(image.nodata)
    if tags.pop(tagging.COLORMAP, None):
        encoding.warn("the lookup table does not fit the new type, and is left out; omit --dtype to keep it")
    storage = {key: value for key, value in page.storage.items() if key != "photometric"}
    return replace(page, storage=storage, narrow=None)


def _packed_bits(image: Image) -> int | None:
    return image.peak and image.peak.bit_length()


def _still_narrow(page: Page, image: Image) -> int | None:
    """The bits of a page of 1 to 4 bits, if denoising has made no level in between, as at λ = 0."""
    if page.narrow is None or image.model == "mask":
        return page.narrow
    step, shape = 255 // (2**page.narrow - 1), image.samples.shape[-3:]
    between = any((image.samples[index(plane, band)] % step).any() for plane in page.planes for band in bands(shape))
    return None if between else page.narrow


def _storage_options(page: Page, image: Image) -> dict[str, Any]:
    rows, columns, count = image.samples.shape[-3:]
    dtype, narrow = image.samples.dtype.newbyteorder("="), _still_narrow(page, image)
    options: dict[str, Any] = {
        "dtype": np.dtype(bool) if narrow == 1 and count == 1 else dtype,
        "photometric": "miniswhite" if image.inverted else _PHOTOMETRIC[image.model],
        "extrasamples": [_EXTRAS[extra] for extra in image.extras] or None,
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
    if (bits := narrow or _packed_bits(image)) and options["dtype"].kind != "b":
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
        options["subfiletype"] = kind.value[0] & 15  # slide scanners mark their macro picture with the fourth bit
    if (description := tags.get(tagging.DESCRIPTION)) and description.dtype == tagging.ASCII:
        options["description"] = tags.pop(tagging.DESCRIPTION).value.rstrip(b"\0")
    options["extratags"] = []
    for code, tag in tags.items():
        only_once = code not in (tagging.ORIENTATION, tagging.ICC)  # in a block of pages
        # tifffile takes a tag that it has already only by its name.
        options["extratags"].append(
            ("ImageDescription" if code == tagging.SECOND_DESCRIPTION else code, *tag, only_once)
        )
    return options


def _data(page: Page, image: Image, options: dict[str, Any]) -> Iterator[np.ndarray]:
    """What tifffile asks for, in its order: tiles, bands of plain rows, or else whole pages."""
    shape, tile = image.samples.shape[-3:], options.get("tile")
    separate = options["planarconfig"] == "separate"

    def rows(plane: tuple[int, ...], band: slice) -> np.ndarray:
        values = image.samples[index(plane, band)]
        if image.model == "lab" and values.dtype.kind == "u":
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
            for band in bands(shape, image.samples.dtype.itemsize, tile[0] if tile else 1):
                values = rows(plane, band)[..., samples]
                height, width = tile or values.shape[:2]
                for top in range(0, len(values), height):
                    for left in range(0, shape[1], width):
                        yield np.ascontiguousarray(values[top : top + height, left : left + width])
