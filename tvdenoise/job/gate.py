"""Let the jobs of one process take turns at its memory."""

import contextlib
import threading
from collections.abc import Iterator
from functools import cache

from ..base.machine import RESERVE


class Gate:
    """Lets jobs in, in turn, while their needs fit together."""

    def __init__(self, room: int) -> None:
        self.room = self._free = room
        self._queue, self._changed = threading.Lock(), threading.Condition()

    @contextlib.contextmanager
    def hold(self, size: int) -> Iterator[None]:
        size = min(size, self.room)
        with self._queue, self._changed:
            self._changed.wait_for(lambda: self._free >= size)
            self._free -= size
        try:
            yield
        finally:
            with self._changed:
                self._free += size
                self._changed.notify_all()


@cache
def gate_for(cap: int) -> Gate:
    """The one gate that this process's jobs share."""
    return Gate(cap - RESERVE)
