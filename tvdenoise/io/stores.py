"""The files of a Zarr store, and what replacing one would destroy. None of this needs the `zarr` package."""

import filecmp
import json
import math
import operator
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import FileError
from . import limits

ARRAY_FILES = ("zarr.json", ".zarray", ".zattrs")
GROUP_FILES = ("zarr.json", ".zgroup", ".zattrs")
CONSOLIDATED_FILES = ("zarr.json", ".zmetadata", "zmetadata")  # in which a group may repeat all the metadata under it
_JSON_GROWTH = 4  # a text takes about so many times its length once it is parsed
# Consolidated metadata, the description of a collection, and what file managers leave behind.
_HARMLESS_FILES = (*CONSOLIDATED_FILES, "METADATA.ome.xml", ".DS_Store", "Thumbs.db")
_ANY_CHUNK = re.compile(r"(c[./])?\d+([./]\d+)*")


def attributes_file(group: Path) -> Path:
    return group / "zarr.json" if (group / "zarr.json").is_file() else group / ".zattrs"


def is_array(folder: Path) -> bool:
    if (folder / "zarr.json").is_file():
        return read_json(folder / "zarr.json").get("node_type") == "array"
    return (folder / ".zarray").is_file()


def read_json(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    limits.check_room(_JSON_GROWTH * path.stat().st_size, "metadata")
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise FileError(f"has damaged metadata in {path.parent.name}/{path.name}; replace it with a good copy")
    return content


def attributes_of(node: Path) -> dict[str, Any]:
    """Of a group or an array."""
    path = attributes_file(node)
    return (read_json(path).get("attributes") or {}) if path.name == "zarr.json" else read_json(path)


def ome_attributes(group: Path) -> dict[str, Any]:
    """0.5 has them in one entry, and 0.4 at the top."""
    attributes = attributes_of(group)
    return attributes.get("ome", attributes)


def array_metadata(array: Path) -> dict[str, Any]:
    return read_json(array / "zarr.json") or read_json(array / ".zarray")


@dataclass(frozen=True)
class ChunkNames:
    """The files of an array, as its metadata names them. Each holds one unit: a shard, or else a chunk."""

    unit: tuple[int, ...]  # a shape
    counts: tuple[int, ...]  # of units along each axis
    prefix: tuple[str, ...]  # the parts of a name before the numbers
    separator: str

    @classmethod
    def of(cls, array: Path) -> "ChunkNames":
        metadata = array_metadata(array)
        prefix: tuple[str, ...] = ()
        if "chunk_grid" in metadata:
            unit, encoding = metadata["chunk_grid"]["configuration"]["chunk_shape"], metadata["chunk_key_encoding"]
            encoding = {"name": encoding} if isinstance(encoding, str) else encoding
            prefix = () if encoding["name"] == "v2" else ("c",)
            separator = encoding.get("configuration", {}).get("separator", "/" if prefix else ".")
        else:
            unit, separator = metadata["chunks"], metadata.get("dimension_separator") or "."
        if len(unit) != len(metadata["shape"]) or any(side < 1 for side in unit):
            raise ValueError(f"chunks of the shape {unit}")
        counts = tuple(math.ceil(size / side) for size, side in zip(metadata["shape"], unit, strict=True))
        return cls(tuple(unit), counts, prefix, separator)

    def name_at(self, place: tuple[int, ...]) -> str:
        return self.separator.join((*self.prefix, *map(str, place))) or "0"

    def is_chunk(self, name: str) -> bool:
        place = tuple(map(int, re.findall("[0-9]+", name)))[: len(self.counts)]
        is_inside = len(place) == len(self.counts) and all(map(operator.lt, place, self.counts))
        return is_inside and name == self.name_at(place)


def _files_under(folder: Path) -> Iterator[str]:
    """By their names within it, with slashes. A link to a folder counts as a file."""
    for parent, folders, files in os.walk(folder):
        prefix = Path(parent).relative_to(folder).as_posix()
        links = [name for name in folders if os.path.islink(os.path.join(parent, name))]
        yield from (name if prefix == "." else f"{prefix}/{name}" for name in files + links)


def stray_files(array: Path) -> list[str]:
    """Those in an array's folder that are neither its metadata nor its chunks."""
    chunks = ChunkNames.of(array)
    unknown = (name for name in _files_under(array) if not chunks.is_chunk(name) and name not in ARRAY_FILES)
    return sorted(name for name in unknown if name.rpartition("/")[2] not in _HARMLESS_FILES)


def looks_like_chunk(name: Path) -> bool:
    return bool(_ANY_CHUNK.fullmatch(name.as_posix()))


@dataclass
class _Contents:
    """What a store holds beside its groups' own metadata. The paths are within it."""

    arrays: list[Path] = field(default_factory=list)
    strays_in_arrays: list[Path] = field(default_factory=list)
    other_files: list[Path] = field(default_factory=list)

    @classmethod
    def of(cls, root: Path) -> "_Contents":
        contents, waiting = cls(), [Path()]
        while waiting:
            place = waiting.pop()
            if is_array(root / place):
                contents.arrays.append(place)
                contents.strays_in_arrays += [place / name for name in stray_files(root / place)]
                continue
            for path in sorted((root / place).iterdir()):
                if path.is_dir() and not path.is_symlink():
                    waiting.append(place / path.name)
                elif path.name not in GROUP_FILES + _HARMLESS_FILES:
                    contents.other_files.append(place / path.name)
        return contents


def why_store_must_stay(store: Path, copied_from: Path | None, *, overwrite: bool) -> str | None:
    """The reason not to replace an existing folder by a new store, and the remedy; or None if it may be replaced.

    If the new store takes over the other files of the store `copied_from`, then those that match are not lost.
    """
    if not store.is_dir() or not any((store / name).is_file() for name in (*ARRAY_FILES, *GROUP_FILES)):
        is_empty = store.is_dir() and not any(store.iterdir())
        return None if is_empty else f"the output {store} exists and is no Zarr store; choose another output"

    def comes_back(file: Path) -> bool:
        if copied_from is None or not (copied_from / file).is_file():
            return False
        return (store / file).is_file() and filecmp.cmp(copied_from / file, store / file, shallow=False)

    try:
        contents, images = _Contents.of(store), ome_attributes(store).get("multiscales", [])
        levels = {Path(), *(Path(dataset["path"]) for image in images[:1] for dataset in image["datasets"])}
    except (FileError, LookupError, TypeError, ValueError, AttributeError):
        return f"the output {store} is a store with damaged metadata; delete it yourself, or choose another output"
    unknown = contents.strays_in_arrays + [file for file in contents.other_files if not comes_back(file)]
    if unknown:
        return f"replacing {store} would delete {store / unknown[0]}, which is no part of a store; move that away first"
    for array in [] if overwrite else contents.arrays:
        if array not in levels and not all(comes_back(array / name) for name in _files_under(store / array)):
            held = f"{store} is more than one earlier image, and replacing it would delete {store / array}"
            return f"{held}; choose another output, or pass --overwrite"
    return None
