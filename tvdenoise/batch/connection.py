"""Connect to a Dask cluster, and check that it can do the job."""

import contextlib
import logging
import os
import pkgutil
import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .. import __version__
from ..base import stopping
from ..files.temporary import scratch_folder
from ..job.errors import ClusterError
from . import cluster

_CLOSE_SECONDS = 0.7  # the command must be gone within two seconds of being told to stop


@contextlib.contextmanager
def connect(
    address: str, cap: int | None, progress: Callable[[float], None], inputs: Sequence[Path], output: Path
) -> Iterator[cluster.Cluster]:
    try:
        import distributed
    except ImportError:
        raise ClusterError('--scheduler needs Dask; install it with: pip install "dask[distributed]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)  # it logs tracebacks for what is reported here
    try:
        with warnings.catch_warnings(action="ignore"):
            client = distributed.Client(address, timeout=cluster.ANSWER_SECONDS, set_as_default=False)
    except Exception as error:
        remedy = "start `dask scheduler`, or check the address"
        raise ClusterError(f"no scheduler answers at {address}; {remedy}") from error
    close = partial(client.close, timeout=_CLOSE_SECONDS)  # the scheduler then drops the tasks that have not begun
    try:
        with stopping.undone_on_stop(close), scratch_folder(output) as marker:
            try:
                client.wait_for_workers(1, timeout=cluster.WORKER_SECONDS)
            except TimeoutError:
                remedy = f"start some with `dask worker {address}`, or give paused ones a higher --memory-limit"
                raise ClusterError(f"the scheduler has no workers that run; {remedy}") from None
            _check_versions(client)
            _check_paths(client, marker, inputs)
            yield cluster.Cluster(client, cap, marker, progress)
    finally:
        with contextlib.suppress(Exception):
            close()


def _ask_workers(client: Any, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Only the standard library's functions, since the workers may lack ours."""
    try:
        answers = client.run(function, *arguments, on_error="return", callback_timeout=cluster.ANSWER_SECONDS)
    except Exception as error:
        remedy = "restart it, with the same versions of Python and Dask as here, and run again"
        raise ClusterError(f"a worker does not answer; {remedy}") from error
    return {f"worker {name}": answer for name, answer in answers.items()}


def _ask_all(client: Any, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    answers = _ask_workers(client, function, *arguments)
    try:
        answers["the scheduler"] = client.run_on_scheduler(function, *arguments)
    except Exception as error:
        answers["the scheduler"] = error
    return answers


def _check_versions(client: Any) -> None:
    """Tasks travel as pickles, which only the same code can read."""
    wanted = {"tvdenoise": __version__, "distributed": pkgutil.resolve_name("distributed:__version__")}
    for package, version in wanted.items():
        for name, found in _ask_all(client, pkgutil.resolve_name, f"{package}:__version__").items():
            if found != version:
                has = f" (it has {found})" if isinstance(found, str) else ""
                raise ClusterError(f"{name} lacks {package} {version}{has}; install it there and restart")
    ours = platform.python_version_tuple()[:2]
    for name, found in _ask_all(client, platform.python_version_tuple).items():
        if isinstance(found, Exception) or tuple(found[:2]) != ours:
            raise ClusterError(f"{name} does not run Python {'.'.join(ours)}; restart it with that version")


def _check_paths(client: Any, marker: Path, inputs: Sequence[Path]) -> None:
    """An output folder of the same name on another disk would not have the marker in it."""
    for path, shown in [(marker, marker.parent), *((path, path) for path in inputs if path.exists())]:
        for name, exists in _ask_workers(client, os.path.exists, str(path.absolute())).items():
            if exists is not True:
                raise ClusterError(f"{name} cannot see {shown.absolute()}; mount a shared file system at that path")
