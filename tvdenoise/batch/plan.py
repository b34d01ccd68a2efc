"""Decide every output before anything is written."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from ..files import formats
from ..files.names import PIPE, identity, is_store, is_stream
from ..job.request import Reports, Task
from .counters import stack_keys
from .finding import Unreadable, find_inputs
from .request import Request

_CLOCK_SLACK = 2  # seconds; FAT, as on memory cards, rounds times to this
_IN_PLACE_OF_READ_ONLY = "png"  # it loses neither depth nor alpha
_REDO = "delete that, or pass --overwrite, to make it again"


class PlanError(Exception):
    """The call cannot be carried out as it stands."""


@dataclass(frozen=True)
class Plan:
    tasks: list[Task]
    unreadable: list[Unreadable]
    warnings: list[str]  # about files that are passed over
    passed_over: int = 0


def plan(request: Request) -> Plan:
    if request.extension is not None and request.extension not in formats.EXTENSIONS:
        raise PlanError(f"--format {request.format} is unknown; use {formats.KNOWN}")
    if request.slices and not request.into_folder:
        raise PlanError("--slices takes a folder or several files, and writes a folder; leave it out for one file")
    if request.slices and request.extension in ("zarr", "ome.zarr"):
        raise PlanError("--slices writes a file for each slice, and not a Zarr store; choose another --format")
    planned = _into_folder(request) if request.into_folder else Plan([_single(request)], [], [])
    _check_collisions(planned.tasks, request)
    return replace(planned, tasks=_as_stacks(planned.tasks)) if request.slices else planned


def _as_stacks(tasks: list[Task]) -> list[Task]:
    """One task for the files that go to one folder, or one for each channel or time that their names count."""
    folders: dict[Path, list[Task]] = {}
    for task in sorted(tasks, key=lambda task: _natural(task.input)):
        folders.setdefault(task.output.parent, []).append(task)
    stacks: dict[object, list[Task]] = {}
    for folder, members in folders.items():
        for task, key in zip(members, stack_keys([task.input.name for task in members]), strict=True):
            stacks.setdefault((folder, key), []).append(task)
    return [replace(each[0], slices=tuple(each), skip=all(task.skip for task in each)) for each in stacks.values()]


def _natural(path: Path) -> list[str | int]:
    """A key under which z2 comes before z10. Splitting puts text at the even places and numbers at the odd ones."""
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _check_collisions(tasks: list[Task], request: Request) -> None:
    """No file is written twice, and an input is replaced only by its own result, and only with `--overwrite`."""
    inputs = [*(task.input for task in tasks), *request.side_inputs]
    read = {identity(path) for path in inputs if path != PIPE and os.path.exists(path)}
    writers: dict[object, Task] = {}
    for task in tasks:
        for path in task.files_written:
            _check_stores(task, path)
            key = identity(path)
            if key in writers:
                other = writers[key].input
                both = "two results" if other == task.input else f"{other} and {task.input}"
                raise PlanError(f"{both} would both be written to {path}; rename one, or denoise them separately")
            writers[key] = task
            if key not in read:
                continue
            if path is not task.output or key != identity(task.input):
                raise PlanError(f"{path} is an input, and would be replaced; choose another name for the output")
            if not request.overwrite:
                raise PlanError(f"{path} would replace its own input; choose another output, or pass --overwrite")


def _check_stores(task: Task, path: Path) -> None:
    source, written = (Path(os.path.realpath(each)) for each in (task.input, path))
    if (is_store(task.input) and source in written.parents) or (is_store(path) and written in source.parents):
        raise PlanError(f"{path} and {task.input} lie one inside the other; choose another output")
    if path is task.output and task.extension in ("zarr", "ome.zarr") and not is_store(path):
        raise PlanError(f"a Zarr store is a folder, and cannot go to {path}; name one that ends in .zarr")


def _task(source: Path, output: Path, extension: str | None, reports: Reports) -> Task:
    in_place = source != PIPE and os.path.exists(source) and identity(source) == identity(output)
    return Task(source, output, extension, reports, stamp=source.stat().st_mtime_ns if in_place else None)


def _resumed(task: Task) -> Task:
    """Skipped if an earlier run has made its output. An empty one is what a crash of the system can leave."""
    try:
        made, source = task.output.stat(), task.input.stat()
    except OSError:
        return task
    is_whole = (
        any(task.output.iterdir())
        if is_store(task.output) and task.output.is_dir()
        else task.output.is_file() and made.st_size
    )
    if not is_whole or (task.residual is not None and not task.residual.exists()):
        return task
    if made.st_mtime < source.st_mtime - _CLOCK_SLACK:
        return replace(task, skip=True, warning=f"is newer than its output {task.output}, which was kept; {_REDO}")
    return replace(task, skip=True)


def _single(request: Request) -> Task:
    output = Path(request.output)
    named = formats.known_extension(output)
    if not (named or request.extension or is_stream(output)):
        raise PlanError(f"{output}: unknown extension; use {formats.KNOWN}, or end a folder's name with /")
    if named and request.extension and formats.EXTENSIONS[named] != formats.EXTENSIONS[request.extension]:
        raise PlanError(f"--format {request.extension} contradicts the name {output}; leave one out")
    if request.residual is not None and not formats.known_extension(request.residual):
        raise PlanError(f"--residual {request.residual}: unknown extension; use tif, or png to look at it")
    task = _task(request.inputs[0], output, named or request.extension, request.reports)
    return replace(task, residual=request.residual)


def _into_folder(request: Request) -> Plan:
    folder = Path(request.output)
    if PIPE in (folder, *request.inputs):
        raise PlanError("- stands for one image, and cannot be used with a folder or several files")
    image_name = formats.known_extension(folder) and not request.output_ends_with_slash
    if is_store(folder) or (not os.path.isdir(folder) and (os.path.lexists(folder) or image_name)):
        raise PlanError(f"{folder} is not a folder; several images need one, such as out/")
    if request.residual is not None and formats.known_extension(request.residual) and not request.residual.is_dir():
        raise PlanError(f"--residual {request.residual} is not a folder; several images need one, such as removed/")
    tasks, seen = [], set()
    findings = find_inputs(request, _own_places(request))
    for source, name in findings.images:
        if (identity(source), name) in seen:
            continue
        seen.add((identity(source), name))
        extension = formats.known_extension(name)
        wanted = request.extension
        if wanted is None and extension is not None and not formats.EXTENSIONS[extension].writes:
            wanted = _IN_PLACE_OF_READ_ONLY
        if wanted is not None:
            stem = name.name if extension is None else name.name[: -len(extension) - 1]
            name = name.with_name(f"{stem}.{wanted}")
        task = _task(source, folder / name, wanted or extension, _places(request.reports, name))
        if request.residual is not None:
            own = name if formats.known_extension(name) else name.with_name(f"{name.name}.tif")
            task = replace(task, residual=request.residual / own)
        if wanted != request.extension:
            task = replace(
                task, notice=f"is in a format that is only read, and is written as .{wanted}; or use --format jpg"
            )
        tasks.append(task if request.overwrite else _resumed(task))
    return Plan(tasks, findings.unreadable, findings.warnings, findings.passed_over)


def _places(reports: Reports, name: Path) -> Reports:
    """`--plot plots.png` becomes plots/<name>.png, and `--snapshots DIR` becomes DIR/<name>/."""

    def within(path: Path | None) -> Path | None:
        return None if path is None else path.with_suffix("") / f"{name}{path.suffix}"

    snapshots = None if reports.snapshots is None else reports.snapshots / name
    return Reports(snapshots, within(reports.plot), within(reports.history))


def _own_places(request: Request) -> list[Path]:
    """What the command itself reads or writes, and must not take for pictures to denoise."""
    reports = _places(request.reports, Path("any"))
    folders = [path.parent for path in (reports.snapshots, reports.plot) if path is not None]
    return [Path(request.output), *request.side_inputs, *folders, *filter(None, [request.residual])]
