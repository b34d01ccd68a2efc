"""Pick the command, and turn whatever ends it into one line and an exit status."""

import gc
import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

import click

from .console import Console

_STUDIES = ("compare", "sweep")
WRONG_CALL, INTERRUPTED = 2, 130


def run(arguments: Sequence[str]) -> int:
    name = arguments[0] if arguments and arguments[0] in _STUDIES else None
    command = importlib.import_module(f".{name or 'denoise'}", __package__).command
    program = f"tvdenoise {name}" if name else "tvdenoise"
    try:
        return command.main(arguments[1:] if name else arguments, program, standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return WRONG_CALL
    except click.ClickException as error:
        Console().error(" ".join(error.format_message().splitlines()))
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        Console().error("interrupted; finished files are whole, and no partial one is left")
        return INTERRUPTED


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main() -> None:
    # Nothing here gains from BLAS's threads, which are slow to start and then compete with ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # the help has symbols that some encodings lack
        sys.stdout.reconfigure(errors="replace")
    for name in ("SIGTERM", "SIGHUP"):  # so that temporary files are removed
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _interrupt)
    # Importing numba makes many objects and no garbage, and taking them apart at exit is a tenth of a short run.
    gc.set_threshold(200_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
