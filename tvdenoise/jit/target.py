"""What code is compiled for: this processor, and these versions of everything that shapes the code."""

import ctypes
import hashlib
import importlib.util
import mmap
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from .cache import SOURCE_AS_IMPORTED
from .frames import Specialization


def checks_bounds() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")


@cache
def _processor() -> tuple[str, str]:
    """Its name and features, which numba's own variables overrule."""
    asked = os.environ.get("NUMBA_CPU_NAME")
    name = asked or llvm.get_host_cpu_name()  # "generic" for one newer than LLVM, which still has its features
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if asked == "generic" else llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot ask every processor
            features = ""
    return name, features


def has_avx512() -> bool:
    return "+avx512f" in _processor()[1].split(",")


class KernelError(RuntimeError):
    """Compiled code cannot run here."""


def check_executable_memory() -> None:
    """Where it is denied, LLVM says nothing, and the first call of a kernel would end the process."""
    if sys.platform != "linux":
        return
    with mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE) as page:
        address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(page)))
        if ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(mmap.PAGESIZE), mmap.PROT_READ | mmap.PROT_EXEC):
            remedy = "allow it for this program (systemd's MemoryDenyWriteExecute, or SELinux's execmem)"
            raise KernelError(f"this system denies executable memory, which the compiled solvers need; {remedy}")


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    triple = llvm.get_process_triple()
    # MCJIT loads x86 code with absolute addresses, and other code with the platform's default.
    relocation = "static" if triple.startswith("x86") else "default"
    return llvm.Target.from_triple(triple).create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


def _numba_edition() -> bytes:
    """Without importing numba, or the slow `importlib.metadata`: the name of its installation record."""
    found = importlib.util.find_spec("numba")
    if found is None or found.origin is None:
        return b""
    package = Path(found.origin).parent
    records = sorted(path.name for path in package.parent.glob("numba-*-info"))
    if getattr(sys, "frozen", False):  # then the program's own fingerprint covers it
        return b""
    return repr(records or os.stat(found.origin).st_mtime_ns).encode()


@cache
def _edition() -> bytes:
    digest = hashlib.sha256(SOURCE_AS_IMPORTED)
    facts = (sys.version, llvmlite.__version__, llvm.get_process_triple(), _processor(), checks_bounds())
    digest.update(repr(facts).encode() + _numba_edition())
    return digest.digest()


def symbol_for(wanted: Specialization) -> str:
    """The name of a kernel's entry point and of its file in the cache. It changes whenever the code could."""
    own = hashlib.sha256(_edition() + repr(wanted).encode()).hexdigest()
    return f"{wanted.name}_{own[:24]}_{_edition().hex()[:8]}"
