"""Divide one kernel's tasks among threads.

Kernels release the GIL and run on plain threads, which, unlike numba's own thread pools, survive both a fork
and calls from several threads at once. Each thread claims the next task from a shared counter, so the caller
starts at once and a helper that wakes late, or never, holds nobody up. No result depends on who ran a task.

Waking a thread takes about as long as a pass over a small picture. So a helper that has been woken stays in compiled
code for a moment, watching a job slot in which its leader posts each kernel.
"""

import contextlib
import ctypes
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .calling import Kernel, helper, kernel
from .forking import after_fork
from .frames import Thread
from .vector import call_entry, fetch_add, pause, peek

Item = TypeVar("Item")
Mapped = TypeVar("Mapped")

# The words of a job slot. _POSTS counts up twice for each kernel, and is odd while helpers may join in.
_POSTS, _ENTRY, _FRAME, _THREADS, _FAILED = range(5)
_INSIDE, _SLOT_WORDS = 8, 16  # how many helpers are in the kernel, a cache line from the rest
_CLAIMED, _FROM_THE_START, _FROM_THE_END = _COUNTERS = range(3)
_PATIENCE = 60_000  # polls: about a millisecond, which is more than Python needs between two kernels
_NAP_SECONDS = 1e-4  # while a helper that the system has put aside finishes its task

_current_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None


class Tasks(NamedTuple):
    """The first argument of a kernel that runs on several threads."""

    counters: np.ndarray  # how many tasks have been claimed, in all and from each end
    total: int
    thread: Any  # the number of the thread that is running the kernel


@helper
def next_task(tasks: Tasks) -> int:
    """Or `total`, when none is left. Threads work inwards from both ends, so each finds its part in its own cache."""
    if fetch_add(tasks.counters, _CLAIMED, 1) >= tasks.total:
        return tasks.total
    if tasks.thread % 2:
        return tasks.total - 1 - fetch_add(tasks.counters, _FROM_THE_END, 1)
    return fetch_add(tasks.counters, _FROM_THE_START, 1)


@kernel
def take_part(job_slot: np.ndarray, thread: int) -> None:
    """Thread 0 posts the slot's kernel, runs it, and waits a while for the helpers. The others join in."""
    polls = 0
    if thread == 0:
        fetch_add(job_slot, _POSTS, 1)
        fetch_add(job_slot, _FAILED, 1 - call_entry(job_slot[_ENTRY], job_slot[_FRAME], 0))
        fetch_add(job_slot, _POSTS, 1)
        while fetch_add(job_slot, _INSIDE, 0) and polls < _PATIENCE:
            pause()
            polls += 1
        return
    joined = -1
    while polls < _PATIENCE:
        post = peek(job_slot, _POSTS)
        if post % 2 and post != joined:
            fetch_add(job_slot, _INSIDE, 1)
            # The leader closes the post before it looks who is inside, so if it is still open, the leader will wait.
            if fetch_add(job_slot, _POSTS, 0) == post and thread < job_slot[_THREADS]:
                fetch_add(job_slot, _FAILED, 1 - call_entry(job_slot[_ENTRY], job_slot[_FRAME], thread))
                polls = 0
            fetch_add(job_slot, _INSIDE, -1)
            joined = post
        pause()
        polls += 1


class _Helpers:
    """The process's helper threads, started as they are needed."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.threads: list[threading.Thread] = []
        self.avoided = -1  # the core that the helpers keep off
        self.teams = threading.local()

    def start(self, job: Callable[[], None], wanted: int) -> None:
        """Hand out a job, and see that there are at least so many helpers."""
        while len(self.threads) < wanted:
            thread = threading.Thread(target=self._serve, name="tvdenoise", daemon=True)
            thread.start()
            self.threads.append(thread)
            self.avoided = -1
        self._keep_off_this_core()
        self.jobs.put(job)

    def _keep_off_this_core(self) -> None:
        """Linux tends to wake a thread on its waker's core, and takes milliseconds to move it to an idle one."""
        if _current_core is None or (core := _current_core()) == self.avoided:
            return
        self.avoided = core
        with contextlib.suppress(OSError):
            allowed = os.sched_getaffinity(0)
            for thread in self.threads:
                os.sched_setaffinity(thread.native_id or 0, allowed - {core} or allowed)

    def _serve(self) -> None:
        while True:
            self.jobs.get()()


_helpers = _Helpers()
after_fork(_helpers.reset)


class _Team:
    """The job slot of one leading thread, and which of its helpers are watching it or on their way."""

    def __init__(self) -> None:
        self.job_slot = np.zeros(_SLOT_WORDS, np.int64)
        self.words = self.job_slot.data  # the same, and several times as quick for Python to index
        self.watching: set[int] = set()
        self.take_part = take_part.bind(self.job_slot, Thread)

    def wake(self, threads: int) -> None:
        for number in range(1, threads):
            if number not in self.watching:
                self.watching.add(number)
                _helpers.start(partial(self._attend, number), threads - 1)

    def _attend(self, number: int) -> None:
        self.take_part(number)
        self.watching.discard(number)


def _own_team() -> _Team:
    if not hasattr(_helpers.teams, "own"):
        _helpers.teams.own = _Team()
    return _helpers.teams.own


class ParallelLoop:
    """`kernel(tasks, *arguments)` on up to `threads` threads, until `count` tasks are done. It can be run again."""

    def __init__(self, kernel: Kernel[...], count: int, threads: int, *arguments: Any) -> None:
        self.counters, self.threads = np.zeros(len(_COUNTERS), np.int64), min(threads, count)
        if self.threads > 1 and not hasattr(_helpers.teams, "own"):
            take_part.compile_ahead(np.zeros(_SLOT_WORDS, np.int64), Thread)
        self.call = kernel.bind(Tasks(self.counters, count, Thread), *arguments)

    def run(self, *, alone: bool = False) -> None:
        self.counters.fill(0)
        if alone or self.threads <= 1:
            self.call()
            return
        team = _own_team()
        job_slot, call = team.words, self.call
        job_slot[_ENTRY], job_slot[_FRAME], job_slot[_THREADS] = call.entry.address, call.address, self.threads
        team.wake(self.threads)
        try:
            team.take_part(0)
        finally:  # also on Ctrl-C, since the arrays must outlive a helper's task
            while job_slot[_INSIDE]:
                time.sleep(_NAP_SECONDS)
        if job_slot[_FAILED]:
            job_slot[_FAILED] = 0
            raise IndexError("a kernel reached outside an array")


def compile_ahead(kernel: Kernel[...], *arguments: Any) -> None:
    """Announce a `ParallelLoop` with arguments of these types. If the kernel needs compiling, that starts now."""
    kernel.compile_ahead(Tasks(np.zeros(1, np.int64), 0, Thread), *arguments)


def thread_map(function: Callable[[Item], Mapped], items: Sequence[Item], threads: int) -> list[Mapped]:
    """Map a function that spends its time in NumPy over `items`, on up to `threads` threads."""
    waiting = iter(range(len(items)))
    results: dict[int, Mapped] = {}
    returned: SimpleQueue[Exception | None] = SimpleQueue()

    def work() -> None:
        for index in waiting:
            try:
                results[index] = function(items[index])
                returned.put(None)
            except Exception as error:
                returned.put(error)

    offered = [work]  # a busy helper may come to its job much later, and the job must not hold the arrays until then

    def help_if_offered() -> None:
        for job in offered.copy():
            job()

    wanted = min(threads, len(items)) - 1
    for _ in range(wanted):
        _helpers.start(help_if_offered, wanted)
    work()
    offered.clear()
    for _ in items:
        if error := returned.get():
            raise error
    return [results[index] for index in range(len(items))]
