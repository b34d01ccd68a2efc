"""Files that are whole or absent, and temporary ones that do not outlive their run.

A temporary file is locked while it is in use. The system drops the lock however the process ends, so a later run
can tell what was left behind from what another run is still writing.
"""

import contextlib
import errno
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":  # there, an open file cannot be deleted, which does the same job
    import fcntl

_PREFIX = ".tvdenoise-"


def _lock(descriptor: int) -> bool:
    try:
        if sys.platform != "win32":
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # a file system without locks
        pass
    return True


@contextlib.contextmanager
def _temporary(folder: Path) -> Iterator[tuple[Path, BinaryIO]]:
    path = folder / f"{_PREFIX}{os.urandom(8).hex()}.part"
    try:
        with path.open("x+b") as file:
            _lock(file.fileno())
            yield path, file
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` once it has been written in full."""
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and not path.is_file():  # a device or a pipe must not be renamed over
        with path.open("wb") as device:
            yield device
        return
    with _temporary(path.parent) as (temporary, file):
        yield file
        file.flush()
        if path.exists():
            os.fsync(file.fileno())  # or a power cut could lose the old content and the new
            with contextlib.suppress(OSError):
                shutil.copymode(path, temporary)
        if sys.platform == "win32":
            file.close()
        temporary.replace(path)


@contextlib.contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    parent.mkdir(parents=True, exist_ok=True)
    with _temporary(parent.absolute()) as (marker, _):
        folder = marker.with_suffix(".scratch")
        try:
            folder.mkdir()
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def check_writable(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "cannot write in the folder", str(folder))


def clear_leftovers(folder: Path) -> None:
    """Remove what killed runs left in a folder."""
    for path in folder.glob(f"{_PREFIX}*.part"):
        with contextlib.suppress(OSError):
            with path.open("r+b") as file:
                abandoned = _lock(file.fileno())
            if abandoned:
                path.unlink()
    for path in folder.glob(f"{_PREFIX}*.scratch"):
        if not path.with_suffix(".part").exists():
            shutil.rmtree(path, ignore_errors=True)
