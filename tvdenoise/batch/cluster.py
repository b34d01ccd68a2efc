"""Run tasks on an existing Dask cluster that shares this machine's files."""

import contextlib
import importlib.metadata
import itertools
import logging
import os
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from .. import __version__
from ..base.machine import SMALLEST_CAP
from ..files.atomic import scratch_folder
from ..job.errors import ClusterError
from ..job.gate import gate_for
from ..job.memory import default_cap
from ..job.place import Place
from ..tiles.plane import tile_bytes
from ..tiles.tasks import Task
from .executor import Work

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 15  # to wait for a first worker, or for any once all have gone
_PAUSE_SHARE = 0.7  # of its memory limit, at which Dask starts to hold a worker back


@cache
def _worker_cap() -> int:
    from distributed import get_worker

    limit = get_worker().memory_manager.memory_limit
    return max(min(default_cap(), int(limit * _PAUSE_SHARE)), SMALLEST_CAP) if limit else default_cap()


def _on_worker(work: Work, cap: int | None) -> Any:
    from distributed import get_worker

    try:
        return work(Place(cap or _worker_cap(), sharers=get_worker().state.nthreads))
    except Exception as error:  # the command reports it; raised, Dask would log it and keep its traceback
        return error


def _tile_work(function: Callable[[Task], Any], task: Task, place: Place) -> Any:
    with gate_for(place.cap).hold(tile_bytes(task.mosaic.side, task.settings)):
        return function(task)


class Cluster:
    def __init__(self, client: Any, cap: int | None, progress: Callable[[float], None]) -> None:
        self.client, self.cap, self.progress = client, cap, progress

    def _threads(self) -> int:
        try:
            return (
                sum(self.client.nthreads(callback_timeout=_CONNECT_SECONDS).values())
                if self.client.status == "running"
                else 0
            )
        except (OSError, TimeoutError):
            return 0

    def run(self, works: Iterable[Work], count: int) -> Generator[tuple[int, Any], None, None]:
        import distributed

        waiting, pending, alive_at = enumerate(works), dict[Any, int](), time.monotonic()
        while True:
            threads = self._threads()
            alive_at = time.monotonic() if threads else alive_at
            if time.monotonic() - alive_at > _WORKER_SECONDS or self.client.status != "running":
                raise ClusterError("the cluster has lost its scheduler or all its workers; restart it and run again")
            for index, work in itertools.islice(waiting, max(4 * threads + 1 - len(pending), 0)):
                pending[self.client.submit(_on_worker, work, self.cap, pure=False)] = index
            if not pending:
                return
            with contextlib.suppress(Exception):  # a time-out, or a failure that is looked at below
                distributed.wait(list(pending), timeout=1, return_when="FIRST_COMPLETED")
            self.progress(float("nan"))
            for future in [future for future in pending if future.done()]:
                try:
                    result = future.result(timeout=1)
                except TimeoutError:  # its worker has just died, and Dask will run it again
                    continue
                except BaseException as error:
                    if isinstance(error, KeyboardInterrupt):
                        raise
                    if future.cancelled():
                        raise ClusterError(
                            "the scheduler has gone or dropped the work; restart it and run again"
                        ) from error
                    result = error
                yield pending.pop(future), result

    def _run_tiles(self, function: Callable[[Task], Any], tasks: Sequence[Task]) -> list[Any]:
        results = dict(self.run((partial(_tile_work, function, task) for task in tasks), len(tasks)))
        for result in results.values():
            if isinstance(result, BaseException):
                raise result
        return [results[index] for index in range(len(tasks))]

    def tile_place(self, cap: int) -> Place:
        return Place(cap, 1, self._run_tiles, self.progress)


@contextlib.contextmanager
def connect(
    address: str, cap: int | None, progress: Callable[[float], None], inputs: Sequence[Path], output: Path
) -> Iterator[Cluster]:
    """Connect, and check that every worker can do the job."""
    try:
        import distributed
    except ImportError:
        raise ClusterError('--scheduler needs Dask; install it with: pip install "dask[distributed]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)  # it logs tracebacks for what is reported here
    try:
        with warnings.catch_warnings(action="ignore"):
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise ClusterError(
            f"no scheduler answers at {address}; start `dask scheduler`, or check the address"
        ) from error
    try:
        _check_workers(client, address, inputs, output)
        yield Cluster(client, cap, progress)
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)


def _check_workers(client: Any, address: str, inputs: Sequence[Path], output: Path) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise ClusterError(f"the scheduler has no workers; start some with `dask worker {address}`") from None

    def ask(function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Only the standard library's functions, since the workers may lack ours."""
        try:
            return client.run(function, *arguments, on_error="return", callback_timeout=_CONNECT_SECONDS)
        except (OSError, TimeoutError):
            raise ClusterError("a worker does not answer; restart it and run again") from None

    versions = {f"worker {name}": found for name, found in ask(importlib.metadata.version, "tvdenoise").items()}
    try:
        versions["the scheduler"] = client.run_on_scheduler(importlib.metadata.version, "tvdenoise")
    except Exception:
        versions["the scheduler"] = None
    for name, version in versions.items():
        if version != __version__:
            raise ClusterError(f"{name} lacks tvdenoise {__version__}; install it there and restart")
    with scratch_folder(output) as marker:  # a folder of the same name on another disk would not have this in it
        for path, shown in [(marker, output), *((path, path) for path in inputs if path.exists())]:
            for name, exists in ask(os.path.exists, str(path.absolute())).items():
                if exists is not True:
                    raise ClusterError(
                        f"worker {name} cannot see {shown.absolute()}; mount a shared file system at that path"
                    )
