"""One file from input to output, within its share of memory."""

import contextlib
import io
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import machine
from ..files import convert, formats
from ..files.atomic import check_writable, replacing, scratch_folder
from ..files.disk import DiskArray
from ..files.picture import Encoding, Extent, FileError, Picture
from ..kernels.jit import clock
from ..pipeline import Outcome, Watch, choose, denoise_stack
from ..solvers.driver import combined
from ..stack import Choice
from ..tiles.plane import Tiler
from ..tiles.rounds import Runner
from .errors import describe
from .inputs import open_input, read_weights
from .memory import Route, find_route, gate_for
from .options import PIPE, Options, Result, Task
from .recorder import Recorder
from .source import LayerSource


class NeedsTilesError(Exception):
    """A cluster's worker hands a huge image back, so that its tiles can go to all the workers."""


@dataclass(frozen=True)
class Place:
    """Where a job runs."""

    cap: int  # bytes, for the whole process
    sharers: int = 1  # jobs that share the cores
    run_tiles: Runner | None = None
    progress: Callable[[float], None] = lambda gap: None  # told the gap, or NaN, often; it may raise to stop the job


def run_file(task: Task, options: Options, place: Place) -> Result:
    """Never raises for anything that is wrong with the file."""
    try:
        if task.stamp is not None and task.input.stat().st_mtime_ns != task.stamp:
            return Result("skipped")  # a lost worker had replaced it already; twice would smooth it twice
        with contextlib.ExitStack() as resources:
            return _Job(task, options, place, resources).run()
    except NeedsTilesError:
        raise
    except Exception as error:
        return Result.failure(describe(error, task.input))


class _Job:
    def __init__(self, task: Task, options: Options, place: Place, resources: contextlib.ExitStack) -> None:
        self.task, self.options, self.place, self.resources = task, options, place, resources
        self.settings, self.route = options.settings, Route(0)
        self.warnings: list[str] = []
        self.folder = Path(tempfile.gettempdir()) if task.output == PIPE else task.output.parent
        self.scratch: Path | None = None

    def run(self) -> Result:
        with open_input(self.task.input) as file:
            self.format = formats.identify(file)
            self.extension = self.task.extension or (self.format.extensions[0] if self.format else "")
            picture = formats.read(file, self._admit)
        convert.check(picture, self.extension)
        if self.route.on_disk and not convert.streams(picture, self.extension):
            raise FileError("is too large to be turned or inverted for .npy; write .tif, or raise --memory")
        self._try_output()
        weights = read_weights(self.options, picture, partial(self._on_disk, "weights"))
        began, layers = clock(), [layer for layer in picture.layers if layer.model != "mask"]
        sources = [LayerSource(layer, self.settings, weights) for layer in layers]
        choices = [choose(source, self.settings) for source in sources]
        choosing = max(clock() - began, 0.0)
        outcomes = [outcome for pair in zip(sources, choices, strict=True) for outcome in self._denoise(picture, *pair)]
        self._write(picture)
        return Result("ok", self._facts(sources[0], outcomes, choosing), self.warnings)

    def _admit(self, extents: Sequence[Extent]) -> list[DiskArray] | None:
        assert self.format is not None
        names = (self.format.name, formats.EXTENSIONS[self.extension].name)
        whole = [name for name in names if name not in ("TIFF", "NPY")]
        whole += ["pipe"] * (PIPE in (self.task.input, self.task.output))
        self.route = route = find_route(extents, whole, self.options, self.place.cap, bool(self.task.reports))
        if route.side and self.place.run_tiles is None:
            raise NeedsTilesError(self.place.cap)
        gate, cores = gate_for(self.place.cap), self.settings.threads or machine.cores()
        self.resources.enter_context(gate.hold(route.bytes))
        # A file that leaves no memory for others gets their cores too.
        self.settings = replace(
            self.settings, threads=max(1, cores // self.place.sharers, round(cores * route.bytes / gate.room))
        )
        if route.scratch:
            self.scratch = self.resources.enter_context(scratch_folder(self.folder))
            needed, free = (
                route.scratch + sum(extent.nbytes for extent in extents),
                shutil.disk_usage(self.scratch).free,
            )
            if needed > free:
                sizes = f"{machine.in_units(needed)} of disk in {self.folder}, which has {machine.in_units(free)}"
                raise FileError(f"needs about {sizes}; free some, write to another disk, or raise --memory")
        return self._on_disk("layer", extents)

    def _on_disk(self, name: str, extents: Sequence[Extent]) -> list[DiskArray] | None:
        if not (self.scratch and self.route.on_disk) or extents[0].piece is None:
            return None
        return [DiskArray.create(self.scratch / f"{name}{k}", each.shape, each.dtype) for k, each in enumerate(extents)]

    def _try_output(self) -> None:
        """Find out now, not after the solve, if a folder cannot be written."""
        reports = self.task.reports
        files = [path for path in (self.task.output, reports.plot, reports.history) if path and path != PIPE]
        folders = {path.parent for path in files if path.is_file() or not path.exists()}
        for folder in filter(None, {*folders, reports.snapshots}):
            check_writable(folder)

    def _denoise(self, picture: Picture, source: LayerSource, choice: Choice) -> list[Outcome]:
        settings, everything = self.settings, source.everything
        if self.route.side:
            assert self.scratch is not None
            assert self.place.run_tiles is not None
            tiler = Tiler(
                source,
                source.store,
                choice,
                settings,
                self.route.side,
                self.scratch,
                self.place.run_tiles,
                self.place.progress,
            )
            return [tiler.denoise(plane) for plane in np.ndindex(source.planes)]
        outcomes = []
        for plane in [None] if self.route.whole else np.ndindex(source.planes):
            stack, recorder, watch = source.crop(plane, everything), None, Watch(self.place.progress)
            if self.task.reports and source.layer is picture.layers[0]:
                recorder = Recorder(self.task, self.options, picture, stack)
                watch = replace(watch, each=recorder.each, at_least=max(self.options.snapshot_at or [0]))
            outcomes.append(denoise_stack(stack, choice, settings, stack.samples, watch=watch))
            if recorder:
                recorder.finish(outcomes[-1])
            source.store(plane, everything, stack)
        return outcomes

    def _write(self, picture: Picture) -> None:
        encoding = Encoding(self.options.quality, self.options.strip, self.warnings.append)
        if self.task.output == PIPE:
            buffer = io.BytesIO()
            formats.write(picture, buffer, self.extension, encoding)
            sys.stdout.buffer.write(buffer.getbuffer())
            sys.stdout.buffer.flush()
            return
        with replacing(self.task.output) as file:
            formats.write(picture, file, self.extension, encoding)
            self.place.progress(float("nan"))

    def _facts(self, first: LayerSource, outcomes: list[Outcome], choosing: float) -> dict[str, Any]:
        settings, record = self.settings, combined([outcome.record for outcome in outcomes])
        converged, (color, lams, sigmas) = all(outcome.converged for outcome in outcomes), outcomes[0].choice
        if not converged:
            remedy = "--max-iter" if record.iteration >= settings.max_iter else "--memory"
            reached = f"after {record.iteration} iterations with a gap of {record.gap:.2g}, not {settings.tol:g}"
            self.warnings.append(f"stopped {reached}; raise {remedy} or --tol")
        if settings.lam is not None and all(outcome.flat for outcome in outcomes):
            self.warnings.append("λ is too large for this image and leaves it flat; lower --lam, or leave it out")
        if settings.volume and len(first.shape) == 2:
            self.warnings.append("has no third axis for --volume, and was denoised as a plane")
        if settings.color == "opponent" and not first.rgb and first.channels > 1:
            self.warnings.append("is not RGB, so its channels were kept apart despite --color opponent")
        return {
            "lam": lams[0] if len(settings.lam or lams) == 1 else list(lams),
            "sigma": sigmas and (sigmas[0] if len(sigmas) == 1 else list(sigmas)),
            "color": color,
            "method": settings.method,
            "iterations": record.iteration,
            "objective": record.objective,
            "gap": record.gap,
            "converged": converged,
            "seconds": round(choosing + record.seconds, 6),
            "tiled": self.route.side is not None,
        }
