"""The way from a plane's pixels to its problems, and from their answers back to pixels:

    each stage forward → colour basis → (solve) → each stage back, in reverse → out of the basis → round

Whole arrays, single planes, tiles and patches all go through this class, and nothing else walks the stages.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import machine
from ..image.missing import step_off
from ..image.phases import OnePhase, Phase, phases_of
from ..image.stack import Box, Index, Source, Stack, StoredPixels, everything, grown, within
from ..solvers.problem import Problem
from .render import Answer, lifted_to, render, without_edges
from .stage import Region, Solved, Stage
from .treatment import Treatment

ALIGNMENT = 16  # parts start at multiples of this, so that a stage halves them as it would the whole plane
_BAND_PIXELS = 1 << 21  # that are read at a time, to survey a plane that may not be in memory


class Part(NamedTuple):
    """A box of a plane, after the stages."""

    region: Region
    stored: StoredPixels
    solved_for: Stack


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
        pixels = repaired = self.source.crop(self.plane, around)
        stored_type, rescaled = pixels.samples.dtype, False
        for stage in self.stages:
            pixels = stage.forward(pixels, Region(around, self.shape, self.threads))
            rescaled |= stage.rescales
            if not rescaled:
                repaired = pixels
        if around != box:
            repaired, pixels = (each.crop((), within(box, around)) for each in (repaired, pixels))
        return Part(Region(box, self.shape, self.threads), StoredPixels(repaired, stored_type), pixels)

    def crop(self, box: Box) -> Stack:
        return self.read(box).solved_for

    def as_sampled(self, box: Box) -> Stack:
        sampled = tuple(stage for stage in self.stages if stage.sampled)
        pixels = (self if len(sampled) == len(self.stages) else replace(self, stages=sampled)).crop(box)
        return pixels if pixels.damaged is None else pixels.without(pixels.damaged)

    def bands(self) -> Iterator[Box]:
        *depth, rows, columns = everything(self.source)
        height = max(_BAND_PIXELS * rows.stop // math.prod(self.shape) // ALIGNMENT, 1) * ALIGNMENT
        for first in range(0, rows.stop, height):
            yield (*depth, slice(first, min(first + height, rows.stop)), columns)


@dataclass(frozen=True)
class Pipeline:
    """A treatment, for one plane or volume of a source, or for one phase of its mosaic."""

    treatment: Treatment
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
        """The problem of one channel of the treatment's basis."""
        treatment, threads = self.treatment, part.region.threads
        problem = part.solved_for.problem(
            channel, treatment.color, treatment.lams[channel], treatment.isotropic, threads
        )
        for stage in self.staged.stages:
            problem = stage.adjust(problem, channel, part.region)
        return treatment.model.build(problem, part.stored, treatment.group_of(channel), channel)

    def finish(
        self, answers: list[Answer], part: Part, group: list[int], target: np.ndarray, *, raw: bool = False
    ) -> None:
        """Write a group of channels to `target`, which has all the channels: as pixels, or if `raw` as θ itself."""
        model, channels = self.treatment.model, slice(group[0], group[-1] + 1)
        lams = [self.treatment.lams[channel] for channel in group]
        solved = Solved(group, lams, answers, part.stored.stack)
        for stage in reversed(self.staged.stages):
            solved = stage.back(solved, part.solved_for, part.region)

        pixels = part.solved_for
        missing = None if pixels.missing is None else np.logical_or.reduce(pixels.missing[channels])
        untouched = missing
        if all(answer.is_input for answer in answers):
            untouched = np.broadcast_to(True, pixels.shape)
        elif pixels.weights is not None and not pixels.weights.all():
            untouched = without_edges(pixels, missing, spreads=model.spreads_light)
        limits = None if raw else model.limits(part.stored, group)
        if limits is not None and model.spreads_light and len(group) == 3:
            floor, reach = limits[0] / part.stored.stack.span, model.reach(self.treatment.settings, pixels.dimensions)
            solved = replace(solved, answers=lifted_to(floor, solved.answers, reach))
        stored = replace(part.stored.stack, samples=part.stored.stack.samples[channels])
        render(solved.answers, stored, target[channels], untouched, limits, solved.inverse, part.region.threads)
        nodata = self.treatment.settings.nodata if pixels.nodata is None else pixels.nodata
        if nodata is not None and not raw:
            step_off(target[channels], nodata, None if pixels.missing is None else pixels.missing[channels])

    def unrefined(self) -> "Pipeline":
        """For drawing an iterate on the way, which is shown as the solver has it."""
        stages = tuple(stage for stage in self.staged.stages if not stage.refines)
        return replace(self, staged=replace(self.staged, stages=stages))


def pipelines_for(source: Source, plane: Index, treatment: Treatment) -> list[Pipeline]:
    """One for the plane, or one for each phase of a mosaic."""
    threads = treatment.settings.threads or machine.cores()
    if treatment.period is None:
        return [Pipeline(treatment, StagedPlane.of(source, plane, treatment.stages, threads), None)]
    pipelines: list[Pipeline] = []
    for phase in phases_of(treatment.period):
        stages = pipelines[0].staged.stages if pipelines else treatment.stages
        pipelines.append(Pipeline(treatment, StagedPlane.of(OnePhase(source, phase), plane, stages, threads), phase))
    return pipelines
