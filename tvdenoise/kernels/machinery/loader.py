"""Find a kernel's object code, in the cache or by compiling, and make it callable."""

import contextlib
import ctypes
import importlib
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from . import cache
from .frames import Order


class Entry(NamedTuple):
    function: Callable[[int, int], int]  # of a frame's address and a thread's number; 0 is failure
    address: int


_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)
_POLL_SECONDS = 0.1  # Ctrl-C cannot break an endless wait on Windows


class _Waited(threading.local):
    seconds = 0.0  # that this thread has spent on loading and compiling


class _Loader:
    def __init__(self) -> None:
        self.entries: dict[Order, Entry] = {}
        self.engine: Any = None
        self.lock = threading.RLock()  # held around all use of LLVM, and across a fork
        self.forget_compiling()

    def forget_compiling(self) -> None:
        """A forked child has neither its parent's threads nor its processes."""
        self.compiling: dict[Order, Any] = {}
        self.workshop: Any = None

    def request(self, order: Order) -> None:
        """Load the kernel if it is cached, and otherwise see that it is being compiled."""
        from .target import symbol_for

        with self.lock:
            if order in self.entries or order in self.compiling:
                return
            symbol = symbol_for(order)
            code = cache.read(symbol)
            if code is not None:
                self._load(order, code)
                return
            from .workshop import Workshop

            logging.getLogger("tvdenoise").info("compiling for this processor; later runs use the cache")
            self.workshop = self.workshop or Workshop()
            self.compiling[order] = self.workshop.submit(order, symbol)

    def finish(self, order: Order) -> Entry:
        from .target import symbol_for

        self.request(order)
        if order not in self.entries:
            code = _awaited(self.compiling[order])
            with self.lock:
                if order not in self.entries:
                    if code is None:
                        from .compiler import object_code

                        code = object_code(order, symbol_for(order))
                        cache.write(symbol_for(order), code)
                    self._load(order, code)
        return self.entries[order]

    def _load(self, order: Order, code: bytes) -> None:
        import llvmlite.binding as llvm

        from .target import symbol_for, target_machine

        if self.engine is None:
            self.engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self.engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self.engine.finalize_object()
        address = self.engine.get_function_address(symbol_for(order))
        self.entries[order] = Entry(_PROTOTYPE(address), address)


def _awaited(future: Any) -> bytes | None:
    while True:
        with contextlib.suppress(TimeoutError):
            return future.result(_POLL_SECONDS)


_waited, _loader = _Waited(), _Loader()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_loader.lock.acquire, after_in_parent=_loader.lock.release)
    os.register_at_fork(after_in_child=_loader.lock.release)
    os.register_at_fork(after_in_child=_loader.forget_compiling)


@contextlib.contextmanager
def _off_the_clock() -> Iterator[None]:
    began = time.perf_counter()
    yield
    _waited.seconds += time.perf_counter() - began


def clock() -> float:
    """Seconds, on a clock that stands still while this thread waits for a kernel."""
    return time.perf_counter() - _waited.seconds


def entry_for(order: Order) -> Entry:
    entry = _loader.entries.get(order)
    if entry is not None:
        return entry
    with _off_the_clock():
        return _loader.finish(order)


def prepare_meanwhile() -> None:
    """Load LLVM on another thread, while this one waits for something else."""

    def load() -> None:
        with _loader.lock, contextlib.suppress(Exception):  # whoever needs it will meet the error again
            importlib.import_module(".target", __package__)

    if _loader.engine is None:
        threading.Thread(target=load, name="tvdenoise loader", daemon=False).start()


def may_compile() -> bool:
    """Whether this process has yet to look into the cache, or has just missed a kernel there and so may miss more."""
    if _loader.workshop is None:
        return not _loader.entries
    return _loader.workshop.clerks > 0


def expect(order: Order) -> None:
    if order not in _loader.entries:
        with _off_the_clock():
            _loader.request(order)
