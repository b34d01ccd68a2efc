"""The one way to write. The outputs of one file get their names together or not at all, and each is whole.

They are written into a scratch folder beside their places, synced, and only then renamed.
"""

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

from .. import stopping
from .paths import PIPE, is_stream, make_folders
from .temporary import scratch_folder

_OWNER, _GROUP, _OTHERS = 0o700, 0o070, 0o007
_NEW_FILE = 0o666  # before the umask
_ANY_WRITE = 0o222
# On Windows a virus scanner or an indexer holds a new file for a moment, and a rename then fails.
_RENAME_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0) if sys.platform == "win32" else ()
_NO_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)  # from file systems that do not offer it
_FULL_PIPE_PAUSE = 0.01  # seconds
_SHOWN_LETTERS = 50  # of a name, in that of the old file while it is being replaced


@dataclass
class _Pending:
    """A whole new file or store, which waits for its name."""

    new: Path
    target: Path
    shown: Path  # the target, as the user named it
    old: Path | None = None  # where what it replaces has been set aside

    def take_name(self, *, reversibly: bool) -> None:
        """No system renames over a folder, so an old store is always set aside.

        That is under a visible name, where a user would find it if the power failed just now.
        """
        if os.path.lexists(self.target) and (reversibly or self.target.is_dir()):
            old = self.target.with_name(f"{self.target.name[:_SHOWN_LETTERS]}.old-{os.urandom(4).hex()}")
            try:
                os.link(self.target, old)  # so that a file's own name is never empty
            except OSError:
                _rename(self.target, old)
            self.old = old
        _rename(self.new, self.target)

    def give_name_back(self) -> None:
        if not os.path.lexists(self.new) and (self.old is None or self.target.is_dir()):
            _rename(self.target, self.new)
        if self.old is not None:
            _rename(self.old, self.target)
            self.old.unlink(missing_ok=True)  # renaming one link of a file over another leaves both

    def drop_old(self) -> None:
        """It goes with the scratch folder."""
        if self.old is not None:
            _rename(self.old, self.new)


class _Transaction:
    """All that is being made from some inputs."""

    def __init__(self, inputs: Iterable[Path], cleanup: contextlib.ExitStack) -> None:
        self.statuses = [path.stat() for path in inputs if path != PIPE and (path.is_file() or path.is_dir())]
        self.cleanup = cleanup
        self.scratch: dict[Path, Path] = {}  # by the folder that it lies in
        self.pending: list[_Pending] = []
        self.streams: list[tuple[Path, io.BytesIO]] = []

    def allowed(self, group: int | None) -> int:
        """The permission bits that a file of this group may have, so that it is no more open than any input."""
        bits = 0o7777
        for status in self.statuses:
            others = status.st_mode & _OTHERS
            members = status.st_mode & _GROUP if group in (None, status.st_gid) else others << 3
            bits &= _OWNER | members | others
        return bits

    @contextlib.contextmanager
    def adding(self, path: Path, kind: str) -> Iterator[_Pending]:
        """The block makes the new file or store."""
        target = Path(os.path.realpath(path))
        check_replaceable(target, is_folder=kind == "store")
        with _naming(path, target.parent):
            if target.parent not in self.scratch:
                self.scratch[target.parent] = self.cleanup.enter_context(scratch_folder(target.parent, folder_mode()))
            new = self.scratch[target.parent] / kind
            if os.path.lexists(new):
                new = new.with_name(f"{kind}{len(self.pending)}")
            pending = _Pending(new, target, path)
            yield pending
        self.pending.append(pending)

    def commit(self) -> None:
        """Streams go first, since nothing that has been sent can be taken back."""
        stopping.check()
        for path, buffer in self.streams:
            send(path, buffer.getbuffer())
        with stopping.writing():
            with contextlib.ExitStack() as undo:
                for pending in self.pending:
                    undo.callback(pending.give_name_back)
                    with _naming(pending.shown, pending.target.parent):
                        pending.take_name(reversibly=pending is not self.pending[-1])
                undo.pop_all()
            for pending in self.pending:
                pending.drop_old()


_current: ContextVar[_Transaction | None] = ContextVar("outputs", default=None)


@contextlib.contextmanager
def outputs_of(inputs: Iterable[Path]) -> Iterator[None]:
    """What the block writes gets its names at the end, in that order, and is no more readable than these inputs."""
    with contextlib.ExitStack() as cleanup:
        outputs = _Transaction(inputs, cleanup)
        cleanup.callback(_current.reset, _current.set(outputs))
        yield
        outputs.commit()


@contextlib.contextmanager
def _joining() -> Iterator[_Transaction]:
    """The outputs that are being made. Outside `outputs_of`, each file stands for itself."""
    with outputs_of([]) if _current.get() is None else contextlib.nullcontext():
        yield cast(_Transaction, _current.get())


@contextlib.contextmanager
def _naming(path: Path, folder: Path) -> Iterator[None]:
    """Let an error name the output, and not a scratch file in its folder, which means nothing to the user."""
    try:
        yield
    except OSError as error:
        if error.errno and (error.filename is None or folder in Path(error.filename).parents):
            error.filename, error.filename2 = str(path), None
        raise


def folder_mode() -> int:
    """For a scratch folder or a store: open only to those who may read the inputs."""
    with _joining() as outputs:
        readers = outputs.allowed(None) & 0o044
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
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A seekable file, whose content will take the place of `path`."""
    with _joining() as outputs:
        if is_stream(path):
            buffer = io.BytesIO()
            yield buffer
            outputs.streams.append((path, buffer))
            return
        with outputs.adding(path, "file") as pending:
            pending.new.touch(_NEW_FILE & outputs.allowed(None), exist_ok=False)
            _set_permissions(pending.new, pending.target, outputs)
            raw = _Raw(pending.new, "r+")
            with _Sink(raw) as file:
                yield cast(BinaryIO, file)
                file.flush()
                if raw.failure is not None:
                    raise raw.failure
                _sync(raw.fileno())


@contextlib.contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """An empty folder, which will take the place of `path` and of all that is in it."""
    with _joining() as outputs, outputs.adding(path, "store") as pending:
        pending.new.mkdir(folder_mode())
        yield pending.new
        _sync_folder(pending.new)


def _sync_folder(folder: Path) -> None:
    """Every file in it, and the folders that name them, which Windows does not let us open."""
    for parent, _, files in os.walk(folder):
        stopping.check()
        for name in files:
            with open(os.path.join(parent, name), "r+b") as file:
                _sync(file.fileno())
        if sys.platform != "win32":
            descriptor = os.open(parent, os.O_RDONLY)
            try:
                _sync(descriptor)
            finally:
                os.close(descriptor)


def _set_permissions(temporary: Path, target: Path, outputs: _Transaction) -> None:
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
        if mode & outputs.allowed(group) != stat.S_IMODE(made.st_mode):
            temporary.chmod(mode & outputs.allowed(group))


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


def send(path: Path, data: memoryview | bytes) -> None:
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


def check_replaceable(path: Path, *, is_folder: bool = False) -> None:
    """Raise if it is there and must stay. Renaming over it would ignore its own permissions."""
    if not path.exists():
        return
    if path.is_dir() and not is_folder:
        raise IsADirectoryError(errno.EISDIR, "the output is a folder", str(path))
    if not path.stat().st_mode & _ANY_WRITE or not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "the output is write-protected", str(path))


def check_writable(folder: Path) -> None:
    make_folders(folder)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "cannot write in the folder", str(folder))
