"""What a name stands for: which file, or a stream."""

import itertools
import os
import stat
import sys
from pathlib import Path
from typing import NamedTuple

PIPE = Path("-")  # standard input or output
_ZARR_NODES = ("zarr.json", ".zgroup", ".zarray")  # a group or an array has one of these
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


class Edition(NamedTuple):
    """Tells a file from any other, and from itself once it has been changed."""

    path: Path
    inode: int
    size: int
    changed: int

    @classmethod
    def of(cls, path: Path) -> "Edition":
        status = path.stat()
        return cls(path.absolute(), status.st_ino, status.st_size, status.st_mtime_ns)


def identity(path: Path) -> object:
    """Equal for two names of one file, even one that does not exist yet."""
    # The writer resolves the name too, and so gets past a folder that is not there, as in new/../a.png.
    name = str(path) if os.path.exists(path) else os.path.realpath(path)
    try:
        status = os.stat(name)
    except OSError:
        return name.casefold() if sys.platform in ("darwin", "win32") else name
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def is_store(path: Path) -> bool:
    """Whether it names a Zarr store, or a group or an array in one. That is a folder, but counts as one file."""
    if path.suffix.lower() == ".zarr":
        return True
    return os.path.isdir(path) and any(os.path.isfile(path / name) for name in _ZARR_NODES)


def is_folder(path: Path) -> bool:
    return os.path.isdir(path) and not is_store(path)


def is_stream(path: Path) -> bool:
    """Whether it must be written to as it is, and not renamed over: a pipe, a device or an open descriptor."""
    if path == PIPE or path.as_posix().startswith(_DESCRIPTORS):
        return True
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    return not stat.S_ISREG(mode) and not stat.S_ISDIR(mode)


def make_folders(folder: Path) -> None:
    """With any that are missing above it, however many."""
    missing = list(itertools.takewhile(lambda path: not path.is_dir(), itertools.chain([folder], folder.parents)))
    for path in reversed(missing):
        path.mkdir(exist_ok=True)
