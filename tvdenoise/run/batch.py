"""Carry out a plan, here or on a cluster."""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial

from .. import machine
from ..errors import describe
from ..io.paths import is_stream
from ..io.temporary import clear_leftovers
from .executor import Executor, running_on
from .file import Failed, FileResult, FileWork, HandedBack, Skipped, Worked, denoise_file, guarded
from .memory import default_cap
from .options import FileOptions
from .plan import Plan, Task, absolute


def run_plan(
    planned: Plan, options: FileOptions, scheduler: str | None, show_gap: Callable[[float], None]
) -> Generator[tuple[Task, FileResult], None, None]:
    """Yield each task with its result, as they finish."""
    folders = {write.path.parent for write in planned.writes if not is_stream(write.path)}
    for folder in folders:
        clear_leftovers(folder)
    tasks = []
    for task in planned.tasks:
        if task.skip:
            yield task, Skipped([member.warning for member in task.members if member.warning])
        elif task.refusal is not None:
            yield task, Failed(task.refusal)
        else:
            tasks.append(task)
    if tasks:
        yield from each_file(denoise_file, tasks, options, scheduler, show_gap)
    if tasks and scheduler is not None:
        for folder in folders:  # of workers that were killed
            clear_leftovers(folder)


def each_file(
    work: FileWork[Worked | HandedBack],
    tasks: Sequence[Task],
    options: FileOptions,
    scheduler: str | None,
    show_gap: Callable[[float], None],
) -> Generator[tuple[Task, Worked | Skipped | Failed], None, None]:
    """Yield each task with the answer of `work`, as they finish."""
    if scheduler is None:
        here = Executor(options.memory or default_cap(), show_gap, threads=options.settings.threads or machine.cores())
        yield from _run_on(here, work, tasks, options)
        return
    from .cluster import connect

    options = replace(options, weights=absolute(options.weights), mask=absolute(options.mask))
    inputs = [path for path in (tasks[0].input, tasks[-1].input, options.weights, options.mask) if path]
    with connect(scheduler, options.memory, show_gap, inputs, tasks[0].output.parent) as cluster:
        yield from _run_on(cluster, work, tasks, options)


def _run_on(
    executor: Executor,
    work: FileWork[Worked | HandedBack],
    tasks: Sequence[Task],
    options: FileOptions,
) -> Iterator[tuple[Task, Worked | Skipped | Failed]]:
    sent = [task.absolute() for task in tasks] if executor.is_cluster else tasks
    handed_back: list[tuple[int, HandedBack]] = []
    job: Callable[[Task], Worked | Skipped | Failed | HandedBack] = partial(guarded, work, options)
    finishing = executor.map(job, sent, failed=lambda error: Failed(describe(error)))
    with contextlib.closing(finishing):
        for number, result in finishing:
            if isinstance(result, HandedBack):
                handed_back.append((number, result))
            else:
                yield tasks[number], result
    for number, (cap,) in handed_back:
        with running_on(replace(executor, cap=cap)):
            result = job(sent[number])
        assert not isinstance(result, HandedBack)
        yield tasks[number], result
