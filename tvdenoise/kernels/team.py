"""Share one kernel's tasks among threads.

Kernels release the GIL and run on plain threads, which, unlike numba's own thread pools, survive both a fork
and calls from several threads at once. Each thread claims the next task from a shared counter, so the caller
starts at once and a helper that wakes late, or never, holds nobody up. No result depends on who ran a task.
"""

import os
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from .jit import Kernel, helper
from .machinery.frames import Thread
from .vector import fetch_add, peek

Item = TypeVar("Item")
Result = TypeVar("Result")

_CLAIMED, _FINISHED = 0, 8  # a cache line apart
# Polls; about as long as it takes to put a thread to sleep and wake it. Spinning between kernels as well
# gains nothing on a shared machine.
_PATIENCE = 100_000


@helper
def first_task(tickets: np.ndarray) -> int:
    return fetch_add(tickets, _CLAIMED, 1)


@helper
def next_task(tickets: np.ndarray, count: int) -> int:
    """Mark a task finished and claim another. When none is left, wait briefly for the other threads."""
    fetch_add(tickets, _FINISHED, 1)
    task = fetch_add(tickets, _CLAIMED, 1)
    polls = 0
    while task >= count and polls < _PATIENCE and peek(tickets, _FINISHED) < count:
        polls += 1
    return task


class _Helpers:
    """The process's helper threads, started as they are needed."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.count = 0

    def start(self, job: Callable[[], None], copies: int) -> None:
        while self.count < copies:
            self.count += 1
            threading.Thread(target=self._serve, name="tvdenoise", daemon=True).start()
        for _ in range(copies):
            self.jobs.put(job)

    def _serve(self) -> None:
        while True:
            self.jobs.get()()


_helpers = _Helpers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.reset)


def share(kernel: Kernel[...], count: int, threads: int, *arguments: Any) -> None:
    """Run `kernel(tickets, count, thread, *arguments)` on up to `threads` threads, until `count` tasks are done."""
    tickets = np.zeros(_FINISHED + 1, np.int64)
    call = kernel.bind(tickets, count, Thread, *arguments)
    threads = min(threads, count)
    returned: SimpleQueue[Exception | None] = SimpleQueue()
    numbers = iter(range(1, threads))

    def assist() -> None:
        try:
            if tickets[_CLAIMED] < count:
                call(next(numbers))
            returned.put(None)
        except Exception as error:
            returned.put(error)

    _helpers.start(assist, threads - 1)
    call(0)
    while tickets[_FINISHED] < count:
        if error := returned.get():
            raise error


def expect(kernel: Kernel[...], *arguments: Any) -> None:
    """Announce a `share` with arguments of these types."""
    kernel.expect(np.zeros(1, np.int64), 0, Thread, *arguments)


def each(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """Map a function that spends its time in NumPy over `items`, on up to `threads` threads."""
    waiting = iter(range(len(items)))
    results: dict[int, Result] = {}
    returned: SimpleQueue[Exception | None] = SimpleQueue()

    def work() -> None:
        for index in waiting:
            try:
                results[index] = function(items[index])
                returned.put(None)
            except Exception as error:
                returned.put(error)

    _helpers.start(work, min(threads, len(items)) - 1)
    work()
    for _ in items:
        if error := returned.get():
            raise error
    return [results[index] for index in range(len(items))]
