"""The compiler, its cache and the threads. Other code sees only the names below, and the operations in `vector`.

Mark a function with `@kernel`, and call it, or share its tasks among threads with a `ParallelLoop`.
"""

from .calling import Kernel, helper, kernel
from .forking import cached_property, guard_forks
from .frames import address_of
from .loader import clock, may_compile, prepare_meanwhile
from .team import ParallelLoop, Tasks, compile_ahead, next_task, thread_map

__all__ = [
    "Kernel",
    "ParallelLoop",
    "Tasks",
    "address_of",
    "cached_property",
    "clock",
    "compile_ahead",
    "guard_forks",
    "helper",
    "kernel",
    "may_compile",
    "next_task",
    "prepare_meanwhile",
    "thread_map",
]
