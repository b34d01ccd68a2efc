"""How kernels are compiled and cached."""

import contextlib
import logging
import pickle
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counting. Fused multiply-add is the only liberty taken
# with floating point: infinities mark missing pixels, and sums must not depend on the compiler's mood.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}
_UNUSABLE_CACHE = (OSError, EOFError, pickle.UnpicklingError)


def _edition() -> str:
    """Name the kernels' source as a whole, since numba misses a change to a callee in another file."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return f"{zlib.crc32(source):08x}{'_checked' if numba.config.BOUNDSCHECK else ''}"


_EDITION = _edition()


class _Cache(FunctionCache):
    """A cache whose failure (a full disk, a damaged file) costs time and nothing else."""

    seconds = 0.0  # that this process has spent loading and compiling kernels

    def _charge(self) -> None:
        _Cache.seconds += time.perf_counter() - self._began
        self._began: float = time.perf_counter()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class first loads all of numba's compiler, and SciPy with it, which doubles the start-up.
        # Finished code that allocates nothing needs none of that.
        self._began = time.perf_counter()
        try:
            found = self._load_overload(sig, target_context)
        except _UNUSABLE_CACHE:
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            logging.getLogger("tvdenoise").info("compiling for this processor; later runs use the cache")
        self._charge()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(*_UNUSABLE_CACHE):
            super().save_overload(sig, data)
        self._charge()


def clock() -> float:
    """Seconds, on a clock that stands still while kernels are loaded or compiled."""
    return time.perf_counter() - _Cache.seconds


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and cache it where a folder can be written."""
    function.__qualname__ += f"_{_EDITION}"
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function))
