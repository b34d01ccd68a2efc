"""How a TIFF's pages make up images: their axes, voxel size and order."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

from ....image.image import METRES, Image, Spacing, spacing_of

_MOST_SIZES = 64  # of pages; tifffile holds each against each in search of pyramids, which then takes too long

Voxel = tuple[float, float, float]


class Series(NamedTuple):
    pages: list[Any]  # full TiffPages. One may stand for many planes that follow it in the file.
    planes: tuple[int, ...]
    axes: str
    voxel: Voxel | None = None
    spacing: Spacing | None = None


def children(page: Any) -> list[Any]:
    return [child.aspage() for child in page.pages or []] if page.subifds else []


def top_pages(tiff: Any) -> Iterator[Any]:
    tiff.pages.cache = True  # or finding the series would parse each page's tags again
    seen = set()
    for page in tiff.pages:
        if page.offset in seen:
            raise ValueError("its pages form a loop")
        seen.add(page.offset)
        yield page.aspage() if page.offset and not page.is_virtual else page


def _in_planes(level: Any) -> tuple[tuple[int, ...], str]:
    """The leading axes of a series, that is, those that a page does not hold itself."""
    key = level.keyframe
    count = level.size // key.size * key.imagedepth
    for cut in range(level.ndim + 1):
        if math.prod(level.shape[:cut]) == count:
            return tuple(level.shape[:cut]), level.axes[:cut]
    return (count,), "I"


def find_series(tiff: Any, pages: list[Any]) -> list[Series]:
    """Every page in exactly one series."""
    left = {each.offset: each for page in pages for each in (page, *children(page))}
    found = []
    for series in _described_series(tiff, pages):
        offsets = {page.offset for page in series.pages}
        if len(offsets) < len(series.pages) or not all(offset in left for offset in offsets):
            continue
        members = [left[page.offset] for page in series.pages]
        if len({page.keyframe.hash for page in members}) == 1:
            found.append(series._replace(pages=members))
            for offset in offsets:
                del left[offset]
    alike: dict[int, list[Any]] = {}  # what is left is grouped by size and type
    for page in left.values():
        alike.setdefault(page.keyframe.hash, []).append(page)
    for members in alike.values():
        count = len(members) * members[0].keyframe.imagedepth
        found.append(Series(members, (count,), "I") if count > 1 else Series(members, (), ""))
    return found


def _described_series(tiff: Any, pages: list[Any]) -> Iterator[Series]:
    if (scanned := _scanimage_series(pages)) is not None:
        yield scanned
        return
    if not (tiff.is_ome or tiff.is_imagej) and len({page.keyframe.hash for page in pages}) > _MOST_SIZES:
        return
    voxels = _voxels(tiff)
    if tiff.is_ome and tiff.series[0].kind != "ome":  # tifffile gives up on a file of a set
        with contextlib.suppress(LookupError, ValueError, ElementTree.ParseError):
            for number, (ifds, planes, axes) in parts_of_a_set(tiff.ome_metadata):
                yield Series([pages[ifd] for ifd in ifds], planes, axes, *(voxels[number] if voxels else (None, None)))
    for number, series in enumerate(tiff.series):
        for level in series.levels:
            if all(page is not None and page.parent is tiff for page in level.pages):
                voxel, spacing = voxels[number] if number < len(voxels) else (None, None)
                yield Series(list(level.pages), *_in_planes(level), voxel, spacing if level is series else None)


def _scanimage_series(pages: list[Any]) -> Series | None:
    """ScanImage writes channels in turn, for each frame of each slice, and says so only in its own settings."""
    settings = f"{pages[0].software}\n{pages[0].description}"
    saved = re.search(r"channels?Save ?= ?(.*)", settings)
    counted = re.search(r"state\.acq\.numberOfChannelsSave=(\d+)", settings)
    if not (saved or counted) or len({page.keyframe.hash for page in pages}) > 1:
        return None
    channels = int(counted[1]) if counted else len(re.findall(r"\d+", saved[1] if saved else ""))
    repeated = re.search(r"framesPerSlice ?= ?(\d+)", settings)
    frames = int(repeated[1]) if repeated else 1
    if not channels or len(pages) % channels:
        return None
    if not frames or len(pages) % (channels * frames):  # frames were averaged before they were saved
        frames = 1
    sizes = (len(pages) // (channels * frames), frames, channels)
    return Series(
        pages, tuple(n for n in sizes if n > 1), "".join(a for a, n in zip("ZTC", sizes, strict=True) if n > 1)
    )


def why_axes_are_unsure(tiff: Any, images: list[Image]) -> str | None:
    if tiff.is_ome and any(image.plane_axes == "I" for image in images):
        return "is part of an OME set, and does not itself say what its pages are"
    return None


def _voxels(tiff: Any) -> list[tuple[Voxel | None, Spacing | None]]:
    """For each series, or fewer: its voxel's size in any unit, and in metres."""
    with contextlib.suppress(LookupError, ValueError, TypeError, ArithmeticError, ElementTree.ParseError):
        if tiff.is_ome:
            images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")
            return [_ome_voxel(image.attrib) for image in images]
        if tiff.is_imagej:
            return [_imagej_voxel(tiff.imagej_metadata, tiff.pages.first.resolution)]
        sizes = tuple(float(tiff.lsm_metadata[f"VoxelSize{axis}"]) for axis in "ZYX")
        return [(_usable(*sizes), spacing_of(sizes, ("m",) * 3))]
    return []


def _ome_voxel(pixels: dict[str, str]) -> tuple[Voxel | None, Spacing | None]:
    sizes = tuple(float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX")
    spacing = spacing_of(sizes, tuple(pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "ZYX"))
    return _usable(*(size or 0 for size in spacing or (0, 0, 0))), spacing


def _imagej_voxel(described: dict[str, Any], resolution: tuple[float, float]) -> tuple[Voxel | None, Spacing | None]:
    def in_x_units(key: str) -> float:
        own, usual = (str(described.get(name, described.get("unit"))) for name in (key, "unit"))
        return 1.0 if own == usual else METRES[own] / METRES[usual]

    # ImageJ leaves out a spacing of exactly one unit.
    spacing = float(described.get("spacing", 1) if "unit" in described else described["spacing"])
    z, y, x = spacing * in_x_units("zunit"), in_x_units("yunit") / resolution[1], 1 / resolution[0]
    is_stack = "spacing" in described or described.get("slices", 1) > 1
    return _usable(z, y, x), spacing_of((z if is_stack else None, y, x), (str(described.get("unit")),) * 3)


def _usable(z: float, y: float, x: float) -> Voxel | None:
    return (abs(z), y, x) if all(0 < size < math.inf for size in (abs(z), y, x)) else None


def open_tiff(file: Any) -> Any:
    # Without these, tifffile would open the other files of a set, or judge all pages by a few.
    return tifffile.TiffFile(
        file,
        name="image.tif",
        _multifile=False,
        is_uniform=False,
        is_mmstack=False,
        is_ndtiff=False,
        is_scanimage=False,
    )


class SetPart(NamedTuple):
    ifds: list[int]  # the numbers of the pages, in the order of the planes
    planes: tuple[int, ...]
    axes: str


def parts_of_a_set(xml: str) -> Iterator[tuple[int, SetPart]]:
    """For each image, by its number, of which the file holds a whole grid of planes."""
    root = ElementTree.fromstring(xml)
    for number, pixels in enumerate(root.findall("{*}Image/{*}Pixels")):
        axes = pixels.attrib["DimensionOrder"][:1:-1]  # the slowest first, and without X and Y
        sizes = [int(pixels.attrib[f"Size{axis}"]) for axis in axes]
        ifds: dict[int, int] = {}  # by the plane's place in the whole image
        for data in pixels.findall("{*}TiffData"):
            if data.findtext("{*}UUID", root.get("UUID", "")).strip() == root.get("UUID"):
                first = int(np.ravel_multi_index([int(data.get(f"First{axis}", 0)) for axis in axes], sizes))
                for k in range(min(int(data.get("PlaneCount", 1)), math.prod(sizes))):
                    ifds[first + k] = int(data.get("IFD", 0)) + k
        places = sorted(ifds)
        if not places:
            continue
        own = [len(set(indices.tolist())) for indices in np.unravel_index(places, sizes)]
        if math.prod(own) == len(places):
            letters = "".join(axis for axis, size in zip(axes, own, strict=True) if size > 1)
            yield number, SetPart([ifds[place] for place in places], tuple(size for size in own if size > 1), letters)
