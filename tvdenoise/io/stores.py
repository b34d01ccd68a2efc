"""The files of a Zarr store, and what replacing one would destroy. None of this needs the `zarr` package."""

import filecmp
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import limits

ARRAY_FILES = ("zarr.json", ".zarray", ".zattrs")
GROUP_FILES = ("zarr.json", ".zgroup", ".zattrs")
# Consolidated metadata, the description of a collection, and what file managers leave behind.
_HARMLESS_FILES = (".zmetadata", "METADATA.ome.xml", ".DS_Store", "Thumbs.db")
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
    limits.spend(path.stat().st_size, "metadata")
    return json.loads(path.read_bytes())


def ome_attributes(group: Path) -> dict[str, Any]:
    """0.5 has them in one entry, and 0.4 at the top."""
    content = read_json(attributes_file(group))
    return content.get("attributes", {}).get("ome", {}) if "zarr_format" in content else content


def _chunk_pattern(array: Path) -> str:
    """A regular expression for the names that the array's metadata gives its chunks."""
    if (array / "zarr.json").is_file():
        metadata = read_json(array / "zarr.json")
        encoding = metadata["chunk_key_encoding"]
        encoding = {"name": encoding} if isinstance(encoding, str) else encoding
        parts = [] if encoding["name"] == "v2" else ["c"]
        separator = encoding.get("configuration", {}).get("separator", "/" if parts else ".")
    else:
        metadata, parts = read_json(array / ".zarray"), []
        separator = metadata.get("dimension_separator") or "."
    parts += [r"\d+"] * len(metadata["shape"])
    return re.escape(separator).join(parts) or "0"


def _files_under(folder: Path) -> Iterator[str]:
    """By their names within it, with slashes. A link to a folder counts as a file."""
    for parent, folders, files in os.walk(folder):
        prefix = Path(parent).relative_to(folder).as_posix()
        links = [name for name in folders if os.path.islink(os.path.join(parent, name))]
        yield from (name if prefix == "." else f"{prefix}/{name}" for name in files + links)


def stray_files(array: Path) -> list[str]:
    """Those in an array's folder that are neither its metadata nor its chunks."""
    chunk = re.compile(_chunk_pattern(array))
    unknown = (name for name in _files_under(array) if not chunk.fullmatch(name) and name not in ARRAY_FILES)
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
        levels = {Path(dataset["path"]) for image in images[:1] for dataset in image["datasets"]}
    except (LookupError, TypeError, ValueError, AttributeError):
        return f"the output {store} is a store with damaged metadata; delete it yourself, or choose another output"
    unknown = contents.strays_in_arrays + [file for file in contents.other_files if not comes_back(file)]
    if unknown:
        return f"replacing {store} would delete {store / unknown[0]}, which is no part of a store; move that away first"
    for array in [] if overwrite else contents.arrays:
        if array not in levels and not all(comes_back(array / name) for name in _files_under(store / array)):
            held = f"{store} is more than one earlier image, and replacing it would delete {store / array}"
            return f"{held}; choose another output, or pass --overwrite"
    return None
