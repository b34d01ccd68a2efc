"""Pick the command, and turn whatever ends it into one line and an exit status."""

import gc
import importlib
import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

import click

from ..base import stopping
from . import streams
from .console import Console

_STUDIES = ("compare", "sweep")
FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130
_POLL_SECONDS = 0.1  # Ctrl-C cannot break an endless wait on Windows
_STACK_BYTES = 8 << 20  # as much as a main thread has; macOS gives other threads far less


def run(arguments: Sequence[str]) -> int:
    name = arguments[0] if arguments and arguments[0] in _STUDIES else None
    command = importlib.import_module(f".{name or 'denoise'}", __package__).command
    program = f"tvdenoise {name}" if name else "tvdenoise"
    try:
        return command.main(arguments[1:] if name else arguments, program, standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        Console().say_all(error.format_message())
        return WRONG_CALL
    except click.ClickException as error:
        Console().error(" ".join(error.format_message().splitlines()))
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return _interrupted()
    except (OSError, MemoryError) as error:
        from ..job.errors import describe

        Console().error(describe(error))
        return FAILED


def _interrupted() -> int:
    Console().error("interrupted; finished files are whole, and no partial one is left")
    return INTERRUPTED


def main() -> NoReturn:
    """The work runs on another thread, so that this one is always free to hear a signal and to end the process.

    No codec, factorisation or wait then has to listen for itself.
    """
    # Nothing here gains from BLAS's threads, which are slow to start and then compete with ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    streams.prepare()
    signals: list[int] = []
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda number, frame: signals.append(number))

    statuses = [FAILED]
    threading.stack_size(_STACK_BYTES)
    work = threading.Thread(target=lambda: statuses.append(run(sys.argv[1:])), daemon=True)
    work.start()
    while work.is_alive() and not signals:
        work.join(_POLL_SECONDS)
    if work.is_alive():
        Console.silence_all()
        stopping.undo_all()
        os._exit(_interrupted())
    streams.flush()
    gc.freeze()  # taking the imports apart would be a tenth of a short run
    sys.exit(statuses[-1])
