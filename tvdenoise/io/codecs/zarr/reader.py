"""Find the images of a store, and what their axes mean. No pixel is read here."""

import itertools
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from ....errors import FileError, blaming_damage
from ....image.image import ChannelLabel, Image, spacing_of
from ...paths import is_store
from ...picture import Calibration, Picture
from ...stores import ChunkNames, array_metadata, attributes_of, is_array, looks_like_chunk, ome_attributes, stray_files
from .arrays import ODD_METADATA, ZarrSamples
from .levels import Placement, shrinking_factor

_VERSIONS = ("0.4", "0.5")
_REMEDY = "replace it with a good copy"
_MOST_NAMED = 8  # of the arrays that are left alone; each well of a plate may have some
_NAMES = {
    "X": ("x", "lon", "longitude", "col", "column"),
    "Y": ("y", "lat", "latitude", "row"),
    "Z": ("z", "depth"),
    "T": ("t", "time"),
    "C": ("c", "channel", "band"),
    "S": ("s", "rgb"),
}
_LETTER_BY_NAME = {name: letter for letter, names in _NAMES.items() for name in names}
_LETTER_BY_TYPE = {"time": "T", "channel": "C"}
XARRAY_DIMENSIONS = "_ARRAY_DIMENSIONS"  # the attribute that names the axes in Zarr 2


class PyramidLevel(NamedTuple):
    path: Path  # within the store
    factors: tuple[float, ...]  # by which each axis is shorter than in the level before


class Pyramid(NamedTuple):
    """An image's arrays, from the largest down. A plain array is a pyramid of one."""

    levels: list[PyramidLevel]
    group: Path | None = None  # whose metadata lists it
    number: int = 0  # in that list


@dataclass
class Store:
    """Its paths are counted from the root."""

    root: Path
    pyramids: list[Pyramid] = field(default_factory=list)  # one for each image
    labels: list[Path] = field(default_factory=list)  # the groups that hold them
    other_arrays: list[Path] = field(default_factory=list)  # such as the columns of tables


def read_header(root: Path) -> Picture:
    if not root.is_dir():
        root.stat()  # which says that it is not there
        raise FileError("is a file, and a Zarr store is a folder; unpack it first")
    _check_links(root)
    with blaming_damage(ODD_METADATA):
        return _picture(root)


def _picture(root: Path) -> Picture:
    store = Store(root)
    picture = Picture("Zarr", _images_under(store, Path()), native=store)
    picture.is_ome = bool(picture.images)
    if not picture.images:
        _add_plain_array(store, picture)
    if picture.is_ome or store.other_arrays or attributes_of(root).keys() - {XARRAY_DIMENSIONS}:
        picture.only_native.append("rest of the store's metadata and contents")
    levels = [level.path for pyramid in store.pyramids for level in pyramid.levels]
    picture.left_alone += _names_of(store.other_arrays, levels)
    picture.rewritten_at_once = max(math.prod(ChunkNames.of(root / level).unit) for level in levels)
    strays = [path for level in levels for path in _strays_in(root, level)]
    picture.dropped += [f"file {path}, which lies among the chunks," for path in strays[:1]]
    return picture


def _images_under(store: Store, place: Path, levels: frozenset[Path] = frozenset()) -> list[Image]:
    """It notes in `store` their pyramids, and the labels and other arrays.

    `levels` are those of the image that the place lies in, if any. Whatever else lies there only describes that image.
    """
    folder, images = store.root / place, []
    if is_array(folder):
        if place not in levels:
            store.other_arrays.append(place)
        return []
    about = ome_attributes(folder)
    if place != Path() and ("labels" in about or "image-label" in about or place.name == "labels"):
        store.labels.append(place)
        return []
    for listed in (*about.get("plate", {}).get("wells", ()), *about.get("well", {}).get("images", ())):
        _inside(place, listed["path"])
    for number in range(0 if levels else len(about.get("multiscales", ()))):
        pyramid, image = _pyramid(store.root, place, about, number)
        paths = {level.path for level in pyramid.levels}
        if paths & levels or len(paths) < len(pyramid.levels):
            raise FileError("lists one array as two levels; save each pyramid as a store of its own")
        levels |= paths
        store.pyramids.append(pyramid)
        images.append(image)
    names = [path.name for path in folder.iterdir() if path.is_dir()]
    for name in sorted(names, key=lambda name: (len(name), name)):
        images += _images_under(store, place / name, levels)
    return images


def _names_of(arrays: list[Path], levels: list[Path]) -> list[str]:
    """As a user would know them: by the outermost group that holds no image, such as `tables`."""
    with_images = {place for level in levels for place in level.parents}
    outermost = (next(each for each in (*reversed(path.parents), path) if each not in with_images) for path in arrays)
    names = list(dict.fromkeys(path.as_posix() for path in outermost))
    return names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]


def _strays_in(root: Path, level: Path) -> list[Path]:
    """The files in an array that are neither its metadata nor its chunks. A misplaced chunk would read as black."""
    strays = [level / name for name in stray_files(root / level)]
    for path in strays:
        if looks_like_chunk(path.relative_to(level)):
            remedy = "correct the shape there, or the separator of the chunks' names"
            raise FileError(f"has a chunk, {path}, that its array's metadata does not find; {remedy}")
    return strays


def _check_links(root: Path) -> None:
    """A link must lead to a file in the store. One whose target is missing would read as a blank chunk."""
    inside = Path(os.path.realpath(root))
    for folder, folders, files in os.walk(root):
        for path in (Path(folder, name) for name in folders + files):
            if path.is_symlink() and not (path.is_file() and Path(os.path.realpath(path)).is_relative_to(inside)):
                raise FileError(f"has a link, {path.relative_to(root)}; replace it with a copy of what it points to")


def _inside(group: Path, name: str) -> Path:
    """A path that a group's metadata names, counted from the root."""
    path = PurePosixPath(name)
    if path.is_absolute() or not path.parts or ".." in path.parts or "\\" in name or ":" in name:
        raise FileError(f"names the path {name!r}, which leads outside the store; {_REMEDY}")
    return group / path


def _real_samples(root: Path, array: Path) -> ZarrSamples:
    if not is_array(root / array):
        raise FileError(f"lacks the array {array}, which its metadata lists; {_REMEDY}")
    samples = ZarrSamples.at(root / array)
    if samples.dtype.kind not in "biuf":
        raise FileError(f"holds {samples.dtype} values, not pixels; save an array of integers or floats")
    if min(samples.shape) < 1:
        raise FileError(f"has an array with no pixels; {_REMEDY}")
    return samples


def _pyramid(root: Path, group: Path, about: dict[str, Any], number: int) -> tuple[Pyramid, Image]:
    multiscale = about["multiscales"][number]
    version = about.get("version", multiscale.get("version", "0.4"))
    if version not in _VERSIONS:
        raise FileError(f"is OME-Zarr {version}; convert it to {' or '.join(_VERSIONS)} first, as with ngff-zarr")
    datasets, count = multiscale["datasets"], len(multiscale["axes"])
    paths = [_inside(group, dataset["path"]) for dataset in datasets]
    arrays = [_real_samples(root, path) for path in paths]
    if any(len(array.unit) != count for array in arrays):
        raise FileError(f"has an array that lacks the {count} axes which its metadata names; {_REMEDY}")
    scales = [Placement.of(dataset.get("coordinateTransformations", []), count).scale for dataset in datasets]
    levels = [PyramidLevel(paths[0], (1.0,) * count)]
    for k, (larger, smaller) in enumerate(itertools.pairwise(array.shape[:-1] for array in arrays)):
        if any(np.greater(smaller, larger)):
            raise FileError(f"has levels that are not listed from the largest down; {_REMEDY}")
        declared = [after / before if before else 0.0 for before, after in zip(*scales[k : k + 2], strict=True)]
        levels.append(PyramidLevel(paths[k + 1], tuple(map(shrinking_factor, larger, smaller, declared))))
    return Pyramid(levels, group, number), _ome_image(arrays[0], about, multiscale, datasets[0])


def _ome_image(
    samples: ZarrSamples, about: dict[str, Any], multiscale: dict[str, Any], dataset: dict[str, Any]
) -> Image:
    axes = multiscale["axes"]
    letters = _ome_letters(axes)
    steps = dataset.get("coordinateTransformations", []) + multiscale.get("coordinateTransformations", [])
    scales = dict(zip(letters, Placement.of(steps, len(axes)).scale, strict=True))
    units = dict(zip(letters, (axis.get("unit") for axis in axes), strict=True))
    sizes = tuple(scales.get(letter) for letter in "ZYX")
    spacing = spacing_of(sizes, tuple(units.get(letter) for letter in "ZYX"))
    found = Calibration.of(spacing if spacing is not None and all(spacing) else sizes, spacing, _channels(about))
    image = Image(samples, f"{letters}S", voxel=found.voxel, spacing=found.spacing, channels=found.channels)
    image.classes = "image-label" in about
    return image.in_codec_order()


def _ome_letters(axes: list[dict[str, Any]]) -> str:
    """Axes of space go by their names if those are x and y. Otherwise the last two are the rows and the columns."""
    letters, of_space = [], []
    for number, axis in enumerate(axes):
        by_name = _LETTER_BY_NAME.get(axis["name"].lower(), "Q").replace("S", "C")
        if axis.get("type") == "space" or (axis.get("type") is None and by_name in "ZYX"):
            of_space.append(number)
            letters.append(by_name if by_name in "YX" else "Z")
        else:
            letters.append(by_name if axis.get("type") is None else _LETTER_BY_TYPE.get(axis["type"], "Q"))
    if len(of_space) < 2:
        raise FileError("has an image with fewer than two axes of space; name them in its metadata")
    if letters.count("Y") != 1 or letters.count("X") != 1:
        for number, letter in zip(of_space, "YX".rjust(len(of_space), "Z"), strict=True):
            letters[number] = letter
    return "".join(letters)


def omero_channels(about: dict[str, Any]) -> list[dict[str, Any]]:
    """They only say how the channels are shown, so whatever is odd in them is passed over."""
    omero = about.get("omero")
    channels = omero.get("channels") if isinstance(omero, dict) else None
    return [each if isinstance(each, dict) else {} for each in channels] if isinstance(channels, list) else []


def _channels(about: dict[str, Any]) -> list[ChannelLabel]:
    labels = []
    for channel in omero_channels(about):
        colour = re.fullmatch("#?([0-9A-Fa-f]{6})", str(channel.get("color")))
        labels.append(ChannelLabel(str(channel.get("label") or ""), int(colour[1], 16) if colour else None))
    return labels


def _add_plain_array(store: Store, picture: Picture) -> None:
    """The store itself, or the only array in it that could be a picture. xarray puts its coordinates beside that."""
    planar = [path for path in store.other_arrays if len(array_metadata(store.root / path)["shape"]) >= 2]
    if not planar:
        raise FileError("holds no image, and no array with rows and columns; give a store that has one")
    if len(planar) > 1:
        several = f"holds {len(planar)} arrays, and no OME-Zarr metadata that says which are pictures"
        raise FileError(f"{several}; give one of them, such as {store.root / planar[0]}")
    path = planar[0]
    samples = _real_samples(store.root, path)
    store.other_arrays.remove(path)
    store.pyramids.append(Pyramid([PyramidLevel(path, (1.0,) * len(samples.unit))]))
    level = _as_level_of_an_image(store.root / path, samples)
    picture.images.append(level or _plain_image(store.root / path, samples))
    if level is not None:  # by itself it would lose its axes, so it becomes a new store
        picture.native, picture.is_ome = None, True


def _as_level_of_an_image(array: Path, samples: ZarrSamples) -> Image | None:
    """If a group round the array lists it, such as in.ome.zarr for in.ome.zarr/2."""
    array = Path(os.path.realpath(array))
    for group in itertools.takewhile(is_store, array.parents):
        about = ome_attributes(group)
        for multiscale in about.get("multiscales", ()):
            for dataset in multiscale["datasets"]:
                if group / dataset["path"] == array and len(multiscale.get("axes", ())) == len(samples.unit):
                    return _ome_image(samples, about, multiscale, dataset)
    return None


def _plain_image(array: Path, samples: ZarrSamples) -> Image:
    """Unless its axes have names, it is read as a .npy file would be. The attributes are those of xarray."""
    metadata, attributes = array_metadata(array), attributes_of(array)
    names = metadata.get("dimension_names") or attributes.get(XARRAY_DIMENSIONS) or ()
    letters = "".join(_LETTER_BY_NAME.get(str(name).lower(), "Q") for name in names)
    if letters.endswith("QQ") and not {"Y", "X"} & set(letters) and letters.strip("Q"):
        letters = f"{letters[:-2]}YX"
    if len(letters) == len(samples.unit) and letters.count("Y") == letters.count("X") == 1:
        if "S" in letters and samples.shape[letters.index("S")] not in (3, 4):
            letters = letters.replace("S", "C")
        image = Image(samples, letters + ("Q" if "S" in letters else "S")).in_codec_order()
    else:
        image = Image.guessed_from(samples)
    # In Zarr 2, xarray marks missing values by the array's own fill value. But that is 0 if nobody chose one.
    own_fill = metadata["fill_value"] if XARRAY_DIMENSIONS in attributes else None
    nodata = attributes.get("_FillValue", own_fill or None)
    image.nodata = float(nodata) if isinstance(nodata, int | float) else None
    image.physical = bool({"scale_factor", "add_offset", "units"} & attributes.keys())
    return image
