"""What code is compiled for: this processor, and these versions of everything that shapes the code."""

import hashlib
import importlib.util
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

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
    return repr(records or os.stat(found.origin).st_mtime_ns).encode()


@cache
def _edition() -> bytes:
    """All kernels' source counts as one, since they call each other."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    facts = (sys.version, llvmlite.__version__, llvm.get_process_triple(), _processor(), checks_bounds())
    digest.update(repr(facts).encode() + _numba_edition())
    return digest.digest()


def symbol_for(wanted: Specialization) -> str:
    """The name of a kernel's entry point and of its file in the cache. It changes whenever the code could."""
    return f"{wanted.name}_{hashlib.sha256(_edition() + repr(wanted).encode()).hexdigest()[:32]}"
