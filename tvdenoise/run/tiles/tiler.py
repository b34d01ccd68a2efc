"""Take one plane or volume of a source through the tiles: survey it, solve each channel in rounds, and assemble it."""

import math
import operator
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import SettingError
from ...image.planes import Planes
from ...image.stack import Box, Index, Stack, box_shape, cut_up, grown, within
from ...image.storage import Samples, SharedArray
from ...io import limits
from ...jit import clock
from ...kernels.pixels import suits_float32
from ...machine import RESERVE
from ...pipeline.pipeline import ALIGNMENT, Pipeline, pipelines_for
from ...pipeline.render import Answer
from ...pipeline.result import Result
from ...pipeline.treatment import Treatment
from ...solvers.records import Record, combined
from ..executor import current_executor
from .layout import plan_tiles
from .rounds import PlaneSurvey, Rounds, Stitched, survey_box
from .store import IMAGE

_BLOCK_SAMPLES = 1 << 21
_BLOCK_SLICES = 16  # of a volume, so that the slice of margin on either side adds little
BLOCK_BYTES = 32 * _BLOCK_SAMPLES


class SolvedPhase(NamedTuple):
    """A plane, or one phase of its mosaic, with its answers on disk."""

    pipeline: Pipeline
    survey: PlaneSurvey
    channels: list[Stitched | None]  # None where λ is 0

    def answer(self, channel: int, pixels: Stack, box: Box) -> Answer:
        stitched, treatment = self.channels[channel], self.pipeline.treatment
        if stitched is None:
            problem = pixels.problem(channel, treatment.color, 0.0, treatment.isotropic)
            y = problem.samples if problem.missing is None else np.where(problem.missing, 0, problem.samples)
            return Answer(y / problem.span, 0.0, is_input=True)
        low, high = self.survey.extremes[channel]
        deviations = np.zeros(box_shape(box)) if stitched.store is None else stitched.store.read(IMAGE, box)
        return Answer(deviations, self.survey.centre(channel), is_input=not low < high)


@dataclass(frozen=True)
class Tiler:
    """Restores planes that do not fit in memory."""

    planes: Planes
    treatment: Treatment
    target: Samples  # not the planes' own, which later tiles still read
    folder: Path

    def restore(self, plane: Index) -> Result:
        began, executor = clock(), current_executor()
        pipelines = pipelines_for(self.planes, plane, self.treatment)
        phases = [self._solved(pipeline, self.folder / f"phase{number}") for number, pipeline in enumerate(pipelines)]
        writer = executor if isinstance(self.target, SharedArray) else executor.here
        needed = BLOCK_BYTES + sum(stage.back_bytes(self.planes.shape) for stage in self.treatment.stages)
        huge = writer.gather(partial(self._assemble, plane, phases), self._blocks_of(self.planes.shape), needed)
        shutil.rmtree(self.folder, ignore_errors=True)

        solved = [each for phase in phases for each in phase.channels if each is not None]
        records = [
            Record(each.iterations, 0, each.certificate.objective, each.certificate.gap, 0, 0, None) for each in solved
        ]
        records.append(Record(0, clock() - began, 0.0, 0.0, 0.0, 0.0, None))
        flat = [each.store is None for each in solved if each.certificate.objective > 0]
        converged = all(record.gap <= self.treatment.settings.tol for record in records)
        return Result(self.treatment, combined(records), converged, flat=bool(flat) and all(flat), huge=any(huge))

    def _blocks_of(self, shape: tuple[int, ...]) -> list[Box]:
        return cut_up(tuple(slice(0, size) for size in shape), block_shape(shape, self.planes.channels))

    def _solved(self, pipeline: Pipeline, folder: Path) -> SolvedPhase:
        blocks = self._blocks_of(pipeline.staged.shape)
        survey = reduce(operator.or_, current_executor().gather(partial(survey_box, pipeline), blocks, BLOCK_BYTES))
        channels = [
            self._solved_channel(pipeline, survey, channel, folder / f"channel{channel}") if lam else None
            for channel, lam in enumerate(self.treatment.lams)
        ]
        return SolvedPhase(pipeline, survey, channels)

    def _solved_channel(self, pipeline: Pipeline, survey: PlaneSurvey, channel: int, folder: Path) -> Stitched:
        treatment, room = self.treatment, current_executor().cap - RESERVE - limits.held()
        low, high = survey.extremes[channel]
        single = suits_float32(high - low, treatment.lams[channel] * max(self.planes.axis_weights or (1.0,)))
        shape, channels = pipeline.staged.shape, self.planes.channels
        plan = plan_tiles(shape, channels, treatment.settings, treatment.stages, room, suits_float32=single)
        if plan is None:  # the route was chosen from the header, before anything was measured
            raise SettingError("memory", "is too small for tiles with this kernel and these stages; raise it")
        rounds = Rounds(pipeline, survey, channel, plan, folder)
        if treatment.model.spreads_light:
            return rounds.solve_each_tile()
        stitched = rounds.solve_whole()
        if stitched.store is not None:
            stitched.store.drop_duals()
        return stitched

    def _assemble(self, plane: Index, phases: Sequence[SolvedPhase], block: Box) -> bool:
        """Store a block's result. Returns whether it had pixels that were set aside for their size."""
        stored = self.planes.crop(plane, block)
        result = stored.samples.copy()
        for solved in phases:
            phase = solved.pipeline.phase
            box = block if phase is None else phase.own_box(block)
            if all(box_shape(box)):
                target = result if phase is None else phase.seen_from(block).of(result)
                target[...] = _finished(solved, box, result.dtype)
        self.planes.store(plane, block, result, self.target)
        return stored.huge


def block_shape(shape: tuple[int, ...], channels: int) -> tuple[int, ...]:
    """Whole rows, since files hold them in one piece."""
    depth = tuple(min(size, _BLOCK_SLICES) for size in shape[:-2])
    rows = max(_BLOCK_SAMPLES // (math.prod(depth) * shape[-1] * channels), 1)
    return *depth, min(rows, shape[-2]), shape[-1]


def _finished(solved: SolvedPhase, box: Box, dtype: np.dtype) -> np.ndarray:
    pipeline = solved.pipeline
    around = grown(box, pipeline.back_margin, pipeline.staged.shape, alignment=ALIGNMENT, depth=1)
    part = pipeline.staged.read(around)
    part.stored.ranges = solved.survey.known_ranges
    result = np.empty(part.stored.stack.samples.shape, dtype)
    for group in pipeline.treatment.groups:
        pipeline.finish([solved.answer(channel, part.solved_for, around) for channel in group], part, group, result)
    return result[(slice(None), *within(box, around))]
