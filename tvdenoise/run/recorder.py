"""Snapshots, the plot and the history of one file."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, fields, replace
from pathlib import Path

import numpy as np

from ..errors import FileError
from ..image.image import Image
from ..image.planes import Planes
from ..image.stack import Stack, everything
from ..io import convert
from ..io.output import replacing
from ..io.picture import Encoding, Metadata, Picture
from ..pipeline.restore import Draw, Watch
from ..pipeline.treatment import Treatment
from ..reports.display import Display
from ..solvers.records import Record
from .options import SNAPSHOT_AT, FileOptions, snapshot_stem
from .plan import Task


class SnapshotWriter:
    """Saves iterates of a picture's first image: as PNG, stretched if PNG cannot hold them, or as TIFF if a stack."""

    def __init__(self, picture: Picture, stack: Stack, options: FileOptions) -> None:
        image, metadata = picture.images[0], picture.metadata
        self.stack, self.options = stack, options
        self.picture = Picture("", [image], Metadata(metadata.icc, orientation=metadata.orientation))
        self.extension, self.display = "png" if image.plane_count == 1 else "tif", None
        try:
            convert.check(self.picture, self.extension)
        except FileError:
            self.display = Display(stack, image.with_axes(options.axes), Metadata())  # the file keeps the profile

    def save(self, samples: np.ndarray, stem: Path) -> None:
        """`samples` are laid out, scaled and typed like the stack's."""
        if self.display is None:
            image = replace(self.picture.images[0], samples=self.picture.images[0].samples[()].copy())
            planes = Planes(image.with_axes(self.options.axes), self.options.settings)
            planes.store(None, everything(planes), samples, image.samples)
        else:
            missing = None if self.options.settings.fill else self.stack.missing
            image = Image.of(np.atleast_3d(self.display(samples, missing)))
            image.bottom_up = self.picture.images[0].bottom_up
        path = stem.with_name(f"{stem.name}.{self.extension}")
        convert.write(replace(self.picture, images=[image]), path, self.extension, Encoding())


class Recorder:
    def __init__(self, task: Task, options: FileOptions, picture: Picture, stack: Stack, treatment: Treatment) -> None:
        self.task, self.settings, self.stack, self.lams = task, options.settings, stack, treatment.lams
        self.method = treatment.method().name
        self.history: list[Record] = []
        self.wanted = options.snapshot_at or SNAPSHOT_AT
        self.at_least = max(options.snapshot_at or [0])
        self.snapshots = SnapshotWriter(picture, stack, options) if task.reports.snapshots else None

    def watch(self, progress: Callable[[float], None]) -> Watch:
        return Watch(progress, self.each, at_least=self.at_least, last=self.last)

    def _snapshot(self, record: Record, draw: Draw) -> None:
        if self.snapshots and self.task.reports.snapshots:
            iterate = np.empty_like(self.stack.samples)
            draw(iterate)
            self.snapshots.save(iterate, self.task.reports.snapshots / snapshot_stem(self.method, record.iteration))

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


def write_history(path: Path, histories: Iterable[tuple[str, Sequence[Record]]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["method", *(field.name for field in fields(Record))])
    writer.writerows((method, *astuple(record)) for method, history in histories for record in history)
    with replacing(path) as file:
        file.write(text.getvalue().encode())
