"""Find a kernel's object code, in the cache or by compiling, and make it callable."""

import contextlib
import ctypes
import importlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from . import cache
from .cache import source_is_unchanged
from .forking import FORK_LOCK, after_fork
from .frames import Specialization


class EntryPoint(NamedTuple):
    function: Callable[[int, int], int]  # of a frame's address and a thread's number; 0 is failure
    address: int


_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)
_POLL_SECONDS = 0.1  # Ctrl-C cannot break an endless wait on Windows


class _Waited(threading.local):
    seconds = 0.0  # that this thread has spent on loading and compiling


class _Loader:
    def __init__(self) -> None:
        self.entries: dict[Specialization, EntryPoint] = {}
        self.engine: Any = None
        self.lock = FORK_LOCK  # held around all use of LLVM
        self.forget_compiling()

    def forget_compiling(self) -> None:
        """A forked child has neither its parent's threads nor its processes."""
        self.compiling: dict[Specialization, Any] = {}
        self.pool: Any = None

    def request(self, wanted: Specialization) -> None:
        """Load the kernel if it is cached, and otherwise see that it is being compiled."""
        from .target import check_executable_memory, symbol_for

        with self.lock:
            if wanted in self.entries or wanted in self.compiling:
                return
            if self.engine is None:
                check_executable_memory()
            symbol = symbol_for(wanted)
            code = cache.read(symbol)
            if code is not None:
                self._load(wanted, code)
                return
            from .compile_pool import CompilePool

            if cache.writable_folder() is None:
                remedy = "set NUMBA_CACHE_DIR to a folder of your own"
                logging.getLogger("tvdenoise").warning(f"compiling on every run, for want of a private cache; {remedy}")
            else:
                logging.getLogger("tvdenoise").info("compiling for this processor; later runs use the cache")
            self.pool = self.pool or CompilePool()
            self.compiling[wanted] = self.pool.submit(wanted, symbol)

    def finish(self, wanted: Specialization) -> EntryPoint:
        from .target import symbol_for

        self.request(wanted)
        if wanted not in self.entries:
            code = _awaited(self.compiling[wanted])
            with self.lock:
                if wanted not in self.entries:
                    if code is None:
                        from .compiler import object_code

                        code = object_code(wanted, symbol_for(wanted))
                        if source_is_unchanged():
                            cache.write(symbol_for(wanted), code)
                    self._load(wanted, code)
        return self.entries[wanted]

    def _load(self, wanted: Specialization, code: bytes) -> None:
        import llvmlite.binding as llvm

        from .target import symbol_for, target_machine

        if self.engine is None:
            self.engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self.engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self.engine.finalize_object()
        address = self.engine.get_function_address(symbol_for(wanted))
        self.entries[wanted] = EntryPoint(_PROTOTYPE(address), address)


def _awaited(future: Any) -> bytes | None:
    while True:
        with contextlib.suppress(TimeoutError):
            return future.result(_POLL_SECONDS)


_waited, _loader = _Waited(), _Loader()
after_fork(_loader.forget_compiling)


@contextlib.contextmanager
def _off_the_clock() -> Iterator[None]:
    began = time.perf_counter()
    yield
    _waited.seconds += time.perf_counter() - began


def clock() -> float:
    """Seconds, on a clock that stands still while this thread waits for a kernel."""
    return time.perf_counter() - _waited.seconds


def entry_for(wanted: Specialization) -> EntryPoint:
    entry = _loader.entries.get(wanted)
    if entry is not None:
        return entry
    with _off_the_clock():
        return _loader.finish(wanted)


def prepare_meanwhile() -> None:
    """Load LLVM on another thread, while this one waits for something else."""

    def load() -> None:
        with _loader.lock, contextlib.suppress(Exception):  # whoever needs it will meet the error again
            importlib.import_module(".target", __package__)

    if _loader.engine is None:
        threading.Thread(target=load, name="tvdenoise loader", daemon=False).start()


def may_compile() -> bool:
    """Whether this process has yet to look into the cache, or has just missed a kernel there and so may miss more."""
    if _loader.pool is None:
        return not _loader.entries
    return _loader.pool.workers > 0


def compile_ahead(wanted: Specialization) -> None:
    if wanted not in _loader.entries:
        with _off_the_clock():
            _loader.request(wanted)
