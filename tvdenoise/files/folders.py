"""Write a folder that counts as one file: under its name there is the old one or the whole new one."""

import contextlib
import errno
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from .output import check_not_an_input, folder_mode
from .temporary import scratch_folder, uninterrupted

_MARKS = ("zarr.json", ".zgroup", ".zarray", ".zattrs")


def check_replaceable_folder(path: Path) -> None:
    """Only a store or an empty folder is ever replaced, since replacing deletes all that is in it."""
    check_not_an_input(path)
    if not path.exists():
        return
    if not path.is_dir() or (any(path.iterdir()) and not any((path / mark).exists() for mark in _MARKS)):
        raise FileExistsError(errno.EEXIST, "the output exists and is no Zarr store", str(path))
    if not path.stat().st_mode & 0o222 or not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "the output is write-protected", str(path))


@contextlib.contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """An empty folder, which takes the place of `path` once it is whole."""
    target = Path(os.path.realpath(path))
    check_replaceable_folder(target)
    with scratch_folder(target.parent, folder_mode()) as scratch:
        new = scratch / "store"
        new.mkdir(folder_mode())
        try:
            yield new
        except OSError as error:
            error.filename = str(path)  # and not the scratch folder, which means nothing to the user
            raise
        if not target.exists():
            new.rename(target)
            return
        _sync(new)
        # No system renames over a folder. If the power fails between the two renames, the old store is under this name.
        old = target.with_name(f"{target.name}.old-{os.urandom(4).hex()}")
        with uninterrupted():
            target.rename(old)
            try:
                new.rename(target)
            except OSError:
                old.rename(target)
                raise
            old.rename(scratch / "old")
        shutil.rmtree(scratch / "old", ignore_errors=True)


def _sync(folder: Path) -> None:
    """The new store must be on the disk before the old one goes."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())
