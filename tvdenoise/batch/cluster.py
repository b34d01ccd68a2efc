"""Run tasks on an existing Dask cluster that shares this machine's files."""

import contextlib
import itertools
import logging
import math
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import cache, partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ..base.machine import SMALLEST_CAP
from ..job.errors import ClusterError
from ..job.gate import gate_for
from ..job.memory import default_cap
from ..job.place import Place
from ..tiles.tasks import Work as TileWork
from .executor import Work

ANSWER_SECONDS = 10  # to wait for the scheduler or a worker to answer
WORKER_SECONDS = 15  # to wait for a first worker, or for any once all have gone or paused
_PAUSE_FRACTION = 0.7  # of its memory limit, at which Dask starts to hold a worker back
_POLL_SECONDS = 1.0  # between checks of the cluster's health
_LISTEN_SECONDS = 0.25  # between a worker's checks that the command is still there
_QUEUED = 4  # tasks for each of the workers' threads, so that none waits for the command
_PAUSED = "paused for lack of memory; give it a higher --memory-limit, or pass a lower --memory"


class _Stopped(BaseException):
    """Unwinds a worker's job, past the handlers that turn errors into results."""


class _Listener:
    """Dask cannot stop a task that is running, so a task stops itself once the command's marker has gone."""

    def __init__(self, marker: Path) -> None:
        self.marker, self.checked_at = marker, -math.inf

    def __call__(self, gap: float) -> None:
        if time.monotonic() - self.checked_at > _LISTEN_SECONDS:
            if not self.marker.exists():
                raise _Stopped
            self.checked_at = time.monotonic()


@cache
def _worker_cap() -> int:
    from distributed import get_worker

    limit = get_worker().memory_manager.memory_limit
    return max(min(default_cap(), int(limit * _PAUSE_FRACTION)), SMALLEST_CAP) if limit else default_cap()


def _on_worker(work: Work, cap: int | None, marker: Path) -> Any:
    from distributed import get_worker

    try:
        return work(Place(cap or _worker_cap(), get_worker().state.nthreads, progress=_Listener(marker)))
    except _Stopped:
        return ClusterError("the command's scratch folder was removed while it ran; run it again")
    except Exception as error:  # the command reports it; raised, Dask would log it and keep its traceback
        return error


def _tile_work(function: TileWork, task: Any, size: int, place: Place) -> Any:
    with gate_for(place.cap).hold(size):
        return function(task, place.progress)


class Cluster:
    def __init__(self, client: Any, cap: int | None, marker: Path, progress: Callable[[float], None]) -> None:
        """`marker` is a file or folder that the workers see, and that lasts as long as the command wants its work."""
        self.client, self.cap, self.marker, self.progress = client, cap, marker, progress
        self.threads = 0  # of the workers that are running
        self.checked_at, self.healthy_at = -math.inf, time.monotonic()

    def _workers(self) -> dict[str, Any]:
        try:
            identity = self.client.scheduler.identity
            return self.client.sync(identity, n_workers=-1, callback_timeout=ANSWER_SECONDS)["workers"]
        except (OSError, TimeoutError, AttributeError):  # the last, once the client has given its scheduler up
            return {}

    def _check_health(self) -> None:
        if time.monotonic() - self.checked_at < _POLL_SECONDS:
            return
        workers = self._workers() if self.client.status == "running" else {}
        paused = [name for name, worker in workers.items() if worker.get("status") == "paused"]
        self.threads = sum(worker["nthreads"] for name, worker in workers.items() if name not in paused)
        self.checked_at = time.monotonic()
        if self.threads:
            self.healthy_at = self.checked_at
            for name in paused:
                logging.getLogger("tvdenoise").warning(f"worker {name} is {_PAUSED}")
        elif self.checked_at - self.healthy_at > WORKER_SECONDS or self.client.status != "running":
            if paused:
                raise ClusterError(f"every worker is {_PAUSED}")
            raise ClusterError("the cluster has lost its scheduler or all its workers; restart it and run again")

    def run(self, works: Iterable[Work], count: int) -> Generator[tuple[int, Any], None, None]:
        waiting = enumerate(works)
        pending: dict[Any, int] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        self.healthy_at = time.monotonic()
        try:
            while True:
                self._check_health()
                for index, work in itertools.islice(waiting, max(_QUEUED * self.threads + 1 - len(pending), 0)):
                    future = self.client.submit(_on_worker, work, self.cap, self.marker, pure=False)
                    future.add_done_callback(finished.put)
                    pending[future] = index
                if not pending:
                    return
                self.progress(math.nan)
                with contextlib.suppress(Empty):
                    future = finished.get(timeout=_POLL_SECONDS)
                    try:
                        result = _result_of(future)
                    except TimeoutError:  # its worker has just died, and Dask will run it again
                        future.add_done_callback(finished.put)
                        continue
                    yield pending.pop(future), result
        finally:
            if pending:
                with contextlib.suppress(Exception):  # closing the connection drops them as well
                    self.client.cancel(list(pending))

    def _run_tiles(self, function: TileWork, tasks: Sequence[Any], size: int) -> list[Any]:
        results = {}
        with contextlib.closing(
            self.run((partial(_tile_work, function, task, size) for task in tasks), len(tasks))
        ) as run:
            for index, result in run:
                if isinstance(result, BaseException):
                    raise result
                results[index] = result
        return [results[index] for index in range(len(tasks))]

    def tile_place(self, cap: int) -> Place:
        return Place(cap, 1, self._run_tiles, self.progress, on_cluster=True)


def _result_of(future: Any) -> Any:
    """Or the exception that took its place."""
    if future.cancelled():
        raise ClusterError("the scheduler has gone or dropped the work; restart it and run again")
    try:
        return future.result(timeout=_POLL_SECONDS)
    except TimeoutError:
        raise
    except Exception as error:
        return error
