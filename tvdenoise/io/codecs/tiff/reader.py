"""Read a TIFF's series as images, and note how its pages are to be written back."""

import itertools
import math
import re
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF

from ....errors import FileError
from ....image.image import Image
from ....image.storage import DecodedInPieces, LazyArray, Samples
from ... import gdal, limits
from ...formats import CAMERA_RAW
from ...picture import Picture, note_classes_in_map, note_classes_in_palette
from . import micromanager
from . import tags as tagging
from .decode import expanded_type, fill, needs_libtiff, nodata_of
from .series import Series, children, find_series, open_tiff, top_pages
from .tags import Page, TiffLayout

_MODELS = {0: "grey", 1: "grey", 2: "rgb", 3: "grey", 4: "mask", 5: "cmyk", 6: "rgb", 8: "lab"}
_COLOURS = {"grey": 1, "mask": 1, "rgb": 3, "cmyk": 4, "lab": 3}
_LOSSLESS = {COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA}
_EXTRAS = {1: "premultiplied", 2: "alpha"}  # by ExtraSamples; the others are data
_STALE_COUNTS = re.compile(rb"^(images|channels|slices|frames|hyperstack)=.*\n?", re.MULTILINE)
# The tags without which the pixels would be misread: their depth, coding, colours, axes, samples, layout and type.
_GIVE_MEANING = {258, 259, 262, tagging.DESCRIPTION, 277, 284, 317, tagging.COLORMAP, 339}
_OPENING_BYTES = 256  # of the file, where GDAL and ScanImage put notes of their own
_TAG_BYTES = 4096  # that may follow a page's pixels
_SCANIMAGE = (117637889).to_bytes(4, "little")


def read_header(file: BinaryIO) -> Picture:
    opening = file.read(_OPENING_BYTES)
    file.seek(0)
    tiff = open_tiff(file)
    pages = list(top_pages(tiff))
    _check_chain(tiff, pages)
    if tagging.DNG_VERSION in pages[0].tags:
        raise FileError(CAMERA_RAW.complaint)
    picture = Picture("TIFF", [], is_ome=tiff.is_ome)
    name = getattr(file, "name", None)
    found = find_series(tiff, pages, Path(name) if isinstance(name, str) else None)
    codes = {code for page in pages for code in page.keyframe.tags.keys()}  # noqa: SIM118 - its items are tags
    picture.tied_to_offsets = _tied_to_offsets(codes, opening)
    is_acquisition = micromanager.has_header(opening) or tagging.MICRO_MANAGER in pages[0].tags
    # Each of Micro-Manager's pages has tags of its own, and its description for ImageJ allows for that.
    is_imagej = tiff.is_imagej and not is_acquisition
    joined = _joined(pages, found) if is_imagej or tiff.is_shaped else set()
    described = _add_images(picture, tiff, found, joined)
    if picture.tied_to_offsets and not joined:
        picture.needs_original = _can_be_patched(tiff, found, described, codes)
    for page in pages:
        described[page.offset].children = [described[child.offset] for child in children(page)]
    layout = TiffLayout(_in_blocks(pages, described, joined, plain=is_imagej), tiff.byteorder, tiff.is_bigtiff)
    layout.imagej, layout.structured = tiff.is_imagej, tiff.is_imagej or tiff.is_ome or tiff.is_shaped
    layout.axes_in_index = is_acquisition and not layout.structured and len(pages) > 1
    picture.metadata = tagging.to_metadata(layout.pages[0], tagging.raw_value(pages[0], tagging.IPTC))
    picture.native = layout
    if (tiff.is_ome or is_acquisition) and any(image.plane_axes == "I" for image in picture.images):
        kind = "is part of an OME set" if tiff.is_ome else "is from Micro-Manager, but has no index that fits it"
        picture.unsure_axes = f"{kind}, and does not itself say what its pages are"
    _name_losses(picture, tiff, codes, opening)
    _renew_descriptions(picture, layout, tiff, pages[0])
    picture.after_loading.append(partial(_attach_masks, picture.images))
    return picture


def _renew_descriptions(picture: Picture, layout: TiffLayout, tiff: Any, first_page: Any) -> None:
    """Take out of them whatever would be untrue of the new file."""
    first = layout.pages[0]
    if tiff.is_ome:
        layout.description_offset = first_page.tags[tagging.DESCRIPTION].valueoffset
        layout.in_ome_set = not tagging.without_file_names(first.tags)
    if layout.structured and _was_expanded(first_page, first):  # they describe one sample a pixel
        picture.is_ome = False
        for code in tagging.DESCRIPTIONS:
            first.tags.pop(code, None)
    if _has_stale_counts(tiff):
        tagging.edit_descriptions(first.tags, tagging.is_imagej, lambda text: _STALE_COUNTS.sub(b"", text))


def _tied_to_offsets(codes: set[int], opening: bytes) -> list[str]:
    """What points to places in the file, in words. `codes` are those of the tags of all pages."""
    if micromanager.has_header(opening):
        return ["Micro-Manager header and index"]
    has_private_tags = bool(codes & tagging.VENDORS) or opening[16:20] == _SCANIMAGE
    return ["microscope maker's private tags"] if has_private_tags else []


def _can_be_patched(tiff: Any, found: list[Series], described: dict[int, Page], codes: set[int]) -> bool:
    """Whether each page's pixels lie plainly in a place of their own, and no tag would be left stale."""
    pages = [page for series in found for page in series.pages]
    end = 0
    for page in sorted(pages, key=lambda page: page.dataoffsets[0]):
        own = described[page.offset]
        if own.offset is None or own.offset < end:
            return False
        end = own.offset + len(own.planes) * page.keyframe.nbytes
    return end <= tiff.filehandle.size and not codes & tagging.OF_OLD_PIXELS


def _add_images(picture: Picture, tiff: Any, found: list[Series], joined: set[int]) -> dict[int, Page]:
    """One for each series. It returns a description of each page by its offset, without tags if it is `joined`."""
    is_map = bool({*tagging.GEO, tagging.GDAL_METADATA, tagging.NODATA} & set(tiff.pages.first.tags.keys()))
    described = {}
    for number, series in enumerate(found):
        palette = expanded_type(series, tiff.is_imagej)
        expanded = palette is not None
        image = _image(series, expanded, _lazy_samples(series, palette), is_map)
        limits.check_pixels(image.pixels)  # before its planes are listed
        image.physical = is_map or (tiff.is_imagej and "cf" in tiff.imagej_metadata)  # that is a calibration
        if is_map and image.is_picture:
            image.classes = expanded or _declares_classes(series.pages[0].keyframe)
            picture.after_loading.append(partial(note_classes_in_map, image))
        elif expanded:
            picture.after_loading.append(partial(note_classes_in_palette, image))
        picture.images.append(image)
        for page, planes in _planes_by_page(series):
            described[page.offset] = _page(page, number, planes, expanded, with_tags=page.offset not in joined)
    return described


def _planes_by_page(series: Series) -> Iterator[tuple[Any, list[tuple[int, ...]]]]:
    planes = list(np.ndindex(series.planes))
    count = len(planes) // len(series.pages)
    for number, page in enumerate(series.pages):
        yield page, planes[number * count : (number + 1) * count]


def _fill_series(series: Series, expanded: bool, samples: Samples) -> None:
    for page, planes in _planes_by_page(series):
        fill(page, planes, samples, expanded)


def _attach_masks(images: list[Image]) -> None:
    """GDAL gives the picture, and each overview, a mask of its size."""
    masks = {image.samples.shape: image.samples for image in images if image.model == "mask" and not image.plane_axes}
    for image in images:
        image.mask = masks.get((*image.samples.shape[:-1], 1))


def _declares_classes(page: Any) -> bool:
    return tagging.COLORMAP in page.tags or gdal.declares_classes(tagging.raw_value(page, tagging.GDAL_METADATA) or b"")


def _was_expanded(page: Any, described: Page) -> bool:
    return page.photometric == PHOTOMETRIC.PALETTE and tagging.COLORMAP not in described.tags


def _name_losses(picture: Picture, tiff: Any, codes: set[int], opening: bytes) -> None:
    if tagging.PHOTOSHOP_LAYERS in codes:
        picture.dropped.append("Photoshop layers")
    if b"GDAL_STRUCTURAL_METADATA" in opening:
        picture.dropped.append("cloud-optimised layout (gdal_translate -of COG makes it again)")
    if _has_stale_counts(tiff):
        picture.dropped.append("description of a larger stack, of which this file has only a part,")
    kept = picture.native.pages[0].tags
    named = [
        ("georeferencing", bool(codes & tagging.GEO)),
        ("GDAL metadata", tagging.GDAL_METADATA in codes),
        ("lookup table", tagging.COLORMAP in kept),
        ("rest of the ImageJ or OME description", tiff.is_imagej or tiff.is_ome),
        ("Micro-Manager metadata of each plane", tagging.MICRO_MANAGER in codes),
    ]
    picture.only_native += [name for name, there in named if there]


def _has_stale_counts(tiff: Any) -> bool:
    """Whether ImageJ's description is still that of the stack from which these planes were cut."""
    if not tiff.is_imagej or tiff.is_micromanager:  # whose description is of all the files of a position
        return False
    return tiff.series[0].size < tiff.imagej_metadata.get("images", 1) * math.prod(tiff.pages.first.shaped[2:4])


def _joined(pages: list[Any], found: list[Series]) -> set[int]:
    """The offsets of the pages that go on with the series of the page before."""
    series_of = {page.offset: number for number, series in enumerate(found) for page in series.pages}
    return {
        page.offset
        for before, page in itertools.pairwise(pages)
        if series_of[page.offset] == series_of[before.offset] and not children(page)
    }


def _in_blocks(pages: list[Any], described: dict[int, Page], joined: set[int], *, plain: bool) -> list[Page]:
    """ImageJ and tifffile expect a series' planes to follow one another with no gaps, so its pages are `joined`."""
    blocks: list[Page] = []
    for page in pages:
        own = described[page.offset]
        if plain:
            own.storage |= {"compression": COMPRESSION.NONE, "tile": None}
        if page.offset in joined:
            blocks[-1].planes += own.planes
        else:
            blocks.append(own)
    return blocks


def _check_chain(tiff: Any, pages: list[Any]) -> None:
    """tifffile stops quietly where a file is cut short, and passes over a tag that it cannot read."""
    if not pages:
        raise ValueError("no pages")
    file, form = tiff.filehandle, tiff.tiff
    file.seek(pages[0].offset)
    entries = file.read(struct.unpack(form.tagnoformat, file.read(form.tagnosize))[0] * form.tagsize)
    codes = np.frombuffer(entries, f"{tiff.byteorder}u2")[:: form.tagsize // 2]
    for code in sorted(_GIVE_MEANING.intersection(codes.tolist())):
        if code not in pages[0].tags:
            raise ValueError(f"its tag {TIFF.TAGS[code]} is cut off or cannot be read")
    file.seek(pages[-1].offset)
    file.seek(struct.unpack(form.tagnoformat, file.read(form.tagnosize))[0] * form.tagsize, 1)
    if any(file.read(form.offsetsize)):
        raise ValueError(f"cut short after page {len(pages)}")
    # ImageJ's largest stacks have one page, with the other planes after the first. A plane cut from a stack has none.
    if (
        _has_stale_counts(tiff)
        and len(pages) == 1
        and file.size >= pages[0].dataoffsets[0] + 2 * pages[0].nbytes + _TAG_BYTES
    ):
        raise ValueError("it has fewer planes than it describes")


def _lazy_samples(series: Series, palette: np.dtype | None) -> LazyArray:
    key = series.pages[0].keyframe
    if key.dtype is None or key.dtype.kind not in "biuf" or key.photometric not in _MODELS:
        raise FileError("holds raw sensor data or samples that are not real numbers; export it as an ordinary TIFF")
    if not needs_libtiff(key) and key.compression not in TIFF.DECOMPRESSORS:
        coding = getattr(key.compression, "name", key.compression)
        raise FileError(f"is a TIFF in the coding {coding}, which tvdenoise cannot decode; save it with LZW or Deflate")
    dtype = palette or (np.dtype(np.uint8) if key.dtype.kind == "b" else key.dtype)
    shape = (*series.planes, key.imagelength, key.imagewidth, key.samplesperpixel + 2 * (palette is not None))
    chunk = math.prod(key.shaped if needs_libtiff(key) else key.chunks) * dtype.itemsize * (1 if palette is None else 4)
    return DecodedInPieces(
        shape, dtype, partial(_fill_series, series, palette is not None), 0 if key.is_final else chunk
    )


def _image(series: Series, expanded: bool, samples: Samples, is_map: bool) -> Image:
    key = series.pages[0].keyframe
    model = "rgb" if expanded else _MODELS[key.photometric]
    spare = samples.shape[-1] - _COLOURS[model]
    if spare < 0:
        raise ValueError("too few samples for its colour model")
    extras = [_EXTRAS.get(kind, "data") for kind in key.extrasamples][:spare]
    unlabelled = "alpha" if model == "rgb" and spare == 1 and not is_map else "data"  # a map's fourth band is infrared
    extras += [unlabelled] * (spare - len(extras))
    bits = key.bitspersample
    packed = not expanded and isinstance(bits, int) and key.dtype.kind == "u" and 4 < bits != 8 * key.dtype.itemsize
    image = Image(
        samples,
        axes=f"{series.axes}{series.page_axes}S",
        model=model,
        extras=tuple(extras),
        peak=2**bits - 1 if packed else None,
        inverted=key.photometric == PHOTOMETRIC.MINISWHITE,
        nodata=None if expanded else nodata_of(key),
        voxel=series.calibration.voxel,
        spacing=series.calibration.spacing,
        channels=series.calibration.channels,
        planar=key.shaped[0] > 1,
        guessed=len(key.extrasamples) < spare and unlabelled == "alpha",
    )
    return image if series.page_axes == "YX" else image.in_codec_order()


def _page(page: Any, image: int, planes: list[tuple[int, ...]], expanded: bool, *, with_tags: bool) -> Page:
    key = page.keyframe
    tags = tagging.copy_tags(page) if with_tags and page is key else {}
    if expanded:
        tags.pop(tagging.COLORMAP, None)
        tags.pop(tagging.NODATA, None)  # it was an index
    storage = {
        "compression": key.compression if key.compression in _LOSSLESS else COMPRESSION.ADOBE_DEFLATE,
        "predictor": key.predictor != 1,
        "planarconfig": "separate" if key.shaped[0] > 1 else None,
        "tile": (key.tilelength, key.tilewidth) if key.is_tiled and not (key.tilelength | key.tilewidth) % 16 else None,
    }
    if key.photometric == PHOTOMETRIC.PALETTE and not expanded:
        storage["photometric"] = PHOTOMETRIC.PALETTE
    narrow = key.bitspersample if key.bitspersample in (1, 2, 4) and not expanded else None
    is_plain = key.is_final and key.imagedepth == 1 and not expanded and not needs_libtiff(key)
    offset = page.dataoffsets[0] if is_plain else None
    return Page(image, planes, tags, storage, tagging.read_exif(page) if page is key else None, narrow, offset)
