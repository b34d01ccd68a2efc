"""Everything that the command says: messages and one progress bar on standard error, and results on its output."""

import codecs
import contextlib
import io
import logging
import math
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

from ..io.paths import PIPE
from ..text import printable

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


class Console(logging.Handler):
    _open: ClassVar[list["Console"]] = []  # those that are listening

    def __init__(self, quiet: bool = False) -> None:
        super().__init__()
        self.quiet = quiet
        self._bar: Any = None
        self._tol: float | None = None  # None while the bar counts files
        self._said: set[str] = set()
        self._speaking = threading.Lock()
        self._silenced = False
        self.results_lost = False  # standard output failed, and not because its reader had had enough
        self._printing = True

    @classmethod
    def silence_all(cls) -> None:
        """The command is being stopped. Errors that this causes in its threads are not news."""
        for console in cls._open:
            console._silenced = True
            if console._bar is not None:
                console._bar.close()

    def _write(self, line: str) -> None:
        if sys.stderr is None or self._silenced:
            return
        with self._speaking, contextlib.suppress(OSError):  # nobody is listening, which is no reason to stop
            if self._bar is None:
                print(printable(line), file=sys.stderr, flush=True)
            else:
                self._bar.write(printable(line), file=sys.stderr)

    def say(self, line: str) -> None:
        if not self.quiet:
            self._write(line)

    def say_all(self, text: str) -> None:
        for line in text.splitlines():
            self._write(line)

    def result(self, line: str) -> None:
        """A line on standard output. If that fails, the work goes on without it."""
        from ..errors import describe
        from ..io.output import send

        if not self._printing:
            return
        try:
            send(PIPE, f"{line}\n".encode())
        except OSError as error:
            self._printing = False
            if not isinstance(error, BrokenPipeError):
                self.results_lost = True
                self.error(f"standard output: {describe(error)}")

    def warn(self, line: str) -> None:
        self._write(f"tvdenoise: warning: {line}")

    def error(self, line: str) -> None:
        self._write(f"tvdenoise: error: {line}")

    def emit(self, record: logging.LogRecord) -> None:
        """Pass on each of the package's notices once, and drop the chatter of the libraries under it."""
        if record.name == "tvdenoise" and record.getMessage() not in self._said:
            self._said.add(record.getMessage())
            if record.levelno >= logging.WARNING:
                self.warn(record.getMessage())
            else:
                self.say(f"tvdenoise: {record.getMessage()}")

    @contextlib.contextmanager
    def listening(self) -> Iterator["Console"]:
        logging.getLogger("tvdenoise").setLevel(logging.INFO)
        logging.getLogger().addHandler(self)
        self._open.append(self)
        try:
            with warnings.catch_warnings(action="ignore"):
                yield self
        finally:
            logging.getLogger().removeHandler(self)
            self._open.remove(self)

    @contextlib.contextmanager
    def _showing(self, **options: Any) -> Iterator[None]:
        if self.quiet or not is_terminal(sys.stderr):
            yield
            return
        from tqdm import tqdm

        try:
            with tqdm(file=sys.stderr, leave=False, dynamic_ncols=True, **options) as self._bar:
                yield
        finally:
            self._bar = None

    def counting_files(self, count: int, label: str | None = None) -> contextlib.AbstractContextManager[None]:
        self._tol = None
        return self._showing(total=count, desc=label, unit="file", smoothing=0.05)

    def watching_gap(self, label: str, tol: float) -> contextlib.AbstractContextManager[None]:
        """A bar that fills as the gap falls from 1 to `tol`, on a log scale."""
        self._tol = min(tol, 0.5)
        return self._showing(
            total=1.0, desc=printable(label)[-40:], miniters=0, bar_format="{desc} {bar} {elapsed}{postfix}"
        )

    def file_done(self) -> None:
        if self._bar is not None and self._tol is None:
            self._bar.update()

    def gap(self, gap: float) -> None:
        """NaN only shows that work goes on."""
        if self._bar is not None and self._tol is not None:
            if not math.isnan(gap):
                self._bar.set_postfix_str(f"gap {gap:.1e} of {self._tol:g}", refresh=False)
                self._bar.n = math.log(min(max(gap, self._tol), 1)) / math.log(self._tol)
            self._bar.update(0)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN.get(char) or ascii(char)[1:-1] for char in lacking), error.end


def prepare_streams() -> None:
    """Make the standard streams safe to use: closed ones, and those with a legacy code page."""
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:  # or the next file to be opened would take its place, and get what libraries print
            os.open(os.devnull, os.O_RDWR)
    codecs.register_error("tvdenoise", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tvdenoise")


def flush_streams() -> None:
    """Python flushes them again at exit, and would then complain of a closed pipe and change the exit status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None:
                stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def is_terminal(stream: object) -> bool:
    return isinstance(stream, io.TextIOBase) and stream.isatty()
