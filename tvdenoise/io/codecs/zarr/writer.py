"""Write a store: first everything but the images' pixels, then each image's full size, and then its smaller levels."""

import json
import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from .... import stopping
from ....errors import blaming_damage
from ....image.image import METRES, ChannelLabel, Image
from ....image.rearranging import rearranged
from ....image.storage import Samples, SharedArray
from ...picture import Encoding, Picture, one_by_one
from ...stores import ARRAY_FILES, CONSOLIDATED_FILES, GROUP_FILES, is_array
from . import metadata
from .arrays import ODD_METADATA, ZarrSamples, create_array, create_like
from .levels import Fill, Placement, fill_block, method_of_shrinking
from .reader import Pyramid, PyramidLevel, Store

_TASK_COPIES, _LEAST_TASK_BYTES = 4, 1 << 27  # of a unit; a block, its float sums and its coded chunks
_CHUNK_SIDE = 512  # of a new store; its levels go on until one chunk holds a plane
_KINDS = {"t": "time", "c": "channel"}
_UNIT = "micrometer"
_WHITE = 0xFFFFFF  # OME-Zarr wants a colour for every channel


def write(picture: Picture, folder: Path, encoding: Encoding) -> None:
    """Into an empty folder."""
    if not isinstance(picture.native, Store):
        _write_new(picture.images[0].in_codec_order(), folder, encoding)
        return
    with blaming_damage(ODD_METADATA):  # of the parts that the reader had no need of
        nodes = _copy_frame(picture, picture.native, folder, encoding)
        with stopping.writing():
            metadata.renew(picture, picture.native, folder, nodes, encoding)
    for image, pyramid in zip(picture.images, picture.native.pyramids, strict=True):
        _fill_levels(image.samples, pyramid, folder, encoding, picks=image.classes)


def _fill_levels(source: Samples, pyramid: Pyramid, folder: Path, encoding: Encoding, *, picks: bool) -> None:
    for level in pyramid.levels:
        target = ZarrSamples.at(folder / level.path)
        tasks = [Fill(source, target, box, level.factors, picks) for box in target.blocks()]
        size = max(_TASK_COPIES * target.piece_bytes, _LEAST_TASK_BYTES)
        spread = encoding.spread if isinstance(source, SharedArray) else one_by_one
        spread(fill_block, tasks, size)
        source = target


def _copy_frame(picture: Picture, store: Store, folder: Path, encoding: Encoding) -> list[Path]:
    """All but the images' chunks. Their metadata is copied too, so their chunks, shards and codecs stay as they were.

    It returns the groups and arrays, each after those that it holds.
    """
    pyramids = zip(picture.images, store.pyramids, strict=True)
    image_at = {level.path: image for image, pyramid in pyramids for level in pyramid.levels}
    ways_to_pixels = {place for path in (*image_at, *store.labels) for place in (path, *path.parents)}
    labels = set(store.labels)
    nodes: list[Path] = []
    stripped: list[str] = []

    def may_stay(place: Path) -> bool:
        """Under --strip. A collection lists its images in the group OME."""
        is_in_labels = not labels.isdisjoint(place.parents)
        return place in ways_to_pixels or is_in_labels or place == Path("OME")

    def copy(place: Path) -> None:
        old, new = store.root / place, folder / place
        if place in image_at:
            _copy_level(old, new, image_at[place])
        elif is_array(old):
            _copy_tree(old, new)
        else:
            new.mkdir(exist_ok=True)
            for path in sorted(old.iterdir()):
                is_metadata = path.name in GROUP_FILES + CONSOLIDATED_FILES
                if encoding.strip and not (may_stay(place / path.name) if path.is_dir() else is_metadata):
                    stripped.append((place / path.name).as_posix())
                elif path.is_dir():
                    copy(place / path.name)
                else:
                    shutil.copyfile(path, new / path.name)
        nodes.append(place)

    copy(Path())
    if stripped:
        more = f" and {len(stripped) - 1} more" if len(stripped) > 1 else ""
        encoding.warn(f"--strip leaves out {stripped[0]}{more} as well; omit it to keep all of the store")
    return nodes


def _copy_level(old: Path, new: Path, image: Image) -> None:
    """Without its chunks."""
    if ZarrSamples.at(old).dtype.name != image.samples.dtype.name:
        create_like(old, new, image.samples.dtype, image.nodata or 0)
        return
    new.mkdir(exist_ok=True)
    for name in ARRAY_FILES:
        if (old / name).is_file():
            shutil.copyfile(old / name, new / name)


def _copy_tree(old: Path, new: Path) -> None:
    """Unlike `shutil.copytree`, it never makes a folder above `new` again after a stop has removed it."""
    stopping.check()
    if not old.is_dir():
        shutil.copyfile(old, new)
        return
    new.mkdir()
    for path in old.iterdir():
        _copy_tree(path, new / path.name)


def _write_new(image: Image, folder: Path, encoding: Encoding) -> None:
    """In version 0.4, which the most programs read."""
    own = [*image.named_axes(), "Y", "X", "C" if image.samples.shape[-1] > 1 else ""]
    letters = [letter for letter in "TCZYX" if letter in own]
    source = rearranged(image.samples, (*(own.index(letter) for letter in letters), None))
    axes, placement = _new_axes(image, "".join(letters).lower())

    *planes, rows, columns, _ = source.shape
    count = max(math.ceil(math.log2(max(rows, columns) / _CHUNK_SIDE)), 0) + 1
    levels, datasets = [], []
    for number in range(count):
        sides = (math.ceil(rows / 2**number), math.ceil(columns / 2**number))
        create_array(
            folder / str(number),
            shape=(*planes, *sides),
            dtype=source.dtype,
            chunks=(*(1,) * len(planes), *(min(side, _CHUNK_SIDE) for side in sides)),
            chunk_key_encoding={"name": "v2", "separator": "/"},
            zarr_format=2,
        )
        factor = 2.0 if number else 1.0
        levels.append(PyramidLevel(Path(str(number)), (*(1.0,) * len(planes), factor, factor)))
        placement = placement.shrunk(levels[-1].factors, picks=image.classes)
        datasets.append({"path": str(number), "coordinateTransformations": placement.as_steps()})
    _fill_levels(source, Pyramid(levels), folder, encoding, picks=image.classes)

    multiscale = {"version": "0.4", "axes": axes, "datasets": datasets, **method_of_shrinking(picks=image.classes)}
    attributes: dict[str, Any] = {"multiscales": [multiscale]}
    if (labels := image.named_channels()) and image.samples.shape[-1] == 1:
        attributes["omero"] = _new_omero(labels, letters, ZarrSamples.at(folder / levels[-1].path))
    (folder / ".zgroup").write_text(json.dumps({"zarr_format": 2}), "utf-8")
    (folder / ".zattrs").write_text(json.dumps(attributes, indent=2), "utf-8")


def _new_axes(image: Image, names: str) -> tuple[list[dict[str, str]], Placement]:
    """With the placement of the largest level."""
    metres = dict(zip("zyx", image.spacing or (None,) * 3, strict=True))
    ratios = dict(zip("zyx", image.voxel or (1.0,) * 3, strict=True)) if image.spacing is None else {}
    axes, scale = [], []
    for name in names:
        axes.append({"name": name, "type": _KINDS.get(name, "space")})
        if size := metres.get(name):
            axes[-1]["unit"] = _UNIT
        scale.append(size / METRES[_UNIT] if size else ratios.get(name, 1.0))
    return axes, Placement(tuple(scale), (0.0,) * len(names))


def _new_omero(labels: tuple[ChannelLabel, ...], letters: list[str], smallest: ZarrSamples) -> dict[str, Any]:
    """Each channel must have a window too. It gets the range of its middle plane."""
    channels = []
    for number, label in enumerate(labels):
        planes = zip(letters[:-2], smallest.shape, strict=False)
        values = smallest[tuple(number if letter == "C" else size // 2 for letter, size in planes)]
        values = values[np.isfinite(values)]
        start, end = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
        is_whole = smallest.dtype.kind in "iu"
        least, greatest = (np.iinfo(smallest.dtype).min, np.iinfo(smallest.dtype).max) if is_whole else (start, end)
        window = {"min": least, "max": greatest, "start": start, "end": end}
        channel = {"color": f"{_WHITE if label.colour is None else label.colour:06X}", "window": window, "active": True}
        channels.append(channel | ({"label": label.name} if label.name else {}))
    return {"version": "0.4", "channels": channels}
