"""Keep the package usable in a child that is forked while another thread is in the middle of a call.

A child has only the thread that forked, so a lock that another thread held stays locked for ever. The package imports
modules as it first needs them, and Python holds a lock for each module while it does.
"""

import _imp
import _thread
import importlib._bootstrap
import os
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")

_PATIENCE_SECONDS, _NAP_SECONDS = 20, 0.002  # an import that is itself waiting for the fork must not hang it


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


def guard_imports() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_hold_imports, after_in_parent=_imp.release_lock, after_in_child=_imp.release_lock)


class cached_property(Generic[Value]):
    """As in `functools`, whose version in Python 3.11 holds one lock for all instances."""

    def __init__(self, function: Callable[[Any], Value]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self.function.__name__, self.function(instance))
