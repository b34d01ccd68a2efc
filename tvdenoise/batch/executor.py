"""Who runs tasks. This machine's threads and a Dask cluster get the same tasks through the same interface."""

import itertools
import threading
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from typing import Any, Protocol

from ..job.place import Place

Work = Callable[[Place], Any]


class Executor(Protocol):
    def run(self, works: Iterable[Work], count: int) -> Generator[tuple[int, Any], None, None]:
        """Yield (index, result or exception) for each of `count` works, as they finish."""

    def tile_place(self, cap: int) -> Place:
        """For a job in this process that sends out tiles sized for `cap`."""


class Local:
    """Several files at once, a thread each, so that one is read or written while another is solved."""

    def __init__(self, workers: int, cap: int, progress: Callable[[float], None]) -> None:
        self.workers, self.cap, self.progress = workers, cap, progress
        self._stopping = threading.Event()

    def _tick(self, gap: float) -> None:
        if self._stopping.is_set():
            raise KeyboardInterrupt
        self.progress(gap)

    def tile_place(self, cap: int, sharers: int = 1) -> Place:
        place = Place(cap, sharers, progress=self._tick)
        return replace(place, run=place.run_here)

    def run(self, works: Iterable[Work], count: int) -> Generator[tuple[int, Any], None, None]:
        placed = ((k, work, self.tile_place(self.cap, min(self.workers, count - k))) for k, work in enumerate(works))
        if min(count, self.workers) == 1:
            yield from ((index, work(place)) for index, work, place in placed)
            return
        from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

        pending: dict[Future[Any], int] = {}
        pool = ThreadPoolExecutor(self.workers)
        try:
            while True:
                for index, work, place in itertools.islice(placed, 2 * self.workers - len(pending)):
                    pending[pool.submit(work, place)] = index
                if not pending:
                    return
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        finally:
            if pending:
                self._stopping.set()  # each job then removes its own temporary files
            pool.shutdown(cancel_futures=True)
