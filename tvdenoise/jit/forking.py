"""Keep the package usable in a child that is forked while another thread is in the middle of a call.

A child has only the thread that forked, so a lock that another thread held stays locked for ever. The package imports
modules as it first needs them, and Python holds a lock for each module while it does.
"""

import _imp
import _thread
import importlib._bootstrap
import os
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Cached = TypeVar("Cached")

_PATIENCE_SECONDS, _NAP_SECONDS = 20, 0.002  # an import that is itself waiting for the fork must not hang it


FORK_LOCK = threading.RLock()  # a fork waits until no other thread holds it


class _Guard:
    def __init__(self) -> None:
        self.is_installed = False
        self.forking_thread: int | None = None
        self.resets: list[Callable[[], None]] = []


_guard = _Guard()


def _others_are_importing() -> bool:
    locks = [reference() for reference in list(getattr(importlib._bootstrap, "_module_locks", {}).values())]
    return any(lock is not None and lock.owner != _thread.get_ident() for lock in locks)


def _hold_imports() -> None:
    """Wait for the imports that are under way. While the interpreter's own lock is held, no other can begin."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    _imp.acquire_lock()
    while _others_are_importing() and time.monotonic() < deadline:
        _imp.release_lock()
        time.sleep(_NAP_SECONDS)
        _imp.acquire_lock()


def _before_fork() -> None:
    FORK_LOCK.acquire()
    _hold_imports()
    _guard.forking_thread = _thread.get_ident()


def _after_fork() -> None:
    if _guard.forking_thread == _thread.get_ident():  # otherwise the hooks were installed in the middle of this fork
        _guard.forking_thread = None
        _imp.release_lock()
        FORK_LOCK.release()


def _after_fork_in_child() -> None:
    _after_fork()
    for reset in _guard.resets:
        reset()


def after_fork(reset: Callable[[], None]) -> None:
    """Have a child call `reset`, to forget the threads and processes that only its parent has."""
    _guard.resets.append(reset)


def guard_forks() -> None:
    """Install the hooks. Each public function calls it first, so a program that only imports us is left alone."""
    if _guard.is_installed or not hasattr(os, "register_at_fork"):
        return
    _guard.is_installed = True
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child)


class cached_property(Generic[Cached]):
    """As in `functools`, whose version in Python 3.11 holds one lock for all instances."""

    def __init__(self, function: Callable[[Any], Cached]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Cached:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self.function.__name__, self.function(instance))
