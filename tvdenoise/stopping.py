"""How work is stopped.

A command that is told to stop ends at once, without unwinding its threads. It first waits for whatever is making or
renaming files, so that nothing appears again after the scratch files have gone. A part of the work can be stopped too,
and then unwinds at its next `check`.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_PATIENCE_SECONDS = 10  # for the writers; a disk that hangs must not keep the command alive


class Stopped(BaseException):
    """Unwinds work that has been told to stop, past the handlers that turn errors into results."""


class _Process:
    def __init__(self) -> None:
        self.is_stopping = False
        self.writers = 0
        self.changed = threading.Condition()
        self.actions: list[Callable[[], object]] = []


_process = _Process()
_own_signal: ContextVar[threading.Event | None] = ContextVar("own_signal", default=None)


def check() -> None:
    """Raise `Stopped` if the command, or this thread's part of the work, has been told to stop."""
    signal = _own_signal.get()
    if _process.is_stopping or (signal is not None and signal.is_set()):
        raise Stopped


@contextlib.contextmanager
def stopped_by(signal: threading.Event) -> Iterator[None]:
    """What this thread does in the block stops once the signal is set."""
    token = _own_signal.set(signal)
    try:
        check()
        yield
    finally:
        _own_signal.reset(token)


@contextlib.contextmanager
def writing() -> Iterator[None]:
    """For a short step that makes folders or renames files. A stop waits for it, and after a stop it never begins."""
    with _process.changed:
        check()
        _process.writers += 1
    try:
        yield
    finally:
        with _process.changed:
            _process.writers -= 1
            _process.changed.notify_all()


def on_stop(action: Callable[[], object]) -> None:
    _process.actions.append(action)


@contextlib.contextmanager
def undone_on_stop(action: Callable[[], object]) -> Iterator[None]:
    """Like `on_stop`, but only while the block runs."""
    _process.actions.append(action)
    try:
        check()  # a stop that has already begun would not see this action
        yield
    finally:
        _process.actions.remove(action)


def stop_everything() -> None:
    """Wait for the writers, and then run the actions, the latest first. One that fails does not hold up the others."""
    with _process.changed:
        _process.is_stopping = True
        actions = list(_process.actions)
        _process.changed.wait_for(lambda: not _process.writers, _PATIENCE_SECONDS)
    for action in reversed(actions):
        with contextlib.suppress(Exception):
            action()
