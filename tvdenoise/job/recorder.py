"""Snapshots, the plot and the history of one file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..files import convert
from ..files.output import replacing
from ..files.picture import Encoding, FileError, Layer, Metadata, Picture
from ..planes.stack import Stack, everything
from ..reports.display import Display
from ..reports.tables import write_history
from ..restore.apply import Draw
from ..restore.recipe import Recipe
from ..solvers.records import Record
from .request import SNAPSHOT_AT, Options, Task
from .source import LayerSource


class SnapshotWriter:
    """Saves iterates of a picture's first layer: as PNG, stretched if PNG cannot hold them, or as TIFF if a stack."""

    def __init__(self, picture: Picture, stack: Stack, options: Options) -> None:
        layer, metadata = picture.layers[0], picture.metadata
        self.stack, self.options = stack, options
        self.picture = Picture("", [layer], Metadata(metadata.icc, orientation=metadata.orientation))
        self.extension, self.display = "png" if layer.plane_count == 1 else "tif", None
        try:
            convert.check(self.picture, self.extension)
        except FileError:
            self.display = Display(stack, layer)

    def save(self, samples: np.ndarray, stem: Path) -> None:
        """`samples` are laid out, scaled and typed like the stack's."""
        if self.display is None:
            layer = replace(self.picture.layers[0], samples=self.picture.layers[0].samples[()].copy())
            source = LayerSource(layer, self.options)
            source.store(None, everything(source), replace(self.stack, samples=samples))
        else:
            missing = None if self.options.settings.fill else self.stack.missing
            layer = Layer.of(np.atleast_3d(self.display(samples, missing)))
        with replacing(stem.with_name(f"{stem.name}.{self.extension}")) as file:
            convert.write(replace(self.picture, layers=[layer]), file, self.extension, Encoding())


class Recorder:
    def __init__(self, task: Task, options: Options, picture: Picture, stack: Stack, recipe: Recipe) -> None:
        self.task, self.settings, self.stack, self.lams = task, options.settings, stack, recipe.lams
        self.method = recipe.model.method(self.settings)
        self.history: list[Record] = []
        self.wanted = options.snapshot_at or SNAPSHOT_AT
        self.snapshots = SnapshotWriter(picture, stack, options) if task.reports.snapshots else None

    def _snapshot(self, record: Record, draw: Draw) -> None:
        if self.snapshots and self.task.reports.snapshots:
            iterate = np.empty_like(self.stack.samples)
            draw(iterate)
            self.snapshots.save(iterate, self.task.reports.snapshots / f"{self.method}_k{record.iteration:04d}")

    def each(self, record: Record, draw: Draw) -> None:
        self.history.append(record)
        if record.iteration in self.wanted:
            self._snapshot(record, draw)

    def last(self, record: Record, draw: Draw) -> None:
        reports, history = self.task.reports, self.history or [record]
        self._snapshot(record, draw)
        if reports.history:
            write_history(reports.history, [(self.method, history)])
        if reports.plot:
            from ..reports.plots import plot_run

            plot_run(reports.plot, self.task.input.name, history, self.lams, replace(self.settings, method=self.method))
