"""Decide every output before anything is written."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..files import formats
from ..files.names import identity
from ..job.request import PIPE, Reports, Task
from .request import Request


class PlanError(Exception):
    """The call cannot be carried out as it stands."""


class NoImagesError(Exception):
    pass


def plan(request: Request) -> list[Task]:
    if request.extension is not None and request.extension not in formats.EXTENSIONS:
        raise PlanError(f"--format {request.format} is unknown; use {formats.KNOWN}")
    if request.slices and not request.into_folder:
        raise PlanError("--slices takes a folder or several files, and writes a folder; leave it out for one file")
    tasks = _into_folder(request) if request.into_folder else [_single(request)]
    _check_collisions(tasks, request)
    return _as_stacks(tasks) if request.slices else tasks


def _as_stacks(tasks: list[Task]) -> list[Task]:
    """One task for all the files that go to one folder."""
    stacks: dict[Path, list[Task]] = {}
    for task in sorted(tasks, key=lambda task: _natural(task.input)):
        stacks.setdefault(task.output.parent, []).append(task)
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


def _task(source: Path, output: Path, extension: str | None, reports: Reports, skip: bool) -> Task:
    in_place = source != PIPE and os.path.exists(source) and identity(source) == identity(output)
    return Task(source, output, extension, reports, skip, source.stat().st_mtime_ns if in_place else None)


def _single(request: Request) -> Task:
    output = Path(request.output)
    named = formats.known_extension(output)
    if not (named or request.extension or output == PIPE):
        raise PlanError(f"{output}: unknown extension; use {formats.KNOWN}, or end a folder's name with /")
    if named and request.extension and formats.EXTENSIONS[named] != formats.EXTENSIONS[request.extension]:
        raise PlanError(f"--format {request.extension} contradicts the name {output}; leave one out")
    return _task(request.inputs[0], output, named or request.extension, request.reports, False)


def _into_folder(request: Request) -> list[Task]:
    folder = Path(request.output)
    if PIPE in (folder, *request.inputs):
        raise PlanError("- stands for one image, and cannot be used with a folder or several files")
    image_name = formats.known_extension(folder) and not request.output_ends_with_slash
    if not os.path.isdir(folder) and (os.path.lexists(folder) or image_name):
        raise PlanError(f"{folder} is not a folder; several images need one, such as out/")
    tasks, seen = [], set()
    for source, name in _found(request):
        if (key := (identity(source), name)) in seen:
            continue
        seen.add(key)
        extension = formats.known_extension(name)
        if request.extension:
            name = name.with_name(f"{name.stem if extension else name.name}.{request.extension}")
        output = folder / name
        skip = os.path.isfile(output) and not request.overwrite
        tasks.append(_task(source, output, request.extension or extension, _places(request.reports, name), skip))
    return tasks


def _places(reports: Reports, name: Path) -> Reports:
    """`--plot plots.png` becomes plots/<name>.png, and `--snapshots DIR` becomes DIR/<name>/."""
    plot, history = (path and path.with_suffix("") / f"{name}{path.suffix}" for path in (reports.plot, reports.history))
    return Reports(reports.snapshots and reports.snapshots / name, plot, history)


def _found(request: Request) -> Iterator[tuple[Path, Path]]:
    """Each input file, with its name in the output folder."""
    reports = _places(request.reports, Path("x"))
    ours = [
        Path(request.output),
        *request.side_inputs,
        *(path and path.parent for path in (reports.snapshots, reports.plot)),
    ]
    excluded = {identity(path) for path in ours if path}
    count, empty = 0, []
    for given in request.inputs:
        if os.path.isdir(given):
            found = [(path, path.relative_to(given)) for path in _walk(given, request.recursive, excluded)]
            empty += [given] * (not found)
        else:  # a shell's * brings in whatever is there
            wanted = len(request.inputs) == 1 or not os.path.exists(given) or _is_image(given)
            found = [(given, Path(given.name))] * wanted
        count += len(found)
        yield from found
    if not count:
        hint = "" if request.recursive or not empty else ", or pass --recursive to look in subfolders"
        raise NoImagesError(f"{(empty or request.inputs)[0]}: no images found; give {formats.KNOWN} files{hint}")


def _walk(folder: Path, recursive: bool, excluded: set[object]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        key = identity(path)
        if path.name.startswith(".") or key in excluded:
            continue
        if not path.is_dir():
            yield from [path] * _is_image(path)
        elif recursive:
            yield from _walk(path, True, excluded | {key, identity(folder)})  # a link may lead back up


def _is_image(path: Path) -> bool:
    """By content, or else by name, so that a damaged image is reported and not passed over."""
    if path.name.startswith("._") or formats.is_camera_raw(path) or (path.exists() and not path.is_file()):
        return False
    if formats.known_extension(path):
        return True
    try:
        with path.open("rb") as file:
            return formats.identify(file) is not None
    except OSError:
        return False
