"""Where work runs. Files, planes, tiles and chunks all go through one `map`, here or on a cluster."""

import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

from .. import stopping
from ..io.formats import Format

Job = TypeVar("Job")
Answered = TypeVar("Answered")

_QUEUED = 2  # jobs for each thread, so that none waits for its next one


@dataclass(frozen=True)
class Executor:
    """This process. `cluster.Cluster` has the same methods."""

    cap: int  # bytes of memory, for the whole process
    show_gap: Callable[[float], None] = lambda gap: None
    threads: int = 1  # jobs that `map` runs at once
    sharers: int = 1  # jobs that share the cores with the one that is running
    is_worker: bool = False  # of a cluster

    is_cluster: ClassVar[bool] = False

    def progress(self, gap: float = math.nan) -> None:
        """Call it often, with the gap if one is known. It raises if the work is to stop."""
        stopping.check()
        self.show_gap(gap)

    def check_installed(self, needed: Format) -> None:
        """Raise unless all who may be given a job have the format's library."""
        needed.check_installed()

    @property
    def here(self) -> "Executor":
        """For jobs that other processes cannot do, since only this one has their pixels."""
        return Executor(self.cap, self.show_gap, 1, self.sharers, self.is_worker)

    def map(
        self,
        function: Callable[[Job], Answered],
        jobs: Sequence[Job],
        size: int = 0,
        failed: Callable[[Exception], Answered] | None = None,
    ) -> Generator[tuple[int, Answered], None, None]:
        """Yield each job's number and its answer, as they finish. Once this has ended, no job is still running.

        The other arguments are for a cluster. `size` is the bytes that a worker must set aside for one job, and
        `failed` gives the answer for a job that the cluster could not run.
        """
        if min(len(jobs), self.threads) > 1:
            yield from self._map_on_threads(function, jobs)
            return
        for number, job in enumerate(jobs):
            with running_on(self.here):
                self.progress()
                answer = function(job)
            yield number, answer

    def _map_on_threads(
        self, function: Callable[[Job], Answered], jobs: Sequence[Job]
    ) -> Generator[tuple[int, Answered], None, None]:
        """So that one file is read or written while another is solved."""
        from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

        def run(number: int) -> Answered:
            own = replace(self.here, sharers=min(self.threads, len(jobs) - number))
            with stopping.stopped_by(ended), running_on(own):
                return function(jobs[number])

        ended, waiting = threading.Event(), iter(range(len(jobs)))
        pending: dict[Future[Answered], int] = {}
        pool = ThreadPoolExecutor(self.threads)
        try:
            while True:
                for number in itertools.islice(waiting, _QUEUED * self.threads - len(pending)):
                    pending[pool.submit(run, number)] = number
                if not pending:
                    return
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        finally:
            ended.set()
            pool.shutdown(cancel_futures=True)

    def gather(self, function: Callable[[Job], Answered], jobs: Sequence[Job], size: int = 0) -> list[Answered]:
        """The answers of `map`, in the order of the jobs."""
        with contextlib.closing(self.map(function, jobs, size)) as finishing:
            answers = dict(finishing)
        return [answers[number] for number in range(len(jobs))]


_current: ContextVar[Executor] = ContextVar("executor")


def current_executor() -> Executor:
    """The one to which the running job reports its progress, and hands the jobs that it is split into."""
    return _current.get()


@contextlib.contextmanager
def running_on(executor: Executor) -> Iterator[None]:
    token = _current.set(executor)
    try:
        yield
    finally:
        _current.reset(token)
