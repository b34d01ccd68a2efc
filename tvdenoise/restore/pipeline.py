"""The way from a plane's pixels to its problems, and from their answers back to pixels:

    each stage forward → colour basis → (solve) → each stage back, in reverse → out of the basis → round

Whole arrays, single planes, tiles, patches and studies all go through this class, and nothing else walks the stages.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..base import machine
from ..planes.missing import step_off
from ..planes.phases import OnePhase, Phase, phases_of
from ..planes.render import Answer, Limits, range_of, render, without_edges
from ..planes.stack import Box, Index, Source, Stack, everything, grown, within
from ..solvers.problem import Problem
from .recipe import Recipe
from .stage import Region, Solved, Stage

ALIGNMENT = 16  # parts start at multiples of this, so that a stage halves them as it would the whole plane
_BAND_PIXELS = 1 << 21  # that are read at a time, to survey a plane that may not be in memory


@dataclass
class Part:
    """A box of a plane, after the stages."""

    region: Region
    stored_type: np.dtype
    mended: Stack  # still in stored units
    solved_for: Stack
    ranges: dict[int, Limits] = field(default_factory=dict)  # of the whole plane, by the first channel of a group

    def range_of(self, group: list[int]) -> Limits:
        """Of a group's mended samples. Unless `ranges` was filled in, the part is taken to be the whole plane."""
        if group[0] not in self.ranges:
            channels, missing = slice(group[0], group[-1] + 1), self.mended.missing
            absent = None if missing is None else np.logical_or.reduce(missing[channels])
            self.ranges[group[0]] = range_of(self.mended.samples[channels], absent)
        return self.ranges[group[0]]


@dataclass(frozen=True)
class StagedPlane:
    """One plane or volume of a source, seen through some stages. Any box of it can be read."""

    source: Source
    plane: Index
    stages: tuple[Stage, ...]
    threads: int

    @classmethod
    def of(cls, source: Source, plane: Index, stages: Sequence[Stage], threads: int) -> "StagedPlane":
        staged = cls(source, plane, (), threads)
        for stage in stages:
            staged = cls(source, plane, (*staged.stages, stage.for_plane(staged)), threads)
        return staged

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def read(self, box: Box) -> Part:
        margin = sum(stage.margin for stage in self.stages)
        around = grown(box, margin, self.shape, alignment=ALIGNMENT) if margin else box
        pixels = mended = self.source.crop(self.plane, around)
        stored_type, rescaled = pixels.samples.dtype, False
        for stage in self.stages:
            pixels = stage.forward(pixels, Region(around, self.threads))
            rescaled |= stage.rescales
            if not rescaled:
                mended = pixels
        if around != box:
            mended, pixels = (each.crop((), within(box, around)) for each in (mended, pixels))
        return Part(Region(box, self.threads), stored_type, mended, pixels)

    def crop(self, box: Box) -> Stack:
        return self.read(box).solved_for

    def bands(self) -> Iterator[Box]:
        *depth, rows, columns = everything(self.source)
        height = max(_BAND_PIXELS * rows.stop // math.prod(self.shape) // ALIGNMENT, 1) * ALIGNMENT
        for first in range(0, rows.stop, height):
            yield (*depth, slice(first, min(first + height, rows.stop)), columns)


@dataclass(frozen=True)
class Pipeline:
    """A recipe, for one plane or volume of a source, or for one phase of its mosaic."""

    recipe: Recipe
    staged: StagedPlane
    phase: Phase | None

    @property
    def back_margin(self) -> int:
        """Rows that `finish` must be given beyond those that are kept. One shows which pixels have edges."""
        return 1 + sum(stage.back_margin for stage in self.staged.stages)

    def own_part(self, array: np.ndarray) -> np.ndarray:
        """Of an array that is laid out like the samples of the whole source."""
        plane = array[self.staged.plane]
        return plane if self.phase is None else self.phase.of(plane)

    def problem(self, part: Part, channel: int) -> Problem:
        """The problem of one channel of the recipe's basis."""
        recipe, threads = self.recipe, part.region.threads
        problem = part.solved_for.problem(channel, recipe.color, recipe.lams[channel], recipe.isotropic, threads)
        return recipe.model.posed(problem, part, recipe.group_of(channel), channel)

    def finish(
        self, answers: list[Answer], part: Part, group: list[int], target: np.ndarray, *, raw: bool = False
    ) -> None:
        """Write a group of channels to `target`, which has all the channels: as pixels, or if `raw` as θ itself."""
        model, channels = self.recipe.model, slice(group[0], group[-1] + 1)
        lams = [self.recipe.lams[channel] for channel in group]
        solved = Solved(group, lams, answers, lambda channel: self.problem(part, channel))
        for stage in reversed(self.staged.stages):
            solved = stage.back(solved, part.solved_for, part.region)

        pixels = part.solved_for
        missing = None if pixels.missing is None else np.logical_or.reduce(pixels.missing[channels])
        untouched = missing
        if all(answer.is_input for answer in answers):
            untouched = np.broadcast_to(True, pixels.shape)
        elif pixels.weights is not None and not pixels.weights.all():
            untouched = without_edges(pixels, missing, spreads=model.spreads_light)
        limits = None if raw else model.limits(part, group)
        stored = replace(part.mended, samples=part.mended.samples[channels])
        render(solved.answers, stored, target[channels], untouched, limits, solved.inverse, part.region.threads)
        if solved.marker is not None and not raw:
            step_off(target[channels], solved.marker, None if pixels.missing is None else pixels.missing[channels])

    def unrefined(self) -> "Pipeline":
        """For drawing an iterate on the way, which is shown as the solver has it."""
        stages = tuple(stage for stage in self.staged.stages if not stage.back_margin)
        return replace(self, staged=replace(self.staged, stages=stages))


def pipelines_for(source: Source, plane: Index, recipe: Recipe, threads: int | None) -> list[Pipeline]:
    """One for the plane, or one for each phase of a mosaic."""
    threads = threads or machine.cores()
    if recipe.period is None:
        return [Pipeline(recipe, StagedPlane.of(source, plane, recipe.stages, threads), None)]
    return [
        Pipeline(recipe, StagedPlane.of(OnePhase(source, phase), plane, recipe.stages, threads), phase)
        for phase in phases_of(recipe.period)
    ]
