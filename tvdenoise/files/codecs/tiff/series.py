"""How a TIFF's pages make up images: their axes, voxel size and order."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "μm": 1e-6, "um": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}


class Series(NamedTuple):
    pages: list[Any]  # full TiffPages. One may stand for many planes that follow it in the file.
    planes: tuple[int, ...]
    axes: str
    voxel: tuple[float, float, float] | None = None


def children(page: Any) -> list[Any]:
    return [child.aspage() for child in page.pages or []] if page.subifds else []


def top_pages(tiff: Any) -> Iterator[Any]:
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
    for number, series in enumerate(tiff.series):
        for level in series.levels:
            offsets = [page.offset if page is not None and page.parent is tiff else None for page in level.pages]
            if len(set(offsets)) == len(offsets) and all(offset in left for offset in offsets):
                members = [left[offset] for offset in offsets]
                if len({page.keyframe.hash for page in members}) == 1:
                    found.append(Series(members, *_in_planes(level), _voxel(tiff, number)))
                    for offset in offsets:
                        del left[offset]
    # What is left, such as this file's share of an OME set, is grouped by size and type.
    alike: dict[int, list[Any]] = {}
    for page in left.values():
        alike.setdefault(page.keyframe.hash, []).append(page)
    for members in alike.values():
        count = len(members) * members[0].keyframe.imagedepth
        found.append(Series(members, (count,), "I") if count > 1 else Series(members, (), ""))
    return found


def _voxel(tiff: Any, number: int) -> tuple[float, float, float] | None:
    with contextlib.suppress(LookupError, ValueError, TypeError, ArithmeticError, ElementTree.ParseError):
        if tiff.is_ome:
            pixels = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")[number].attrib
            z, y, x = (
                float(pixels[f"PhysicalSize{axis}"]) * _METRES[pixels.get(f"PhysicalSize{axis}Unit", "µm")]
                for axis in "ZYX"
            )
        elif tiff.is_imagej:
            described, (across, down) = tiff.imagej_metadata, tiff.pages.first.resolution
            # ImageJ leaves out a spacing of exactly one unit.
            z = float(described.get("spacing", 1) if "unit" in described else described["spacing"])
            y, x = 1 / down, 1 / across
        else:
            z, y, x = (float(tiff.lsm_metadata[f"VoxelSize{axis}"]) for axis in "ZYX")
        if np.all(np.isfinite([z, y, x])) and min(abs(z), y, x) > 0:
            return abs(z), y, x
    return None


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
