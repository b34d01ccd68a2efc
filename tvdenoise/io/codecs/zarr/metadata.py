"""Bring the metadata of a copied store up to date, so that it describes the new pixels and nothing stale is left."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ....image.image import Image
from ... import limits, ome
from ...convert import lost_units
from ...picture import Encoding, Picture
from ...stores import CONSOLIDATED_FILES, attributes_file, read_json
from .levels import Placement, method_of_shrinking
from .reader import XARRAY_DIMENSIONS, Pyramid, Store, omero_channels

_COLLECTION_XML = Path("OME", "METADATA.ome.xml")
# What --strip leaves of the attributes: the structure, the geometry and the display.
_MAY_STAY = {
    *("ome", "version", "multiscales", "axes", "type", "unit", "datasets", "path"),
    *("coordinateTransformations", "scale", "translation"),
    *("omero", "channels", "color", "window", "min", "max", "start", "end", "active"),
    *("labels", "image-label", "colors", "label-value", "rgba"),
    *("plate", "rows", "columns", "wells", "rowIndex", "columnIndex", "well", "images"),
    *("bioformats2raw.layout", "series"),
    *(XARRAY_DIMENSIONS, "_FillValue", "scale_factor", "add_offset", "units"),
}
_NAMED = ("axes", "rows", "columns")  # the lists whose entries need their names


def renew(picture: Picture, store: Store, folder: Path, nodes: list[Path], encoding: Encoding) -> None:
    """`folder` holds the copy, and `nodes` are its groups and arrays, each after those that it holds."""
    for image, pyramid in zip(picture.images, store.pyramids, strict=True):
        with _attributes(folder / (pyramid.group or pyramid.levels[0].path)) as attributes:
            if pyramid.group is None:
                _renew_plain(attributes, image, encoding)
            else:
                _renew_pyramid(attributes.get("ome", attributes), pyramid, image)
    if picture.retyped and (xml := folder / _COLLECTION_XML).is_file():
        limits.check_room(xml.stat().st_size, "metadata")
        xml.write_bytes(ome.with_pixel_type(xml.read_bytes(), picture.images[0].samples.dtype))
    for node in nodes:
        if encoding.strip:
            with _attributes(folder / node) as attributes:
                kept = _stripped(attributes)
                attributes.clear()
                attributes.update(kept)
        _renew_consolidated(folder / node)


@contextmanager
def _json_in(path: Path) -> Iterator[dict[str, Any]]:
    """To be changed in the block. The file is written again only if it was."""
    content = read_json(path)
    before = json.dumps(content)
    yield content
    if json.dumps(content) != before:
        path.write_text(json.dumps(content, indent=2), "utf-8")


@contextmanager
def _attributes(node: Path) -> Iterator[dict[str, Any]]:
    path = attributes_file(node)
    with _json_in(path) as content:
        yield (content.get("attributes") or {}) if path.name == "zarr.json" else content


def _renew_pyramid(about: dict[str, Any], pyramid: Pyramid, image: Image) -> None:
    multiscale = about["multiscales"][pyramid.number]
    largest, *smaller = multiscale["datasets"]
    placement = Placement.of(largest.get("coordinateTransformations", []), len(multiscale["axes"]))
    for dataset, level in zip(smaller, pyramid.levels[1:], strict=True):
        placement = placement.shrunk(level.factors, picks=image.classes)
        dataset["coordinateTransformations"] = placement.as_steps()
    if smaller:
        multiscale |= method_of_shrinking(picks=image.classes)
    if pyramid.number == 0 and image.gain != 1:  # a group has one set of windows, however many pyramids it lists
        windows = [channel.get("window") for channel in omero_channels(about)]
        for window in (each for each in windows if isinstance(each, dict)):
            window |= {key: value * image.gain for key, value in window.items() if isinstance(value, int | float)}


def _renew_plain(attributes: dict[str, Any], image: Image, encoding: Encoding) -> None:
    """Physical values stay as they were."""
    if image.gain == 1:
        return
    if isinstance(attributes.get("scale_factor"), int | float):
        attributes["scale_factor"] /= image.gain
    elif image.physical:
        encoding.warn(lost_units(image))
    if "_FillValue" in attributes and image.nodata is not None:
        attributes["_FillValue"] = image.samples.dtype.type(image.nodata).item()


def _renew_consolidated(group: Path) -> None:
    """A group may hold a copy of all the metadata under it, which readers then believe instead of the files."""
    for name in CONSOLIDATED_FILES:
        with _json_in(group / name) as content:
            consolidated = content.get("consolidated_metadata") if name == "zarr.json" else content
            if not isinstance(consolidated, dict) or not isinstance(consolidated.get("metadata"), dict):
                continue
            files = {key: Path(key, name) if name == "zarr.json" else Path(key) for key in consolidated["metadata"]}
            inside = {key: group / path for key, path in files.items() if not path.anchor and ".." not in path.parts}
            consolidated["metadata"] = {key: read_json(path) for key, path in inside.items() if path.is_file()}
            for entry in consolidated["metadata"].values():  # what lies deeper is listed beside it, and not within it
                if entry.get("node_type") == "group":
                    entry["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": {}}


def _stripped(value: Any, key: str = "") -> Any:
    if isinstance(value, list):
        return [_stripped(each, key) for each in value]
    if not isinstance(value, dict):
        return value
    allowed = _MAY_STAY | {"name"} if key in _NAMED else _MAY_STAY
    return {name: _stripped(each, name) for name, each in value.items() if name in allowed}
