"""Where a job runs, and its turn at that place's memory, cores and disk."""

import contextlib
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base import machine
from ..files.output import folder_mode
from ..files.picture import FileError
from ..files.temporary import scratch_folder
from .gate import gate_for
from .memory import Route

if TYPE_CHECKING:
    from ..tiles.tasks import Runner, Work

Progress = Callable[[float], None]  # it is given the gap, or NaN, often, and may raise to stop the job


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
    run: "Runner | None" = None  # for tiles; a cluster's worker has none
    progress: Progress = lambda gap: None
    on_cluster: bool = False  # `run` sends its tasks to other processes

    def run_here(self, work: "Work", tasks: Sequence[Any], size: int) -> list[Any]:
        """One task after another, since each fills the memory and uses every core."""
        return [work(task, self.progress) for task in tasks]

    @contextlib.contextmanager
    def allot(self, route: Route, cores: int, folder: Path) -> Iterator[Allotment]:
        """Wait until the route's memory is free. Any scratch files go in a hidden folder within `folder`."""
        if route.tiled and self.run is None:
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
