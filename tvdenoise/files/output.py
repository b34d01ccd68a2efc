"""The one way to write: a file is whole or as it was, and no short write goes unnoticed."""

import contextlib
import errno
import io
import os
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

from .names import PIPE, identity, is_stream
from .temporary import temporary_file

_OWNER, _GROUP, _OTHERS = 0o700, 0o070, 0o007
_NEW_FILE = 0o666  # before the umask
_ANY_WRITE = 0o222
# On Windows a virus scanner or an indexer holds a new file for a moment, and a rename then fails.
_RENAME_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0) if sys.platform == "win32" else ()
_NO_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)  # from file systems that do not offer it
_FULL_PIPE_PAUSE = 0.01  # seconds


@dataclass(frozen=True)
class _Origin:
    """The files from which the outputs are being made."""

    statuses: tuple[os.stat_result, ...] = ()
    kept: frozenset[object] = frozenset()  # identities of those that must not be replaced

    def allowed(self, group: int | None) -> int:
        """The permission bits that a file of this group may have, so that it is no more open than any input."""
        bits = 0o7777
        for status in self.statuses:
            others = status.st_mode & _OTHERS
            members = status.st_mode & _GROUP if group in (None, status.st_gid) else others << 3
            bits &= _OWNER | members | others
        return bits


_origin: ContextVar[_Origin | None] = ContextVar("origin", default=None)


@contextlib.contextmanager
def made_from(inputs: Iterable[Path], replaceable: Iterable[Path] = ()) -> Iterator[None]:
    """Within the block, no output is more readable than these inputs, or replaces one that is not `replaceable`."""
    files = [path for path in inputs if path != PIPE and (path.is_file() or path.is_dir())]
    kept = {identity(path) for path in files} - {identity(path) for path in replaceable}
    token = _origin.set(_Origin(tuple(path.stat() for path in files), frozenset(kept)))
    try:
        yield
    finally:
        _origin.reset(token)


def folder_mode() -> int:
    """For a scratch folder: open only to those who may read the inputs."""
    readers = (_origin.get() or _Origin()).allowed(None) & 0o044
    return _OWNER | readers | readers >> 1 | readers >> 2


class _Raw(io.FileIO):
    """Remembers a failed write, in case an encoder swallows the error."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise


class _Sink(io.BufferedRandom):
    """Hides its descriptor. Pillow and NumPy would write to that directly, and Pillow misses a short write."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@contextlib.contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """A seekable file whose content goes to `path` once it is whole. Scratch files need not be `durable`."""
    if is_stream(path):
        buffer = io.BytesIO()
        yield buffer
        _send(path, buffer.getbuffer())
        return
    target, origin = Path(os.path.realpath(path)), _origin.get() or _Origin()
    check_replaceable(target)
    try:
        with temporary_file(target.parent, _NEW_FILE & origin.allowed(None)) as temporary:
            _set_permissions(temporary, target, origin)
            raw = _Raw(temporary, "r+")
            with _Sink(raw) as file:
                yield cast(BinaryIO, file)
                file.flush()
                if raw.failure is not None:
                    raise raw.failure
                if durable:
                    _sync(raw.fileno())
            _rename(temporary, target)
    except OSError as error:
        if error.errno and (error.filename is None or Path(error.filename).parent == target.parent):
            error.filename = str(path)  # and not the temporary file, which means nothing to the user
        raise


def _set_permissions(temporary: Path, target: Path, origin: _Origin) -> None:
    """Those of the file that is replaced, if there is one. Some file systems have none to set."""
    with contextlib.suppress(OSError):
        made = temporary.stat()
        mode, group = stat.S_IMODE(made.st_mode), made.st_gid
        if target.exists():
            old = target.stat()
            mode = stat.S_IMODE(old.st_mode) | stat.S_IRUSR | stat.S_IWUSR
            if old.st_gid != group and hasattr(os, "chown"):
                with contextlib.suppress(OSError):
                    os.chown(temporary, -1, old.st_gid)
                    group = old.st_gid
        if mode & origin.allowed(group) != stat.S_IMODE(made.st_mode):
            temporary.chmod(mode & origin.allowed(group))


def _sync(descriptor: int) -> None:
    """Or a power cut could leave the new name on an empty file. A full network disk may show only here."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise


def _rename(temporary: Path, target: Path) -> None:
    for pause in _RENAME_PAUSES:
        try:
            temporary.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    temporary.replace(target)


def _send(path: Path, data: memoryview | bytes) -> None:
    """To standard output, a named pipe or a device."""
    if path != PIPE:
        with path.open("ab", buffering=0) as device:
            _write_all(device, data)
    elif sys.stdout is None:
        raise OSError(errno.EBADF, "standard output is closed")
    else:
        sys.stdout.flush()
        # Past the buffer, which would keep what could not be written and fail on it again at exit.
        try:
            _write_all(getattr(sys.stdout.buffer, "raw", sys.stdout.buffer), data)
        except OSError as error:
            if sys.platform == "win32" and error.errno == errno.EINVAL:  # which is its word for a broken pipe
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            raise


def _write_all(stream: Any, data: memoryview | bytes) -> None:
    rest = memoryview(data)
    while len(rest):
        count = stream.write(rest)
        if count is None:  # a pipe that does not block is full
            time.sleep(_FULL_PIPE_PAUSE)
        else:
            rest = rest[count:]
    stream.flush()


def check_not_an_input(path: Path) -> None:
    if identity(path) in (_origin.get() or _Origin()).kept:
        raise FileExistsError(errno.EEXIST, "an output would replace the input", str(path))


def check_replaceable(path: Path) -> None:
    """Raise if the file is there and must stay. Renaming over it would ignore its own permissions."""
    if not path.exists():
        return
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "the output is a folder", str(path))
    check_not_an_input(path)
    if not path.stat().st_mode & _ANY_WRITE or not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "the output is write-protected", str(path))


def check_writable(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "cannot write in the folder", str(folder))
