"""Take one plane of a source through the tiles: out to scratch files, through the rounds, and back."""

import math
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..base.settings import Settings
from ..files.disk import DiskArray, bands
from ..kernels.jit import clock
from ..planes.render import Answer, Limits
from ..planes.stack import Box, Index, Source, Stack, box_shape, grown, within
from ..restore.apply import Outcome
from ..restore.recipe import Recipe
from ..restore.stages import Stages, stages_for
from ..solvers.footprint import solver_bytes
from ..solvers.records import Record, combined
from .layout import SMALLEST_SIDE
from .mosaic import FIELDS, IMAGE
from .rounds import Runner, Stitched, precision, solve_in_rounds
from .spill import Plane, Spill

_LARGEST_SIDE = 4096  # larger tiles save little overlap, and share out less evenly
_SIDE_STEP = 32  # between the sides that are tried
_WINDOW_BYTES = 32  # a pixel: four arrays of float64
_SPILLED_BYTES = 16  # a pixel: samples and weights in float64, or later the finished pixels
_OVERLAP = 1.2  # a mosaic's files over the plane's area, since tiles fade into each other


def tile_bytes(side: int, settings: Settings) -> int:
    """The solver, and beside it a window's samples, weights and starting dual."""
    return solver_bytes((side, side), replace(settings, threads=None)) + _WINDOW_BYTES * side**2


def side_for(room: int, settings: Settings) -> int | None:
    sides = range(_LARGEST_SIDE, SMALLEST_SIDE - 1, -_SIDE_STEP)
    return next((side for side in sides if tile_bytes(side, settings) <= room), None)


def scratch_bytes(shape: tuple[int, ...], channels: int, settings: Settings) -> int:
    """Samples and weights, two rounds of a mosaic, and the last rounds of two more channels if colours are mixed."""
    mosaics = 4 if channels >= 3 else 2
    mosaic_bytes = _OVERLAP * len(FIELDS) * precision(settings).itemsize
    return int(math.prod(shape) * (_SPILLED_BYTES + mosaics * mosaic_bytes))


@dataclass(frozen=True)
class _Solved:
    """One channel's answer, on disk."""

    plane: Plane
    stitched: Stitched | None  # None if λ is 0

    def answer(self, box: Box, missing: np.ndarray | None) -> Answer:
        if self.stitched is None:
            return Answer(np.zeros(box_shape(box)), 0.0, np.broadcast_to(True, box_shape(box)))
        mosaic = self.stitched.mosaic
        deviations = np.zeros(box_shape(box)) if mosaic is None else mosaic.read(IMAGE, box)
        return Answer(deviations, self.plane.centre, missing)


@dataclass(frozen=True)
class Tiler:
    """Applies a recipe to planes that do not fit in memory, and stores the results in their source."""

    source: Source
    recipe: Recipe
    settings: Settings
    side: int
    folder: Path
    run: Runner
    progress: Callable[[float], None]

    def apply(self, index: Index) -> list[Outcome]:
        return [self._apply(stages) for stages in stages_for(self.source, index, self.recipe, self.settings)]

    def _apply(self, stages: Stages) -> Outcome:
        records, flat = [], []
        for group in self.recipe.groups:
            idle = not any(self.recipe.lams[channel] for channel in group)
            if idle and not self.recipe.mends:
                records.append(Record(0, 0.0, 0.0, 0.0, 0.0, 0.0, None))
                continue
            solved = []
            for channel in group:
                began, folder = clock(), self.folder / f"channel{channel}"
                plane, limits = self._spill(stages, channel, group, folder)
                if idle:
                    records.append(Record(0, 0.0, 0.0, 0.0, 0.0, 0.0, None))
                    solved.append(_Solved(plane, None))
                    continue
                stitched = solve_in_rounds(plane, self.settings, self.side, folder, self.run, self.progress)
                proof = stitched.certificate
                records.append(Record(stitched.iterations, clock() - began, proof.objective, proof.gap, 0, 0, None))
                if proof.objective > 0:
                    flat.append(stitched.mosaic is None)
                solved.append(_Solved(plane, stitched))
                plane.remove()
            self._assemble(stages, group, solved, limits)
            for channel in group:
                shutil.rmtree(self.folder / f"channel{channel}")
        converged = all(record.gap <= self.settings.tol for record in records)
        return Outcome(combined(records), converged, bool(flat) and all(flat), huge=stages.met_huge)

    def _bands(self, source: Source) -> Iterator[Box]:
        rows, columns = source.shape
        for band in bands((rows, columns, source.channels), np.dtype(np.float32).itemsize):
            self.progress(math.nan)
            yield band, slice(0, columns)

    def _spill(self, stages: Stages, channel: int, group: list[int], folder: Path) -> tuple[Plane, Limits]:
        """Write one channel's problem to disk, and find the range of its group's stored samples."""
        spill = Spill(folder, stages.source.shape)
        low, high = math.inf, -math.inf
        for box in self._bands(stages.source):
            pixels = stages.pixels(box)
            problem = stages.problem(stages.stabilised(pixels), channel)
            spill.add(box, problem)
            stored = pixels.samples[group[0] : group[-1] + 1]
            if problem.missing is not None:
                stored = stored[:, ~problem.missing]
            if stored.size:
                low, high = min(low, float(stored.min())), max(high, float(stored.max()))
        return spill.plane(problem), (low, high) if low <= high else (0.0, 0.0)

    def _assemble(self, stages: Stages, group: list[int], solved: list[_Solved], limits: Limits) -> None:
        """A band's stages may read the rows around it, so then nothing is stored until every band is finished."""
        source, held = stages.source, None
        for box in self._bands(source):
            finished = self._finished(stages, group, solved, limits, box)
            if not (stages.margin or self.recipe.mends):
                source.store(stages.plane, box, finished)
                continue
            if held is None:
                held = DiskArray.create(self.folder / "finished", (len(group), *source.shape), finished.samples.dtype)
            held[(slice(None), *box)] = finished.samples[group]
        if held is None:
            return
        for box in self._bands(source):
            stored = source.crop(stages.plane, box)
            stored.samples[group] = held[(slice(None), *box)]
            if self.recipe.fill and stored.missing is not None:  # other channels keep their markers until their turn
                missing = stored.missing.copy()
                missing[: group[-1] + 1] = False
                stored = replace(stored, missing=missing)
            source.store(stages.plane, box, stored)
        held.path.unlink()

    def _finished(self, stages: Stages, group: list[int], solved: list[_Solved], limits: Limits, box: Box) -> Stack:
        """A band as it is stored, with the group's channels replaced."""
        around = grown(box, stages.margin, stages.source.shape)
        pixels = stages.pixels(around)
        missing = None if pixels.missing is None else np.logical_or.reduce(pixels.missing[group])
        answers: Sequence[Answer] = [each.answer(around, missing) for each in solved]
        if self.recipe.refine:
            answers = stages.refined(answers, stages.stabilised(pixels), group, around[0].start)
        result = pixels
        if stages.margin or self.recipe.mends:
            result = stages.source.crop(stages.plane, around)
            result = replace(result, samples=result.samples.copy())
        stages.finish(answers, pixels, group, result.samples, limits)
        return result.crop((), within(box, around))
