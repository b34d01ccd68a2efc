"""Find the images of a store, and what their axes mean. No pixel is read here."""

import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ....errors import FileError
from ....image.image import Image, spacing_of
from ...picture import Picture
from ...stores import is_array, looks_like_chunk, ome_attributes, stray_files
from .arrays import ZarrSamples

_VERSIONS = ("0.4", "0.5")
_LETTERS = {"time": "T", "channel": "C", "space": "Z"}
_REMEDY = "replace it with a good copy"


@dataclass(frozen=True)
class Store:
    root: Path
    pyramids: list[list[Path]]  # for each image, its levels within the store, from the largest down


def read_header(root: Path) -> Picture:
    if not root.is_dir():
        root.stat()  # which says that it is not there
        raise FileError("is a file, and an OME-Zarr store is a folder; unpack it first")
    _check_links(root)
    try:
        images, pyramids = [], list[list[Path]]()
        for group in _image_groups(root):
            about = ome_attributes(group)
            for multiscale in about["multiscales"]:
                levels = [_inside(root, group, dataset["path"]) for dataset in multiscale["datasets"]]
                if any(level in pyramid for pyramid in pyramids for level in levels):
                    raise FileError("has two pyramids that share a level; save each as a store of its own")
                images.append(_image(multiscale, about.get("version", multiscale.get("version", "0.4")), root, levels))
                pyramids.append(levels)
        strays = [path for levels in pyramids for level in levels for path in _strays_in(root, level)]
    except (LookupError, TypeError, ValueError, AttributeError, FileNotFoundError) as error:
        cause = str(error).strip().partition("\n")[0][:120]
        raise FileError(f"has damaged OME-Zarr metadata ({type(error).__name__}: {cause}); {_REMEDY}") from error
    if not images:
        raise FileError("holds no OME-Zarr image, only plain arrays or labels; give a store with multiscales")
    picture = Picture("Zarr", images, native=Store(root, pyramids))
    picture.only_native.append("store's metadata, labels and levels")
    picture.dropped += [f"file {path}, which lies among the chunks," for path in strays[:1]]
    return picture


def _strays_in(root: Path, level: Path) -> list[Path]:
    """The files in an array that are neither its metadata nor its chunks. A misplaced chunk would read as black."""
    strays = [level / name for name in stray_files(root / level)]
    for path in strays:
        if looks_like_chunk(path.relative_to(level)):
            remedy = "correct the separator of the chunks' names there"
            raise FileError(f"has a chunk, {path}, that the metadata of {level} does not find; {remedy}")
    return strays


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
    about = ome_attributes(group)
    if "labels" in about or "image-label" in about or is_array(group):
        return []
    for listed in (*about.get("plate", {}).get("wells", ()), *about.get("well", {}).get("images", ())):
        _inside(root, group, listed["path"])
    if "multiscales" in about:
        return [group]
    folders = sorted((path for path in group.iterdir() if path.is_dir()), key=lambda path: (len(path.name), path.name))
    return [image for folder in folders for image in _image_groups(root, folder)]


def _image(multiscale: dict[str, Any], version: str, root: Path, levels: list[Path]) -> Image:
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
    image = Image(samples, axes="".join(_LETTERS.get(kind, "Q") for kind in kinds[:-2]) + "YXS", spacing=spacing)
    z, y, x = spacing if spacing is not None and all(spacing) else sizes
    image.voxel = (z, y, x) if z and y and x and min(z, y, x) > 0 else None
    return image
