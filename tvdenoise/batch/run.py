"""Carry out a plan on an executor."""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from .. import machine
from ..files.atomic import clear_leftovers
from .errors import describe
from .executor import Executor, Local
from .job import NeedsTilesError, run_file
from .memory import default_cap
from .options import PIPE, Options, Reports, Result, Task


def run_tasks(
    tasks: Sequence[Task], options: Options, scheduler: str | None, progress: Callable[[float], None]
) -> Generator[tuple[Task, Result], None, None]:
    """Yield each task with its result, as they finish."""
    files = (path for task in tasks for path in (task.output, task.reports.plot, task.reports.history))
    folders = {path.parent for path in files if path and path != PIPE}
    folders |= {task.reports.snapshots for task in tasks if task.reports.snapshots}
    for folder in folders:
        clear_leftovers(folder)
    yield from ((task, Result("skipped")) for task in tasks if task.skip)
    if not (tasks := [task for task in tasks if not task.skip]):
        return
    if scheduler is None:
        workers = options.settings.threads or machine.cores()
        yield from _run_on(Local(workers, options.memory or default_cap(), progress), tasks, tasks, options)
        return
    from .cluster import connect

    options = replace(options, weights=_absolute(options.weights))
    inputs = [path for path in (tasks[0].input, tasks[-1].input, options.weights) if path]
    with connect(scheduler, options.memory, progress, inputs, tasks[0].output.parent) as cluster:
        yield from _run_on(cluster, tasks, [_for_workers(task) for task in tasks], options)
    for folder in folders:  # of workers that were killed
        clear_leftovers(folder)


def _run_on(
    executor: Executor, tasks: Sequence[Task], sent: Sequence[Task], options: Options
) -> Iterator[tuple[Task, Result]]:
    huge = {}
    with contextlib.closing(executor.run((partial(run_file, task, options) for task in sent), len(sent))) as results:
        for index, result in results:
            if isinstance(result, NeedsTilesError):
                huge[index] = result.args[0]
            else:
                yield tasks[index], result if isinstance(result, Result) else Result.failure(describe(result))
    for index, cap in huge.items():
        yield tasks[index], run_file(sent[index], options, executor.tile_place(cap))


def _absolute(path: Path | None) -> Path | None:
    return path and path.absolute()


def _for_workers(task: Task) -> Task:
    """Workers have working folders of their own."""
    reports = Reports(*map(_absolute, (task.reports.snapshots, task.reports.plot, task.reports.history)))
    return replace(task, input=task.input.absolute(), output=task.output.absolute(), reports=reports)
