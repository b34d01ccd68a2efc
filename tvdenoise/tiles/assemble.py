"""From the tiles' answers to finished pixels, a block at a time."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..planes.render import Answer
from ..planes.stack import Box, Index, Stack, WritableSource, box_shape, grown, within
from ..restore.pipeline import Pipeline
from .rounds import Stitched
from .store import IMAGE
from .tasks import Progress, Survey

_BLOCK_SAMPLES = 1 << 21
_BLOCK_SLICES = 16  # of a volume, so that the slice of margin on either side adds little
BLOCK_BYTES = 32 * _BLOCK_SAMPLES


class SolvedPhase(NamedTuple):
    """A plane, or one phase of its mosaic, with its answers on disk."""

    pipeline: Pipeline
    survey: Survey
    channels: list[Stitched | None]  # None where λ is 0

    def answer(self, channel: int, pixels: Stack, box: Box) -> Answer:
        stitched, recipe = self.channels[channel], self.pipeline.recipe
        if stitched is None:
            problem = pixels.problem(channel, recipe.color, 0.0, recipe.isotropic)
            y = problem.samples if problem.missing is None else np.where(problem.missing, 0, problem.samples)
            return Answer(y / problem.span, 0.0, is_input=True)
        low, high = self.survey.extremes[channel]
        deviations = np.zeros(box_shape(box)) if stitched.store is None else stitched.store.read(IMAGE, box)
        return Answer(deviations, self.survey.centre(channel), is_input=not low < high)


class Block(NamedTuple):
    source: WritableSource
    plane: Index
    box: Box
    phases: Sequence[SolvedPhase]


def block_shape(shape: tuple[int, ...], channels: int) -> tuple[int, ...]:
    """Whole rows, since files hold them in one piece."""
    depth = tuple(min(size, _BLOCK_SLICES) for size in shape[:-2])
    rows = max(_BLOCK_SAMPLES // (math.prod(depth) * shape[-1] * channels), 1)
    return *depth, min(rows, shape[-2]), shape[-1]


def boxes_of(shape: tuple[int, ...], sides: tuple[int, ...]) -> list[Box]:
    """Those of a regular grid."""
    parts = [
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, sides, strict=True)
    ]
    return list(itertools.product(*parts))


def assemble_block(block: Block, progress: Progress) -> bool:
    """Store a block's result. Returns whether it had pixels that were set aside for their size."""
    progress(math.nan)
    stored = block.source.crop(block.plane, block.box)
    result = stored.samples.copy()
    for solved in block.phases:
        phase = solved.pipeline.phase
        box = block.box if phase is None else phase.own_box(block.box)
        if all(box_shape(box)):
            target = result if phase is None else phase.seen_from(block.box).of(result)
            target[...] = _finished(solved, box, result.dtype)
    filled = block.phases[0].pipeline.recipe.settings.fill
    block.source.store(
        block.plane, block.box, replace(stored, samples=result, missing=None if filled else stored.missing)
    )
    return stored.huge


def _finished(solved: SolvedPhase, box: Box, dtype: np.dtype) -> np.ndarray:
    pipeline = solved.pipeline
    around = grown(box, pipeline.back_margin, pipeline.staged.shape, depth=1)
    part = pipeline.staged.read(around)
    part.ranges = solved.survey.known_ranges
    result = np.empty(part.mended.samples.shape, dtype)
    for group in pipeline.recipe.groups:
        pipeline.finish([solved.answer(channel, part.solved_for, around) for channel in group], part, group, result)
    return result[(slice(None), *within(box, around))]
