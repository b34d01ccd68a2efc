"""One file from input to output: open it, plan its memory, estimate a treatment, restore it, and write it."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from .. import machine
from ..errors import FileError, NotInstalledError, SettingError, blamed_on, describe
from ..image.planes import Planes
from ..image.stack import Stack
from ..image.storage import DiskArray, Samples, SharedArray, copy_of, pieces
from ..io import convert, formats, limits, sidecars
from ..io.output import check_writable, outputs_of, replacing
from ..io.paths import is_stream
from ..io.picture import Encoding, Picture
from ..jit import prepare_meanwhile
from ..options import as_words
from ..pipeline.restore import Watch
from ..pipeline.result import Advice, Result
from ..pipeline.treatment import Treatment
from . import residual
from .executor import current_executor
from .maps import note_given_axes, planes_of
from .memory import Allotment, Demands, allot, find_route
from .options import FileOptions
from .plan import Task
from .retype import Retyping, retype_images
from .routes import restore_image
from .slices import files_of, open_slices

Worked = TypeVar("Worked")
# Its last argument keeps the input open, and the memory and scratch folder set aside, until the end.
FileWork = Callable[[Task, FileOptions, contextlib.ExitStack], Worked]

_SLOW_TO_READ = 1 << 20  # pixels; decoding so many leaves Python idle for about as long as LLVM takes to load


@dataclass(frozen=True)
class Done:
    result: Result  # of all the file's images together
    treatments: list[Treatment]  # one for each
    seconds: float
    tiled_under: int | None  # the memory cap that settled the tiles, if there were any
    other_options: list[str]  # that shaped the picture, beside the treatment's
    words: list[str]  # all the options that repeat the run
    applied_recipe: bool  # one that was saved
    left_alone: list[str]  # planes that were judged to be no pictures
    lam_over_noise: float | None  # of the first image, if a given λ is several times what its noise calls for

    @property
    def warnings(self) -> list[str]:
        return [advice.text for advice in self.result.warnings]


@dataclass(frozen=True)
class Skipped:
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Failed:
    error: str  # the cause and the remedy


FileResult = Done | Skipped | Failed


class HandedBack(NamedTuple):
    """The command is to do the file by itself, after the others.

    It may be a store or a huge image that all of a cluster's workers are to share. Or its metadata needs more memory
    than it can have beside other files.
    """

    cap: int  # the memory of whoever hands it back, for which any parts are sized


def guarded(work: FileWork[Worked], options: FileOptions, task: Task) -> Worked | Skipped | Failed | HandedBack:
    """Work on a file within its budget. This never raises for anything that is wrong with the file."""
    executor = current_executor()
    budget = limits.Budget(executor.cap - machine.RESERVE, options.max_pixels, executor.sharers)
    try:
        if task.stamp is not None and task.input.stat().st_mtime_ns != task.stamp:
            return Skipped()  # a lost worker had replaced it already; twice would smooth it twice
        with (
            outputs_of(member.input for member in task.members),  # the last to end, since Windows replaces no open file
            limits.within(budget),
            contextlib.ExitStack() as held,
        ):
            return work(task, options, held)
    except Exception as error:
        if budget.is_exceeded and executor.sharers > 1:
            return HandedBack(executor.cap)
        if isinstance(error, NotInstalledError) and executor.is_worker:
            error.where = "the cluster's workers"
        return Failed(describe(error, task.input))


def denoise_file(task: Task, options: FileOptions, held: contextlib.ExitStack) -> Done | HandedBack:
    executor, picture = current_executor(), _opened(task, options, held)

    demands = _demands(task, picture, options)
    route = find_route(picture, options, executor.cap, demands)
    if executor.is_worker and (route.tiled or _is_shared(picture)):
        return HandedBack(executor.cap)
    if formats.FORMATS["Zarr"] in demands.formats:  # whose chunks any worker may be asked to read or write
        executor.check_installed(formats.FORMATS["Zarr"])
    room = held.enter_context(allot(route, options.settings.threads or machine.cores(), task.output))
    options = replace(options, settings=replace(options.settings, threads=room.threads))

    if not demands.in_parts:
        _load(task, picture, room)
    _check_recipes(task, picture, options)
    _check_outputs(task, picture, options)
    retypings = retype_images(picture, options, room.allocate)
    images = [image for image in picture.images if image.is_picture]
    originals = [copy_of(image.samples, room.allocate) for image in images if task.residual]

    sources = [planes_of(image, picture, options, room.allocate) for image in images]
    record = partial(_recorder_watch, task, options, picture) if task.reports else None
    parts = [restore_image(images[0], sources[0], room, options.shared, reviewed=True, record=record)]
    parts += [restore_image(*pair, room, options.shared) for pair in zip(images[1:], sources[1:], strict=True)]
    result, treatments = Result.of_parts([part.result for part in parts]), [part.result.treatment for part in parts]

    if task.saved_recipe is not None:
        _save_recipe(treatments[0], sources[0], task.saved_recipe)
    if originals:
        _write_residual(task, picture, originals, room)
    for number, retyping in retypings.items():
        picture.images[number] = retyping.finished()
    warnings = _about_the_file(picture, options, treatments, retypings.values())
    warnings += _write(task, picture, options, treatments, room)
    tiled_under = executor.cap if route.tiled else None
    return Done(
        result.with_advice([Advice(warning) for warning in warnings]),
        treatments,
        seconds=sum(part.estimating_seconds for part in parts) + result.record.seconds,
        tiled_under=tiled_under,
        other_options=options.shaping_words(),
        words=_repeating_words(task, options, treatments, tiled_under),
        applied_recipe=options.recipe is not None,
        left_alone=picture.left_alone if convert.keeps_format(picture, _extension(task, picture)) else [],
        lam_over_noise=parts[0].lam_over_noise,
    )


def readable_pictures(task: Task, options: FileOptions, held: contextlib.ExitStack) -> list[Planes]:
    """The file's pictures, ready to be read in parts. A store stays where it is, and any other file is decoded."""
    picture = _opened(task, options, held)
    route = find_route(picture, options, current_executor().cap, _demands(task, picture, options))
    room = held.enter_context(allot(route, options.settings.threads or machine.cores(), task.output))
    if not _is_shared(picture):
        _load(task, picture, room)
    return [planes_of(image, picture, options, room.allocate) for image in picture.images if image.is_picture]


def _opened(task: Task, options: FileOptions, held: contextlib.ExitStack) -> Picture:
    picture = open_slices(task.slices) if task.slices else held.enter_context(formats.open_picture(task.input))
    note_given_axes(picture, options)
    return picture


def _check_recipes(task: Task, picture: Picture, options: FileOptions) -> None:
    """After loading, since only the pixels tell whether a palette is a map of classes, which a recipe leaves alone."""
    images = [image for image in picture.images if image.is_picture]
    if task.saved_recipe is not None and len(images) > 1:
        raise SettingError("save_recipe", f"writes one recipe, and the file has {len(images)} series; add --together")
    if options.shared is not None:
        from ..pipeline.recipe import check_suits  # most runs do without it

        for image in images:
            check_suits(options.shared, Planes(image.with_axes(options.axes), options.settings))


def _save_recipe(treatment: Treatment, planes: Planes, path: Path) -> None:
    from ..pipeline.recipe import recipe_of  # most runs do without these
    from ..pipeline.recipe_file import save_recipe

    save_recipe(recipe_of(treatment, planes), path)


def _repeating_words(task: Task, options: FileOptions, treatments: list[Treatment], cap: int | None) -> list[str]:
    """`cap` is the memory that settled any tiles."""
    words = treatments[0].words()
    if options.recipe is not None:
        words = []
    elif options.shared is not None:
        words = options.shared.words()
    elif any(treatment.words() != words for treatment in treatments):  # only the same call makes each choice again
        words = as_words(options.settings, left_out={"threads"})
    words += options.shaping_words()
    if task.slices:
        words.append("--slices")
    return words if cap is None else [*words, "--memory", machine.in_mebibytes(cap)]


def _extension(task: Task, picture: Picture) -> str:
    return task.extension or formats.FORMATS[picture.format].extensions[0]


def _is_shared(picture: Picture) -> bool:
    return all(isinstance(image.samples, SharedArray) for image in picture.images)


def _has_classes(picture: Picture) -> bool:
    return any(image.classes for image in picture.images)


def _demands(task: Task, picture: Picture, options: FileOptions) -> Demands:
    """From one store to another, a cluster's workers read and write the pixels, and the command never holds them."""
    if task.slices:  # they are decoded and written one by one
        return Demands(recording=bool(task.reports))
    target = formats.EXTENSIONS[_extension(task, picture)]
    needs_pixels_here = options.dtype or task.residual or task.reports or options.weights or options.mask
    return Demands(
        formats=[formats.FORMATS[picture.format], target],
        piped=is_stream(task.input) or is_stream(task.output),
        recording=bool(task.reports),
        in_parts=current_executor().is_cluster and _is_shared(picture) and target.is_folder and not needs_pixels_here,
    )


def _load(task: Task, picture: Picture, room: Allotment) -> None:
    if picture.pixels >= _SLOW_TO_READ:
        prepare_meanwhile()
    formats.load(picture, room.allocate)
    if not (picture.needs_original or _has_classes(picture)):
        picture.original = None  # what came through a pipe is held in memory
    if not (task.slices or is_stream(task.input)):
        sidecars.obey(task.input, picture, room.allocate)


def _check_outputs(task: Task, picture: Picture, options: FileOptions) -> None:
    """Find out before the solve, and not after it, that a result could not be written."""
    for member, own in files_of(task, picture):
        extension = _extension(member, own)
        if options.dtype is None:
            convert.check(own, extension)
        else:
            convert.check_type(np.dtype(options.dtype), extension)
            convert.check_layout(own, extension)
        if isinstance(own.images[0].samples, DiskArray) and not convert.streams(own, extension):
            raise FileError("is too large to be turned or inverted for .npy; write .tif, or raise --memory")
        if member.residual is not None:
            with blamed_on("residual", member.residual):
                residual.check_format(own, formats.extension_of(member.residual))
    for member in task.members:
        for path in (member.output, member.residual, *task.other_outputs):
            if path is not None and not member.skip and not is_stream(path):
                check_writable(Path(os.path.realpath(path)).parent)
    if task.reports.snapshots is not None:
        check_writable(task.reports.snapshots)


def _recorder_watch(task: Task, options: FileOptions, picture: Picture, stack: Stack, treatment: Treatment) -> Watch:
    from .recorder import Recorder  # most runs do without it

    return Recorder(task, options, picture, stack, treatment).watch(current_executor().progress)


def _about_the_file(
    picture: Picture, options: FileOptions, treatments: list[Treatment], retypings: Iterable[Retyping]
) -> list[str]:
    warnings = []
    if picture.unsure_axes is not None and options.axes is None:
        remedy = "say what they are with --axes"
        if options.settings.volume:
            warnings.append(f"{picture.unsure_axes}, so --volume may have smoothed across channels; {remedy}")
        elif any(treatment.chose_lam for treatment in treatments):
            warnings.append(f"{picture.unsure_axes}, so different channels may have got one λ; {remedy}")
    if any(retyping.is_coarse for retyping in retypings):
        coarse = f"fills so little of its type's range that few levels are left in {options.dtype}"
        warnings.append(f"{coarse}; use a wider --dtype")
    return warnings


def _write_residual(task: Task, picture: Picture, originals: list[Samples], room: Allotment) -> None:
    restored = [image for image in picture.images if image.is_picture]
    removed = [residual.difference(*pair, room.allocate) for pair in zip(originals, restored, strict=True)]
    for member, own in files_of(task, residual.stand_in(picture, removed)):
        assert member.residual is not None
        residual.write(own, member.residual)


def _write(
    task: Task, picture: Picture, options: FileOptions, treatments: list[Treatment], room: Allotment
) -> list[str]:
    """It returns the warnings. Each picture comes last, since to a later run it marks all the rest as done."""
    warnings: list[str] = []
    encoding = Encoding(
        options.quality,
        options.strip,
        warn=warnings.append,
        changed=any(treatment.changes_pixels for treatment in treatments),
        history=treatments[0].as_options(),
        threads=room.threads,
        spread=current_executor().gather,
    )
    if options.settings.fill:
        _unmask(picture)
    for member, own in files_of(task, picture):
        current_executor().progress()
        warnings += filter(None, [member.warning])
        patched = convert.patches(own, _extension(member, own), strip=options.strip)
        carried = sidecars.carry(member.sidecars, own, encoding, filled=options.settings.fill, patched=patched)
        if not (is_stream(member.input) or is_stream(member.output)):
            changed = encoding.changed or own.retyped
            warnings += sidecars.stale_ones(member.input, member.output, carried, changed=changed, patched=patched)
        _write_picture(member, own, encoding)
    return warnings


def _write_picture(task: Task, picture: Picture, encoding: Encoding) -> None:
    """A palette of classes that nothing was done to comes back as it was, and not expanded."""
    extension = _extension(task, picture)
    is_untouched = not (encoding.changed or encoding.strip or picture.retyped)
    is_same_kind = picture.format == "TIFF" or formats.extension_of(task.input) == extension
    is_same_format = is_same_kind and convert.keeps_format(picture, extension)
    if is_untouched and is_same_format and _has_classes(picture) and picture.original is not None:
        with picture.original.open() as original, replacing(task.output) as file:
            shutil.copyfileobj(original, file)
    else:
        convert.write(picture, task.output, extension, encoding)


def _unmask(picture: Picture) -> None:
    """Once the missing pixels are filled, a mask that hides them is stale."""
    for image in picture.images:
        if image.mask is not None:
            for piece in pieces(image.mask):
                image.mask[piece] = np.array(np.iinfo(image.mask.dtype).max)
