"""Find the images of a store, and what their axes mean. No pixel is read here."""

import json
import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from .. import limits
from ..picture import FileError, Layer, Picture
from ..units import spacing_of
from .arrays import ZarrSamples

_VERSIONS = ("0.4", "0.5")
_LETTERS = {"time": "T", "channel": "C", "space": "Z"}
_REMEDY = "replace it with a good copy"


@dataclass(frozen=True)
class Store:
    root: Path
    pyramids: list[list[Path]]  # for each layer, its levels within the store, from the largest down


def attributes_file(group: Path) -> Path:
    return group / "zarr.json" if (group / "zarr.json").is_file() else group / ".zattrs"


def is_array(folder: Path) -> bool:
    if (folder / "zarr.json").is_file():
        return _json(folder / "zarr.json").get("node_type") == "array"
    return (folder / ".zarray").is_file()


def _json(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    limits.spend(path.stat().st_size, "metadata")
    return json.loads(path.read_bytes())


def _ome_attributes(group: Path) -> dict[str, Any]:
    """0.5 has them in one entry, and 0.4 at the top."""
    content = _json(attributes_file(group))
    return content.get("attributes", {}).get("ome", {}) if "zarr_format" in content else content


def read(root: Path) -> Picture:
    if not root.is_dir():
        root.stat()  # which says that it is not there
        raise FileError("is a file, and an OME-Zarr store is a folder; unpack it first")
    _check_links(root)
    try:
        layers, pyramids = [], list[list[Path]]()
        for group in _image_groups(root):
            about = _ome_attributes(group)
            for multiscale in about["multiscales"]:
                levels = [_inside(root, group, dataset["path"]) for dataset in multiscale["datasets"]]
                if any(level in pyramid for pyramid in pyramids for level in levels):
                    raise FileError("has two pyramids that share a level; save each as a store of its own")
                layers.append(_layer(multiscale, about.get("version", multiscale.get("version", "0.4")), root, levels))
                pyramids.append(levels)
    except (LookupError, TypeError, ValueError, AttributeError, FileNotFoundError) as error:
        cause = str(error).strip().partition("\n")[0][:120]
        raise FileError(f"has damaged OME-Zarr metadata ({type(error).__name__}: {cause}); {_REMEDY}") from error
    if not layers:
        raise FileError("holds no OME-Zarr image, only plain arrays or labels; give a store with multiscales")
    return Picture("Zarr", layers, native=Store(root, pyramids), only_native=["store's metadata, labels and levels"])


def _check_links(root: Path) -> None:
    inside = Path(os.path.realpath(root))
    for folder, folders, files in os.walk(root):
        for path in (Path(folder, name) for name in folders + files):
            if path.is_symlink() and (path.is_dir() or not Path(os.path.realpath(path)).is_relative_to(inside)):
                raise FileError(f"has a link, {path.relative_to(root)}; replace it with a copy of what it points to")


def _inside(root: Path, group: Path, name: str) -> Path:
    """A path that the metadata names, counted from the root."""
    path = PurePosixPath(name)
    if path.is_absolute() or not path.parts or ".." in path.parts or "\\" in name or ":" in name:
        raise FileError(f"names the path {name!r}, which leads outside the store; {_REMEDY}")
    return (group / path).relative_to(root)


def _image_groups(root: Path, group: Path | None = None) -> list[Path]:
    """A single image, or those of a plate or a collection. Labels are no images."""
    group = group or root
    about = _ome_attributes(group)
    if "labels" in about or "image-label" in about or is_array(group):
        return []
    for listed in (*about.get("plate", {}).get("wells", ()), *about.get("well", {}).get("images", ())):
        _inside(root, group, listed["path"])
    if "multiscales" in about:
        return [group]
    folders = sorted((path for path in group.iterdir() if path.is_dir()), key=lambda path: (len(path.name), path.name))
    return [image for folder in folders for image in _image_groups(root, folder)]


def _layer(multiscale: dict[str, Any], version: str, root: Path, levels: list[Path]) -> Layer:
    if version not in _VERSIONS:
        raise FileError(f"is OME-Zarr {version}; convert it to {' or '.join(_VERSIONS)} first, as with ngff-zarr")
    samples, *smaller = (ZarrSamples.at(root / level) for level in levels)
    axes = multiscale["axes"]
    kinds = [axis.get("type", "space" if axis["name"] in tuple("xyz") else None) for axis in axes]
    if len(axes) != len(samples.unit) or kinds[-2:] != ["space", "space"] or samples.dtype.kind not in "iuf":
        raise FileError(f"has an image, {levels[0]}, that is not real numbers on two or three last axes of space")
    if any(len(each.shape) != len(samples.shape) or any(np.greater(each.shape, samples.shape)) for each in smaller):
        raise FileError(f"has levels that are not listed from the largest down; {_REMEDY}")
    steps = multiscale["datasets"][0].get("coordinateTransformations", []) + multiscale.get(
        "coordinateTransformations", []
    )
    scales = np.prod([np.ones(len(axes)), *(step["scale"] for step in steps if "scale" in step)], axis=0).tolist()
    is_volume = kinds[-3:] == ["space"] * 3
    sizes = (scales[-3] if is_volume else None, *scales[-2:])
    spacing = spacing_of(
        sizes, (axes[-3].get("unit") if is_volume else None, *(axis.get("unit") for axis in axes[-2:]))
    )
    layer = Layer(samples, axes="".join(_LETTERS.get(kind, "Q") for kind in kinds[:-2]), spacing=spacing)
    z, y, x = spacing if spacing is not None and all(spacing) else sizes
    layer.voxel = (z, y, x) if z and y and x and min(z, y, x) > 0 else None
    return layer
