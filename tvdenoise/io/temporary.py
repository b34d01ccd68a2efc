"""Scratch folders that do not outlive their run, and never fall to another run.

A folder's name holds its machine and process, and a marker beside it is locked while it is in use. A later run
removes it only when those show that its owner has gone, or, where they cannot, when it has lain untouched for a day.
"""

import contextlib
import os
import platform
import re
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from .. import stopping
from .paths import make_folders

if sys.platform != "win32":
    import fcntl

_PREFIX = ".tvdenoise-"
_NAME = re.compile(rf"{re.escape(_PREFIX)}(?P<machine>[0-9a-f]{{8}})-(?P<process>[0-9]+)-")
_STALE_SECONDS = 24 * 3600
_REMOVAL_TRIES = 5  # a thread that is still writing can put a file into a folder that is being emptied

_live: set[Path] = set()


@cache
def _this_machine() -> str:
    """Containers may share a host name and not their process numbers, so their namespace counts too."""
    identity = platform.node()
    with contextlib.suppress(OSError):
        identity += os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(identity.encode(errors='replace')):08x}"


def _lock(descriptor: int) -> bool | None:
    """Whether the lock was had, or None where there are no locks."""
    if sys.platform == "win32":
        return None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


@contextlib.contextmanager
def scratch_folder(parent: Path, mode: int = 0o777) -> Iterator[Path]:
    """A new, hidden folder, which is removed at the end."""
    marker = parent.absolute() / f"{_PREFIX}{_this_machine()}-{os.getpid()}-{os.urandom(6).hex()}.part"
    with contextlib.ExitStack() as cleanup:
        with stopping.writing():
            make_folders(parent)
            descriptor = os.open(marker, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
            _live.add(marker)
            cleanup.callback(_live.discard, marker)
            cleanup.callback(_remove, marker)
            if _lock(descriptor):
                cleanup.callback(os.close, descriptor)
            else:  # there is no lock to hold
                os.close(descriptor)
            marker.with_suffix(".scratch").mkdir(mode)
        yield marker.with_suffix(".scratch")


def _remove(marker: Path) -> None:
    folder = marker.with_suffix(".scratch")
    for _ in range(_REMOVAL_TRIES):
        if not os.path.lexists(folder):
            break
        shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        marker.unlink()


def _remove_all() -> None:
    for path in list(_live):
        _remove(path)


stopping.on_stop(_remove_all)


def clear_leftovers(folder: Path) -> None:
    """Remove what killed runs left in a folder."""
    with contextlib.suppress(OSError):
        for path in [path for path in folder.iterdir() if path.name.startswith(_PREFIX)]:
            marker = path.with_suffix(".part")
            with contextlib.suppress(OSError):
                if path.suffix in (".part", ".scratch") and (not marker.exists() or _abandoned(marker)):
                    _remove(marker)


def _abandoned(marker: Path) -> bool:
    with marker.open("r+b") as file:
        locked = _lock(file.fileno())
    if locked is False:
        return False
    owner = _NAME.match(marker.name)
    if owner is None and locked:  # of an earlier release, which has only the lock to go by
        return True
    if owner is not None and owner["machine"] == _this_machine():
        return not _is_running(int(owner["process"]))
    scratch = marker.with_suffix(".scratch")
    touched = max(path.stat().st_mtime for path in (marker, *(scratch.rglob("*") if scratch.exists() else ())))
    return time.time() - touched > _STALE_SECONDS


def _is_running(process: int) -> bool:
    import psutil

    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:  # it is someone else's
        return True
