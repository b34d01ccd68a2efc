"""How a TIFF's pages make up images: their axes, voxel size and order."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import tifffile

from ....image.image import METRES, ChannelLabel, spacing_of
from ... import ome
from ...ome import PlaneIndex
from ...picture import Calibration
from .micromanager import read_acquisition

_MOST_SIZES = 64  # of pages; tifffile holds each against each in search of pyramids, which then takes too long
_SPLITTING_ORDER = "RQCTZ"  # an incomplete image is split along the first of these that helps, and so keeps its volumes
_ODD_DESCRIPTION = (LookupError, ValueError, TypeError, ArithmeticError, ElementTree.ParseError)


class Series(NamedTuple):
    pages: list[Any]  # full TiffPages. One may stand for many planes that follow it in the file.
    planes: tuple[int, ...]
    axes: str
    calibration: Calibration = Calibration()
    page_axes: str = "YX"  # what a page's rows and columns really are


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


def find_series(tiff: Any, pages: list[Any], path: Path | None) -> list[Series]:
    """Every page in exactly one series. `path` is the file's, unless it is a pipe."""
    left = {each.offset: each for page in pages for each in (page, *children(page))}
    found = []
    for series in _described_series(tiff, pages, path):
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


def _described_series(tiff: Any, pages: list[Any], path: Path | None) -> Iterator[Series]:
    """The most trusted come first, and later ones may have the same pages."""
    if (scanned := _scanimage_series(pages)) is not None:
        yield scanned
        return
    calibrations = _calibrations(tiff)
    acquisition = read_acquisition(tiff, pages, path, calibrations[0] if calibrations else Calibration())
    if acquisition is not None:
        yield from _whole_grids(acquisition.pages, acquisition.axes, acquisition.calibration)
        return
    if not (tiff.is_ome or tiff.is_imagej) and len({page.keyframe.hash for page in pages}) > _MOST_SIZES:
        return
    if tiff.is_ome and not all(series.kind == "ome" and _is_all_here(tiff, series) for series in tiff.series):
        with contextlib.suppress(*_ODD_DESCRIPTION):  # it is a file of a set, or an acquisition that was broken off
            for own in ome.own_pages_in(tiff.ome_metadata, path.name if path else "", len(pages)):
                by_plane = {plane: pages[number] for plane, number in own.pages.items()}
                yield from _whole_grids(by_plane, own.axes, calibrations[own.image] if calibrations else Calibration())
    for number, series in enumerate(tiff.series):
        yield from _levels_of(tiff, series, calibrations[number] if number < len(calibrations) else Calibration())


def _is_all_here(tiff: Any, series: Any) -> bool:
    return all(page is not None and page.parent is tiff for page in series.pages)


def _levels_of(tiff: Any, series: Any, calibration: Calibration) -> Iterator[Series]:
    for level in series.levels:
        if _is_all_here(tiff, level):
            own = calibration if level is series else calibration._replace(spacing=None)
            planes, axes = _in_planes(level)
            rest = level.axes[len(axes) :]
            has_other_order = len(rest) == 2 and rest != "YX" and level.axes.count("Y") == level.axes.count("X") == 1
            if has_other_order:  # tifffile cuts any array into pages of its last two axes
                yield Series(list(level.pages), planes, axes.replace("S", "C"), own, rest.replace("S", "C"))
            else:
                yield Series(list(level.pages), planes, axes, own)


def _whole_grids(pages: dict[PlaneIndex, Any], axes: str, calibration: Calibration) -> Iterator[Series]:
    """Pages with their indices along `axes`, as series that each have a plane for every combination of indices.

    That is one series, unless an acquisition was broken off, goes on in another file, or skips planes of a channel.
    """
    used = [sorted({plane[axis] for plane in pages}) for axis in range(len(axes))]
    if math.prod(map(len, used)) > len(pages):
        for part in _split(pages, axes):
            yield from _whole_grids(part, axes, calibration)
        return
    in_file_order = sorted(pages, key=lambda plane: pages[plane].index)

    def changes(axis: int) -> int:
        return sum(before[axis] != after[axis] for before, after in itertools.pairwise(in_file_order))

    kept = sorted((axis for axis in range(len(axes)) if len(used[axis]) > 1), key=changes)
    planes = sorted(pages, key=lambda plane: [plane[axis] for axis in kept])
    if "C" in axes:
        own = [calibration.channels[k] for k in used[axes.index("C")] if k < len(calibration.channels)]
        calibration = calibration._replace(channels=tuple(own))
    sizes, letters = tuple(len(used[axis]) for axis in kept), "".join(axes[axis] for axis in kept)
    yield Series([pages[plane] for plane in planes], sizes, letters, calibration)


def _split(pages: dict[PlaneIndex, Any], axes: str) -> list[dict[PlaneIndex, Any]]:
    """An incomplete grid, cut along one axis. Indices along it that have the same planes stay together."""
    for axis in sorted(range(len(axes)), key=lambda axis: _SPLITTING_ORDER.find(axes[axis])):
        others: dict[int, set[PlaneIndex]] = {}
        for plane in pages:
            others.setdefault(plane[axis], set()).add(plane[:axis] + plane[axis + 1 :])
        kinds = {index: frozenset(planes) for index, planes in others.items()}
        parts: dict[frozenset[PlaneIndex], dict[PlaneIndex, Any]] = {}
        for plane, page in pages.items():
            parts.setdefault(kinds[plane[axis]], {})[plane] = page
        if len(parts) > 1:
            return list(parts.values())
    raise AssertionError("a grid that is alike along every axis is whole")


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


def _calibrations(tiff: Any) -> list[Calibration]:
    """For each series, or fewer. A file may have both OME's description and ImageJ's."""
    found = []
    with contextlib.suppress(*_ODD_DESCRIPTION):
        if tiff.is_ome:
            found = ome.calibrations_in(tiff.ome_metadata)
        elif tiff.is_lsm:
            sizes = tuple(float(tiff.lsm_metadata[f"VoxelSize{axis}"]) for axis in "ZYX")
            found = [Calibration.of(sizes, spacing_of(sizes, ("m",) * 3))]
    if tiff.is_imagej:
        described = Calibration()
        with contextlib.suppress(*_ODD_DESCRIPTION):
            described = Calibration(channels=_imagej_channels(tiff.imagej_metadata))
            described = described.or_else(_imagej_voxel(tiff.imagej_metadata, tiff.pages.first.resolution))
        found = [each.or_else(described) for each in found] or [described]
    return found


def _imagej_voxel(described: dict[str, Any], resolution: tuple[float, float]) -> Calibration:
    def in_x_units(key: str) -> float:
        own, usual = (str(described.get(name, described.get("unit"))) for name in (key, "unit"))
        return 1.0 if own == usual else METRES[own] / METRES[usual]

    # ImageJ leaves out a spacing of exactly one unit.
    spacing = float(described.get("spacing", 1) if "unit" in described else described["spacing"])
    z, y, x = spacing * in_x_units("zunit"), in_x_units("yunit") / resolution[1], 1 / resolution[0]
    is_stack = "spacing" in described or described.get("slices", 1) > 1
    return Calibration.of((z, y, x), spacing_of((z if is_stack else None, y, x), (str(described.get("unit")),) * 3))


def _imagej_channels(described: dict[str, Any]) -> tuple[ChannelLabel, ...]:
    """ImageJ labels planes. They name channels if each channel has one label throughout."""
    count, labels, tables = int(described.get("channels", 1)), described.get("Labels"), described.get("LUTs")
    if count < 2:
        return ()
    has_names = isinstance(labels, list) and len(labels) >= count and labels == labels[:count] * (len(labels) // count)
    has_colours = isinstance(tables, list) and len(tables) == count
    names = described["Labels"][:count] if has_names else [""] * count
    colours = [int.from_bytes(bytes(table[:, -1])) for table in described["LUTs"]] if has_colours else [None] * count
    return tuple(map(ChannelLabel, names, colours))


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
