"""Object code on disk. It is only a cache: any doubt about an entry means compiling again, and no failure is an error.

What is found here is run, so an entry counts only if nobody but its owner could have written it.
"""

import contextlib
import hashlib
import os
import re
import stat
import sys
import time
from pathlib import Path

_CHECK_BYTES = hashlib.sha256().digest_size
_PRIVATE_FOLDER, _PRIVATE_FILE = 0o700, 0o600
_ENTRY = re.compile(r"\w+_(?:[0-9a-f]{24}_(?P<edition>[0-9a-f]{8})|[0-9a-f]{32})(?:\.[0-9a-f]+\.part)?")
# Several environments may share the cache, so other versions' entries stay while they are in use and are few.
_DAY, _UNUSED_DAYS, _MOST_EDITIONS = 24 * 3600, 30, 8


def _folders() -> list[Path]:
    """Where entries may be, in the order in which they are tried."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        # On a shared disk, the first may be someone else's.
        return [Path(chosen, "tvdenoise"), Path(chosen, f"tvdenoise-{os.geteuid() if hasattr(os, 'geteuid') else 0}")]
    if sys.platform == "win32":
        own = os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
    elif sys.platform == "darwin":
        own = os.path.expanduser("~/Library/Caches")
    else:
        own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(own, "tvdenoise"), Path(__file__).parents[1] / "__pycache__" / "tvdenoise"]
    return [folder for folder in folders if folder.is_absolute()]  # "~" stays as it is for a user with no home


def _is_ours(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # a user's own folders are private there, and modes say nothing
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _check(symbol: str, code: bytes) -> bytes:
    """It covers the name too, so that another kernel's or machine's entry fails under this one's name."""
    return hashlib.sha256(symbol.encode() + code).digest()


def read(symbol: str) -> bytes | None:
    for folder in _folders():
        path = folder / symbol
        with contextlib.suppress(OSError):
            if not _is_ours(folder.stat()) or not path.is_file():
                continue
            with path.open("rb") as file:
                content = file.read() if _is_ours(os.fstat(file.fileno())) else b""
            check, code = content[:_CHECK_BYTES], content[_CHECK_BYTES:]
            if check == _check(symbol, code):
                with contextlib.suppress(OSError):
                    if time.time() - path.stat().st_mtime > _DAY:
                        path.touch()  # to show that it is in use
                return code
    return None


def writable_folder() -> Path | None:
    """One of our own that others could write in, as a shared disk's default makes it, is closed to them."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(_PRIVATE_FOLDER, parents=True, exist_ok=True)
            if not _is_ours(status := folder.stat()) and status.st_uid == os.geteuid() and not folder.is_symlink():
                folder.chmod(_PRIVATE_FOLDER)
            if _is_ours(folder.stat()) and os.access(folder, os.W_OK):
                return folder
    return None


def write(symbol: str, code: bytes) -> None:
    """With one try: `tempfile` retries a denied folder for ever on Windows."""
    folder = writable_folder()
    if folder is None:
        return
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    temporary = folder / f"{symbol}.{os.urandom(8).hex()}.part"
    try:
        with open(os.open(temporary, flags, _PRIVATE_FILE), "wb") as file:
            file.write(_check(symbol, code) + code)
        temporary.replace(folder / symbol)
        _remove_old_editions(folder)
    except OSError:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _remove_old_editions(folder: Path) -> None:
    editions: dict[str | None, list[Path]] = {}
    for path in folder.iterdir():
        if named := _ENTRY.fullmatch(path.name):
            editions.setdefault(named["edition"], []).append(path)
    last_used = {edition: max(path.stat().st_mtime for path in paths) for edition, paths in editions.items()}
    for rank, edition in enumerate(sorted(editions, key=last_used.__getitem__, reverse=True)):
        if rank >= _MOST_EDITIONS or time.time() - last_used[edition] > _UNUSED_DAYS * _DAY:
            for path in editions[edition]:
                path.unlink(missing_ok=True)


def _source_files() -> list[str]:
    """All of `jit/` and `kernels/`, and the `kernels.py` of any other folder."""
    package = os.path.dirname(os.path.dirname(__file__))
    files = []
    for name in sorted(os.listdir(package)):
        folder = os.path.join(package, name)
        if name in ("jit", "kernels"):
            files += [os.path.join(folder, each) for each in sorted(os.listdir(folder)) if each.endswith(".py")]
        elif os.path.isfile(os.path.join(folder, "kernels.py")):
            files.append(os.path.join(folder, "kernels.py"))
    return files


def source_on_disk() -> bytes:
    """A fingerprint of the kernels' source. All of it counts as one, since the kernels call each other."""
    digest = hashlib.sha256()
    if getattr(sys, "frozen", False):  # the source is packed into the program
        status = os.stat(sys.executable)
        digest.update(repr((sys.executable, status.st_size, status.st_mtime_ns)).encode())
        return digest.digest()
    try:
        for name in _source_files():
            with open(name, "rb") as file:
                digest.update(file.read())
    except OSError:  # it is being replaced, or lies in an archive; no other process will have this fingerprint
        return os.urandom(digest.digest_size)
    return digest.digest()


SOURCE_AS_IMPORTED = source_on_disk()


def source_is_unchanged() -> bool:
    """It may have been upgraded under this process. Code that is compiled after that must not enter the cache."""
    return source_on_disk() == SOURCE_AS_IMPORTED
