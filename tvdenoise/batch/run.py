"""Carry out a plan on an executor."""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..base import machine
from ..files.names import is_stream
from ..files.temporary import clear_leftovers
from ..job.errors import describe
from ..job.memory import default_cap
from ..job.place import NeedsTilesError
from ..job.request import Options, Reports, Task
from ..job.result import Failed, Result, Skipped
from ..job.run import run_file
from .executor import Executor, Local


def run_tasks(
    tasks: Sequence[Task], options: Options, scheduler: str | None, progress: Callable[[float], None]
) -> Generator[tuple[Task, Result], None, None]:
    """Yield each task with its result, as they finish."""
    folders = {path.parent for task in tasks for path in task.files_written if not is_stream(path)}
    folders |= {task.reports.snapshots for task in tasks if task.reports.snapshots}
    for folder in folders:
        clear_leftovers(folder)
    yield from (
        (task, Skipped([member.warning for member in task.members if member.warning])) for task in tasks if task.skip
    )
    tasks = [task for task in tasks if not task.skip]
    if not tasks:
        return
    if scheduler is None:
        workers = options.settings.threads or machine.cores()
        yield from _run_on(Local(workers, options.memory or default_cap(), progress), tasks, tasks, options)
        return
    from .connection import connect

    options = replace(options, weights=_absolute(options.weights), mask=_absolute(options.mask))
    inputs = [path for path in (tasks[0].input, tasks[-1].input, options.weights, options.mask) if path]
    with connect(scheduler, options.memory, progress, inputs, tasks[0].output.parent) as cluster:
        yield from _run_on(cluster, tasks, [_for_workers(task) for task in tasks], options)
    for folder in folders:  # of workers that were killed
        clear_leftovers(folder)


def _run_on(
    executor: Executor, tasks: Sequence[Task], sent: Sequence[Task], options: Options
) -> Iterator[tuple[Task, Result]]:
    """`sent` are the tasks as the executor gets them, and `tasks` as they are reported."""
    handed_back: list[tuple[int, NeedsTilesError]] = []
    works = (partial(run_file, task, options) for task in sent)
    with contextlib.closing(executor.run(works, len(sent))) as results:
        for index, result in results:
            if isinstance(result, NeedsTilesError):
                handed_back.append((index, result))
            elif isinstance(result, BaseException):
                yield tasks[index], Failed(describe(result))
            else:
                yield tasks[index], result
    for index, need in handed_back:
        yield tasks[index], run_file(sent[index], options, executor.tile_place(need.cap))


def _absolute(path: Path | None) -> Path | None:
    return None if path is None else path.absolute()


def _for_workers(task: Task) -> Task:
    """Workers have working folders of their own."""
    reports = Reports(*map(_absolute, (task.reports.snapshots, task.reports.plot, task.reports.history)))
    slices = tuple(_for_workers(member) for member in task.slices)
    return replace(
        task,
        input=task.input.absolute(),
        output=task.output.absolute(),
        reports=reports,
        residual=_absolute(task.residual),
        slices=slices,
    )
