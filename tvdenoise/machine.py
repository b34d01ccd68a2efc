"""What this process may use of the machine, container limits included."""

import contextlib
import math
import os
import sys
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

MEBIBYTE = 1 << 20
RESERVE = 352 << 20  # bytes for the interpreter, the libraries, the compiler, and the bands in which files are copied
SMALLEST_CAP = RESERVE + (32 << 20)
_LARGEST_NOTED_BLOCK = 31 << 20  # glibc takes no note of one above 32 MiB
_CGROUPS, _MEMORY, _STATUS = Path("/sys/fs/cgroup"), Path("/proc/meminfo"), Path("/proc/self/status")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except (OSError, ValueError):
        return []


def _control_groups() -> list[Path]:
    """The folders whose limits bind this process: its own groups and their parents, in cgroup v2 and v1."""
    folders = []
    for line in _words(Path("/proc/self/cgroup")):
        controller, _, name = line.partition(":")[2].partition(":")
        own = Path(name.lstrip("/"))
        folders += [_CGROUPS / controller / part for part in (own, *own.parents)]
    return folders


def _numbers(folder: Path, *names: str) -> list[int]:
    return [int(word) for name in names for word in _words(folder / name) if word.isdigit()]


@cache
def _cpu_quota() -> float:
    quotas = (_numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for folder in _control_groups())
    return min((quota[0] / quota[1] for quota in quotas if len(quota) == 2), default=math.inf)


def cores() -> int:
    """How many threads to use. A cluster's job script sets the limit through one of the usual variables."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        asked = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP's may list a number for each nesting
        if asked.isdecimal() and int(asked):
            allowed = min(allowed, int(asked))
            break
    return math.ceil(min(allowed, _cpu_quota()))


def _reported_bytes(path: Path, name: str) -> int | None:
    """From one of Linux's tables of kilobytes, since importing psutil would be a twentieth of a short run."""
    words = _words(path)
    return int(words[words.index(name) + 1]) << 10 if name in words else None


def free_memory() -> int:
    """Bytes that can still be allocated without swapping, being throttled or being killed."""
    free = _reported_bytes(_MEMORY, "MemAvailable:")
    if not free:
        import psutil

        free = psutil.virtual_memory().available
    for folder in _control_groups():
        for limit in _numbers(folder, "memory.max", "memory.high", "memory.limit_in_bytes"):
            words = _words(folder / "memory.stat")
            held = dict(zip(words[::2], words[1::2], strict=False))  # cached files are given up on demand
            free = min(free, limit - int(held.get("anon", held.get("total_rss", 0))))
    if sys.platform == "linux":
        import resource

        for kind, name in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):  # ulimit -v and -d
            limit = resource.getrlimit(kind)[0]
            if limit > 0:
                free = min(free, limit - (_reported_bytes(_STATUS, name) or 0))
    return max(free, 0)


def used_memory() -> int:
    used = _reported_bytes(_STATUS, "VmRSS:")
    if used is None:
        import psutil

        used = psutil.Process().memory_info().rss
    return used


def in_units(size: float) -> str:
    """Bytes as `--memory` takes them, rounded up."""
    return f"{math.ceil(size / 2**30 * 10) / 10:g}G" if size >= 2**30 else f"{math.ceil(size / 2**20)}M"


def in_mebibytes(size: int) -> str:
    """Bytes as `--memory` takes them, exactly, since the same cap gives the same tiles."""
    return f"{size / MEBIBYTE:.10g}M"


class _BlasLimit:
    """It is the whole process's, so it lasts from the first caller's beginning to the last one's end."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers = 0
        self.limit: Any = None


_blas = _BlasLimit()


@cache
def _blas_libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A matrix product rounds differently on several threads, and a measurement must not depend on the caller's."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":  # as the command sets it, which spares it the search
        yield
        return
    libraries = _blas_libraries()
    with _blas.lock:
        if not _blas.callers:
            _blas.limit = libraries.limit(limits=1)
        _blas.callers += 1
    try:
        yield
    finally:
        with _blas.lock:
            _blas.callers -= 1
            if not _blas.callers:
                _blas.limit.restore_original_limits()


@cache
def keep_freed_memory() -> None:
    """For a loop that makes and drops large arrays, as SciPy's transforms do.

    glibc hands freed memory back to the system, and each page then faults when it is next used. But it keeps twice as
    much as the largest block that it has seen freed. This block is never touched, so it costs nothing.
    """
    bytes(_LARGEST_NOTED_BLOCK)
