"""What must be undone if the command is told to stop, which it does at once, without unwinding its threads."""

import contextlib
from collections.abc import Callable, Iterator

_actions: list[Callable[[], object]] = []


def on_stop(action: Callable[[], object]) -> None:
    _actions.append(action)


@contextlib.contextmanager
def undone_on_stop(action: Callable[[], object]) -> Iterator[None]:
    """Like `on_stop`, but only while the block runs."""
    _actions.append(action)
    try:
        yield
    finally:
        _actions.remove(action)


def undo_all() -> None:
    """The latest first. One that fails does not keep the others from running."""
    for action in reversed(list(_actions)):
        with contextlib.suppress(Exception):
            action()
