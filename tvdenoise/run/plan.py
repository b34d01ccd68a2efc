"""The plan of a run: every path that it reads, writes or replaces, listed and checked before any work."""

import contextlib
import filecmp
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ..errors import FileError, describe
from ..io import formats, sidecars
from ..io.output import check_replaceable
from ..io.paths import PIPE, identity, is_folder, is_store, is_stream
from ..io.sidecars import Sidecar
from ..pipeline.treatment import model_for
from .finding import Findings, find_inputs, natural_order, stack_keys
from .options import SNAPSHOT_AT, FileOptions, Reports, Request, is_snapshot_of, snapshot_stem

_CLOCK_SLACK = 2  # seconds; FAT, as on memory cards, rounds times to this
_IN_PLACE_OF_READ_ONLY = "png"  # it loses neither depth nor alpha
_REDO = "delete that, or pass --overwrite, to make it again"


class PlanError(Exception):
    """The call cannot be carried out as it stands."""


class Write(NamedTuple):
    """A file or store that a run may write."""

    path: Path
    source: Path  # that it is made from
    may_replace_source: bool = False  # with --overwrite
    is_sidecar: bool = False  # two pictures may share one
    is_named: bool = True  # its name follows from the output's


@dataclass(frozen=True)
class Task:
    """One input, and all that is made from it."""

    input: Path
    output: Path
    extension: str | None = None  # None: the input's own format
    reports: Reports = Reports()
    residual: Path | None = None
    sidecars: tuple[Sidecar, ...] = ()
    skip: bool = False  # the output exists
    refusal: str | None = None  # why it must not be done
    warning: str | None = None
    stamp: int | None = None  # when an input that is to be replaced was last changed
    saved_recipe: Path | None = None  # where the recipe of this picture alone goes
    slices: tuple["Task", ...] = ()  # if the input is the first of several that make one stack: all of them

    @property
    def members(self) -> tuple["Task", ...]:
        """A task for each file."""
        return self.slices or (self,)

    @property
    def other_outputs(self) -> list[Path]:
        """The files that options ask for beside the picture, apart from snapshots."""
        paths = (self.residual, self.reports.plot, self.reports.history, self.saved_recipe)
        return [path for path in paths if path is not None]

    def absolute(self) -> "Task":
        """For a cluster's workers, which have working folders of their own."""
        return replace(
            self,
            input=self.input.absolute(),
            output=self.output.absolute(),
            reports=Reports(*map(absolute, (self.reports.snapshots, self.reports.plot, self.reports.history))),
            residual=absolute(self.residual),
            saved_recipe=absolute(self.saved_recipe),
            sidecars=tuple(Sidecar(old.absolute(), new.absolute(), ending) for old, new, ending in self.sidecars),
            slices=tuple(member.absolute() for member in self.slices),
        )


def absolute(path: Path | None) -> Path | None:
    return None if path is None else path.absolute()


@dataclass(frozen=True)
class Plan:
    tasks: list[Task]
    writes: list[Write]
    findings: Findings  # of what was passed over, or could not be read


def plan(request: Request, options: FileOptions) -> Plan:
    """It raises a PlanError if the call as a whole is wrong. A task that alone must not be done gets a `refusal`."""
    _check_format(request)
    _check_recipes(request, options)
    if request.into_folder:
        findings = _find_for_folder(request, options)
        tasks = _into_folder(request, options, findings)
    else:
        findings, tasks = Findings(), [_single(request, options)]
    reads = [*options.files_read, *(task.input for task in tasks)]
    reads += [sidecar.source for task in tasks for sidecar in task.sidecars]
    writes_by_task = [_writes_of(task, options) for task in tasks]
    writes = [write for own in writes_by_task for write in own]
    if request.save_recipe is not None and not any(task.saved_recipe for task in tasks):
        writes.append(Write(request.save_recipe, Path("the recipe")))
    check_collisions(reads, writes, overwrite=request.overwrite)
    tasks = [
        task if task.skip else replace(task, refusal=_refusal(task, own, request, options))
        for task, own in zip(tasks, writes_by_task, strict=True)
    ]
    return Plan(_as_stacks(tasks) if request.slices else tasks, writes, findings)


def _check_format(request: Request) -> None:
    if request.extension is not None and request.extension not in formats.EXTENSIONS:
        raise PlanError(f"--format {request.format} is unknown; use one of {formats.KNOWN}")
    if request.slices and not request.into_folder:
        raise PlanError("--slices takes a folder or several files, and writes a folder; leave it out for one file")
    if request.slices and request.extension is not None and formats.EXTENSIONS[request.extension].is_folder:
        raise PlanError("--slices writes a file for each slice, and not a Zarr store; choose another --format")


def _check_recipes(request: Request, options: FileOptions) -> None:
    saved = request.save_recipe
    if options.together and any(is_stream(path) for path in request.inputs):
        raise PlanError("--together reads each input twice, which a pipe does not allow; name the files")
    if saved is None:
        return
    if request.into_folder and not (options.together or options.recipe):
        raise PlanError("--save-recipe writes one recipe, and each file of a folder has its own; add --together")
    if formats.known_extension(saved) or is_stream(saved) or saved.is_dir():
        raise PlanError(f"--save-recipe {saved}: a recipe is a JSON file; name one such as recipe.json")


def _writes_of(task: Task, options: FileOptions) -> list[Write]:
    others = task.other_outputs
    if task.reports.snapshots is not None:
        others += _snapshots_in(task.reports.snapshots, [task.output, *others], options)
    return [
        Write(task.output, task.input, may_replace_source=True),
        *(Write(path, task.input) for path in others),
        *(
            Write(new, old, may_replace_source=True, is_sidecar=True, is_named=ending != sidecars.OF_ACQUISITION)
            for old, new, ending in task.sidecars
        ),
    ]


def _snapshots_in(folder: Path, planned: list[Path], options: FileOptions) -> list[Path]:
    """The last iteration is not known yet, so this has the first snapshot, and any path that one could be named as."""
    method = model_for(options.settings).method(options.settings, options.settings.dimensions).name
    names = [f"{snapshot_stem(method, min(options.snapshot_at or SNAPSHOT_AT))}.png"]
    with contextlib.suppress(OSError):
        names += os.listdir(folder)
    names += [path.name for path in planned if identity(path.parent) == identity(folder)]
    return [folder / name for name in dict.fromkeys(names) if is_snapshot_of(method, name)]


def check_collisions(reads: Sequence[Path], writes: Sequence[Write], *, overwrite: bool = False) -> None:
    """Raise a PlanError if the writes would destroy each other or an input.

    Nothing is written twice. An input is replaced only by its own result, and only with `--overwrite`. A store counts
    as one file, so nothing else may lie inside one that is written, and nothing is written inside one that is read.
    """
    read = {identity(path): path for path in reads if path != PIPE and os.path.exists(path)}
    written: dict[object, Write] = {}
    for write in writes:
        key = identity(write.path)
        other = written.setdefault(key, write)
        if other is not write and not (write.is_sidecar and other.is_sidecar and write.source == other.source):
            both = "two results" if other.source == write.source else f"{other.source} and {write.source}"
            raise PlanError(f"{both} would both be written to {write.path}; rename one, or denoise them separately")
        if key in read and not (write.may_replace_source and key == identity(write.source)):
            raise PlanError(f"{write.path} is an input, and would be replaced; choose another name for the output")
        if key in read and not overwrite:
            raise PlanError(f"{write.path} would replace its own input; choose another output, or pass --overwrite")
    outputs = {key: write.path for key, write in written.items()}
    _check_none_inside(read.values(), outputs)
    _check_none_inside(outputs.values(), outputs | read)


def _check_none_inside(paths: Iterable[Path], holders: dict[object, Path]) -> None:
    cleared: set[Path] = set()
    for path in paths:
        for folder in Path(os.path.realpath(path)).parents:
            if folder in cleared:  # and so are all above it
                break
            if (holder := holders.get(identity(folder))) is not None:
                raise PlanError(f"{path} lies inside {holder}, and one of them is written; choose another output")
            cleared.add(folder)


def _refusal(task: Task, writes: list[Write], request: Request, options: FileOptions) -> str | None:
    """Why something that one of the task's outputs would replace must stay, if it must."""
    for write in writes:
        # Files that are named one by one are replaced, as `cp` would. Those in a folder were not named.
        may_replace = request.overwrite or (write.is_named and not request.into_folder)
        if is_stream(write.path) or not write.path.exists():
            continue
        try:
            check_replaceable(write.path, is_folder=is_store(write.path))
            if write.is_sidecar and filecmp.cmp(write.source, write.path, shallow=False):
                continue
            if not may_replace and _holds_something(write.path):
                return f"{write.path} is already there, and was kept; {_REDO}"
            if is_store(write.path) and (reason := _why_store_must_stay(write, request, options)):
                return reason
        except (OSError, FileError) as error:
            return describe(error, task.input)
    return None


def _why_store_must_stay(write: Write, request: Request, options: FileOptions) -> str | None:
    from ..io.stores import why_store_must_stay

    copies_other_files = write.may_replace_source and is_store(write.source) and not options.strip
    return why_store_must_stay(write.path, write.source if copies_other_files else None, overwrite=request.overwrite)


def _holds_something(path: Path) -> bool:
    """An empty output is what a crash of the system can leave."""
    if is_store(path) and path.is_dir():
        return any(path.iterdir())
    return path.is_file() and path.stat().st_size > 0


def _task(source: Path, output: Path, extension: str | None, reports: Reports, residual: Path | None) -> Task:
    in_place = source != PIPE and os.path.exists(source) and identity(source) == identity(output)
    return Task(source, output, extension, reports, residual, stamp=source.stat().st_mtime_ns if in_place else None)


def _with_sidecars(task: Task) -> Task:
    if task.skip or any(is_stream(path) for path in (task.input, task.output)) or is_store(task.output):
        return task
    return replace(task, sidecars=sidecars.find(task.input, task.output))


def _resumed(task: Task) -> Task:
    """Skipped if an earlier run has made its output."""
    try:
        if not _holds_something(task.output):
            return task
        is_stale = task.output.stat().st_mtime < task.input.stat().st_mtime - _CLOCK_SLACK
    except OSError:
        return task
    warning = None
    if is_stale:
        warning = f"is newer than its output {task.output}, which was kept; {_REDO}"
    elif task.residual is not None and not task.residual.exists():
        warning = f"gets no residual, since its output {task.output} was kept; {_REDO}"
    return replace(task, skip=True, warning=warning)


def _single(request: Request, options: FileOptions) -> Task:
    output = Path(request.output)
    named = formats.known_extension(output)
    if not (named or request.extension or is_stream(output)):
        raise PlanError(f"{output}: unknown extension; use one of {formats.KNOWN}, or end a folder's name with /")
    if named and request.extension and formats.EXTENSIONS[named].name != formats.EXTENSIONS[request.extension].name:
        raise PlanError(f"--format {request.extension} contradicts the name {output}; leave one out")
    if request.extension and formats.EXTENSIONS[request.extension].is_folder and not named:
        raise PlanError(f"a Zarr store is a folder, and cannot go to {output}; name one that ends in .zarr")
    if options.residual is not None and not formats.known_extension(options.residual):
        raise PlanError(f"--residual {options.residual}: unknown extension; use tif, or png to look at it")
    extension = request.extension if formats.names_ome(request.extension) else named or request.extension
    task = _task(request.inputs[0], output, extension, request.reports, options.residual)
    if not (options.together or options.recipe):  # otherwise the command saves it, before any file is begun
        task = replace(task, saved_recipe=request.save_recipe)
    return _with_sidecars(task)


def _find_for_folder(request: Request, options: FileOptions) -> Findings:
    """What the command itself reads or writes is not taken for pictures to denoise."""
    folder, residual = Path(request.output), options.residual
    if PIPE in (folder, *request.inputs):
        raise PlanError("- stands for one image, and cannot be used with a folder or several files")
    image_name = formats.known_extension(folder) and not request.output_ends_with_slash
    if is_store(folder) or (not os.path.isdir(folder) and (os.path.lexists(folder) or image_name)):
        raise PlanError(f"{folder} is not a folder; several images need one, such as out/")
    if residual is not None and formats.known_extension(residual) and not is_folder(residual):
        raise PlanError(f"--residual {residual} is not a folder; several images need one, such as removed/")
    reports = _places(request.reports, Path("any"))
    own = [path.parent for path in (reports.snapshots, reports.plot) if path is not None]
    return find_inputs(request, [folder, *options.files_read, *own, *filter(None, [residual, request.save_recipe])])


def _into_folder(request: Request, options: FileOptions, findings: Findings) -> list[Task]:
    tasks, seen = [], set()
    for source, name in findings.images:
        if (key := (identity(source), name)) in seen:
            continue
        seen.add(key)
        if is_store(source) and formats.known_extension(name) is None:  # such as one image of a collection
            name = Path(f"{name}.zarr")
        extension, wanted, warning = formats.known_extension(name), request.extension, None
        if wanted is None and extension is not None and not formats.EXTENSIONS[extension].writes:
            wanted = _IN_PLACE_OF_READ_ONLY
            warning = f"is in a format that is only read, and is written as .{wanted}; or use --format jpg"
        if wanted is not None:
            name = _with_extension(name, wanted)
        residual = None
        if options.residual is not None:
            residual = options.residual / (name if formats.known_extension(name) else f"{name}.tif")
        output = Path(request.output, name)
        task = _task(source, output, formats.known_extension(name), _places(request.reports, name), residual)
        task = replace(task, warning=warning)
        tasks.append(_with_sidecars(task if request.overwrite else _resumed(task)))
    return tasks


def _with_extension(name: Path, wanted: str) -> Path:
    """In place of its own, if that is a format's."""
    stem = name.name if formats.known_extension(name) is None else name.name[: -len(formats.extension_of(name)) - 1]
    if wanted in formats.OME_TIFF.extensions:
        stem = stem.removesuffix(".ome")
    return name.with_name(f"{stem}.{wanted}")


def _places(reports: Reports, name: Path) -> Reports:
    """`--plot plots.png` becomes plots/<name>.png, and `--snapshots DIR` becomes DIR/<name>/."""

    def within(path: Path | None) -> Path | None:
        return None if path is None else path.with_suffix("") / f"{name}{path.suffix}"

    snapshots = None if reports.snapshots is None else reports.snapshots / name
    return Reports(snapshots, within(reports.plot), within(reports.history))


def _as_stacks(tasks: list[Task]) -> list[Task]:
    """One task for the files that go to one folder, or one for each channel or time that their names count."""
    folders: dict[Path, list[Task]] = {}
    for task in sorted(tasks, key=lambda task: natural_order(task.input)):
        folders.setdefault(task.output.parent, []).append(task)
    stacks: dict[object, list[Task]] = {}
    for folder, members in folders.items():
        for task, key in zip(members, stack_keys([task.input.name for task in members]), strict=True):
            stacks.setdefault((folder, key), []).append(task)
    return [_as_one(members) for members in stacks.values()]


def _as_one(members: list[Task]) -> Task:
    refusal = next((task.refusal for task in members if task.refusal), None)
    return replace(members[0], slices=tuple(members), skip=all(task.skip for task in members), refusal=refusal)
