"""Where Micro-Manager says which plane each page is: in a stack's own index, in NDTiff.index, or in each page's tag."""

import contextlib
import json
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ....image.image import ChannelLabel, spacing_of
from ... import limits
from ...ome import PlaneIndex
from ...picture import Calibration
from ...sidecars import NDTIFF_INDEX
from . import tags as tagging

_HEADER_MARKS = (54773648, 483729)  # of an image stack and of NDTiff; one follows TIFF's own eight bytes
_STACK_AXES = ("channel", "z", "time", "position")  # the columns of a stack's index, before the page's offset
_TAG_AXES = ("ChannelIndex", "SliceIndex", "FrameIndex", "PositionIndex")  # the same, in a page's tag
_LETTERS = {"channel": "C", "z": "Z", "time": "T", "position": "R", "row": "R", "column": "R"}

Coordinates = dict[str, int | str]  # of a plane, by the names of the axes, which in NDTiff are the user's own


class Acquisition(NamedTuple):
    axes: str
    pages: dict[PlaneIndex, Any]
    calibration: Calibration


def has_header(opening: bytes) -> bool:
    """`opening` is the start of a TIFF file."""
    return int.from_bytes(opening[8:12], "little" if opening.startswith(b"II") else "big") in _HEADER_MARKS


def read_acquisition(tiff: Any, pages: list[Any], path: Path | None, described: Calibration) -> Acquisition | None:
    """None if nothing says of every page which plane it is. `described` is from an OME or ImageJ description."""
    header = _header(tiff)
    if not header and tagging.MICRO_MANAGER not in pages[0].tags:
        return None
    for source in (_in_stack_index, _in_ndtiff_index, _in_tags):
        coordinates = source(header, pages, path)
        planes = {json.dumps(each, sort_keys=True) for each in coordinates}
        if len(planes) == len(pages) and all(coordinates):
            return _acquisition(coordinates, pages, header.get("Summary"), described)
    return None


def _header(tiff: Any) -> dict[str, Any]:
    tiff.filehandle.seek(0)
    if not has_header(tiff.filehandle.read(12)):
        return {}
    try:
        return tifffile.read_micromanager_metadata(tiff.filehandle, {"Summary", "IndexMap"})
    except MemoryError:  # it believes any length that the header gives
        return {}


def _in_stack_index(header: dict[str, Any], pages: list[Any], path: Path | None) -> list[Coordinates]:
    rows = {int(row[-1]): row[:-1].astype(np.int32).tolist() for row in header.get("IndexMap", ())}
    return [dict(zip(_STACK_AXES, rows.get(page.offset, ()), strict=False)) for page in pages]


def _in_ndtiff_index(header: dict[str, Any], pages: list[Any], path: Path | None) -> list[Coordinates]:
    if not header or path is None or not (index := path.with_name(NDTIFF_INDEX)).is_file():
        return []
    limits.check_room(index.stat().st_size, f"metadata in {NDTIFF_INDEX}")
    found = {}
    with contextlib.suppress(MemoryError, struct.error):  # tifffile believes any length that the index gives
        for axes, name, offset, *_ in tifffile.read_ndtiff_index(index):
            if name == path.name:
                found[offset] = _as_coordinates(axes)
    return [found.get(page.dataoffsets[0], {}) for page in pages]


def _in_tags(header: dict[str, Any], pages: list[Any], path: Path | None) -> list[Coordinates]:
    found = []
    for about in map(_about, pages):
        indices = {axis: about.get(key) for axis, key in zip(_STACK_AXES, _TAG_AXES, strict=True)}
        found.append(_as_coordinates(about.get("Axes", indices)))
    return found


def _about(page: Any) -> dict[str, Any]:
    """The page's own metadata."""
    text = tagging.raw_value(page, tagging.MICRO_MANAGER) if page is page.keyframe else None
    try:
        about = json.loads((text or b"").rstrip(b"\0"))
    except ValueError:
        return {}
    return about if isinstance(about, dict) else {}


def _as_coordinates(axes: Any) -> Coordinates:
    """Older versions write numbers as text."""
    coordinates: Coordinates = {}
    for name, value in axes.items() if isinstance(axes, dict) else ():
        if isinstance(value, int | str):
            coordinates[name] = int(value) if str(value).removeprefix("-").isdecimal() else value
    return coordinates


def _acquisition(coordinates: list[Coordinates], pages: list[Any], summary: Any, described: Calibration) -> Acquisition:
    names = list(dict.fromkeys(name for each in coordinates for name in each))
    values = {name: _values_along(name, coordinates) for name in names}
    numbers = {name: {value: number for number, value in enumerate(values[name])} for name in names}
    indices = [tuple(numbers[name][each.get(name)] for name in names) for each in coordinates]
    summary = summary if isinstance(summary, dict) else {}

    channels = []
    for value in values.get("channel", [0]):
        page = next((page for page, each in zip(pages, coordinates, strict=True) if each.get("channel") == value), None)
        own = _label(value, summary, _about(pages[0] if page is None else page))
        is_described = isinstance(value, int) and 0 <= value < len(described.channels)
        channels.append(described.channels[int(value or 0)] if is_described and not own.name else own)
    across = _size(summary.get("PixelSize_um")) or _size(_about(pages[0]).get("PixelSizeUm"))
    sizes = (_size(summary.get("z-step_um")), across, across)
    calibration = described._replace(channels=()).or_else(
        Calibration.of(sizes, spacing_of(sizes, ("µm",) * 3), channels)
    )
    axes = "".join(_LETTERS.get(name, "Q") for name in names)
    return Acquisition(axes, dict(zip(indices, pages, strict=True)), calibration)


def _values_along(axis: str, coordinates: list[Coordinates]) -> list[int | str | None]:
    """Numbers from the least up, and then names as they were acquired. None is for planes that lack the axis."""
    values = list(dict.fromkeys(each.get(axis) for each in coordinates))
    numbers = sorted(value for value in values if isinstance(value, int))
    return [*numbers, *(value for value in values if not isinstance(value, int))]


def _label(channel: int | str | None, summary: dict[str, Any], about: dict[str, Any]) -> ChannelLabel:
    def listed(key: str) -> Any:
        entries = summary.get(key)
        is_listed = isinstance(entries, list) and isinstance(channel, int) and 0 <= channel < len(entries)
        return summary[key][channel] if is_listed else None

    name = next((each for each in (channel, listed("ChNames"), about.get("Channel")) if isinstance(each, str)), "")
    colour = listed("ChColors")  # alpha, red, green and blue
    return ChannelLabel(name, colour & 0xFFFFFF if isinstance(colour, int) else None)


def _size(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None
