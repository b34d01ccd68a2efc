"""Pick the command, and turn whatever ends it into one line and an exit status."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

import click

from .. import stopping
from .console import Console, flush_streams, prepare_streams

_STUDIES = ("compare", "sweep")
FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130
_POLL_SECONDS = 0.1  # Ctrl-C cannot break an endless wait on Windows
_STACK_BYTES = 8 << 20  # as much as a main thread has; macOS gives other threads far less


def _command_named(name: str | None) -> click.Command:
    """Each is imported only if it is run."""
    if name is None:
        from .denoise import command

        return command
    from .explore import compare_command, sweep_command

    return compare_command if name == "compare" else sweep_command


def run(arguments: Sequence[str]) -> int:
    name = arguments[0] if arguments and arguments[0] in _STUDIES else None
    command = _command_named(name)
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
    except stopping.Stopped:  # `main` is ending the process, and says so
        return INTERRUPTED
    except (OSError, MemoryError) as error:
        from ..errors import describe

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
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    prepare_streams()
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
        stopping.stop_everything()
        os._exit(_interrupted())
    flush_streams()
    gc.freeze()  # taking the imports apart would be a tenth of a short run
    sys.exit(statuses[-1])
