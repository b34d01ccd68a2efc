"""Compile in other processes.

That keeps numba's memory and locks out of this one, so that it can be forked or stopped at any moment, and lets
several kernels be compiled side by side.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import NamedTuple

from .. import machine, stopping
from . import cache
from .cache import source_is_unchanged
from .frames import Specialization

_MOST_PROCESSES = 3  # each takes some 200 MB and a second to start, and a run needs only a few kernels
_IDLE_SECONDS = 3  # after which a process is ended; the kernels of one run are asked for sooner than that
_PROGRAM = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as w; w.serve()"
_GREETING = b"tvdenoise: answers follow\n"
# We optimise the finished module once ourselves, so numba need not optimise each part of it.
_ENVIRONMENT = {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "NUMBA_LOOP_VECTORIZE": "0", "OPENBLAS_NUM_THREADS": "1"}


class _Compilation(NamedTuple):
    wanted: Specialization
    symbol: str
    code: "Future[bytes | None]"


def serve() -> None:
    """The other process: answer requests on standard input with object code on standard output, until it closes."""
    import gc

    gc.disable()  # compiling makes many objects, and this process is short-lived
    sys.stdout.flush()
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # from here on, nothing that prints can reach the answers
    answers.write(b"\n" + _GREETING)
    answers.flush()
    sys.modules["scipy"] = None  # type: ignore[assignment]  # numba would import its linear algebra, to no purpose
    from .compiler import object_code, skip_numba_code_generation
    from .target import symbol_for

    skip_numba_code_generation()
    with contextlib.suppress(EOFError):
        while True:
            wanted, symbol = pickle.load(sys.stdin.buffer)
            # The package may have been upgraded since the caller imported it. This process would then compile new code
            # under the old name, so it works the name out for itself.
            code = object_code(wanted, symbol) if symbol_for(wanted) == symbol else None
            pickle.dump(code if source_is_unchanged() else None, answers)
            answers.flush()
    os._exit(0)


class CompilePool:
    def __init__(self) -> None:
        self.requests: SimpleQueue[_Compilation] = SimpleQueue()
        self.lock = threading.Lock()
        self.workers, self.open_requests = 0, 0
        self.processes: list[subprocess.Popen[bytes]] = []
        self.owner = os.getpid()
        atexit.register(self._kill_all)
        stopping.on_stop(self._kill_all)

    def submit(self, wanted: Specialization, symbol: str) -> "Future[bytes | None]":
        """The code, once it is compiled and cached; or None if no other process could do it."""
        request = _Compilation(wanted, symbol, Future())
        with self.lock:
            self.requests.put(request)
            self.open_requests += 1
            if self.workers < min(self.open_requests, machine.cores(), _MOST_PROCESSES):
                self.workers += 1
                threading.Thread(target=self._attend, name="tvdenoise compiler", daemon=True).start()
        return request.code

    def _next_request(self) -> _Compilation | None:
        while True:
            with contextlib.suppress(Empty):
                return self.requests.get(timeout=_IDLE_SECONDS)
            with self.lock:
                if self.requests.empty():
                    self.workers -= 1
                    return None

    def _attend(self) -> None:
        """Pass requests to one process, for as long as there are any."""
        process = None
        while (request := self._next_request()) is not None:
            try:
                process = process or self._start()
                code = _ask(process, request)
                if code is not None:
                    cache.write(request.symbol, code)
            except Exception:  # the caller compiles by itself, and so meets any real error with its traceback
                self._end(process)
                process, code = None, None
            with self.lock:
                self.open_requests -= 1
            request.code.set_result(code)
        self._end(process)

    def _start(self) -> "subprocess.Popen[bytes]":
        if getattr(sys, "frozen", False) or not os.path.basename(sys.executable).lower().startswith("python"):
            raise OSError("Python is embedded in another program, which must not be started again")
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],  # -P keeps the working folder's modules out
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ENVIRONMENT,
            start_new_session=True,  # Ctrl-C is for this process to handle
        )
        self.processes.append(process)
        assert process.stdin is not None
        assert process.stdout is not None
        pickle.dump(sys.path, process.stdin)
        process.stdin.flush()
        while process.stdout.readline() not in (_GREETING, b""):  # whatever Python printed as it started
            pass
        return process

    def _end(self, process: "subprocess.Popen[bytes] | None") -> None:
        if process is not None:
            with contextlib.suppress(OSError), process:
                process.kill()
            self.processes.remove(process)

    def _kill_all(self) -> None:
        if os.getpid() == self.owner:  # and not a forked child of it
            for process in list(self.processes):
                process.kill()
                process.wait()


def _ask(process: "subprocess.Popen[bytes]", request: _Compilation) -> bytes | None:
    assert process.stdin is not None
    assert process.stdout is not None
    pickle.dump((request.wanted, request.symbol), process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)
