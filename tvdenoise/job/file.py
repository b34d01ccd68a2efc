"""One file from input to output, within its share of memory."""

import contextlib
import io
import math
import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..base import machine
from ..files import convert, formats
from ..files.disk import DiskArray, pieces
from ..files.names import is_stream
from ..files.output import check_replaceable, check_writable, replacing
from ..files.picture import Encoding, Extent, FileError, Picture, Samples
from ..files.sidecars import carry_sidecars
from ..kernels.jit import clock, prepare_meanwhile
from ..planes.stack import Index, everything
from ..restore.apply import Outcome, Watch, apply
from ..restore.look import look
from ..restore.recipe import Recipe
from ..solvers.records import combined
from . import advice
from .inputs import open_input
from .memory import Route, find_route
from .place import Place
from .request import Options, Task
from .result import Done, Summary
from .retype import Retyping, with_room
from .source import LayerSource
from .weights import read_weights

_SLOW_TO_READ = 1 << 20  # pixels; decoding so many leaves Python idle for about as long as LLVM takes to load


class FileJob:
    """`resources` holds the job's memory and scratch folder, from when the header is read until the job ends."""

    def __init__(self, task: Task, options: Options, place: Place, resources: contextlib.ExitStack) -> None:
        self.task, self.options, self.place, self.resources = task, options, place, resources
        self.settings, self.route = options.settings, Route(0)
        self.scratch: Path | None = None
        self.warnings: list[str] = []
        self.copies = 0
        self.input: BinaryIO = io.BytesIO()

    def run(self) -> Done:
        picture, extension = self._read()
        self._check_format(picture, extension)
        self._check_folders()
        weights = read_weights(self.options, picture, partial(self._on_disk, "weights"))
        retypings = self._retype(picture)
        sources = [LayerSource(layer, self.options, weights) for layer in picture.layers if layer.model != "mask"]

        began = clock()
        recipes = [self._look(source) for source in sources]
        looking = max(clock() - began, 0.0)
        glance = advice.ResultCheck(sources[0], recipes[0], self.settings)
        outcomes: list[Outcome] = []
        for source, recipe in zip(sources, recipes, strict=True):
            outcomes += self._apply(recipe, source, picture)
        if self.settings.fill:
            _unmask(picture)
        for number, retyping in retypings.items():
            picture.layers[number] = retyping.finished()
        changed = any(recipe.changes_pixels for recipe in recipes)
        history = recipes[0].as_options()
        options, threads = self.options, self.settings.threads or 1
        encoding = Encoding(options.quality, options.strip, self.warnings.append, changed, history, threads)
        self._write(picture, extension, encoding)

        record = combined([outcome.record for outcome in outcomes])
        summary = Summary(
            recipes,
            record,
            converged=all(outcome.converged for outcome in outcomes),
            method=self.settings.method if self.settings.psf is None else "standard",
            seconds=looking + record.seconds,
            tiled_under=None if self.route.side is None else self.place.cap,
        )
        self.warnings += advice.about_the_solve(summary, outcomes, self.settings)
        self.warnings += advice.about_the_axes(sources[0], recipes[0], self.settings)
        self.warnings += advice.about_the_file(picture, self.options, changed, retypings.values())
        self.warnings += [note for recipe in recipes for note in recipe.notes]
        self.warnings += glance.about_the_result()
        return Done(summary, list(dict.fromkeys(self.warnings)))

    def _read(self) -> tuple[Picture, str]:
        """The picture, and the extension that it will be written with."""
        self.input = self.resources.enter_context(open_input(self.task.input))
        found = formats.recognise(self.input)
        extension = self.task.extension or found.extensions[0]
        picture = formats.read(self.input, partial(self._admit, [found, formats.EXTENSIONS[extension]]))
        if not any(layer.classes for layer in picture.layers):
            self.input.close()
        return picture, extension

    def _look(self, source: LayerSource) -> Recipe:
        if source.layer.classes and self.settings.lam is None:
            return Recipe("rgb", (0.0,) * source.channels, one_lam=True)
        return look(source, self.settings)

    def _admit(self, involved: list[formats.Format], extents: Sequence[Extent]) -> list[DiskArray] | None:
        """Called with the header, before any pixel is decoded: settle the route, and wait for its memory."""
        task = self.task
        if self.options.dtype is not None:
            needs = [with_room(extent, np.dtype(self.options.dtype)) for extent in extents]
        else:
            needs = list(extents)
        piped = is_stream(task.input) or is_stream(task.output)
        self.route = find_route(
            needs, involved, self.options, self.place.cap, piped=piped, recording=bool(task.reports)
        )
        folder = _temporary_folder() if is_stream(task.output) else task.output.parent
        cores = self.settings.threads or machine.cores()
        share = self.resources.enter_context(self.place.allot(self.route, cores, folder))
        self.settings, self.scratch = replace(self.settings, threads=share.threads), share.scratch
        if sum(extent.pixels for extent in extents) >= _SLOW_TO_READ:
            prepare_meanwhile()
        return self._on_disk("layer", extents)

    def _on_disk(self, name: str, extents: Sequence[Extent]) -> list[DiskArray] | None:
        """Scratch arrays for a reader to fill, if the route has them and the reader can."""
        if self.scratch is None or not self.route.on_disk or extents[0].piece is None:
            return None
        return [DiskArray.create(self.scratch / f"{name}{k}", each.shape, each.dtype) for k, each in enumerate(extents)]

    def _allocate(self, extent: Extent) -> Samples:
        """Room for one more copy of a layer."""
        self.copies += 1
        on_disk = self._on_disk(f"copy{self.copies}_", [extent._replace(piece=0)])
        return np.empty(extent.shape, extent.dtype) if on_disk is None else on_disk[0]

    def _retype(self, picture: Picture) -> dict[int, Retyping]:
        """For `--dtype`, put floats in place of the layers that must change. They are known by their numbers."""
        retypings = {}
        for number, layer in enumerate(picture.layers):
            wanted = np.dtype(self.options.dtype or layer.samples.dtype)
            if (
                self.options.dtype is not None
                and layer.model != "mask"
                and (wanted.name != layer.samples.dtype.name or layer.peak)
            ):
                nodata = layer.nodata if self.settings.nodata is None else self.settings.nodata
                retypings[number] = Retyping(layer, wanted, nodata, self._allocate)
                picture.layers[number], picture.retyped = retypings[number].layer, True
        return retypings

    def _check_format(self, picture: Picture, extension: str) -> None:
        """Find out now, not after the solve, if the format cannot hold the picture."""
        if self.options.dtype is None:
            convert.check(picture, extension)
        else:
            convert.check_type(np.dtype(self.options.dtype), extension)
            convert.check_layout(picture, extension)
        if self.route.on_disk and not convert.streams(picture, extension):
            raise FileError("is too large to be turned or inverted for .npy; write .tif, or raise --memory")

    def _check_folders(self) -> None:
        for path in (path for member in self.task.members if not member.skip for path in member.files_written):
            if not is_stream(path):
                check_replaceable(path)
                check_writable(Path(os.path.realpath(path)).parent)
        if self.task.reports.snapshots is not None:
            check_writable(self.task.reports.snapshots)

    def _apply(self, recipe: Recipe, source: LayerSource, picture: Picture) -> list[Outcome]:
        """Replace a layer's samples by the result."""
        if self.route.side is not None:
            return self._apply_in_tiles(recipe, source, self.route.side)
        if not self.route.whole:
            return [self._apply_in_memory(recipe, source, plane) for plane in np.ndindex(source.planes)]
        if self.task.reports and source.layer is picture.layers[0]:
            return [self._apply_and_record(recipe, source, picture)]
        return [self._apply_in_memory(recipe, source, None)]

    def _apply_in_tiles(self, recipe: Recipe, source: LayerSource, side: int) -> list[Outcome]:
        from ..tiles.tiler import Tiler

        assert self.scratch is not None
        assert self.place.run_tiles is not None
        tiler = Tiler(source, recipe, self.settings, side, self.scratch, self.place.run_tiles, self.place.progress)
        return [outcome for plane in np.ndindex(source.planes) for outcome in tiler.apply(plane)]

    def _apply_in_memory(self, recipe: Recipe, source: LayerSource, plane: Index | None) -> Outcome:
        """To one plane, or to all if `plane` is None."""
        stack = source.crop(plane, everything(source))
        outcome = apply(recipe, stack, self.settings, stack.samples, watch=Watch(self.place.progress))
        source.store(plane, everything(source), replace(stack, missing=None) if recipe.fill else stack)
        return outcome

    def _apply_and_record(self, recipe: Recipe, source: LayerSource, picture: Picture) -> Outcome:
        from .recorder import Recorder

        stack = source.crop(None, everything(source))
        recorder = Recorder(self.task, self.options, picture, stack)
        watch = Watch(self.place.progress, recorder.each, at_least=max(self.options.snapshot_at or [0]))
        outcome = apply(recipe, stack, self.settings, stack.samples, watch=watch)
        recorder.finish(recipe, outcome)
        source.store(None, everything(source), replace(stack, missing=None) if recipe.fill else stack)
        return outcome

    def _write(self, picture: Picture, extension: str, encoding: Encoding) -> None:
        self._write_to(self.task, picture, extension, encoding)

    def _write_to(self, task: Task, picture: Picture, extension: str, encoding: Encoding) -> None:
        if task.notice is not None:
            self.warnings.append(task.notice)
        untouched = not (encoding.changed or encoding.strip or picture.retyped)
        with replacing(task.output) as file:
            # A palette of classes that nothing was done to comes back as it was, and not expanded.
            if untouched and not self.input.closed and picture.format == formats.EXTENSIONS[extension].name == "TIFF":
                self.input.seek(0)
                shutil.copyfileobj(self.input, file)
                self.input.close()  # Windows cannot replace a file that is open
            else:
                self.input.close()
                convert.write(picture, file, extension, encoding)
            self.place.progress(math.nan)
            if not is_stream(task.input) and not is_stream(task.output):  # before the picture, which marks it all done
                carry_sidecars(task.input, task.output, encoding.changed, self.warnings.append)


def _temporary_folder() -> Path:
    import tempfile

    return Path(tempfile.gettempdir())


def _unmask(picture: Picture) -> None:
    """Once the missing pixels are filled, a mask that hides them is stale."""
    for layer in picture.layers:
        if layer.mask is not None:
            for piece in pieces(layer.mask):
                layer.mask[piece] = np.array(np.iinfo(layer.mask.dtype).max)
