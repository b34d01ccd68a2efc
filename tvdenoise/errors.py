"""What can go wrong, and any failure as one line: the cause and the remedy."""

import contextlib
import errno
import re
from collections.abc import Iterator
from pathlib import Path

_LONGEST_CAUSE = 120  # letters
_REMEDIES = {
    errno.ENOENT: "check the name",
    errno.EACCES: "check the permissions",
    errno.EROFS: "write somewhere else",
    errno.ENOSPC: "free some space, or write to another disk",
    errno.EDQUOT: "free some space, or write to another disk",
    errno.EFBIG: "write to another disk",
    errno.EEXIST: "choose another output",
    errno.EISDIR: "choose another name",
    errno.EPIPE: "the program that was reading it has ended, so check that one",
    errno.EIO: "check the disk",
}


class SettingError(ValueError):
    """A bad value of the argument `name`, which the command line reports as that option."""

    def __init__(self, name: str, complaint: str) -> None:
        super().__init__(name, complaint)
        self.name, self.complaint = name, complaint

    def __str__(self) -> str:
        return f"{self.name} {self.complaint}"

    def as_option(self) -> str:
        complaint = re.sub(r"\b(with|which) (psf|volume)\b", r"\1 --\2", self.complaint)
        return f"--{self.name.replace('_', '-')} {complaint}"


class FileError(Exception):
    """What is wrong with a file and what to do about it, in one line that leaves out its name."""


class NotInstalledError(FileError):
    def __init__(self, package: str, format_name: str, where: str = "") -> None:
        super().__init__(package, format_name, where)
        self.package, self.format_name, self.where = package, format_name, where

    def __str__(self) -> str:
        remedy = 'install it with: pip install "tvdenoise[formats]"'
        place = f" on {self.where}" if self.where else ""
        return f"needs {self.package} for {self.format_name}{place}; {remedy}"


class ClusterError(Exception):
    """The cluster cannot take the work."""


@contextlib.contextmanager
def blamed_on(option: str, path: Path) -> Iterator[None]:
    """Report what is wrong with a file as a fault of the option that names it."""
    try:
        yield
    except (FileError, OSError) as error:
        raise SettingError(option, f"{path}: {describe(error, path)}") from error


@contextlib.contextmanager
def blaming_damage(complaint: str) -> Iterator[None]:
    """Libraries raise all kinds of error on damaged data. This reports any as the complaint, with their own words."""
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL:  # that is a wild seek
            raise
        raise FileError(f"{complaint} ({_in_short(error)}); replace it with a good copy") from error


def _in_short(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"it lacks {error}"[:_LONGEST_CAUSE]
    text = re.sub(r"\s*<_io\..*", "", str(error).strip().partition("\n")[0])
    return text[:_LONGEST_CAUSE] or type(error).__name__


def describe(error: BaseException, subject: Path | None = None) -> str:
    """To follow the name of `subject`, which is therefore not repeated."""
    if isinstance(error, SettingError):
        return error.as_option()
    if isinstance(error, MemoryError):
        return "ran out of memory; pass a lower --memory, so that it is solved in tiles"
    if isinstance(error, OSError) and error.strerror:
        where = f": {error.filename}" if error.filename and Path(str(error.filename)) != subject else ""
        return f"{error.strerror.lower()}{where}; {_REMEDIES.get(error.errno or 0, 'check the path')}"
    if type(error).__name__ == "KilledWorker":  # by name, since Dask may not be installed
        return "killed every worker that tried it, most likely for memory; pass a lower --memory, or run it here"
    text = str(error).strip().partition("\n")[0]
    is_ours = isinstance(error, FileError | ClusterError | ValueError) or type(error).__name__ == "KernelError"
    return text if is_ours else f"{type(error).__name__}: {text}"
