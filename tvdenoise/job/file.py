"""One file from input to output, within the memory that it is allotted."""

import contextlib
import io
import math
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..base import machine
from ..files import convert, formats, limits, sidecars
from ..files.disk import DiskArray, copy_of, pieces
from ..files.names import is_store, is_stream
from ..files.output import replacing
from ..files.picture import Encoding, Extent, Layer, Picture
from ..kernels.jit import clock, prepare_meanwhile
from ..planes.stack import everything
from ..restore.apply import Outcome, Watch
from ..restore.recipe import Recipe
from ..solvers.driver import import_method
from ..solvers.records import combined
from . import advice, preflight, residual, stores
from .estimate import recipe_for
from .inputs import open_input
from .maps import Map, read_maps
from .memory import Route, find_route
from .place import NeedsTilesError, Place
from .request import Options, Task
from .result import Done, Summary
from .retype import retype_layers, with_room
from .solve import PlaneTask, apply_in_memory, apply_in_parts
from .source import LayerSource
from .storage import Storage

_SLOW_TO_READ = 1 << 20  # pixels; decoding so many leaves Python idle for about as long as LLVM takes to load


class FileJob:
    """`resources` holds the job's memory and scratch folder, from when the header is read until the job ends."""

    def __init__(self, task: Task, options: Options, place: Place, resources: contextlib.ExitStack) -> None:
        self.task, self.options, self.place, self.resources = task, options, place, resources
        self.settings, self.route = options.settings, Route(0)
        self.storage = Storage()
        self.warnings: list[str] = []
        self.workers_read_and_write = False  # the samples stay in their store, where a cluster's workers reach them
        self.input: BinaryIO = io.BytesIO()

    def run(self) -> Done:
        picture, extension = self._read()
        _name_colour_planes(picture, self.options)
        self._check_format(picture, extension)
        preflight.check_folders(self.task)
        maps = read_maps(self.options, picture, self.storage.for_reader)
        retypings = retype_layers(picture, self.options, self.storage.allocate)
        sources = [LayerSource(layer, self.options, maps) for layer in picture.layers if layer.is_picture]
        inputs = [copy_of(each.layer.samples, self.storage.allocate) for each in sources if self.task.residual]

        import_method(self.settings)
        began = clock()
        recipes = [recipe_for(source, self.settings) for source in sources]
        estimating = max(clock() - began, 0.0)
        check = advice.ResultCheck(sources[0], recipes[0], self.settings)
        outcomes: list[Outcome] = []
        for source, recipe in zip(sources, recipes, strict=True):
            outcomes += self._apply(recipe, source, picture)
        if inputs:
            pairs = zip(inputs, sources, strict=True)
            layers = [residual.difference(before, source.layer, self.storage.allocate) for before, source in pairs]
            self._write_residual(residual.stand_in(picture, layers))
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
            method=recipes[0].model.method(self.settings),
            seconds=estimating + record.seconds,
            tiled_under=self.place.cap if self.route.tiled else None,
            other_options=self.options.shaping_words(),
            left_alone=picture.left_alone,
        )
        self.warnings += advice.about_the_solve(summary, outcomes, self.settings)
        self.warnings += advice.about_the_axes(sources[0], recipes[0], self.settings)
        self.warnings += advice.about_the_file(picture, self.options, changed, retypings.values())
        self.warnings += [note for recipe in recipes for note in recipe.notes]
        self.warnings += check.about_the_result()
        return Done(summary, list(dict.fromkeys(self.warnings)))

    def _read(self) -> tuple[Picture, str]:
        """The picture, and the extension that it will be written with."""
        if is_store(self.task.input):
            return self._read_store()
        self.input = self.resources.enter_context(open_input(self.task.input))
        found = formats.recognise(self.input)
        extension = self.task.extension or found.extensions[0]
        picture = formats.read(self.input, partial(self._admit, [found, formats.EXTENSIONS[extension]]))
        if not any(layer.classes for layer in picture.layers):
            self.input.close()
        if not is_stream(self.task.input):
            sidecars.obey(self.task.input, picture, self._admit_beside)
        return picture, extension

    def _read_store(self) -> tuple[Picture, str]:
        if self.place.run is None:  # on a worker; the command will plan the work for all of them
            raise NeedsTilesError(self.place.cap)
        formats.FORMATS["Zarr"].check_installed()
        from ..files.ome_zarr import reader

        picture, extension = reader.read(self.task.input), self.task.extension or "zarr"
        needs_samples_here = (
            self.options.dtype or self.task.residual or self.task.reports or self.options.weights or self.options.mask
        )
        self.workers_read_and_write = self.place.on_cluster and is_store(self.task.output) and not needs_samples_here
        self._admit([formats.FORMATS["Zarr"], formats.EXTENSIONS[extension]], stores.extents_of(picture))
        if not self.workers_read_and_write:
            stores.load(picture, self.storage.allocate, self.place)
        return picture, extension

    def _admit_beside(self, extents: Sequence[Extent]) -> list[DiskArray] | None:
        limits.check_pixels(sum(extent.pixels for extent in extents))
        return self.storage.for_reader(extents)

    def _admit(self, involved: list[formats.Format], extents: Sequence[Extent]) -> list[DiskArray] | None:
        """Called with the header, before any pixel is decoded: settle the route, and wait for its memory."""
        task = self.task
        if self.options.dtype is not None:
            needs = [with_room(extent, np.dtype(self.options.dtype)) for extent in extents]
        else:
            needs = list(extents)
        piped = is_stream(task.input) or is_stream(task.output)
        self.route = find_route(
            needs,
            involved,
            self.options,
            self.place.cap,
            piped=piped,
            recording=bool(task.reports),
            in_parts=self.workers_read_and_write,
        )
        folder = _temporary_folder() if is_stream(task.output) else task.output.parent
        cores = self.settings.threads or machine.cores()
        allotted = self.resources.enter_context(self.place.allot(self.route, cores, folder))
        self.settings = replace(self.settings, threads=allotted.threads)
        self.storage = Storage(allotted.scratch, on_disk=self.route.on_disk)
        if sum(extent.pixels for extent in extents) >= _SLOW_TO_READ:
            prepare_meanwhile()
        return self.storage.for_reader(extents)

    def _check_format(self, picture: Picture, extension: str) -> None:
        preflight.check_formats(self.task, self.options, picture, extension, on_disk=self.route.on_disk)

    def _apply(self, recipe: Recipe, source: LayerSource, picture: Picture) -> list[Outcome]:
        """Replace a layer's samples by the result."""
        if self.workers_read_and_write:
            return self._apply_on_workers(recipe, source)
        if self.route.tiled:
            return self._apply_in_tiles(recipe, source)
        if not self.route.whole:
            return apply_in_parts(source, recipe, self.settings, self.route, self.place, self.storage.folder)
        task = PlaneTask(source, recipe, self.settings, None)
        if not self.task.reports or source.layer is not picture.layers[0]:
            return [apply_in_memory(task, self.place.progress)]
        from .recorder import Recorder

        recorder = Recorder(self.task, self.options, picture, source.crop(None, everything(source)), recipe)
        least = max(self.options.snapshot_at or [0])
        watch = Watch(self.place.progress, recorder.each, at_least=least, last=recorder.last)
        return [apply_in_memory(task, self.place.progress, watch)]

    def _apply_on_workers(self, recipe: Recipe, source: LayerSource) -> list[Outcome]:
        source.target = stores.shared_target(source, self.storage.new_path(), tiled=self.route.tiled)
        source.target_is_shared = True
        outcomes = apply_in_parts(source, recipe, self.settings, self.route, self.place, self.storage.folder)
        source.layer.samples, source.target = source.target, None
        return outcomes

    def _apply_in_tiles(self, recipe: Recipe, source: LayerSource) -> list[Outcome]:
        """Tiles need all the memory and may run elsewhere, so whatever they read is first moved to disk."""
        layer, was_in_memory = source.layer, isinstance(source.layer.samples, np.ndarray)
        holders: list[Layer | Map] = [layer, *filter(None, source.maps)]
        for holder in holders:
            if isinstance(holder.samples, np.ndarray):
                holder.samples = copy_of(holder.samples, self.storage.disk_array)
        source.target = self.storage.disk_array(layer.extent)
        outcomes = apply_in_parts(source, recipe, self.settings, self.route, self.place, self.storage.folder)
        layer.samples, source.target = source.target[()] if was_in_memory else source.target, None
        return outcomes

    def _write_residual(self, removed: Picture) -> None:
        assert self.task.residual is not None
        if is_store(self.task.residual):
            stores.write(removed, self.task.residual, Encoding(), self.place)
        else:
            residual.write(removed, self.task.residual, formats.extension_of(self.task.residual))

    def _write(self, picture: Picture, extension: str, encoding: Encoding) -> None:
        self._write_to(self.task, picture, extension, encoding)

    def _write_to(self, task: Task, picture: Picture, extension: str, encoding: Encoding) -> None:
        if task.notice is not None:
            self.warnings.append(task.notice)
        if is_store(task.output):
            stores.write(picture, task.output, encoding, self.place)
            return
        untouched = not (encoding.changed or encoding.strip or picture.retyped)
        own_name = formats.extension_of(task.input)
        same_format = picture.format == formats.EXTENSIONS[extension].name and (
            picture.format == "TIFF" or own_name == extension
        )
        with replacing(task.output) as file:
            # A palette of classes that nothing was done to comes back as it was, and not expanded.
            if untouched and same_format and not self.input.closed:
                self.input.seek(0)
                shutil.copyfileobj(self.input, file)
                self.input.close()  # Windows cannot replace a file that is open
            else:
                self.input.close()
                convert.write(picture, file, extension, encoding)
            self.place.progress(math.nan)
            if not is_stream(task.input) and not is_stream(task.output):  # before the picture, which marks it all done
                sidecars.carry(task.input, task.output, picture, encoding, filled=self.settings.fill)


def _temporary_folder() -> Path:
    import tempfile

    return Path(tempfile.gettempdir())


def _name_colour_planes(picture: Picture, options: Options) -> None:
    """Whether three planes are colours is the user's to say, and decides how another format gets them."""
    for layer in picture.layers:
        if options.axes == "SYX" and layer.samples.shape[:-3] == (3,):
            layer.axes = "S"
        elif layer.axes == "S" and (options.axes is not None or options.settings.volume):
            layer.axes = "Q"


def _unmask(picture: Picture) -> None:
    """Once the missing pixels are filled, a mask that hides them is stale."""
    for layer in picture.layers:
        if layer.mask is not None:
            for piece in pieces(layer.mask):
                layer.mask[piece] = np.array(np.iinfo(layer.mask.dtype).max)
