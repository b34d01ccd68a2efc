"""Write a store: first everything but the images' pixels, then each image's full size, and then its smaller levels."""

import json
import math
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .... import stopping
from ....image.image import Image
from ....image.stack import Box
from ....image.storage import SharedArray
from ...picture import Encoding, Picture, one_by_one
from ...stores import ARRAY_FILES, GROUP_FILES, attributes_file, is_array
from .arrays import Fill, ZarrSamples, fill_block
from .reader import Store

_TASK_COPIES, _LEAST_TASK_BYTES = 4, 1 << 27  # of a unit; a block, its float sums and its coded chunks
_CHUNK_SIDE = 512  # of a new store; its levels go on until one chunk holds a plane
_KINDS = {"t": "time", "c": "channel"}
# What --strip leaves of the attributes: the structure, the geometry and the display.
_MAY_STAY = {
    *("ome", "version", "multiscales", "axes", "type", "unit", "datasets", "path", "_ARRAY_DIMENSIONS"),
    *("coordinateTransformations", "scale", "translation"),
    *("omero", "channels", "color", "window", "min", "max", "start", "end", "active"),
    *("labels", "image-label", "colors", "label-value", "rgba"),
    *("plate", "rows", "columns", "wells", "rowIndex", "columnIndex", "well", "images"),
    *("bioformats2raw.layout", "series"),
}
_NAMED = ("axes", "rows", "columns")  # the lists whose entries need their names


def write(picture: Picture, folder: Path, encoding: Encoding) -> None:
    """Into an empty folder."""
    sources: list[Any]
    if isinstance(picture.native, Store):
        pyramids, sources = picture.native.pyramids, [image.samples for image in picture.images]
        _copy_frame(picture, picture.native, folder, encoding)
    else:
        sources = [_Rearranged.of(picture.images[0])]
        with stopping.writing():
            pyramids = [_new_frame(picture.images[0], sources[0], folder)]
    for source, image, levels in zip(sources, picture.images, pyramids, strict=True):
        for level in levels:
            target = ZarrSamples.at(folder / level)
            tasks = [Fill(source, target, box, image.classes) for box in target.blocks()]
            size = max(_TASK_COPIES * target.piece_bytes, _LEAST_TASK_BYTES)
            spread = encoding.spread if isinstance(source, SharedArray) else one_by_one
            spread(fill_block, tasks, size)
            source = target


def _copy_frame(picture: Picture, store: Store, folder: Path, encoding: Encoding) -> None:
    """The images' own metadata is copied too, so their chunks, shards and codecs stay exactly as they were."""
    image_at = {level: image for image, levels in zip(picture.images, store.pyramids, strict=True) for level in levels}

    def copy(place: Path) -> None:
        old, new = store.root / place, folder / place
        if place in image_at and picture.retyped:
            with stopping.writing():
                _create_retyped(old, new, image_at[place].samples.dtype)
        elif is_array(old):
            new.mkdir()
            for path in old.iterdir():
                if path.name in ARRAY_FILES or place not in image_at:
                    _copy_tree(path, new / path.name)
        else:
            new.mkdir(exist_ok=True)
            for path in sorted(old.iterdir()):
                if path.is_dir():
                    copy(place / path.name)
                elif path.name in GROUP_FILES or not (
                    encoding.strip or (picture.retyped and path.name == ".zmetadata")
                ):
                    shutil.copyfile(path, new / path.name)
        if encoding.strip or picture.retyped:
            gain = next((image.gain for level, image in image_at.items() if level.parent == place), 1.0)
            _edit_attributes(new, gain, strip=encoding.strip)

    copy(Path())


def _copy_tree(old: Path, new: Path) -> None:
    """Unlike `shutil.copytree`, it never makes a folder above `new` again after a stop has removed it."""
    stopping.check()
    if not old.is_dir():
        shutil.copyfile(old, new)
        return
    new.mkdir()
    for path in old.iterdir():
        _copy_tree(path, new / path.name)


def _create_retyped(old: Path, new: Path, dtype: np.dtype) -> None:
    array: Any = zarr.open_array(old, mode="r")
    metadata = array.metadata
    naming = {"chunk_key_encoding": {"name": "v2", "separator": getattr(metadata, "dimension_separator", "/")}}
    if metadata.zarr_format == 3:
        naming = {"chunk_key_encoding": metadata.chunk_key_encoding, "dimension_names": metadata.dimension_names}
    layout = {"chunks": array.chunks, "shards": array.shards, "compressors": array.compressors or None, **naming}
    zarr.create_array(
        new, shape=array.shape, dtype=dtype, zarr_format=metadata.zarr_format, attributes=dict(array.attrs), **layout
    )


def _edit_attributes(group: Path, gain: float, *, strip: bool) -> None:
    path = attributes_file(group)
    if not path.is_file():
        return
    content = json.loads(path.read_bytes())
    content.pop("consolidated_metadata", None)  # a copy of the old arrays' metadata
    attributes = content.get("attributes", {}) if "zarr_format" in content else content
    for channel in attributes.get("ome", attributes).get("omero", {}).get("channels", ()):
        channel["window"] = {key: value * gain for key, value in channel.get("window", {}).items()}
    if strip:
        kept = _stripped(attributes)
        attributes.clear()
        attributes.update(kept)
    path.write_text(json.dumps(content, indent=2), "utf-8")


def _stripped(value: Any, key: str = "") -> Any:
    if isinstance(value, list):
        return [_stripped(each, key) for each in value]
    if not isinstance(value, dict):
        return value
    allowed = _MAY_STAY | {"name"} if key in _NAMED else _MAY_STAY
    return {name: _stripped(each, name) for name, each in value.items() if name in allowed}


@dataclass(frozen=True)
class _Rearranged:
    """Another format's samples, with their axes in OME-Zarr's order."""

    image: Image
    names: str  # of the store's axes
    order: tuple[int, ...]  # for each of those, the image's axis

    @classmethod
    def of(cls, image: Image) -> "_Rearranged":
        own = [*image.named_axes(), "Y", "X", "C" if image.samples.shape[-1] > 1 else ""]
        names = [name for name in "TCZYX" if name in own]
        return cls(image, "".join(names).lower(), tuple(own.index(name) for name in names))

    @property
    def shape(self) -> tuple[int, ...]:
        return *(self.image.samples.shape[axis] for axis in self.order), 1

    def __getitem__(self, box: Box) -> np.ndarray:
        key = [slice(None)] * len(self.image.samples.shape)
        for axis, part in zip(self.order, box, strict=True):
            key[axis] = part
        values = self.image.samples[tuple(key)]
        unused = [axis for axis in range(values.ndim) if axis not in self.order]  # each has a length of one
        return values.transpose(*self.order, *unused).reshape(*(values.shape[axis] for axis in self.order), 1)


def _new_frame(image: Image, source: _Rearranged, folder: Path) -> list[Path]:
    """In version 0.4, which the most programs read."""
    microns = dict(zip("zyx", image.spacing or (None,) * 3, strict=True))
    ratios = dict(zip("zyx", image.voxel or (1.0,) * 3, strict=True)) if image.spacing is None else {}
    axes = [{"name": name, "type": _KINDS.get(name, "space")} for name in source.names]
    scales = []
    for axis in axes:
        metres = microns.get(axis["name"])
        scales.append(ratios.get(axis["name"], 1.0) if metres is None else float(f"{metres * 1e6:.12g}"))
        if metres is not None:
            axis["unit"] = "micrometer"
    *planes, rows, columns, _ = source.shape
    count = max(math.ceil(math.log2(max(rows, columns) / _CHUNK_SIDE)), 0) + 1
    group, datasets = zarr.create_group(folder, zarr_format=2), []
    for level in range(count):
        sides = (math.ceil(rows / 2**level), math.ceil(columns / 2**level))
        chunks = (*(1,) * len(planes), *(min(side, _CHUNK_SIDE) for side in sides))
        naming: Any = {"name": "v2", "separator": "/"}
        group.create_array(
            str(level), shape=(*planes, *sides), dtype=image.samples.dtype, chunks=chunks, chunk_key_encoding=naming
        )
        scale = [*scales[:-2], *(size * 2**level for size in scales[-2:])]
        shift = [(larger - own) / 2 for larger, own in zip(scale, scales, strict=True)]  # of the first pixel's middle
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets, "type": "mean"}]
    return [Path(str(level)) for level in range(count)]
