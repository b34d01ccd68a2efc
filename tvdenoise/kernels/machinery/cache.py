"""Object code on disk. It is only a cache: any doubt about an entry means compiling again, and no failure is an error.

What is found here is run, so an entry counts only if nobody but its owner could have written it.
"""

import contextlib
import hashlib
import os
import stat
import sys
from pathlib import Path

_CHECK_BYTES = hashlib.sha256().digest_size
_PRIVATE_FOLDER, _PRIVATE_FILE = 0o700, 0o600


def _folders() -> list[Path]:
    """Where entries may be, in the order in which they are tried."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "tvdenoise")]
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
                return code
    return None


def write(symbol: str, code: bytes) -> None:
    """In the first folder that takes it, with one try each: `tempfile` retries a denied folder for ever on Windows."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    for folder in _folders():
        temporary = folder / f"{symbol}.{os.urandom(8).hex()}.part"
        try:
            folder.mkdir(_PRIVATE_FOLDER, parents=True, exist_ok=True)
            if not _is_ours(folder.stat()):
                continue
            with open(os.open(temporary, flags, _PRIVATE_FILE), "wb") as file:
                file.write(_check(symbol, code) + code)
            temporary.replace(folder / symbol)
            return
        except OSError:
            with contextlib.suppress(OSError):
                temporary.unlink()
