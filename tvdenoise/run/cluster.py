"""Run jobs on an existing Dask cluster that shares this machine's files."""

import contextlib
import itertools
import logging
import math
import os
import pkgutil
import platform
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, ClassVar

from .. import __version__, stopping
from ..errors import ClusterError, NotInstalledError
from ..io.formats import Format
from ..io.temporary import scratch_folder
from ..machine import SMALLEST_CAP
from .executor import Answered, Executor, Job, running_on
from .memory import default_cap, gate_for

ANSWER_SECONDS = 10  # to wait for the scheduler or a worker to answer
WORKER_SECONDS = 15  # to wait for a first worker, or for any once all have gone or paused
_STOP_SECONDS, _STOP_POLL_SECONDS = 10, 0.02  # to wait for running jobs to stop, and between asking whether they have
_CLOSE_SECONDS = 0.7  # a command that is told to stop must be gone soon
_PAUSE_FRACTION = 0.7  # of its memory limit, at which Dask starts to hold a worker back
_POLL_SECONDS = 1.0  # between checks of the cluster's health
_QUEUED = 4  # jobs for each of the workers' threads, so that none waits for the command
_PAUSED = "paused for lack of memory; give it a higher --memory-limit, or pass a lower --memory"


class _WorkerJobs:
    """On a worker: the jobs of each `map`, by its token. Dask cannot stop a job that is running, so we do."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.running: dict[str, list[threading.Event]] = {}
        self.stopped: set[str] = set()

    @contextlib.contextmanager
    def running_one(self, token: str) -> Iterator[None]:
        signal = threading.Event()
        with self.lock:
            self.running.setdefault(token, []).append(signal)
            if token in self.stopped:
                signal.set()
        try:
            with stopping.stopped_by(signal):
                yield
        finally:
            with self.lock:
                self.running[token].remove(signal)
                if not self.running[token]:
                    del self.running[token]


_worker_jobs = _WorkerJobs()


def _stop_on_worker(token: str) -> int:
    """Tell the jobs to stop, even those that have yet to begin, and return how many are still running."""
    with _worker_jobs.lock:
        _worker_jobs.stopped.add(token)
        signals = _worker_jobs.running.get(token, [])
        for signal in signals:
            signal.set()
        return len(signals)


@cache
def _worker_cap() -> int:
    from distributed import get_worker

    limit = get_worker().memory_manager.memory_limit
    return max(min(default_cap(), int(limit * _PAUSE_FRACTION)), SMALLEST_CAP) if limit else default_cap()


def _run_on_worker(work: Callable[[], Any], size: int, cap: int | None, token: str) -> Any:
    from distributed import get_worker

    executor = Executor(cap or _worker_cap(), sharers=get_worker().state.nthreads, is_worker=True)
    try:
        with _worker_jobs.running_one(token), running_on(executor), gate_for(executor.cap).hold(size):
            return work()
    except stopping.Stopped:
        return ClusterError("the work was stopped; run it again")
    except Exception as error:  # the command reports it; raised, Dask would log it and keep its traceback
        return error


class _Health:
    """Whether the cluster still has workers that run."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.threads = 0  # of the workers that are running
        self.checked_at, self.healthy_at = -math.inf, time.monotonic()

    def _workers(self) -> dict[str, Any]:
        try:
            identity = self.client.scheduler.identity
            return self.client.sync(identity, n_workers=-1, callback_timeout=ANSWER_SECONDS)["workers"]
        except (OSError, TimeoutError, AttributeError):  # the last, once the client has given its scheduler up
            return {}

    def check(self) -> None:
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


@dataclass(frozen=True, kw_only=True)
class Cluster(Executor):
    client: Any
    worker_cap: int | None  # as the user gave it; otherwise each worker goes by its own limit

    is_cluster: ClassVar[bool] = True

    def map(
        self,
        function: Callable[[Job], Answered],
        jobs: Sequence[Job],
        size: int = 0,
        failed: Callable[[Exception], Answered] | None = None,
    ) -> Generator[tuple[int, Answered], None, None]:
        token, health, waiting = os.urandom(8).hex(), _Health(self.client), enumerate(jobs)
        pending: dict[Any, int] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        with stopping.undone_on_stop(partial(self._stop, token)):
            try:
                while True:
                    self.progress()
                    health.check()
                    for number, job in itertools.islice(waiting, max(_QUEUED * health.threads + 1 - len(pending), 0)):
                        work = partial(function, job)
                        future = self.client.submit(_run_on_worker, work, size, self.worker_cap, token, pure=False)
                        future.add_done_callback(finished.put)
                        pending[future] = number
                    if not pending:
                        return
                    try:
                        future = finished.get(timeout=_POLL_SECONDS)
                        answer = _result_of(future)
                    except Empty:
                        continue
                    except TimeoutError:  # its worker has just died, and Dask will run it again
                        future.add_done_callback(finished.put)
                        continue
                    number = pending.pop(future)
                    if isinstance(answer, Exception):
                        if failed is None:
                            raise answer
                        answer = failed(answer)
                    yield number, answer
            finally:
                if pending:
                    with contextlib.suppress(Exception):  # closing the connection drops them as well
                        self.client.cancel(list(pending))
                    self._stop(token)

    def check_installed(self, needed: Format) -> None:
        """The scheduler needs it too, since it unpickles each job."""
        needed.check_installed()
        if needed.needs is None:
            return
        for name, answer in _ask_all(self.client, pkgutil.resolve_name, f"{needed.needs}:__name__").items():
            if answer != needed.needs:
                raise NotInstalledError(needed.needs, needed.name, name)

    def _stop(self, token: str) -> None:
        """Wait until no worker runs a job of this `map`, so that none writes after the scratch files have gone."""
        deadline = time.monotonic() + _STOP_SECONDS
        with contextlib.suppress(Exception):  # a cluster that has gone writes nothing either
            while self.client.status == "running" and time.monotonic() < deadline:
                counts = self.client.run(_stop_on_worker, token, on_error="ignore", callback_timeout=_STOP_SECONDS)
                if not any(counts.values()):
                    return
                time.sleep(_STOP_POLL_SECONDS)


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


@contextlib.contextmanager
def connect(
    address: str, cap: int | None, show_gap: Callable[[float], None], inputs: Sequence[Path], output: Path
) -> Iterator[Cluster]:
    try:
        import distributed
    except ImportError:
        raise ClusterError('--scheduler needs Dask; install it with: pip install "dask[distributed]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)  # it logs tracebacks for what is reported here
    try:
        with warnings.catch_warnings(action="ignore"):
            client = distributed.Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
    except Exception as error:
        remedy = "start `dask scheduler`, or check the address"
        raise ClusterError(f"no scheduler answers at {address}; {remedy}") from error
    close = partial(client.close, timeout=_CLOSE_SECONDS)  # the scheduler then drops the tasks that have not begun
    try:
        with stopping.undone_on_stop(close):
            try:
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                remedy = f"start some with `dask worker {address}`, or give paused ones a higher --memory-limit"
                raise ClusterError(f"the scheduler has no workers that run; {remedy}") from None
            _check_versions(client)
            with scratch_folder(output) as marker:
                _check_paths(client, marker, inputs)
            yield Cluster(cap or default_cap(), show_gap, client=client, worker_cap=cap)
    finally:
        with contextlib.suppress(Exception):
            close()


def _ask_workers(client: Any, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Only the standard library's functions, since the workers may lack ours."""
    try:
        answers = client.run(function, *arguments, on_error="return", callback_timeout=ANSWER_SECONDS)
    except Exception as error:
        remedy = "restart it, with the same versions of Python and Dask as here, and run again"
        raise ClusterError(f"a worker does not answer; {remedy}") from error
    return {f"worker {name}": answer for name, answer in answers.items()}


def _ask_all(client: Any, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    answers = _ask_workers(client, function, *arguments)
    try:
        answers["the scheduler"] = client.run_on_scheduler(function, *arguments)
    except Exception as error:
        answers["the scheduler"] = error
    return answers


def _check_versions(client: Any) -> None:
    """Tasks travel as pickles, which only the same code can read."""
    wanted = {"tvdenoise": __version__, "distributed": pkgutil.resolve_name("distributed:__version__")}
    for package, version in wanted.items():
        for name, found in _ask_all(client, pkgutil.resolve_name, f"{package}:__version__").items():
            if found != version:
                has = f" (it has {found})" if isinstance(found, str) else ""
                raise ClusterError(f"{name} lacks {package} {version}{has}; install it there and restart")
    ours = platform.python_version_tuple()[:2]
    for name, found in _ask_all(client, platform.python_version_tuple).items():
        if isinstance(found, Exception) or tuple(found[:2]) != ours:
            raise ClusterError(f"{name} does not run Python {'.'.join(ours)}; restart it with that version")


def _check_paths(client: Any, marker: Path, inputs: Sequence[Path]) -> None:
    """An output folder of the same name on another disk would not have the marker in it."""
    for path, shown in [(marker, marker.parent), *((path, path) for path in inputs if path.exists())]:
        for name, exists in _ask_workers(client, os.path.exists, str(path.absolute())).items():
            if exists is not True:
                raise ClusterError(f"{name} cannot see {shown.absolute()}; mount a shared file system at that path")
