"""Take one plane of a source through the tiles: out to scratch files, through the rounds, and back."""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import machine
from ..files.disk import DiskArray, bands
from ..kernels.jit import clock
from ..pipeline import Outcome
from ..render import Answer, render
from ..settings import Settings
from ..solvers.driver import Record, combined
from ..solvers.footprint import solver_bytes
from ..stack import Box, Choice, Index, Source, Stack
from .layout import SMALLEST_SIDE
from .mosaic import IMAGE
from .rounds import Runner, Stitched, precision, solve_in_rounds
from .tasks import Plane

_LARGEST_SIDE = 4096  # larger tiles save little overlap, and share out less evenly


def tile_bytes(side: int, settings: Settings) -> int:
    """The solver, and beside it a window's samples, weights and starting dual."""
    return solver_bytes((side, side), replace(settings, threads=None)) + 32 * side**2


def side_for(room: int, settings: Settings) -> int | None:
    sides = range(_LARGEST_SIDE, SMALLEST_SIDE - 1, -32)
    return next((side for side in sides if tile_bytes(side, settings) <= room), None)


def scratch_bytes(shape: tuple[int, ...], channels: int, settings: Settings) -> int:
    """Samples and weights, two rounds of a mosaic, and the last rounds of two more channels if colours are mixed."""
    mosaics = 2 + 2 * (channels >= 3)
    return int(math.prod(shape) * (16 + 1.2 * mosaics * 3 * precision(settings).itemsize))


@dataclass(frozen=True)
class Tiler:
    source: Source
    store: Callable[[Index, Box, Stack], None]  # takes back a crop whose samples have been replaced
    choice: Choice
    settings: Settings
    side: int
    folder: Path
    run: Runner
    progress: Callable[[float], None]

    def _boxes(self) -> list[Box]:
        rows, columns = self.source.shape
        return [(band, slice(0, columns)) for band in bands((rows, columns, self.source.channels), 4)]

    def denoise(self, index: Index) -> Outcome:
        records, flat = [], []
        for group in self.choice.groups():
            if not any(self.choice.lams[channel] for channel in group):
                records.append(Record(0, 0.0, 0.0, 0.0, 0.0, 0.0, None))
                continue
            solved, limits = [], (math.inf, -math.inf)
            for channel in group:
                began, folder = clock(), self.folder / f"channel{channel}"
                plane, limits = self._spill(index, channel, group, folder)
                stitched = solve_in_rounds(plane, self.settings, self.side, folder, self.run, self.progress)
                proof = stitched.certificate
                records.append(Record(stitched.iterations, clock() - began, proof.objective, proof.gap, 0, 0, None))
                flat += [stitched.mosaic is None] * (proof.objective > 0)
                solved.append((stitched, plane.centre))
                for array in filter(None, (plane.samples, plane.weights)):
                    array.path.unlink()
            self._assemble(index, group, solved, limits)
            for channel in group:
                shutil.rmtree(self.folder / f"channel{channel}")
        converged = all(record.gap <= self.settings.tol for record in records)
        return Outcome(self.choice, combined(records), converged, bool(flat) and all(flat))

    def _spill(self, index: Index, channel: int, group: list[int], folder: Path) -> tuple[Plane, tuple[float, float]]:
        """Write one channel's problem to disk, and find the range of its group's stored samples."""
        folder.mkdir()
        shape, samples, weights = self.source.shape, None, None
        total, count, low, high = 0.0, 0, math.inf, -math.inf
        for box in self._boxes():
            self.progress(math.nan)
            part = self.source.crop(index, box)
            problem = part.problem((), channel, self.choice.color, self.choice.lams[channel], self.settings)
            samples = samples or DiskArray.create(folder / "samples", shape, problem.samples.dtype)
            samples[box] = problem.samples
            present = True if problem.missing is None else ~problem.missing
            if weights is None and (problem.weights is not None or problem.missing is not None):
                weights = DiskArray.create(folder / "weights", shape, np.dtype(np.float64))
                for earlier in self._boxes():
                    if earlier[0].start < box[0].start:
                        weights[earlier] = np.ones(1)
            if weights is not None:
                weights[box] = np.where(present, 1.0 if problem.weights is None else problem.weights, np.nan)
            stored = part.samples[group[0] : group[-1] + 1]
            values, stored = (
                (problem.samples, stored) if present is True else (problem.samples[present], stored[:, present])
            )
            if values.size:
                total, count = total + float(values.sum(dtype=np.float64)), count + values.size
                low, high = min(low, float(stored.min())), max(high, float(stored.max()))
        assert samples is not None
        model = replace(problem, samples=np.empty((0, 0)), weights=None, missing=None)
        return Plane(model, samples, weights, total / max(count, 1) / problem.span), (low, high) if count else (0, 0)

    def _assemble(
        self, index: Index, group: list[int], solved: list[tuple[Stitched, float]], limits: tuple[float, float]
    ) -> None:
        channels, threads = slice(group[0], group[-1] + 1), self.settings.threads or machine.cores()
        for box in self._boxes():
            self.progress(math.nan)
            part = self.source.crop(index, box)
            missing = None if part.missing is None else np.logical_or.reduce(part.missing[channels])
            answers = [
                Answer(mosaic.read(IMAGE, box) if mosaic else np.zeros(part.shape), centre, missing)
                for (mosaic, _, _), centre in solved
            ]
            render(answers, part.samples[channels], part.span, part.samples[channels], threads, limits)
            self.store(index, box, part)
