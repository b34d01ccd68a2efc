"""Make the standard streams safe to use: closed ones, and those with a legacy code page."""

import codecs
import glob
import io
import os
import sys
from collections.abc import Sequence

# Our own symbols, spelled out. Any other character that the code page lacks is written as an escape.
_PLAIN = {
    "λ": "lambda",
    "ρ": "rho",
    "σ": "sigma",
    "Θ": "T",
    "θ": "t",
    "Σ": "sum",
    "‖": "||",
    "½": "1/2 ",
    "²": "^2",
    "−": "-",
    "–": "-",
    "·": "*",
    "×": "x",
    "…": "...",
}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN.get(char) or ascii(char)[1:-1] for char in lacking), error.end


def prepare() -> None:
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:  # or the next file to be opened would take its place, and get what libraries print
            os.open(os.devnull, os.O_RDWR)
    codecs.register_error("tvdenoise", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tvdenoise")


def flush() -> None:
    """Python flushes them again at exit, and would then complain of a closed pipe and change the exit status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None:
                stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def is_terminal(stream: object) -> bool:
    return isinstance(stream, io.TextIOBase) and stream.isatty()


def expanded(names: Sequence[str]) -> list[str]:
    """With * and ? expanded on Windows, whose shells leave that to the program. Brackets are plain text there."""
    if sys.platform != "win32":
        return list(names)
    found = []
    for name in names:
        matches = sorted(glob.glob(name.replace("[", "[[]"))) if "*" in name or "?" in name else []
        found += matches or [name]
    return found
