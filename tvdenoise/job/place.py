"""Where a job runs, and its turn at that place's memory, cores and disk."""

import contextlib
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..base import machine
from ..files.output import folder_mode
from ..files.picture import FileError
from ..files.temporary import scratch_folder
from .gate import gate_for
from .memory import Route

if TYPE_CHECKING:
    from ..tiles.rounds import Runner


class NeedsTilesError(Exception):
    """A cluster's worker hands a huge image back, so that its tiles can go to all the workers."""

    def __init__(self, cap: int) -> None:
        super().__init__(cap)
        self.cap = cap


@dataclass(frozen=True)
class Allotment:
    """What a job has been given."""

    threads: int
    scratch: Path | None


@dataclass(frozen=True)
class Place:
    cap: int  # bytes, for the whole process
    sharers: int = 1  # jobs that share the cores
    run_tiles: "Runner | None" = None
    progress: Callable[[float], None] = lambda gap: None  # told the gap, or NaN, often; it may raise to stop the job

    @contextlib.contextmanager
    def allot(self, route: Route, cores: int, folder: Path) -> Iterator[Allotment]:
        """Wait until the route's memory is free. Any scratch files go in a hidden folder within `folder`."""
        if route.side is not None and self.run_tiles is None:
            raise NeedsTilesError(self.cap)
        gate = gate_for(self.cap)
        # A file that leaves no memory for others gets their cores too.
        threads = max(1, cores // self.sharers, round(cores * route.bytes / gate.room))
        with gate.hold(route.bytes):
            if not route.scratch:
                yield Allotment(threads, None)
                return
            with scratch_folder(folder, folder_mode()) as scratch:
                _check_disk(route.scratch, folder)
                yield Allotment(threads, scratch)


def _check_disk(needed: int, folder: Path) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        sizes = f"{machine.in_units(needed)} of disk in {folder}, which has {machine.in_units(free)}"
        raise FileError(f"needs about {sizes}; free some, write to another disk, or raise --memory")
